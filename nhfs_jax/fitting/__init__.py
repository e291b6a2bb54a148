"""The verbs, and the least squares that they share."""
