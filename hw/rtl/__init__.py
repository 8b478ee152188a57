"""Amaranth blocks, and the cores built from them."""

from unspeck.base.former import moved_modules_of

__getattr__ = moved_modules_of(__name__)
