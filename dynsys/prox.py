"""Regularizers r_i with a cheap prox: penalties, and sets that x must lie in."""

from dynsys.problems.penalties import L1, Custom, ElasticNet, GroupL2
from dynsys.problems.regularizer import Regularizer
from dynsys.problems.sets import Ball, Box, HalfSpace, NonNegative, Simplex

__all__ = [
    "L1", "Ball", "Box", "Custom", "ElasticNet", "GroupL2", "HalfSpace", "NonNegative",
    "Regularizer", "Simplex",
]  # fmt: skip
