"""Tracing a function of NumPy arrays into a tape, and what the tape tells of that function."""
