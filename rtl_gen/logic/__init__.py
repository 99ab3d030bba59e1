"""Two-level minimisation, and covers and voters as gates."""
