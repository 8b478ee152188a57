"""The blocks of `unspeck.model.sensor`, file for file."""
