"""What filters are made of: windows, tables, prediction, inpainting and detectors."""
