"""The third stage: a plan is applied to frames. It decides nothing."""
