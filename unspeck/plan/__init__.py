"""The second stage: a few frames and a recipe become a plan. It touches no file."""
