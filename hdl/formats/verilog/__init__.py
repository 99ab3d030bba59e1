"""Reading Verilog through Yosys."""
