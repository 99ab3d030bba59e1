"""The engine that follows faults through a recorded workload."""
