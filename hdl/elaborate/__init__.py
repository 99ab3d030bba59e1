"""From a hierarchy of cells, in any format, to one flat netlist with its clock and reset."""
