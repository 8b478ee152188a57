"""Amaranth blocks, and the cores built from them."""
