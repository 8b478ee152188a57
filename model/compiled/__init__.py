"""Compiles a NumPy model to machine code that takes a picture a line at a time, as a core does."""
