"""Which columns are signals, their parts or their errors, and which values are no data."""
