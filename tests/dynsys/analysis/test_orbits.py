"""Periodic orbits and their multipliers, against closed forms and independent integration."""

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg
from scipy.integrate import solve_ivp
from scipy.special import lambertw

import dynsys
import plants
import schemes
from dynsys import Equations, steady_state

RING = dynsys.Network(nx.cycle_graph(6))


def ode(function, **states):
    return Equations(function, states=states)


def van_der_pol(mu):
    return ode(lambda x, v: {"d_x": v, "d_v": mu * (1 - x**2) * v - x}, x=1.0, v=0.0)


@pytest.mark.parametrize("guess", [6.0, 1.5, 27.0])
def test_van_der_pol(guess):
    cycle = steady_state(van_der_pol(1.0), period=guess)
    assert cycle.period == pytest.approx(6.6632869, abs=1e-6)
    assert cycle.orbit["x"].max() == pytest.approx(2.0086199, abs=1e-5)
    assert_allclose(cycle.exponents, [-1.0593770], atol=1e-5)
    assert cycle.is_stable and "phase" in str(cycle)


def test_without_a_period_it_finds_the_equilibrium_and_suggests_one():
    rest = steady_state(van_der_pol(1.0))
    assert rest.period is None and not rest.is_stable
    assert "period=7.26" in str(rest)


@pytest.mark.slow
def test_a_multiplier_far_below_rounding_is_liouvilles():
    cycle = steady_state(van_der_pol(5.0), period=10)
    trace = 5 * (1 - cycle.orbit["x"][:-1] ** 2).mean()
    assert trace * cycle.period < -80
    assert_allclose(cycle.exponents, [trace], rtol=1e-5)


def test_an_unstable_cycle():
    def lorenz(x, y, z):
        return {"d_x": 10 * (y - x), "d_y": x * (28 - z) - y, "d_z": x * y - 8 / 3 * z}

    cycle = steady_state(ode(lorenz, x=1.0, y=1.0, z=1.0), [-13.76, -19.58, 27], 1.5)
    # Viswanath (2003), the shortest orbit.
    assert cycle.period == pytest.approx(1.5586522, abs=1e-6)
    assert cycle.exponents[0] == pytest.approx(0.99465, abs=1e-5)


def test_a_conservative_cycle_keeps_its_energy_and_is_not_stable():
    cycle = steady_state(ode(lambda x, v: {"d_x": v, "d_v": -np.sin(x)}, x=1.0, v=0.0), period=6)
    assert cycle.orbit["x"].max() == pytest.approx(1, abs=1e-5)
    assert not cycle.is_stable


@pytest.mark.slow
def test_a_cycle_of_a_delay_equation_attracts_a_run_at_its_exponent():
    def blood(x, p):
        return {"d_x": 0.2 * p / (1 + p**10) - 0.1 * x}

    loop = Equations(blood, states={"x": 0.5}, delayed={"p": ("x", 10.0)})
    cycle = steady_state(loop, period=30)
    times = cycle.period * np.arange(12)
    run = dynsys.simulate(loop, times[-1], t_eval=times, method="compiled", rtol=1e-11)
    changes = np.diff(run["x"][:, 0])
    assert changes[-1] / changes[-2] == pytest.approx(cycle.multipliers[0].real, rel=1e-2)


@pytest.mark.slow
def test_a_damped_loop_has_no_cycle():
    with pytest.raises(dynsys.RunError, match="comes to rest"):
        steady_state(ode(lambda x, v: {"d_x": v, "d_v": -x - v}, x=1.0, v=0.0), period=6)


@pytest.mark.parametrize(("a", "verdict"), [(1.0, "Unstable"), (3.0, "Marginal")])
def test_mathieus_multipliers(a, verdict):
    def columns(t, y):
        return (np.array([[0, 1], [2 * np.cos(2 * t) - a, 0]]) @ y.reshape(2, 2)).ravel()

    monodromy = solve_ivp(columns, (0, np.pi), [1, 0, 0, 1], rtol=1e-11, atol=1e-13).y[:, -1]
    rest = steady_state(
        ode(lambda t, x, v: {"d_x": v, "d_v": (2 * np.cos(2 * t) - a) * x}, x=1.0, v=0.0)
    )
    assert rest.period == pytest.approx(np.pi) and str(rest).startswith(verdict)
    assert_allclose(np.poly(rest.multipliers), np.poly(monodromy.reshape(2, 2)), atol=1e-6)


@pytest.mark.parametrize("rate", [-1.0, -0.01, 1.0])
def test_a_slow_forcing_of_a_fast_mode(rate):
    rest = steady_state(ode(lambda t, x: {"d_x": rate * x + 1 + np.sin(0.1 * t)}, x=0.0))
    exact = (np.exp(0.1j * rest.orbit.t) / (0.1j - rate)).imag - 1 / rate
    assert_allclose(rest.orbit["x"][:, 0], exact, atol=1e-6)
    assert_allclose([rest["x"], rest.exponents], [[-1 / rate], [rate]], rtol=1e-5)


def test_a_forced_delay_equation_has_the_roots_of_the_unforced_one():
    def forced(t, p):
        return {"d_x": np.sin(t / 2) - p}

    rest = steady_state(Equations(forced, states={"x": 0.0}, delayed={"p": ("x", 1.0)}))
    exact = (np.exp(0.5j * rest.orbit.t) / (0.5j + np.exp(-0.5j))).imag
    assert_allclose(rest.orbit["x"][:, 0], exact, atol=1e-6)
    assert_allclose(rest.exponents[:2].real, lambertw(-1).real, atol=1e-5)


def test_sampled_control_has_the_poles_of_the_held_model():
    a, b, hold, gains = np.array([[0, 1], [-2, -0.3]]), np.array([0, 1.0]), 0.4, [1.5, 0.8]
    plant = Equations(lambda x, u: {"d_x": a @ x + b * u}, states={"x": [1.0, 0]}, inputs={"u": 1})
    law = Equations(lambda x: {"u": 1 - x @ np.array(gains)}, inputs={"x": 2}, period=hold)
    rest = steady_state(dynsys.connect(plant, law))
    held = linalg.expm(hold * np.block([[a, b[:, None]], [np.zeros((1, 3))]]))
    assert_allclose(
        np.poly(rest.multipliers), np.poly(held[:2, :2] - np.outer(held[:2, 2], gains)), atol=1e-7
    )
    assert rest.period == hold
    assert_allclose(rest["x"], [1 / 3.5, 0], atol=1e-9)


def test_two_sample_rates_repeat_over_their_common_period():
    fast = Equations(
        lambda x, y: {"next_x": x + 0.3 * (y - x)}, states={"x": 0.0}, inputs={"y": 1}, period=0.2
    )
    slow = Equations(
        lambda x, y: {"next_y": 1 - 0.5 * x}, states={"y": 0.0}, inputs={"x": 1}, period=0.3
    )
    loop = dynsys.connect(fast, slow)
    rest = steady_state(loop)
    assert rest.period == pytest.approx(0.6)
    errors = dynsys.simulate(loop, 12, t_eval=0.6 * np.arange(14, 20))["x"][:, 0] - 2 / 3
    recurrence = np.poly(rest.multipliers).real
    assert np.abs(np.convolve(errors, recurrence, "valid")).max() < 1e-4 * np.abs(errors).max()


def test_a_multiple_of_the_period_finds_a_subharmonic():
    logistic = Equations(lambda x: {"next_x": 3.2 * x * (1 - x)}, states={"x": 0.3}, period=1.0)
    assert_allclose(steady_state(logistic).multipliers, [2 - 3.2], atol=1e-6)
    assert_allclose(steady_state(logistic, period=2).multipliers, [4 + 6.4 - 3.2**2], atol=1e-6)


def test_a_slow_mode_between_fast_samples_is_no_conserved_sum():
    rest = steady_state(
        Equations(lambda x: {"next_x": x + 1e-7 * (1 - x)}, states={"x": 0.3}, period=1e-3)
    )
    assert_allclose([rest["x"], rest.exponents], [[1], [-1e-4]], rtol=1e-3)


@pytest.mark.slow
def test_late_and_periodic_messages_keep_the_mean():
    loop = schemes.AverageConsensus(schemes.Messages(RING, period=0.1, delay=0.25), np.arange(6))
    rest = steady_state(loop)
    # A mode of the Laplacian obeys x[k + 1] = x[k] − λ h (x[k − 2] + x[k − 3]) / 2.
    roots = np.concatenate([np.roots([1, -1, 0, 0.05 * mode, 0.05 * mode]) for mode in (1, 3, 4)])
    slowest = roots[np.abs(roots).argmax()]
    assert_allclose(rest.multipliers[0], complex(slowest.real, abs(slowest.imag)), atol=1e-6)
    assert_allclose(rest["x"], 2.5, rtol=1e-7)


def test_a_hidden_period_is_asked_for_and_checked():
    loop = plants.ODE(lambda t, x, u: np.sin(3 * t) ** 2 - x, x0=[0.0], inputs=0)
    with pytest.raises(dynsys.InputError, match="give period="):
        steady_state(loop)
    with pytest.raises(dynsys.InputError, match=r"does not repeat after 1\.3 s"):
        steady_state(loop, period=1.3)
    rest = steady_state(loop, period=np.pi / 3)
    assert_allclose([rest["x"], rest.exponents], [[0.5], [-1]], rtol=1e-6)


def seeking(dither):
    scheme = schemes.HighOrderDSPA(None, dither, theta0=0.0, gain=1.0, low_pass=0.1, high_pass=0.1)
    return dynsys.feedback(BOWL, scheme)


BOWL = Equations(lambda u: {"z": (u - 1) ** 2}, inputs={"u": 1})
LAG = Equations(lambda x, u: {"d_x": u - x}, states={"x": 0.0}, inputs={"u": 1})


@pytest.mark.parametrize(
    ("loop", "options", "message"),
    [
        (LAG, {"inputs": {"u": dynsys.Signal.noise("u", hold=0.1, seed=0)}}, "random"),
        (
            plants.ODE(lambda t, x, u: np.random.default_rng().random(1) - x, x0=[0.0], inputs=0),
            {},
            "random",
        ),
        (seeking(schemes.RandomSigns(0.1, 1, hold=1.0, seed=0)), {}, "random"),
        (seeking(schemes.Sinusoids(0.1, [1.0], decay=1e-6)), {}, "decay=0"),
        (seeking(schemes.Sinusoids(0.1, [1.0])), {"period": 7.0}, "no multiple of 6.28"),
        (ode(lambda t, x: {"d_x": np.sin(t) + np.sin(2**0.5 * t) - x}, x=0.0), {}, "no common"),
        (dynsys.feedback(BOWL, schemes.LocalDSPA(np.ones((1, 1)), theta0=0.0)), {}, "buffer"),
    ],
)
def test_a_loop_that_never_repeats_is_refused_with_the_reason(loop, options, message):
    with pytest.raises(dynsys.InputError, match=message):
        steady_state(loop, **options)


def test_the_plot_shows_the_exponents_and_the_orbit():
    cycle = steady_state(van_der_pol(1.0), period=6)
    spectrum, orbit = cycle.plot().figure.axes
    assert_allclose(spectrum.lines[1].get_xdata(), cycle.exponents.real)
    assert_allclose(orbit.lines[0].get_ydata(), cycle.orbit["x"][:, 0])
    assert_allclose(cycle.plot("v").lines[0].get_ydata(), cycle.orbit["v"][:, 0])


def test_a_sampled_chain_has_the_multipliers_of_one_agent():
    def law(p, v):
        error = p + 1.5 * v
        return {"u": np.concatenate([[0.0], error[:-1]]) - error}

    states = {"p": np.ones(15), "v": np.zeros(15)}
    cars = Equations(lambda v, u: {"d_p": v, "d_v": u}, states=states, inputs={"u": 15})
    rest = steady_state(dynsys.connect(cars, Equations(law, inputs={"p": 15, "v": 15}, period=0.3)))
    one = np.array([[1, 0.3], [0, 1]]) - np.outer([0.045, 0.3], [1, 1.5])
    assert_allclose(np.abs(rest.multipliers), np.abs(np.linalg.eigvals(one)).max(), rtol=1e-6)


@pytest.mark.slow
def test_a_drift_that_is_all_there_is_or_that_is_felt_is_no_orbit():
    alone = ode(lambda t, x: {"d_x": 1 + np.sin(t) + 0 * x}, x=0.0)
    felt = ode(lambda t, x, y: {"d_x": 1 + np.sin(t), "d_y": x**2 - y}, x=0.0, y=0.0)
    for loop in alone, felt:
        with pytest.raises(dynsys.RunError, match="keeps rising"):
            steady_state(loop)
