"""What makes a fit doubtful."""
