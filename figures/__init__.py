"""The gallery: one short script a figure, on the public API."""
