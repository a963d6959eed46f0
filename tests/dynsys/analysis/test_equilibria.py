"""Equilibria and their exponents, against closed forms and dense NumPy."""

import pickle

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import lambertw

import dynsys
import plants
import schemes
from dynsys import Equations, steady_state

RING = dynsys.Network(nx.cycle_graph(6))
L = RING.laplacian


def ode(function, **states):
    return Equations(function, states=states)


def late_decay(gain, delay=1.0):
    return Equations(lambda p: {"d_x": -gain * p}, states={"x": 1.0}, delayed={"p": ("x", delay)})


def test_the_roots_of_a_delay_equation():
    rest = steady_state(late_decay(1.0))
    first, second = -0.3181315 + 1.3372357j, -2.0622777 + 7.5886312j
    assert_allclose(rest.exponents[:4], [first, np.conj(first), second, np.conj(second)], atol=1e-6)
    assert rest.is_stable and rest.period is None and rest.orbit is None
    assert rest["x"] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(("gain", "delay"), [(0.1, 1), (2, 1), (40, 2), (1e-6, 1e6), (1e5, 1e-5)])
def test_every_exponent_is_a_branch_of_lamberts_function(gain, delay):
    rest = steady_state(late_decay(gain, delay))
    branches = lambertw(-gain * delay, np.arange(-60, 60)) / delay
    assert rest.exponents[0].real == pytest.approx(branches.real.max(), rel=1e-7)
    assert all(np.abs(branches / each - 1).min() < 1e-5 for each in rest.exponents)
    assert rest.is_stable == (gain * delay < np.pi / 2)


def test_a_resonance_far_above_the_delays_own_frequency_is_not_missed():
    def lathe(x, v, p):
        return {"d_x": v, "d_v": -1e4 * x - 4 * v + 500 * (p - x)}

    rest = steady_state(Equations(lathe, states={"x": 0.5, "v": 0.0}, delayed={"p": ("x", 3.0)}))
    s = rest.exponents[0]
    assert s.real > 0 and s.imag > 100
    assert abs(s**2 + 4 * s + 1e4 + 500 * (1 - np.exp(-3 * s))) < 1e-4


def test_a_stiff_filter_needs_no_finer_grid():
    def filtered(x, y, z, p):
        return {"d_x": -z, "d_z": y, "d_y": 1e10 * (p - z) - 1e5 * y}

    loop = Equations(filtered, states={"x": 0.5, "y": 0.0, "z": 0.0}, delayed={"p": ("x", 1.0)})
    assert steady_state(loop).exponents[0] == pytest.approx(lambertw(-1), abs=1e-4)


def test_a_delay_outside_the_loop_moves_no_root():
    plant = plants.Delayed(plants.ODE(lambda t, x, u: 100 * (u - x), x0=[0.0], inputs=1), 5.0)
    rest = steady_state(plant, inputs={"u": 3.0})
    assert_allclose(rest.exponents, [-100])
    assert_allclose([rest["u_delayed"], rest["x"]], 3)


def test_a_loop_through_a_delay_without_a_state():
    def echo(x, p):
        return {"d_x": 0.1 * p - x, "u": -x - 1.2 * p}

    rest = steady_state(Equations(echo, states={"x": 0.5}, delayed={"p": ("u", 1.0)}))
    s = rest.exponents[0]
    assert s.real > np.log(1.2)
    assert abs((s + 1) * (1 + 1.2 * np.exp(-s)) + 0.1 * np.exp(-s)) < 1e-6


def test_the_start_chooses_where_it_settles_and_a_guess_any_equilibrium():
    loop = ode(lambda x: {"d_x": x - x**3}, x=0.01)
    reached, guessed = steady_state(loop), steady_state(loop, x0={"x": 0.1})
    assert_allclose([reached["x"], reached.exponents], [[1], [-2]])
    assert_allclose([guessed["x"], guessed.exponents], [[0], [1]], atol=1e-9)
    assert reached.is_stable and not guessed.is_stable


def test_a_fast_pendulum_settles_beyond_the_top():
    loop = ode(lambda x, v: {"d_x": v, "d_v": -np.sin(x) - 0.1 * v}, x=0.0, v=3.0)
    assert steady_state(loop)["x"] == pytest.approx(dynsys.simulate(loop, 500)["x"][-1], abs=1e-6)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e12])
def test_any_unit(unit):
    rest = steady_state(ode(lambda x: {"d_x": unit - x**2 / unit}, x=0.0))
    assert_allclose([rest["x"] / unit, rest.exponents], [[1], [-2]], rtol=1e-6)


@pytest.mark.parametrize(
    "loop",
    [
        ode(lambda x: {"d_x": x**3}, x=0.0),
        ode(lambda x: {"d_x": x**2}, x=-1.0),
        ode(lambda x: {"d_x": 0 * x}, x=1.0),
        ode(lambda x: {"d_x": np.where(x > 0, -2 * x, x)}, x=0.0),
        ode(lambda x, v: {"d_x": v, "d_v": -x}, x=1.0, v=0.0),
        ode(lambda x, v: {"d_x": v, "d_v": 0 * v}, x=1.0, v=0.0),
        ode(lambda x, y: {"d_x": x * (1.3 - y), "d_y": y * (x - 0.7)}, x=1.0, y=1.0),
        ode(lambda x, v: {"d_x": v, "d_v": -L @ x - L @ v}, x=np.arange(6.0), v=np.zeros(6)),
    ],
    ids=["cube", "square", "frozen", "kink", "spring", "mass", "predators", "second order"],
)
def test_what_the_linearization_does_not_decide_is_not_called_stable(loop):
    rest = steady_state(loop)
    assert not rest.is_stable
    assert str(rest).startswith("Marginal")


def test_a_kink_is_warned_of():
    with pytest.warns(RuntimeWarning, match="kink"):
        assert steady_state(ode(lambda x: {"d_x": np.where(x > 0, -2 * x, -x)}, x=1.0)).is_stable


def test_conserved_sums_keep_their_values_and_have_no_exponent():
    start = np.random.default_rng(0).random((6, 3))
    rest = steady_state(schemes.AverageConsensus(RING, start))
    assert_allclose(rest["x"], np.tile(start.mean(axis=0), (6, 1)), rtol=1e-9)
    assert_allclose(rest.exponents, np.repeat([-1, -1, -3, -3, -4], 3), atol=1e-7)
    assert rest.is_stable and "family" in str(rest)


def test_a_very_slow_mode_is_no_conserved_sum():
    rest = steady_state(ode(lambda x: {"d_x": -L @ x - 1e-8 * (x - 1)}, x=np.arange(6.0)))
    assert_allclose(rest["x"], 1, rtol=1e-5)
    assert rest.exponents[0] == pytest.approx(-1e-8, rel=1e-2)


@pytest.mark.parametrize("guessed", [False, True])
def test_what_is_under_way_in_a_delay_counts_towards_a_sum(guessed):
    start, past = np.arange(6.0), np.ones(6)

    def neighbours(x, p):
        return {"d_x": RING.adjacency @ p - 2 * x}

    loop = Equations(neighbours, states={"x": start}, delayed={"p": ("x", 0.7)})
    run = dynsys.simulate(loop, 0.3, history={"x": past})
    rest = steady_state(loop, x0=run if guessed else None)
    past = past if guessed else start
    assert_allclose(rest["x"], (start.mean() + 2 * 0.7 * past.mean()) / (1 + 2 * 0.7), rtol=1e-6)


def test_a_family_that_no_sum_describes():
    def epidemic(s, i):
        return {"d_s": -2 * s * i, "d_i": 2 * s * i - i}

    rest = steady_state(ode(epidemic, s=0.99, i=0.01))
    left = -lambertw(-2 * 0.99 * np.exp(-2)).real / 2
    assert_allclose([rest["s"], rest.exponents], [[left], [2 * left - 1]], rtol=1e-4)


def test_a_state_held_at_its_bound_has_no_exponent():
    def pushed(x, y):
        return {"d_x": 1 + y - x, "d_y": x - 2 * y}

    rest = steady_state(Equations(pushed, states={"x": 0.0, "y": 0.0}, bounds={"x": (0, 0.5)}))
    assert_allclose([rest["x"], rest["y"], rest.exponents], [[0.5], [0.25], [-2]])


def test_a_step_is_taken_to_be_over():
    rest = steady_state(ode(lambda t, x: {"d_x": (t > 5) - x}, x=0.0))
    assert rest["x"] == pytest.approx(1) and "t = 5" in str(rest)


@pytest.mark.parametrize("delay", [0.0, 0.1, 0.23])
def test_a_large_network(delay):
    network = dynsys.Network(nx.random_regular_graph(4, 700 if not delay else 150, seed=1))
    start = np.random.default_rng(0).random(network.agents)
    modes = np.linalg.eigvalsh(network.laplacian.toarray())[1:]

    def consensus(p):
        return {"d_x": -network.laplacian @ p}

    rest = steady_state(Equations(consensus, states={"x": start}, delayed={"p": ("x", delay)}))
    exact = lambertw(-modes * delay) / delay if delay else -modes
    assert rest.exponents[0].real == pytest.approx(exact.real.max(), rel=1e-6)
    assert_allclose(rest["x"], start.mean(), rtol=1e-8)


def test_it_says_how_fast_and_in_which_states():
    rates = np.array([3.0, 0.01, 2.0, 5.0])
    rest = steady_state(
        ode(lambda x, y: {"d_x": -rates * x, "d_y": 1e6 * x - y}, x=np.ones(4), y=np.zeros(4))
    )
    text = " ".join(str(rest).split())
    assert "halves in 69.3 s" in text and "lives in x[1]." in text
    assert "doubles in" in str(steady_state(late_decay(2.0)))


def test_a_run_can_start_there_and_it_can_be_pickled():
    loop = Equations(lambda p: {"d_x": 2 - p}, states={"x": 0.0}, delayed={"p": ("x", 1.0)})
    rest = pickle.loads(pickle.dumps(steady_state(loop)))
    assert_allclose(dynsys.simulate(loop, 10, x0=rest)["x"], 2)
    assert_allclose(steady_state(loop, x0=rest).exponents, rest.exponents)


def test_plot_and_names():
    rest = steady_state(late_decay(2.0))
    _, stable, growing = rest.plot().lines
    assert_allclose(growing.get_xdata(), rest.exponents[:2].real)
    assert (stable.get_xdata() < 0).all()
    with pytest.raises(dynsys.InputError, match="no orbit"):
        rest.plot("x")
    with pytest.raises(KeyError, match="choose from x"):
        rest["y"]


THERMOSTAT = Equations(
    lambda heat, on: {"d_heat": 30 * on - heat, "d_on": 0 * on},
    states={"heat": 10.0, "on": 1.0},
    events=[
        dynsys.Event("off", lambda heat: heat - 21, reset=lambda on: {"on": 0 * on}, direction=1),
        dynsys.Event("up", lambda heat: heat - 19, reset=lambda on: {"on": on + 1}, direction=-1),
    ],
)


@pytest.mark.parametrize(
    ("loop", "message"),
    [
        (ode(lambda x, y: {"d_x": -x, "d_y": 2 + x}, x=1.0, y=0.0), r"'y'\[0\] keeps rising.* 2 a"),
        (ode(lambda x: {"d_x": np.exp(-x)}, x=0.0), "keeps rising"),
        (ode(lambda x: {"d_x": 1 + x**2}, x=0.0), "run from the start fails"),
        (THERMOSTAT, "period="),
    ],
)
def test_where_there_is_no_equilibrium_it_says_why(loop, message):
    with pytest.raises(dynsys.RunError, match=message):
        steady_state(loop)


def test_a_cycle_of_resets():
    cycle = steady_state(THERMOSTAT, period=0.4)
    assert cycle.period == pytest.approx(np.log(11 / 9 * 21 / 19), rel=1e-7)
    assert cycle.is_stable and cycle.orbit.events["off"].t.size == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"loop": plants.StaticMap(lambda u: u, 1), "inputs": {"u": 1}}, "nothing settles"),
        ({"loop": plants.Lag(plants.StaticMap(lambda u: u, 1), 1.0)}, "Nothing drives"),
        ({"loop": late_decay(1.0), "x0": [1, 2]}, "shape"),
        ({"loop": late_decay(1.0), "period": -1}, "positive"),
        ({"loop": np.sin}, "Expected a block"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(dynsys.InputError, match=message):
        steady_state(**arguments)


@pytest.mark.parametrize("delay", [0.0, 0.2])
def test_a_one_way_chain_has_the_exponents_of_one_agent(delay):
    def platoon(cars):
        def follow_the_one_ahead(v, late_p, late_v):
            error = late_p + 0.5 * late_v
            return {"d_p": v, "d_v": np.concatenate([[0.0], error[:-1]]) - error}

        states = {"p": np.ones(cars), "v": np.zeros(cars)}
        delayed = {"late_p": ("p", delay), "late_v": ("v", delay)}
        return steady_state(Equations(follow_the_one_ahead, states=states, delayed=delayed))

    s = platoon(30).exponents[0]
    assert abs(s**2 + (1 + 0.5 * s) * np.exp(-s * delay)) < 1e-7
    assert s == pytest.approx(platoon(1).exponents[0], abs=1e-7)


def test_exponents_that_rounding_scatters_are_warned_of():
    matrix = -2 * np.eye(80) + 1.8 * np.eye(80, k=-1) + 0.2 * np.eye(80, k=1)
    with pytest.warns(RuntimeWarning, match="sensitive to rounding"):
        steady_state(ode(lambda x: {"d_x": matrix @ x}, x=np.ones(80)))
