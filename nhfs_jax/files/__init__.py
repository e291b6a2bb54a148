"""Reading and writing the files that users have. Nothing here uses JAX."""
