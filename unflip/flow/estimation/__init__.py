"""The fourth stage: a time to failure, and what it says of a requirement."""
