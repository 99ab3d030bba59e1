"""The second stage: hardening a design, and writing the result."""
