"""Running a function over a grid, on processes or a cluster."""
