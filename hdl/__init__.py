"""What a design is: flow tables, gate netlists, fault and input models, and file formats.

Bit order is the same everywhere. Inputs, outputs and flip-flops are listed as a table's columns
are, and in a word, whether a string or an integer, the first of them is the leftmost, top bit.
"""
