"""The first stage: arrays and files become frames."""
