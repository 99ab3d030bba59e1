"""The first stage: reading a design."""
