"""Studies on a farm: one closed-loop run, a year of wind, a comparison of searches."""
