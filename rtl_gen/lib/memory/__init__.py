"""Memories that correct upsets, with the cycle timing of plain ones."""
