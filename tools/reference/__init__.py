"""Writes docs/reference.md and docs/reference/ from the code. `make reference` runs it."""
