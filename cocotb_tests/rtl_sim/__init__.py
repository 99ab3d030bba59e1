"""Campaigns on the emitted Verilog, under cocotb with Icarus or Verilator."""
