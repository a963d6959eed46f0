"""Choosing a scheme's settings by probing the plant."""
