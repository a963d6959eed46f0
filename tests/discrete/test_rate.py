"""`rate` and `stability_limit`, against dense NumPy and the slope of real runs."""

from dataclasses import dataclass

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import discrete
import dynsys

RING = dynsys.Network(nx.cycle_graph(6), weights="lazy-metropolis")


def least_squares(agents, dimension, seed=0):
    generator = np.random.default_rng(seed)
    a, b = (
        generator.normal(size=(agents, dimension + 2, dimension)),
        generator.normal(size=(agents, dimension + 2)),
    )
    hessians = a.transpose(0, 2, 1) @ a
    cost = dynsys.costs.Quadratic(hessians, -np.einsum("mrd,mr->md", a, b))
    return dynsys.Problem(cost), linalg.block_diag(*hessians)


PROBLEM, HESSIAN = least_squares(6, 3)


def matrix(name, weights, hessian, step):
    one = np.eye(len(hessian))
    w = np.kron(weights.toarray(), np.eye(len(hessian) // weights.shape[0]))
    if name == "DGD":
        return w - step * hessian
    if name == "EXTRA":
        return np.block(
            [[one + w - step * hessian, step * hessian - (one + w) / 2], [one, 0 * one]]
        )
    if name == "AugDGM":
        return np.block([[w, -step * w], [w @ hessian @ (w - one), w - step * w @ hessian @ w]])
    prox = np.linalg.inv(one + step * hessian)
    x = np.hstack([prox @ w, step * prox])
    return np.vstack([x, np.hstack([0 * one, one]) - (one - w) @ x / step])


def radius(full):
    values = np.linalg.eigvals(full)
    return np.abs(values[np.abs(values - 1) > 1e-9]).max()


def slope(problem, network, algorithm, rate):
    """Over the iterations in which the error falls from 1e-5 to 1e-11."""
    first, last = (2 * round(np.log(level) / np.log(rate) / 2) for level in (1e-5, 1e-11))
    early, late, end = (
        discrete.solve(problem, network, algorithm, count, record=False, check=False).x
        for count in (first, last, 3 * last)
    )
    return (np.linalg.norm(late - end) / np.linalg.norm(early - end)) ** (1 / (last - first))


@pytest.mark.parametrize("step", [0.01, 0.04, 1.0])
@pytest.mark.parametrize("name", ["DGD", "EXTRA", "AugDGM", "DFBBS"])
def test_the_rate_is_the_spectral_radius_and_the_slope_of_a_run(name, step):
    algorithm = getattr(discrete, name)(step=step)
    rate = discrete.rate(PROBLEM, RING, algorithm)
    assert rate == pytest.approx(radius(matrix(name, RING.weights, HESSIAN, step)), rel=1e-9)
    if rate < 1:
        assert np.log(slope(PROBLEM, RING, algorithm, rate)) == pytest.approx(np.log(rate), rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["DGD", "EXTRA", "AugDGM"])
def test_a_large_problem(name):
    network = dynsys.Network(nx.random_regular_graph(3, 100, seed=0))
    problem, hessian = least_squares(100, 7 if name == "DGD" else 4)
    rate = discrete.rate(problem, network, getattr(discrete, name)(step=0.01))
    assert rate == pytest.approx(radius(matrix(name, network.weights, hessian, 0.01)), abs=1e-7)


@pytest.mark.parametrize("name", ["DGD", "EXTRA", "AugDGM"])
def test_the_limit_is_where_the_radius_is_one(name):
    limit = discrete.stability_limit(PROBLEM, RING, getattr(discrete, name)())
    below, above = (
        radius(matrix(name, RING.weights, HESSIAN, k * limit)) for k in (1 - 1e-6, 1 + 1e-6)
    )
    assert below < 1 < above


@pytest.mark.slow
def test_an_implicit_method_has_no_limit():
    assert discrete.stability_limit(PROBLEM, RING, discrete.DFBBS()) == np.inf


def test_steps_for_each_agent_are_scaled_together():
    steps = np.linspace(0.01, 0.02, 6)
    limit = discrete.stability_limit(PROBLEM, RING, discrete.AugDGM(step=steps))
    assert_allclose(limit / limit[0], steps / steps[0])
    assert discrete.rate(PROBLEM, RING, discrete.AugDGM(step=1.0001 * limit)) > 1
    assert discrete.rate(PROBLEM, RING, discrete.AugDGM(step=0.9999 * limit)) < 1


def test_periodic_links():
    members = [
        dynsys.Network(nx.from_edgelist((i, (i + 1) % 6) for i in range(k, 6, 2))) for k in (0, 1)
    ]
    links = dynsys.links.Sequence(members)
    first, second = (matrix("AugDGM", links.snapshot(k).weights, HESSIAN, 0.05) for k in (0, 1))
    rate = discrete.rate(PROBLEM, links, discrete.AugDGM(step=0.05))
    assert rate == pytest.approx(radius(second @ first) ** 0.5, rel=1e-9)


def test_consensus_with_and_without_late_messages():
    assert discrete.rate(None, RING, discrete.AverageConsensus()) == pytest.approx(RING.mixing_rate)
    modes = 1 - np.linalg.eigvalsh(RING.weights.toarray())[:-1]
    exact = max(np.abs(np.roots([1, -1, mode])).max() for mode in modes)
    late = dynsys.links.Messages(RING, delay=1)
    assert discrete.rate(None, late, discrete.AverageConsensus()) == pytest.approx(exact)


@dataclass
class LocalSteps(discrete.Algorithm):
    step: float | None = None

    def update(self, agents, x):
        return {"x": agents.average(x - self.step * agents.gradient(x), rounds=agents.every(3))}


def test_an_algorithm_of_ones_own_that_repeats_every_third_iteration():
    descent = np.linalg.matrix_power(np.eye(18) - 0.02 * HESSIAN, 3)
    exact = radius(np.kron(RING.weights.toarray(), np.eye(3)) @ descent) ** (1 / 3)
    assert discrete.rate(PROBLEM, RING, LocalSteps(0.02)) == pytest.approx(exact, rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("step", [0.1, 5.0])
def test_a_cost_that_is_not_quadratic_has_the_rate_of_its_hessian_at_the_optimum(step):
    generator = np.random.default_rng(0)
    a, labels = generator.normal(size=(6, 8, 3)), np.sign(generator.normal(size=(6, 8)))
    problem = dynsys.Problem(dynsys.costs.Logistic(a, labels, ridge=0.1))
    best, moves = np.tile(problem.optimum().x, (6, 1)), 1e-5 * np.eye(18).reshape(18, 6, 3)
    gradient = problem.cost.gradient
    hessian = np.array([(gradient(best + h) - gradient(best - h)).ravel() / 2e-5 for h in moves])
    rate = discrete.rate(problem, RING, discrete.AugDGM(step=step))
    assert rate == pytest.approx(radius(matrix("AugDGM", RING.weights, hessian, step)), rel=1e-5)


@pytest.mark.parametrize(
    ("network", "algorithm", "message"),
    [
        (dynsys.RandomLinks(RING, 0.8), discrete.AugDGM(), "never repeat"),
        (RING, discrete.DSM(), "never repeat"),
        (RING, discrete.GTSAGA(), "cost of|random rows"),
        (dynsys.links.Noisy(RING, 0.1), discrete.DGD(), "noisy"),
    ],
)
def test_what_has_no_one_rate_is_refused(network, algorithm, message):
    with pytest.raises(dynsys.InputError, match=message):
        discrete.rate(PROBLEM, network, algorithm)


def test_an_algorithm_without_a_step_has_no_limit_to_seek():
    with pytest.raises(dynsys.InputError, match="no setting 'step'"):
        discrete.stability_limit(None, RING, discrete.AverageConsensus())


def outcome(problem, algorithm):
    return discrete.solve(problem, RING, algorithm, 20_000, tolerance=1e-8, check=False).status


@pytest.mark.slow
@pytest.mark.parametrize("name", ["DPDAS", "CoupledPrimalDual", "PushDIGing"])
def test_the_limit_and_the_rate_part_runs_that_converge_from_those_that_diverge(name):
    problem, method = least_squares(6, 1)[0], getattr(discrete, name)
    if name == "CoupledPrimalDual":
        total = dynsys.cones.Constraint(np.ones((6, 1, 1)), np.ones((6, 1)), dynsys.cones.Zero(1))
        problem = dynsys.Problem(problem.cost, coupling=total)
    limit = discrete.stability_limit(problem, RING, method())
    assert outcome(problem, method(0.97 * limit)) == "converged"
    assert discrete.rate(problem, RING, method(0.97 * limit)) < 1
    for factor in 1.03, 1.1, 1.2, 2:
        assert outcome(problem, method(factor * limit)) == "diverged"
        assert discrete.rate(problem, RING, method(factor * limit)) > 1.001


@pytest.mark.slow
@pytest.mark.parametrize("step", [0.05, 0.5, 5.0, 50.0])
@pytest.mark.parametrize(("method", "name"), [(discrete.PGEXTRA, "EXTRA"), (discrete.DGD, "DGD")])
def test_a_box_that_holds_the_solution_inside_changes_no_rate(method, name, step):
    """At a long step the run jumps from bound to bound, where the map is flat."""
    curvatures = np.arange(1.0, 7)
    cost = dynsys.costs.Quadratic(curvatures[:, None], -(curvatures + 0.1)[:, None])
    problem = dynsys.Problem(cost, regularizer=dynsys.prox.Box(0, 2))
    exact = radius(matrix(name, RING.weights, np.diag(curvatures), step))
    assert discrete.rate(problem, RING, method(step)) == pytest.approx(exact, rel=1e-5)


@pytest.mark.slow
def test_the_rate_of_local_defaults():
    generator = np.random.default_rng(0)
    a, labels = generator.normal(size=(6, 8, 3)), np.sign(generator.normal(size=(6, 8)))
    problem = dynsys.Problem(dynsys.costs.Logistic(5 * a, labels, ridge=0.1))
    rates = {}
    for defaults in "local", "fastest":
        run = discrete.solve(problem, RING, discrete.DFBBS(), 0, defaults=defaults)
        rates[defaults] = discrete.rate(problem, RING, discrete.DFBBS(), defaults=defaults)
        same = discrete.DFBBS(run.parameters["step"], lazy=run.parameters["lazy"])
        assert rates[defaults] == pytest.approx(discrete.rate(problem, RING, same), rel=1e-6)
    assert rates["local"] != pytest.approx(rates["fastest"], rel=1e-4)


def dispatch(seed):
    generator = np.random.default_rng(seed)
    cost = dynsys.costs.Quadratic(
        generator.uniform(0.5, 2, (6, 1)), generator.uniform(0, 3, (6, 1))
    )
    total = dynsys.cones.Constraint(np.ones((6, 1, 1)), np.ones((6, 1)), dynsys.cones.Zero(1))
    return dynsys.Problem(cost, regularizer=dynsys.prox.Box(0, 2), coupling=total)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_with_bounds_the_rate_is_that_at_the_solution_also_where_runs_cycle(seed):
    problem, method = dispatch(seed), discrete.CoupledPrimalDual
    limit = discrete.stability_limit(problem, RING, method())
    assert outcome(problem, method(0.97 * limit)) == "converged"
    assert discrete.rate(problem, RING, method(0.97 * limit)) < 0.999
    for factor in 1.03, 2:
        assert outcome(problem, method(factor * limit)) != "converged"
        assert discrete.rate(problem, RING, method(factor * limit)) > 1.001


@pytest.mark.slow
def test_a_limit_that_runs_pass_is_warned_of():
    """The solution is the box's corner, against which the agents pull unequally."""
    cost = dynsys.costs.Quadratic(np.arange(1.0, 7)[:, None], [[-9.0], [1], [-9], [2], [-9], [1]])
    problem = dynsys.Problem(cost, regularizer=dynsys.prox.Box(0, 0.5))
    with pytest.warns(RuntimeWarning, match="still comes to rest"):
        limit = discrete.stability_limit(problem, RING, discrete.NIDS())
    assert outcome(problem, discrete.NIDS(1.05 * limit)) == "converged"
