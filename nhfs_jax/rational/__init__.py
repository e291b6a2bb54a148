"""The masked modified AAA and its poles."""
