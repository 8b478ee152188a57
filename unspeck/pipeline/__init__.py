"""Planning and running in one pass over a source, whole or in pieces for several workers."""
