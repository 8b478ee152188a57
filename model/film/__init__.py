"""The arithmetic of `film`, from the motion search to the mended frame."""
