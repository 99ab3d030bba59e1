"""VHDL, through the system's GHDL."""
