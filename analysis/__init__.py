"""From a design and its faults to probabilities.

Matrices are indexed [from, to]. Times are in clock cycles, which count from 1. No probability is
ever found by subtracting others from 1, so results keep their digits at any fault rate.
"""
