"""What every command starts with."""
