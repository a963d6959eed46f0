"""What the agents minimize together: costs, regularizers, cones and reference solutions."""
