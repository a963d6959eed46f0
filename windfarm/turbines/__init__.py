"""Real turbines: their power and thrust curves, and the readers of their files."""
