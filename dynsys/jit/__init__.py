"""Compilation with numba: caching, and calls between separately compiled kernels."""
