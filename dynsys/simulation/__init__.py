"""Integrating a system: by scipy or wholly in numba, into one kind of result."""
