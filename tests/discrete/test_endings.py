"""A run that is far from the optimum says so."""

import re

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import discrete
import dynsys
from dynsys import Problem, cones, costs, prox

RING = dynsys.Network(nx.cycle_graph(6))


def data(d, offset, scale):
    generator = np.random.default_rng(0)
    A = generator.standard_normal((6, 3 * d, d))
    b = A @ generator.standard_normal(d) + 3 + generator.standard_normal((6, 3 * d))
    A[..., 0], A[..., -1] = offset + scale * A[..., 0], 1.0
    return A, b


WIDE = {
    "plain": {},
    "box": {"regularizer": prox.Box(-1e6, 1e6)},
    "own terms": {"regularizer": [prox.Ball(radius=1e6), prox.L1(1e-9), None] * 2},
    "private": {"private": 1},
    "constraint": {
        "constraint": cones.Constraint(
            np.ones((6, 1, 4)), np.full((6, 1), -1e6), cones.NonNegative(1)
        )
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("terms", WIDE)
@pytest.mark.parametrize(("offset", "scale"), [(1.6e9, 3e7), (0, 1e7), (0, 1e15), (0, 1e-7)])
def test_standing_still_is_not_converging(terms, offset, scale):
    A, b = data(4, offset, scale)
    problem = Problem(costs.LeastSquares(A, b), **WIDE[terms])
    sizes = np.abs(A).max(axis=(0, 1))
    best = problem.objective(np.linalg.lstsq(A.reshape(-1, 4) / sizes, b.ravel())[0] / sizes)
    names = ["DPDAS"] if terms == "constraint" else ["PGEXTRA", "DFBBS", "NIDS", "ADMM", "TriPD"]
    for name in names:
        options = {"tolerance": 1e-6, "record": False, "check": False}
        run = discrete.solve(problem, RING, getattr(discrete, name)(), 1500, **options)
        if problem.objective(run.x) > 1.01 * best:
            assert run.status == "limit reached", name
            assert terms == "private" or "badly scaled" in run.message


@pytest.mark.parametrize("tilt", [1.0, 1e-4])
def test_a_flat_valley_in_many_dimensions(tilt):
    generator, d = np.random.default_rng(0), 520
    rows = np.eye(d)
    rows[:2, :2] = [[1, 1], [tilt, -tilt]]
    truth = generator.standard_normal(d) + 10 * np.eye(d)[0]
    blocks = [sparse.csr_array(rows)] * 6
    problem = Problem(costs.LeastSquares(blocks, [rows @ truth] * 6))
    options = {"tolerance": 1e-5, "record": False, "check": False}
    assert discrete.solve(problem, RING, discrete.NIDS(), 300, **options).converged == (tilt == 1)


def nearest_point_with_bounds(units):
    """A run for the least ‖x‖ with x ≥ (1, 5), where each bound is stated in its own unit."""
    rows, bounds = np.tile(np.diag(units), (6, 1, 1)), np.tile(np.multiply(units, [1, 5]), (6, 1))
    constraint = cones.Constraint(rows, bounds, cones.NonNegative(2))
    problem = Problem(costs.Quadratic(np.ones((6, 2))), constraint=constraint)
    options = {"tolerance": 1e-6, "record": False, "check": False}
    return discrete.solve(problem, RING, discrete.DPDAS(), 3000, **options)


@pytest.mark.parametrize("unit", [1.0, 1e-9])
def test_constraints_in_one_unit_are_met(unit):
    run = nearest_point_with_bounds([unit, unit])
    assert run.converged
    assert run.x == pytest.approx(np.tile([1, 5], (6, 1)), abs=1e-5)


@pytest.mark.parametrize(
    ("unit", "reason"), [(1e-9, "multiplier still moves"), (1e-12, "constraint is still missed")]
)
def test_a_constraint_in_tiny_units_counts(unit, reason):
    # One dual step serves both rows, so the run stands still at (1, 0), far from the optimum.
    run = nearest_point_with_bounds([1.0, unit])
    assert run.x == pytest.approx(np.tile([1, 0], (6, 1)), abs=1e-5)
    assert run.status == "limit reached"
    assert reason in run.message


@pytest.mark.parametrize("record", [True, False])
@pytest.mark.parametrize(
    ("offset", "scale", "algorithm", "batch", "cause"),
    [
        (0, 1e3, discrete.NIDS(), None, "badly scaled: that of component 0 .* Standardize"),
        (1, 0.01, discrete.NIDS(), None, "correlated features"),
        (0, 1, discrete.DGD(), None, "constant step"),
        (0, 1, discrete.NIDS(), 1, "GTSAGA"),
    ],
)
def test_the_summary_says_how_far_and_why(offset, scale, algorithm, batch, cause, record):
    problem = Problem(costs.LeastSquares(*data(4, offset, scale)))
    run = discrete.solve(problem, RING, algorithm, 100, batch=batch, seed=0, record=record)
    assert re.search(f"from the optimum.*{cause}", repr(run))
    if record:
        assert f"{run['distance'][-1] / run['distance'][0]:.1%}" in run.message


def test_a_good_run_and_a_comparison_say_no_more_than_is_so():
    good, bad = (Problem(costs.LeastSquares(*data(4, 0, scale))) for scale in (1, 1e3))
    assert "optimum" not in repr(discrete.solve(good, RING, discrete.NIDS()))
    assert not discrete.compare(good, RING, [discrete.DGD, discrete.NIDS]).shortfall()
    assert "badly scaled" in repr(discrete.compare(bad, RING, [discrete.DGD, discrete.NIDS]))


@pytest.mark.parametrize("name", ["NIDS", "DFBBS", "ADMM", "PGEXTRA"])
@pytest.mark.parametrize(("term", "scale"), [(prox.L1(500.0), 1.0), (prox.Simplex(), 1e-8)])
def test_an_optimum_at_a_corner_is_recognized(name, term, scale):
    A = np.random.default_rng(1).standard_normal((6, 20, 4)) * [1, 1, 1, scale]
    problem = Problem(costs.LeastSquares(A, A @ [5, -3, 1, -4]), regularizer=term)
    assert discrete.solve(problem, RING, getattr(discrete, name)(), 3000, tolerance=1e-8).converged


@pytest.mark.parametrize("slack", [False, True])
def test_the_reference_finds_the_end_of_a_flat_valley(slack):
    A = np.random.default_rng(0).standard_normal((6, 20, 4))
    A[..., 1] = A[..., 0] + 1e-5 * A[..., 1]
    far = cones.Constraint(A[:, :1], np.full((6, 1), -100), cones.NonNegative(1)) if slack else None
    best = Problem(costs.LeastSquares(A, A @ [3, 1, 1, 1]), constraint=far).optimum().x
    assert best == pytest.approx([3, 1, 1, 1], abs=1e-4)


def test_averaging_can_diverge():
    late = dynsys.links.Messages(RING, delay=1)
    run = discrete.solve(None, late, discrete.AverageConsensus(), x0=range(6), check=False)
    assert run.status == "diverged"
