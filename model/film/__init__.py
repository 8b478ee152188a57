"""The arithmetic of `film`, from the motion search to the corrected frame."""
