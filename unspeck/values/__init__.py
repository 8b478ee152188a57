"""What the stages of a job hand to each other: frames, recipes, plans and levels."""
