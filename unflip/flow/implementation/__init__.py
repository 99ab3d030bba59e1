"""The third stage: the netlist that stands for the hardware, and its proof."""
