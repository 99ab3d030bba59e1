"""What the commands return. The fields are the JSON keys."""
