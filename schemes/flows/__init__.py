"""Continuous-time distributed optimization."""
