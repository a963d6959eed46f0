"""Sparse logistic regression against a SciPy loop, and mini-batch DGD against NumPy."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.special import expit

import discrete
import dynsys
from benchmarks.harness import Row, agree, peak_megabytes, race
from dynsys.arguments import Floats

AGENTS = 20
NETWORK = dynsys.graphs.random_geometric(AGENTS, seed=0)


def _sparse() -> Row:
    from sklearn.linear_model import LogisticRegression

    generator, d, count = np.random.default_rng(0), 40_000, 200
    X = sparse.random_array((20_000, d), density=50 / d, rng=generator, format="csr")
    y = np.sign(X @ generator.standard_normal(d) + generator.standard_normal(20_000))
    parts = np.array_split(np.arange(20_000), AGENTS)
    blocks, ridge = [X[part] for part in parts], 1.0
    problem = dynsys.Problem(dynsys.costs.Logistic(blocks, [y[p] for p in parts], ridge=ridge))
    solved = discrete.solve(problem, NETWORK, discrete.NIDS(), 5000, tolerance=1e-7)
    fit = LogisticRegression(C=1 / AGENTS, fit_intercept=False, tol=1e-12, solver="newton-cg")
    note = agree("Sparse logistic", np.abs(solved.x - fit.fit(X, y).coef_).max(), 1e-6)
    megabytes = peak_megabytes()

    step = discrete.solve(problem, NETWORK, discrete.EXTRA(), 0).parameters["step"]
    A, W = sparse.block_diag(blocks, format="csr"), NETWORK.weights.toarray()
    transposed = A.T.tocsr()

    def theirs() -> Floats:
        x, dual = np.zeros((AGENTS, d)), np.zeros((AGENTS, d))
        for _ in range(count):
            g = (transposed @ (-y * expit(-y * (A @ x.ravel())))).reshape(x.shape) + ridge * x
            mixed = W @ x
            x, dual = mixed - step * g + dual, dual + (mixed - x) / 2
        return x

    def ours() -> Floats:
        return discrete.solve(problem, NETWORK, discrete.EXTRA(step), count).x

    agree("Sparse EXTRA", np.abs(ours() - theirs()).max(), 1e-10)
    mine, other = race(ours, theirs)
    case = "EXTRA, sparse logistic, 20,000 × 40,000 on 20 agents"
    return Row(case, mine, "SciPy sparse", other, 1.5, 3, f"scikit-learn: {note}", megabytes)


def _batches(d: int) -> Row:
    generator, rows, batch, count = np.random.default_rng(0), 500, 8, 20_000
    A = generator.standard_normal((AGENTS, rows, d))
    y = np.sign(A @ generator.standard_normal(d) + 3 * generator.standard_normal((AGENTS, rows)))
    problem = dynsys.Problem(dynsys.costs.Logistic(A, y, ridge=1.0))
    step, W, own = 1e-4, NETWORK.weights.toarray(), np.arange(AGENTS)[:, None]

    def theirs() -> Floats:
        x = np.zeros((AGENTS, d))
        for _ in range(count):
            drawn = generator.integers(rows, size=(AGENTS, batch))
            a, labels = A[own, drawn], y[own, drawn]
            slopes = -labels * expit(-labels * (a @ x[:, :, None])[:, :, 0])
            x = W @ x - step * (rows / batch * (slopes[:, None] @ a)[:, 0] + x)
        return x

    def ours() -> Floats:
        return discrete.solve(problem, NETWORK, discrete.DGD(step), count, batch=batch, seed=0).x

    # The draws differ, so the two agree only to the noise.
    note = agree("Mini-batch DGD", np.abs((ours() - theirs()).mean(axis=0)).max(), 0.05)
    mine, other = race(ours, theirs)
    case = f"DGD, logistic, batches of 8 from 20 × 500 rows, d = {d}"
    return Row(case, mine, "NumPy", other, 5, None, note)


def measure() -> Iterator[Row]:
    """The sparse case comes first, so that the peak memory is its own."""
    yield _sparse()
    yield from map(_batches, (10, 30, 100))
