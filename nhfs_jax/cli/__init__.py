"""The `nhfs-jax` command.

A command's module has `add_arguments(parser)` and `run(args)`. It imports JAX, NumPy and matplotlib
only inside `run`, so that help is quick.
"""
