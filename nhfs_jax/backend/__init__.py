"""How a program runs: layouts, tiles, the pool, threads and NumPy. It knows of no signal."""
