"""Measurement by fault injection. Nothing here imports the analysis that it is a check on."""
