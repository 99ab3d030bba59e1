"""The bit-parallel engine: a netlist as straight-line C, with one trial in each of 512 lanes."""
