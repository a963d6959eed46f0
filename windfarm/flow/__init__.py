"""Farms with any wake model and real turbines: steady, and in time."""
