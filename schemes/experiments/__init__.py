"""Applying inputs to a plant, and reading its measurements."""
