"""One file for each command. Each joins stages of the flow, and returns a result."""
