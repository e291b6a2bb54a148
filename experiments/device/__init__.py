"""Check and time the default device, against the truth and against this machine's CPU."""
