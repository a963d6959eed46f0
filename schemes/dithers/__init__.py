"""Probing signals."""
