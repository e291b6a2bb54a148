"""For each kind of data: its basis, its nodes and its periodogram."""
