"""The search for the terms: propose, descend, accept."""
