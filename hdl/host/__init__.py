"""The machine that unflip runs on: errors, files, outside tools and progress."""
