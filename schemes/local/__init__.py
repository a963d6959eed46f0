"""Local D-SPA, for plants in which each input moves few measurements."""
