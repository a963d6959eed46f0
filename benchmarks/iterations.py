"""Smooth problems of the papers' sizes against NumPy loops and tvopt."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit

import discrete
import dynsys
from benchmarks.harness import Row, agree, best_time, race
from benchmarks.problems import least_squares, times_each
from dynsys.arguments import Floats

Gradient = Callable[[Floats], Floats]
ITERATIONS = 20_000


def augdgm(W: Any, gradient: Gradient, x: Floats, step: float, count: int) -> Floats:
    y = g = gradient(x)
    for _ in range(count):
        x = W @ (x - step * y)
        new = gradient(x)
        y, g = W @ (y + new - g), new
    return x


def extra(W: Any, gradient: Gradient, x: Floats, step: float, count: int) -> Floats:
    total = np.zeros_like(x)
    for _ in range(count):
        mixed = W @ x
        x, total = mixed - step * gradient(x) + total, total + 0.5 * (mixed - x)
    return x


def dfbbs(
    weights: Callable[[int], Floats], H: Floats, c: Floats, step: float, count: int
) -> Floats:
    inverse, W = np.linalg.inv(np.eye(4) + step * H), None
    x, scaled = np.zeros_like(c), step * c
    for k in range(count):
        if (new := weights(k)) is not W:
            W, mixed = new, new @ x
        x = times_each(inverse, mixed + scaled)
        mixed = W @ x
        scaled = scaled + mixed - x
    return x


def lazy_metropolis(edges: Any, agents: int, up: Any) -> Floats:
    i, j = edges[up].T
    degree = np.bincount(i, minlength=agents) + np.bincount(j, minlength=agents)
    W = np.zeros((agents, agents))
    W[i, j] = W[j, i] = 0.5 / (1 + np.maximum(degree[i], degree[j]))
    W.flat[:: agents + 1] = 1 - W.sum(axis=1)
    return W


def in_tvopt(name: str, W: Floats, H: Floats, c: Floats, step: float, count: int) -> Floats:
    from tvopt import costs, distributed_solvers, networks

    cost = costs.SeparableCost([costs.Quadratic(h, -b[:, None]) for h, b in zip(H, c, strict=True)])
    problem = {"f": cost, "network": networks.Network((W > 0) - np.eye(len(W)), weights=W)}
    x = getattr(distributed_solvers, name)(problem, step, num_iter=count)
    return np.asarray(x)[:, 0].T


def _small() -> Iterator[Row]:
    network = dynsys.graphs.random_geometric(50, weights="lazy-metropolis", seed=0)
    (problem, H, c), W, x0 = least_squares(50), network.weights.toarray(), np.zeros((50, 4))
    step = 0.3 / problem.cost.lipschitz.max()

    def gradient(x: Floats) -> Floats:
        return times_each(H, x) - c

    cases: list[tuple[Any, Any, str]] = [
        (discrete.AugDGM, partial(augdgm, W, gradient, x0, step), "aug_dgm"),
        (discrete.EXTRA, partial(extra, W, gradient, x0, step), "pg_extra"),
        (discrete.DFBBS, partial(dfbbs, lambda k: W, H, c, step), ""),
    ]
    for kind, script, peer in cases:
        case = f"{kind.__name__}, 50 agents, {ITERATIONS:,} iterations"
        solve = partial(discrete.solve, problem, network, kind(step))
        ours, theirs = race(partial(solve, ITERATIONS), partial(script, ITERATIONS))
        note = agree(case, np.abs(solve(100).x - script(100)).max(), 1e-12)
        yield Row(case, ours, "NumPy", theirs, 5, 10, note)
        if peer:
            theirs, x = best_time(
                partial(in_tvopt, peer, W, H, c, step, 500), repeats=2, warm=False
            )
            note = agree(case, np.abs(solve(500).x - x).max(), 1e-12) + "; tvopt scaled from 500"
            yield Row(case, ours, "tvopt", theirs * ITERATIONS / 500, 300, 1000, note)

    lossy, edges, generator = (
        dynsys.RandomLinks(network, 0.5),
        network.edges,
        np.random.default_rng(0),
    )
    case = "DFBBS on random links, 50 agents, 20 runs of 2,000"

    def drawn(k: int) -> Floats:
        return lazy_metropolis(edges, 50, generator.random(len(edges)) < 0.5)

    ours, theirs = race(
        lambda: discrete.compare(problem, lossy, [discrete.DFBBS(1.0)], 2000, repeats=20),
        lambda: [dfbbs(drawn, H, c, 1.0, 2000) for _ in range(20)],
        rounds=7,
    )
    same = dfbbs(lambda k: lossy.snapshot(k, seed=0).weights.toarray(), H, c, 1.0, 50)
    x = discrete.solve(problem, lossy, discrete.DFBBS(1.0), 50, seed=0).x
    yield Row(case, ours, "NumPy", theirs, 10, 30, agree(case, np.abs(x - same).max(), 1e-12))


def _logistic() -> Row:
    generator, case = np.random.default_rng(0), "Logistic regression, 20 × 500 rows, d = 100"
    A = generator.standard_normal((20, 500, 100))
    labels = np.sign(A @ generator.standard_normal(100) + 5 * generator.standard_normal((20, 500)))
    problem = dynsys.Problem(dynsys.costs.Logistic(A, labels, ridge=1.0))
    network, signed = dynsys.graphs.random_geometric(20, seed=0), labels[..., None] * A
    W, step = network.weights.toarray(), 0.3 / problem.cost.lipschitz.max()

    def gradient(x: Floats) -> Floats:
        slope: Floats = x - (expit(-(signed @ x[..., None])).mT @ signed)[:, 0]
        return slope

    solve = partial(discrete.solve, problem, network, discrete.EXTRA(step), 1000)
    script = partial(extra, W, gradient, np.zeros((20, 100)), step, 1000)
    run, x = solve(), script()
    ours, theirs = race(solve, script)
    return Row(
        case, ours, "NumPy on BLAS", theirs, 1, 2, agree(case, np.abs(run.x - x).max(), 1e-10)
    )


def measure() -> Iterator[Row]:
    yield from _small()
    yield _logistic()
