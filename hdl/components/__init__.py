"""Small Amaranth blocks for on-chip measurement."""
