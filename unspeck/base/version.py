"""The release. It is kept apart so that any layer may import it."""

__version__ = "0.2.0"
