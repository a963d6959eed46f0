"""A farm as a block from set-points to powers: steady, changing or dynamic."""
