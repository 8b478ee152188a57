"""Bit-accurate NumPy filters, damage models and quality measures."""

from unspeck.base.former import moved_modules_of

__getattr__ = moved_modules_of(__name__)
