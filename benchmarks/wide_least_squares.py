"""AugDGM on least squares of 100 and 1,000 unknowns, against batched NumPy."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import discrete
import dynsys
from benchmarks.harness import Row, agree, race
from benchmarks.iterations import augdgm
from dynsys.arguments import Floats


def _row(d: int, rows: int, count: int) -> Row:
    generator, network = np.random.default_rng(0), dynsys.graphs.random_geometric(20, seed=0)
    A, b = generator.standard_normal((20, rows, d)), generator.standard_normal((20, rows))
    problem = dynsys.Problem(dynsys.costs.LeastSquares(A, b, ridge=1.0))
    H, c = A.mT @ A + np.eye(d), np.einsum("irc,ir->ic", A, b)

    def by_gram(x: Floats) -> Floats:
        return np.asarray((H @ x[:, :, None])[:, :, 0] - c)

    def by_rows(x: Floats) -> Floats:
        return np.asarray(((A @ x[:, :, None]).mT @ A)[:, 0] + x - c)

    step = 0.3 / problem.cost.lipschitz.max()
    scripts = [
        partial(augdgm, network.weights.toarray(), gradient, np.zeros((20, d)), step, count)
        for gradient in (by_gram, by_rows)
    ]
    solve = partial(discrete.solve, problem, network, discrete.AugDGM(step), count)
    case = f"AugDGM, least squares, 20 × {rows} rows, d = {d:,}"
    note = agree(case, np.abs(solve().x - scripts[0]()).max(), 1e-12)
    ours, *theirs = race(solve, *scripts)
    return Row(case, ours, "NumPy, its faster form", min(theirs), 1.5, 3, note)


def measure() -> Iterator[Row]:
    """With more rows than unknowns, and with fewer."""
    for d, rows, count in (100, 200, 5000), (100, 20, 5000), (1000, 1000, 300), (1000, 50, 1000):
        yield _row(d, rows, count)
