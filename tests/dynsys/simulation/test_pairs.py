"""The Runge–Kutta pairs of the compiled integrator, and the choice among them."""

import itertools

import networkx as nx
import numpy as np
import pytest
from numba import njit
from scipy.integrate import DOP853
from scipy.linalg import expm

import dynsys
import schemes
from dynsys.simulation import tableaus
from dynsys.simulation.tableaus import STABILIZED

PAIRS = pytest.mark.parametrize("name", ["EXPLICIT", "STABILIZED", "IMPLICIT"])


def conditions(pair):
    """For each tree up to order 4, with either tableau at each node: order, weights, 1/density."""
    c, parts = pair.nodes, (pair.explicit, pair.explicit + pair.stiff)
    yield from ((k + 1, c**k, 1 / (k + 1)) for k in range(4))
    for a, b in itertools.product(parts, repeat=2):
        yield from [(3, a @ c, 1 / 6), (4, c * (a @ c), 1 / 8), (4, a @ c**2, 1 / 12)]
        yield 4, a @ b @ c, 1 / 24


@PAIRS
def test_orders(name):
    pair = getattr(tableaus, name)
    for part in pair.explicit, pair.explicit + pair.stiff:
        assert part.sum(axis=1) == pytest.approx(pair.nodes, abs=1e-13)
    for order, weights, exact in conditions(pair):
        assert pair.explicit[-1] @ weights == pytest.approx(exact, abs=1e-13)
        if order < 1 / pair.exponent:
            assert pair.error @ weights == pytest.approx(0, abs=1e-13)
    assert abs(pair.error @ pair.nodes ** round(1 / pair.exponent - 1)) > 1e-5


@PAIRS
@pytest.mark.parametrize("which", ["dense", "bounded"])
def test_dense_output_is_of_order_three_and_meets_the_step(name, which):
    pair = getattr(tableaus, name)
    dense = getattr(pair, which)
    assert dense.sum(axis=0) == pytest.approx(pair.explicit[-1], abs=1e-12)
    for share in 0.2, 0.5, 0.9:
        between = share ** np.arange(1, len(dense) + 1) @ dense
        for order, weights, exact in conditions(pair):
            if order <= 3:
                assert between @ weights == pytest.approx(exact * share**order, abs=1e-12)


def test_stabilized_pair_is_stable_and_does_not_understate_its_error():
    for z in -np.linspace(0.1, 9.5, 95):
        stages = np.linalg.solve(np.eye(7) - z * STABILIZED.explicit, np.ones(7))
        estimate = abs(z * STABILIZED.error @ stages)
        assert abs(stages[-1]) < 1
        assert estimate >= abs(stages[-1] - np.exp(z))
        for share in 0.25, 0.5, 0.75:
            between = 1 + z * share ** np.arange(1, 4) @ STABILIZED.dense @ stages
            assert abs(between - np.exp(share * z)) <= 5 * estimate


@njit
def _linear(A, x, d_x):
    for i in range(x.size):
        d_x[i] = (A[i] * x).sum()


def linear_run(A, x0, end):
    block = dynsys.Block("linear", states={"x": x0}, parameters={"A": A}, derivative=_linear)
    run = dynsys.simulate(block, end, t_eval=np.linspace(0, end, 41), method="compiled", rtol=1e-6)
    assert run["x"] == pytest.approx(np.array([expm(A * t) @ x0 for t in run.t]), abs=3e-5)
    return run.statistics


def test_the_high_order_pair_takes_the_step_of_scipys():
    pair, rng = tableaus.HIGH_ORDER, np.random.default_rng(0)
    matrix, start, h = rng.normal(size=(3, 3)), rng.normal(size=3), 0.2

    def rate(t, x):
        return np.sin(matrix @ x + t)

    solver = DOP853(rate, 0.0, start, 1.0, first_step=h, rtol=1e-3)
    solver.step()
    slopes = np.zeros((16, 3))
    for k, node in enumerate(pair.nodes):
        slopes[k] = rate(node * h, start + h * pair.explicit[k] @ slopes)
    for share in 0.3, 0.8, 1.0:
        between = start + h * share ** np.arange(1, 8) @ pair.dense @ slopes
        assert between == pytest.approx(solver.dense_output()(share * h), abs=1e-13)


def test_a_smooth_loop_at_a_tight_tolerance_takes_the_high_order():
    block = dynsys.Equations(lambda x: {"d_x": [x[1], -x[0]]}, states={"x": [0.0, 1.0]})
    run = dynsys.simulate(block, 200, method="compiled", rtol=1e-10)
    assert run["x"][:, 0] == pytest.approx(np.sin(run.t), abs=1e-8)
    assert run.statistics["high_order_steps"] == run.statistics["steps"]
    assert run.statistics["evaluations"] < 15_000  # the fifth order needs 39,000


def test_many_stops_leave_the_high_order_for_the_fifth():
    block = dynsys.Equations(lambda t, x: {"d_x": np.floor(50 * t) % 2 - x}, states={"x": 0.0})
    counts = dynsys.simulate(block, 100, method="compiled").statistics
    assert counts["high_order_steps"] < 0.1 * counts["steps"]


def test_mild_stiffness_takes_longer_steps_than_dormand_prince_can():
    A = -5.0 * nx.laplacian_matrix(nx.cycle_graph(30)).toarray()
    counts = linear_run(A, np.random.default_rng(0).standard_normal(30), 400.0)
    assert counts["stabilized_steps"] > 0.8 * counts["steps"]
    assert counts["steps"] + counts["rejected_steps"] < 0.55 * 400 * 20 / 3.3


def test_an_oscillator_keeps_the_higher_order():
    counts = linear_run(np.array([[0.0, 1], [-1, 0]]), np.array([1.0, 0]), 40.0)
    assert counts["stabilized_steps"] == counts["implicit_steps"] == 0


def test_the_higher_order_returns_when_the_stiffness_ends():
    def derivative(t, x, d_x):
        d_x[:] = x[1], -x[0], -500 * (t < 5) * (x[2] - 1)

    block = dynsys.Block("b", states={"x": [1.0, 0, 0]}, derivative=derivative, breakpoints=[5])
    run = dynsys.simulate(block, 1000, t_eval=[1000], method="compiled", rtol=1e-6)
    assert run["x"][0] == pytest.approx([np.cos(1000), -np.sin(1000), 1], abs=1e-3)
    assert 0 < run.statistics["stabilized_steps"] < run.statistics["steps"] / 4


def test_great_stiffness_goes_on_to_the_implicit_pair():
    network, x0 = dynsys.Network(nx.path_graph(20)), np.arange(20.0)
    consensus = schemes.AverageConsensus(network, x0, consensus_gain=1e3)
    run = dynsys.simulate(consensus, 100, t_eval=[0.01, 0.1, 100], method="compiled")
    exact = [expm(-1e3 * t * network.laplacian.toarray()) @ x0 for t in run.t]
    assert run["x"] == pytest.approx(np.array(exact), abs=1e-6)
    assert run.statistics["implicit_steps"] > 0
    assert run.statistics["steps"] < 1000


@pytest.mark.parametrize("gain", [3, 30, 3000])
def test_a_stiff_state_that_is_driven_keeps_the_tolerance_between_steps(gain):
    """With e = y₁ − y₂, two agents obey e' = −2β e + cos t."""
    reference = dynsys.Signal("u", lambda t: [np.sin(t), 0.0], breakpoints=[])
    pair, rate = dynsys.Network(nx.path_graph(2)), 2.0 * gain
    tracker = schemes.DynamicAverageConsensus(pair, reference, consensus_gain=gain)
    run = dynsys.simulate(tracker, 60, method="compiled", rtol=1e-7)
    exact = (rate * (np.cos(run.t) - np.exp(-rate * run.t)) + np.sin(run.t)) / (1 + rate**2)
    assert run["y"] @ [1, -1] == pytest.approx(exact, abs=1e-6)


@pytest.mark.slow
def test_samples_just_after_a_jump_that_the_step_does_not_resolve():
    """The links change while the agents nearly agree, which starts a small and fast transient."""
    ring = dynsys.Network(nx.cycle_graph(12))
    links = schemes.Switching.random(dynsys.RandomLinks(ring, 0.7), hold=5.0, seed=0)
    reference = dynsys.Signal("u", lambda t: np.sin(0.1 * t + np.arange(12)), breakpoints=[])
    tracker = schemes.DynamicAverageConsensus(links, reference, consensus_gain=3000)
    times = np.linspace(0, 200, 997)
    exact = dynsys.simulate(tracker, 200, t_eval=times, method="Radau", rtol=1e-7)
    run = dynsys.simulate(tracker, 200, t_eval=times, method="compiled", rtol=1e-5)
    assert run["y"] == pytest.approx(exact["y"], abs=1e-4)


def test_jumps_do_not_end_the_implicit_form():
    values = np.random.default_rng(0).standard_normal((10, 12))
    steps = dynsys.Signal("u", values, times=20.0 * np.arange(10), interpolation="hold")
    ring = dynsys.Network(nx.cycle_graph(12))
    tracker = schemes.DynamicAverageConsensus(ring, steps, consensus_gain=3000)
    run = dynsys.simulate(tracker, 200, t_eval=20.0 * np.arange(10) + 19, method="compiled")
    assert run["y"] == pytest.approx(np.repeat(values.mean(axis=1)[:, None], 12, 1), abs=1e-7)
    assert run.statistics["implicit_steps"] > 0.8 * run.statistics["steps"]
