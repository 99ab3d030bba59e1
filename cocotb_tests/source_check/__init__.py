"""Simulating the user's own source, to check how it was read."""
