"""The fifth stage: fault injection, set against the estimate."""
