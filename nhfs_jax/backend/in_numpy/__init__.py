"""Run a traced program with NumPy, so that a small job waits for no compiler."""
