"""The board designs in a simulator: a serial port to talk to, and a screen to look at."""
