"""Sampled blocks, against python-control and plain recurrences; and fixed steps."""

import control
import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg

import dynsys
import plants
import schemes

all_three = pytest.mark.parametrize("method", [None, "compiled", "fixed"])
PLANT = control.tf([1, 3], [1, 2, 4, 0], inputs="u", outputs="y", name="plant")
CONTROLLER = control.tf([0.9, -0.7], [1, -0.6], 0.1, inputs="e", outputs="u", name="lead")
JUNCTION = control.summing_junction(["r", "-y"], "e", name="junction")


@pytest.mark.slow
@pytest.mark.parametrize("method", [None, "compiled", "fixed", "BDF", "LSODA"])
@pytest.mark.parametrize("discrete_plant", [False, True])
def test_a_sampled_loop_equals_the_c2d_loop(method, discrete_plant):
    times, held = np.linspace(0, 8, 81), control.c2d(PLANT, 0.1, name="plant")
    loop = dynsys.connect(held if discrete_plant else PLANT, CONTROLLER, JUNCTION)
    result = dynsys.simulate(loop, 8, t_eval=times, inputs={"r": np.cos}, method=method)
    peer = control.interconnect([held, CONTROLLER, JUNCTION], inputs="r", outputs=["y", "u"])
    expected = control.forced_response(peer, times, np.cos(times)).outputs
    assert_allclose([result["y"][:, 0], result["u"][:, 0]], expected, atol=1e-6)


def summer(name, source, period):
    def update(u, x, next_x):
        next_x[:] = x + u

    def output(x, u, y):
        y[:] = x + u

    block = dynsys.Block(
        name, states={"x": 0}, inputs={"u": 1}, outputs={"y": 1}, period=period,
        update=update, output=output,
    )  # fmt: skip
    return block.renamed({"u": source, "y": name, "x": f"{name}_x"})


@all_three
def test_several_rates_hold_between_samples_and_see_each_other_in_order(method):
    loop = dynsys.connect(summer("slow", "fast", 0.3), summer("fast", "u", 0.1))
    times = np.arange(61) * 0.05
    result = dynsys.simulate(loop, 3, t_eval=times, inputs={"u": 1.0}, method=method)
    fast = 1 + np.arange(31)
    assert_array_equal(result["fast"][:, 0], np.repeat(fast, 2)[:61])
    assert_array_equal(result["fast_x"][:, 0], np.repeat(fast - 1, 2)[:61])
    assert_array_equal(result["slow"][:, 0], np.repeat(np.cumsum(fast[::3]), 6)[:61])


@all_three
def test_a_delay_of_whole_periods_is_a_shift(method):
    loop = dynsys.connect(plants.Delayed(PLANT, 0.3).renamed({"z": "y"}), CONTROLLER, JUNCTION)
    times = np.linspace(0, 8, 81)
    result = dynsys.simulate(
        loop, 8, t_eval=times, inputs={"r": 1}, history={"u": 0}, method=method
    )
    shift = control.tf(1, [1, 0, 0, 0], 0.1)
    peer = control.feedback(control.ss(control.c2d(PLANT, 0.1)) * shift * CONTROLLER)
    assert_allclose(result["y"][:, 0], control.step_response(peer, times).outputs, atol=1e-6)


@pytest.mark.slow
@all_three
@pytest.mark.parametrize("split", [1.0, 1.04, 1.2])
def test_a_run_continues_on_and_between_samples(method, split, tmp_path):
    plant = plants.Delayed(PLANT, 0.13).renamed({"z": "y"})
    loop = dynsys.connect(plant, CONTROLLER, JUNCTION, summer("total", "e", 0.3))
    options = {"t_eval": [1.25, 3], "inputs": {"r": np.cos}, "method": method}
    dynsys.simulate(loop, split, **options | {"t_eval": None}).save(tmp_path / "run.nc")
    rest = dynsys.simulate(loop, 3 - split, x0=dynsys.load(tmp_path / "run.nc"), **options)
    whole = dynsys.simulate(loop, 3, **options)
    for name in whole:
        assert_allclose(rest[name], whole[name], atol=1e-7)


def test_a_nonlinear_discrete_plant_and_a_discrete_sensor():
    system = control.nlsys(lambda t, x, u, p: x / 2 + u**2, None, inputs=1, states=1, dt=0.5)
    times = np.arange(9) / 2
    result = dynsys.simulate(system, 4, t_eval=times, inputs={"u": lambda t: t})
    assert_allclose(result["z"][:, 0], control.input_output_response(system, times, times).outputs)
    sensed = plants.Filtered(plants.StaticMap(lambda u: u, 2), control.tf(0.2, [1, -0.8], 0.1))
    assert_allclose(dynsys.simulate(sensed, 1, inputs={"u": [3, 4]})["z"] - [3, 4], 0, atol=1e-12)


def test_a_stiff_plant_under_slow_sampling_takes_few_steps():
    plant = control.tf(1, [1e-4, 1], inputs="u", outputs="y")
    loop = dynsys.connect(plant, control.tf(0.5, [1, -1], 1.0, inputs="e", outputs="u"), JUNCTION)
    result = dynsys.simulate(loop, 10, t_eval=np.arange(10) + 0.5, inputs={"r": 1.0})
    assert_allclose(result["y"][:, 0], result["u"][:, 0], atol=1e-7)
    assert result.statistics["steps"] < 10_000  # an explicit method needs 30,000


def test_an_update_that_fails_is_named():
    def update(x, next_x):
        next_x[:] = 1 / int(x[0] - 1)

    block = dynsys.Block("counter", states={"x": 2}, period=1, update=update)
    for method in (None, "compiled"):
        with pytest.raises(dynsys.RunError, match=r"'counter' raised at t = 1.*ZeroDivision"):
            dynsys.simulate(block, 5, method=method)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: summer("s", "u", -1), "period of block 's' must be positive"),
        (lambda: summer("s", "u", np.nan), "period of block 's' must be finite"),
        (lambda: summer("s", "u", None), "needs a period"),
        (lambda: dynsys.Block("b", states={"x": 0}, period=1, derivative=min), "second block"),
        (lambda: plants.from_control(control.tf(1, [1, 0], True)), "dt = True"),
        (lambda: dynsys.connect(summer("a", "b", 1), summer("b", "a", 1)), "Algebraic loop"),
        (lambda: plants.from_control(CONTROLLER).linearize(), "sampled every 0.1 s"),
        (
            lambda: dynsys.connect(summer("s", "u", 1), dynsys.Signal("u", 1)).rhs(0, [0]),
            "sampled every 1 s.*simulate",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(dynsys.InputError, match=message):
        call()


@pytest.mark.parametrize("gain", [1.0, 1e6])
def test_fixed_steps_stand_stiff_consensus(gain):
    network, x0 = dynsys.Network(nx.path_graph(30)), np.arange(30.0) ** 2
    system = schemes.AverageConsensus(network, x0, consensus_gain=gain)
    result = dynsys.simulate(system, 50, method="fixed", max_step=0.5)
    assert result.statistics["steps"] <= 103
    assert np.abs(result["x"]).max() < 2 * x0.max()
    exact = linalg.expm(-gain * 50 * network.laplacian.toarray()) @ x0
    assert_allclose(result["x"][-1], exact, rtol=1e-6)


def test_fixed_steps_follow_a_noisy_loop():
    game, ring = plants.QuadraticGame.random(5, seed=0), dynsys.Network(nx.cycle_graph(5))
    scheme = schemes.tune(game, ring, theta0=0.0)
    loop = dynsys.feedback(plants.Noisy(game, 0.01, hold=1.0, seed=0), scheme)
    fixed, adaptive = (dynsys.simulate(loop, 1500, method=m) for m in ("fixed", "compiled"))
    quiet = dynsys.simulate(dynsys.feedback(game, scheme), 1500, method="compiled")
    effect = np.abs(adaptive["theta"] - quiet["theta"]).max()
    assert np.abs(fixed["theta"] - adaptive["theta"]).max() < effect / 100
    assert fixed.statistics["steps"] < adaptive.statistics["steps"] / 3


@pytest.mark.slow
def test_a_fixed_step_that_is_too_long_is_shortened_or_named():
    plant = plants.ODE(lambda t, x, u: [300 * x[1], -300 * x[0]], x0=[0, 1], inputs=0)
    result = dynsys.simulate(plant, 6, t_eval=[0.5], method="fixed")
    assert result.statistics["steps"] == 8000
    assert result["x"][0, 0] == pytest.approx(np.sin(150), abs=1e-4)
    with pytest.warns(RuntimeWarning, match="error control instead"):
        result = dynsys.simulate(plant, 20, t_eval=[0.5], method="fixed")
    assert result["x"][0, 0] == pytest.approx(np.sin(150), abs=1e-5)
    mixed = plants.ODE(lambda t, x, u: [0, 300 * x[2], -300 * x[1]], x0=[1e5, 0, 1e-2], inputs=0)
    with pytest.warns(RuntimeWarning, match="too long"):
        dynsys.simulate(mixed, 1, method="fixed", max_step=0.01)
    with pytest.warns(RuntimeWarning, match="too long"):
        dynsys.simulate(plant, 1, method="fixed", max_step=0.01)


def test_events_on_a_sampled_state_and_without_a_state():
    def count(t, x):
        return x[0] - 2.5

    def clock(t, x):
        return t - 2.5

    count.terminal = clock.terminal = True
    result = dynsys.simulate(summer("s", "u", 1), 10, inputs={"u": 1.0}, events=count)
    assert (result.status, result.final_time, result["s_x"][-1, 0]) == ("event", 3, 3)
    late = plants.Delayed(plants.StaticMap(lambda u: u, 1), 1.0)
    result = dynsys.simulate(late, 10, inputs={"u": lambda t: t}, events=clock)
    assert result.final_time == pytest.approx(2.5)
    assert_allclose(result["z"][:, 0], np.maximum(result.t - 1, 0), atol=1e-9)


def test_a_rebuilt_loop_of_unnamed_systems_continues():
    def run(duration, x0=None):
        lead = control.tf([0.9, -0.7], [1, -0.6], 0.1, inputs="e", outputs="u")
        loop = dynsys.connect(control.tf(1, [1, 1, 0], inputs="u", outputs="y"), lead, JUNCTION)
        return dynsys.simulate(loop, duration, inputs={"r": 1.0}, x0=x0)

    assert run(1.95, run(1.05))["y"][-1] == pytest.approx(run(3)["y"][-1], abs=1e-8)
