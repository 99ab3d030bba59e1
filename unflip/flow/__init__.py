"""The stages that commands share. Each takes the value that the one before it made."""
