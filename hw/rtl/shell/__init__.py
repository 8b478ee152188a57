"""The stream shell that every filter shares: framing, flushing and backpressure."""
