"""The measurements behind docs/benchmarks.md. Each module has a `measure` that yields targets."""
