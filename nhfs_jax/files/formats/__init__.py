"""One module for each binary format. A library is imported only when its format is met."""
