"""Mini-batches and SAGA."""

import itertools

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import discrete
import dynsys
from dynsys import InputError, Problem, costs

generator = np.random.default_rng(0)
A, b = generator.standard_normal((8, 5, 3)), generator.standard_normal((8, 5))
KEEP = {"record": ["x"], "record_every": 1, "seed": 3}


class Estimate(discrete.Algorithm):
    def update(self, agents, x):
        return {"x": agents.gradient(0 * x)}


def batches(network, count, size):
    """The rows drawn, which show in a gradient when each row has a component of its own."""
    units = costs.LeastSquares(np.tile(np.eye(5), (8, 1, 1)), -np.ones((8, 5)))
    return (
        discrete.solve(Problem(units), network, Estimate(), count, batch=size, **KEEP)["x"][1:] > 0
    )


def test_batches_are_uniform_independent_subsets(network):
    drawn = batches(network, 3000, 2)
    assert (drawn.sum(axis=2) == 2).all()
    for pair in itertools.combinations(range(5), 2):
        assert drawn[..., pair].all(axis=2).mean() == pytest.approx(0.1, abs=0.01)
    assert_allclose(np.corrcoef(drawn[..., 0].T), np.eye(8), atol=0.08)


def test_dgd_on_batches(problem, network, x0):
    x = x0
    for rows in batches(network, 10, 2):
        errors = rows * (np.einsum("irc,ic->ir", A, x) - b)
        x = network.weights @ x - 0.01 * (2.5 * np.einsum("ir,irc->ic", errors, A) + 0.5 * x)
    run = discrete.solve(problem, network, discrete.DGD(0.01), 10, x0=x0, batch=2, **KEEP)
    assert_allclose(run.x, x, atol=1e-13)


def test_gt_saga(problem, network, x0):
    W, table = network.weights, np.zeros((8, 5, 3))

    def estimate(x, rows):
        fresh = (np.einsum("irc,ic->ir", A, x) - b)[..., None] * A
        g = table.sum(axis=1) + 2.5 * (rows[..., None] * (fresh - table)).sum(axis=1) + 0.5 * x
        table[rows] = fresh[rows]
        return g

    start = discrete.solve(problem, network, discrete.GTSAGA(0.01), 0, x0=x0, batch=2, **KEEP)
    x = x0
    y = g = estimate(x, start.state["_slopes"].reshape(8, 5) != 0)
    for rows in batches(network, 10, 2):
        x = W @ x - 0.01 * y
        y, g = W @ y + (new := estimate(x, rows)) - g, new
    run = discrete.solve(problem, network, discrete.GTSAGA(0.01), 10, x0=start, batch=2)
    assert_allclose(run.x, x, atol=1e-13)


@pytest.mark.parametrize("batch", [None, 3])
@pytest.mark.parametrize(
    "cost",
    [
        costs.LeastSquares([a[:n] for n, a in enumerate(A)], [v[:n] for n, v in enumerate(b)]),
        costs.Logistic([sparse.csr_array(a * (a > 0)) for a in A], list(b > 0), ridge=0.1),
        costs.Multinomial(A, np.digitize(b, [-0.5, 0.5]), ridge=0.1),
    ],
)
def test_gt_saga_is_exact(network, cost, batch):
    problem, options = Problem(cost), {"batch": batch, "seed": 0, "tolerance": 1e-9}
    run = discrete.solve(problem, network, discrete.GTSAGA(), 100_000, **options)
    assert_allclose(run.x[0], problem.optimum().x, atol=1e-8)


def test_a_batch_of_all_rows_is_the_gradient(problem, network):
    full, batched = (
        discrete.solve(problem, network, discrete.NIDS(), 9, batch=n) for n in (None, 99)
    )
    assert_allclose(batched.x, full.x, atol=1e-14)


@pytest.mark.parametrize(
    "name", ["DGD", "DSM", "EXTRA", "NIDS", "AugDGM", "PushPull", "TriPD", "DPDAS", "DLM", "DNG"]
)
def test_default_steps_bear_one_row_in_many(name):
    draw = np.random.default_rng(1)
    rows, truth = draw.standard_t(4, (6, 100, 30)), draw.standard_normal(30)
    problem = Problem(costs.LeastSquares(rows, rows @ truth + 0.1 * draw.standard_normal((6, 100))))
    ring = dynsys.Network(nx.cycle_graph(6))
    run = discrete.solve(problem, ring, getattr(discrete, name)(), 5000, batch=1, seed=0)
    assert run["distance"][-1] < (0.9 if name in ("DSM", "DNG") else 0.1) * run["distance"][0]


def test_draws_do_not_depend_on_recording_threads_or_pauses(problem, network):
    def run(count=40, **options):
        on = dynsys.links.Compressed(dynsys.links.Delayed(network, (0, 2)), 2, "rand-k")
        options = {"batch": 2, "seed": 5, "check": False} | options
        return discrete.solve(problem, on, discrete.GTSAGA(), count, **options)

    for other in run(record=False), run(threads=2), run(25, x0=run(15), seed=None):
        assert_array_equal(other.x, run().x)
        assert other.statistics["numbers"] == run().statistics["numbers"]
    assert not np.array_equal(run(seed=6).x, run().x)


def test_comparisons_repeat_what_is_random(problem, network):
    result = discrete.compare(problem, network, {"_mine": discrete.DGD()}, 20, batch=1, seed=0)
    assert len(set(result["distance"][0, :, -1])) == 10
    assert [text.get_text() for text in result.plot().get_legend().get_texts()] == ["_mine"]


def test_a_users_random_gradient_is_called_only_to_iterate(problem, network):
    def run(record, lipschitz):
        draw = np.random.default_rng(0)

        def gradient(i, x):
            j = draw.integers(5, size=2)
            return 2.5 * A[i, j].T @ (A[i, j] @ x - b[i, j]) + 0.5 * x

        cost = costs.Custom(gradient, agents=8, dimension=3, lipschitz=lipschitz)
        return discrete.solve(Problem(cost), network, discrete.DGD(), 20, record=record)

    assert_array_equal(run(True, 20.0).x, run(False, 20.0).x)
    with pytest.warns(UserWarning, match="gradient is random"):
        step = run(True, None).parameters["step"]
    right = discrete.solve(problem, network, discrete.DGD(), 0).parameters["step"]
    assert right / 2 < step < 1.2 * right


def test_bad_batches(problem, network):
    quadratic = Problem(costs.Quadratic(np.ones((8, 2))))
    for given, algorithm, batch, words in [
        (problem, discrete.DFBBS(), 2, "takes none"),
        (quadratic, discrete.DGD(), 2, "cost of data"),
        (quadratic, discrete.GTSAGA(), None, "rows of data"),
        (problem, discrete.DGD(), 0, "batch"),
    ]:
        with pytest.raises(InputError, match=words):
            discrete.solve(given, network, algorithm, batch=batch)
