"""The commands: each joins synthesis, analysis and measurement, and returns a `Result`."""
