"""Placement and routing that keep the copies apart, and the nets that they share short."""
