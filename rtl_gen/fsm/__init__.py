"""What is done to a flow table before it has gates: reduction, assignment, decomposition."""
