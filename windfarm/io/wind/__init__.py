"""From a file to a wind climate, or to records of the wind over time."""
