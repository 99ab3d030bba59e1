"""Configuration upsets: a verdict on each bit of a bitstream, and the rate of failure."""
