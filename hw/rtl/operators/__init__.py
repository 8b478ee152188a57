"""Arithmetic, sorting and the larger blocks that several cores share."""
