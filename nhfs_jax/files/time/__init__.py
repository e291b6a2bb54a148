"""Which column is the time, its grid and gaps, and what a header says of it."""
