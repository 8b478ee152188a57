"""The last stage: cleaned frames are written, and counted."""
