"""Line buffers, delays and ROMs, in block RAM and LUT RAM."""
