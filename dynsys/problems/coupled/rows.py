"""The rows of a coupling, summed over the agents."""

import numpy as np

from dynsys.arguments import Floats
from dynsys.problems.constraint import Constraint
from dynsys.problems.ranks import Ranks


def summed_residual(coupling: Constraint, x: Floats, ranks: Ranks) -> Floats:
    """Σ_i (A_i x_i − b_i)."""
    rows = coupling.spec
    each = rows.residual().evaluate(len(x), x, shape=rows.b.shape).reshape(len(x), -1)
    # Summing along the contiguous axis is pairwise, and so keeps its accuracy.
    return np.asarray(ranks.total(np.ascontiguousarray(each.T).sum(axis=1)))


def polar_part(coupling: Constraint, v: Floats) -> Floats:
    """The projection on the polar of the coupling's cone: the part of v that lies outside it."""
    return coupling.spec.polar().evaluate(1, v, shape=v.shape)


def violation_of(coupling: Constraint, x: Floats, ranks: Ranks) -> float:
    """The distance of Σ_i (A_i x_i − b_i) from the cone."""
    return float(np.linalg.norm(polar_part(coupling, summed_residual(coupling, x, ranks))))
