"""Cones, and the private constraints A_i x − b_i ∈ K_i built on them."""

from dynsys.problems.cone import Cone, NonNegative, Product, SecondOrder, Semidefinite, Zero
from dynsys.problems.constraint import Constraint

__all__ = ["Cone", "Constraint", "NonNegative", "Product", "SecondOrder", "Semidefinite", "Zero"]
