"""Absorbing Markov chains, solved with no subtraction. Nothing here knows of circuits."""
