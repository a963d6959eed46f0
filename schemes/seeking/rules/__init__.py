"""The rules by which `tune` fits a law to a plant. Each law extends them in its own file.

The margins here were found by trial, unless a comment derives them.
"""
