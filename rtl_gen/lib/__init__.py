"""Amaranth components that tolerate faults. `unflip.lib` has their public names."""
