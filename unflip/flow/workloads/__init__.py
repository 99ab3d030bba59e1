"""Figures and campaigns under a recorded workload."""
