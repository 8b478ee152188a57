"""Bit-accurate NumPy filters, damage models and quality measures."""
