"""A block from one plain NumPy function."""
