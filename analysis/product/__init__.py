"""The chain of a fault-free and a faulty machine, side by side on the same inputs."""
