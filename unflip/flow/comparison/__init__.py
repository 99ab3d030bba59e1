"""Several hardenings of one design, side by side."""
