"""The papers' problems, and ready-made ones."""
