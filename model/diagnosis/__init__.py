"""What samples are, before any is judged: their steps, their mosaic and their kind of noise."""
