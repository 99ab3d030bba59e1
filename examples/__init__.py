"""Example designs. The command line finds them as `example:FILE`."""
