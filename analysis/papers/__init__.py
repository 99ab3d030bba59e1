"""Models that follow one paper each, beside the main time to failure."""
