"""Line scratches: the streaming filter that the core equals, and the tracer that software adds."""
