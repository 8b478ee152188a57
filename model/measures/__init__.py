"""How good a result is, and the plain filters to hold it against."""
