"""What a run is measured against, where the minimizer is not the only one."""

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose

import discrete
import dynsys
import schemes
from dynsys import cones, costs, prox

RING = dynsys.Network(nx.cycle_graph(3))


def purchase():
    """Three units are bought in three hours, two of which cost the same."""
    enough = cones.Constraint(np.ones((3, 1, 3)), np.full((3, 1), 3.0), cones.NonNegative(1))
    cost = costs.Quadratic(np.zeros((3, 3)), [1.0, 1.0, 2.0])
    return dynsys.Problem(cost, regularizer=prox.Box(0, [1.0, 5.0, 5.0]), constraint=enough)


def twin_generators():
    balance = cones.Constraint(np.ones((3, 1, 1)), np.ones((3, 1)), cones.Zero(1))
    cost = costs.Quadratic(np.zeros((3, 1)), [[1.0], [1.0], [2.0]])
    return dynsys.Problem(cost, regularizer=prox.Box(0, [[2.0], [5.0], [5.0]]), coupling=balance)


def twin_features():
    column = np.random.default_rng(0).standard_normal((3, 4, 1))
    return dynsys.Problem(costs.LeastSquares(np.tile(column, 2), 2 * column[..., 0]))


@pytest.mark.parametrize(
    ("build", "algorithm", "x0"),
    [
        (purchase, discrete.DPDAS(), 0.0),
        (twin_generators, discrete.CoupledPrimalDual(), [[2.0], [0.0], [0.0]]),
        (twin_features, discrete.NIDS(), [5.0, -1.0]),
    ],
)
def test_a_run_at_another_minimizer_is_not_far_off(build, algorithm, x0):
    problem = build()
    run = discrete.solve(problem, RING, algorithm, 5000, x0=x0)
    assert np.abs(run.x - problem.optimum().x).max() > 0.01
    assert_allclose(problem.objective(run.x), problem.optimum().value, atol=1e-6)
    assert run["distance"][-1] < 1e-6
    assert "not unique" in run.message
    comparison = discrete.compare(problem, RING, [algorithm], 5000, x0=x0)
    assert np.isfinite(comparison.table()["iterations"]).all()
    assert "not unique" in repr(comparison)


def test_a_run_short_of_all_minimizers_is_still_far_off():
    run = discrete.solve(twin_features(), RING, discrete.NIDS(1e-4), 10, x0=[5.0, 1.0])
    to_the_line = (run.x.sum(axis=1).mean() - 2) / np.sqrt(2)
    assert_allclose(run["distance"][-1], to_the_line, rtol=1e-3)


def test_a_flow_at_another_minimizer_is_not_far_off():
    flow = schemes.PrimalDualFlow(twin_features(), RING, x0=[5.0, -1.0])
    assert flow.distance(dynsys.simulate(flow, 100))[-1] < 1e-5


def two_wells(left, right, *, with_value):
    """f' = (x − left)(x − 0.5)(x − right). The well farther from 0.5 is the deeper."""
    slope = np.polynomial.Polynomial.fromroots([left, 0.5, right])
    value = (lambda i, x: slope.integ()(x[0])) if with_value else None
    cost = costs.Custom(lambda i, x: slope(x), value=value, agents=3, dimension=1, lipschitz=30)
    return dynsys.Problem(cost)


@pytest.mark.parametrize("with_value", [True, False])
def test_a_run_that_beats_the_reference_becomes_it(with_value):
    problem = two_wells(-0.5, 3.0, with_value=with_value)
    assert_allclose(problem.optimum().x, -0.5)
    run = discrete.solve(problem, RING, discrete.NIDS(), 500, x0=2.0)
    assert_allclose(run.x, 3.0)
    assert run["distance"][-1] < 1e-8
    assert "not convex" in run.message


@pytest.mark.parametrize("with_value", [True, False])
def test_a_run_in_a_higher_well_is_told_so(with_value):
    problem = two_wells(-1.0, 1.2, with_value=with_value)
    run = discrete.solve(problem, RING, discrete.NIDS(), 1000, x0=2.0)
    assert_allclose(run["distance"][-1], 2.2)
    assert "local minimum above" in run.message


@pytest.mark.slow
@pytest.mark.parametrize("is_coupled", [False, True])
def test_a_cost_is_never_probed_outside_its_set(is_coupled):
    def inside(x):
        assert ((x >= 0.1 - 1e-12) & (x <= 10 + 1e-12)).all(), x
        return x

    cost = costs.Custom(
        lambda i, x: -(i + 1) / inside(x),
        value=lambda i, x: -(i + 1) * np.log(inside(x)).sum(),
        agents=3,
        dimension=1,
    )
    rows = cones.Constraint(-np.ones((3, 1, 1)), -np.ones((3, 1)), cones.NonNegative(1))
    kind = "coupling" if is_coupled else "constraint"
    problem = dynsys.Problem(cost, regularizer=prox.Box(0.1, 10), **{kind: rows})
    right = [[0.5], [1.0], [1.5]] if is_coupled else np.ones((3, 1))
    algorithm = discrete.CoupledPrimalDual() if is_coupled else discrete.DPDAS()
    run = discrete.solve(problem, RING, algorithm, 100_000, tolerance=1e-7)
    assert_allclose(run.x, right, rtol=1e-5)
    assert np.isfinite(run["objective"]).all()
    flow = schemes.PrimalDualFlow(problem, RING, x0=0.2)
    assert_allclose(dynsys.simulate(flow, 100)["x"][-1], right, rtol=1e-3)
