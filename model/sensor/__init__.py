"""The parts of the `sensor` filter: its two datapaths, and what estimates their settings."""
