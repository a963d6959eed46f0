"""Costs that change with time, under iterations and flows."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import discrete
import dynsys
import schemes
from dynsys import InputError, Problem, costs

generator = np.random.default_rng(0)
A = generator.standard_normal((8, 5, 3))


def target(t):
    return np.array([np.sin(0.05 * t), np.cos(0.05 * t), 1.0])


def compiled(t):
    return costs.LeastSquares(A, A @ target(t))


def ragged(t):
    rows = A[:, : 3 + int(t) % 3]
    return costs.LeastSquares(rows, rows @ target(t))


@pytest.mark.parametrize("cost_at", [compiled, ragged])
@pytest.mark.parametrize("times", [np.arange(21), [0, 4, 9.5]])
def test_iterates_and_distances(network, x0, cost_at, times):
    problem = pickle.loads(pickle.dumps(Problem(costs.Moving(cost_at, times))))
    held = [max(t for t in times if t <= k) for k in range(21)]
    W, x, z, dual, distances = network.weights, x0, x0, 0, []
    for t in held[1:]:
        x = W @ x - 0.03 * cost_at(t).gradient(x)
        distances.append(np.sqrt(((x - target(t)) ** 2).sum() / 8))
        z = cost_at(t).prox(W @ z + 0.5 * dual, 0.5)
        dual = dual - (z - W @ z) / 0.5
    half = discrete.solve(problem, network, discrete.DGD(0.03), 7, x0=x0)
    for optimum in None, lambda k: target(held[k]):
        run = discrete.solve(problem, network, discrete.DGD(0.03), 13, x0=half, optimum=optimum)
        assert_allclose(run.x, x, atol=1e-13)
        assert_allclose(run["distance"], distances[6:], atol=1e-12)
        assert_allclose(run["objective_error"][-1], cost_at(held[-1]).value(x).sum(), atol=1e-12)
    assert_allclose(
        discrete.solve(problem, network, discrete.DFBBS(0.5), 20, x0=x0).x, z, atol=1e-12
    )


def test_it_converges_only_after_the_last_change(network):
    problem = Problem(costs.Moving([compiled(0), compiled(30)], [0, 5000]))
    run = discrete.solve(problem, network, discrete.NIDS(), 20_000, tolerance=1e-8, batch=3, seed=0)
    assert run.iterations > 5000
    assert_allclose(run.x[0], target(30), atol=1e-7)


@pytest.mark.parametrize("method", ["LSODA", "compiled"])
def test_a_flow_follows_a_step(network, method):
    centres = [costs.Quadratic(np.ones((8, 1)), -centre) for centre in (1.0, 3.0)]
    flow = schemes.GradientFlow(Problem(costs.Moving(centres, [0, 2.05])), network)
    result = dynsys.simulate(flow, 4.0, rtol=1e-9, method=method)
    t = result.t
    lag = np.exp(-t) + np.where(t >= 2.05, 2 * np.exp(2.05 - t), 0)
    assert_allclose(flow.distance(result), lag, atol=1e-6)


@pytest.mark.parametrize(
    "arguments",
    [
        (compiled,),
        ([],),
        (compiled, [0, 0]),
        ([compiled(0)], [0, 1]),
        ([compiled(0), costs.Quadratic(np.ones((8, 2)))],),
        ([A],),
    ],
)
def test_bad_input(arguments):
    with pytest.raises(InputError):
        costs.Moving(*arguments)
