"""What goes between a camera and a core, and between the core and a display.

The blocks pass streams of `source_layout`.
"""
