"""Synthesis for FPGA boards and cell libraries."""
