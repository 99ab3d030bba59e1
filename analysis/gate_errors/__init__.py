"""Faulty machines whose gates err: exactly, or by the number of errors at a time."""
