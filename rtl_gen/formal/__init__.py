"""The SAT proof of a claim, and the reading back of hardware so that it can be proved."""
