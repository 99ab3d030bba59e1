"""From a design to hardware: codes, logic, schemes, proof, Verilog, Amaranth and FPGA builds."""
