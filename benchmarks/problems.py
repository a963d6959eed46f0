"""The networks and problems that several benchmarks use."""

import numpy as np

import dynsys
from dynsys.arguments import Floats


def scattered(agents: int, *, weights: str | None = None) -> dynsys.Network:
    """A connected planar network of mean degree 12, with its nodes in random order."""
    generator, side = np.random.default_rng(0), int(np.ceil(np.sqrt(agents)))
    cells = np.column_stack(np.divmod(generator.permutation(agents), side))
    places = cells + generator.uniform(-0.3, 0.3, cells.shape)
    return dynsys.Network.from_positions(places, radius=2.03, weights=weights)


def least_squares(agents: int, *, ridge: float = 0.1) -> tuple[dynsys.Problem, Floats, Floats]:
    """A problem with d = 4, and its H_i and c_i: the gradient is H_i x − c_i."""
    generator = np.random.default_rng(1)
    A, b = generator.standard_normal((agents, 4, 4)) / 2, generator.standard_normal((agents, 4))
    problem = dynsys.Problem(dynsys.costs.LeastSquares(A, b, ridge=ridge))
    return problem, A.mT @ A + ridge * np.eye(4), np.einsum("irc,ir->ic", A, b)


def times_each(matrices: Floats, x: Floats) -> Floats:
    """M_i x_i. For small matrices this is NumPy's fastest way."""
    return np.einsum("ijk,ik->ij", matrices, x)  # type: ignore[no-any-return]
