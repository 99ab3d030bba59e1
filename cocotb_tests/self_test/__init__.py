"""A campaign that runs on the FPGA itself, and reports over its UART."""
