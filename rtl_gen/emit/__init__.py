"""A netlist as Verilog, or as an Amaranth component."""
