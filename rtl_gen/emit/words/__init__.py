"""Hardened RTL at word level, with the source's modules, names and operators."""
