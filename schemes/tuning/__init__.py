"""Choosing a scheme's settings by probing the plant. No file here tells one law from another.

The thresholds and margins here were found by trial, unless a comment derives them.
"""
