"""Blocks and their wiring, as users build them."""
