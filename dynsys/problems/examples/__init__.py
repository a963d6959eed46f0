"""Seeded generators for the papers' problems, and ready-made problems."""
