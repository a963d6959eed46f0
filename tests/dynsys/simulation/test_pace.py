"""No run hangs: chatter, stiffness, and the choice of the default method."""

import warnings

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import dynsys
import plants
from dynsys import Equations
from dynsys.evaluation import capacity

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
METHODS = [None, "compiled", "fixed", "RK23", "DOP853", "BDF", "Radau", "LSODA"]


def clamped_pi(y, integral):
    error = 1 - y
    wanted = 5 * error + integral
    is_held = (np.abs(wanted) >= 1.2) & (error * wanted > 0)
    return {"d_y": np.clip(wanted, -1.2, 1.2) - y, "d_integral": np.where(is_held, 0, 20 * error)}


CHATTERING = {
    "clamp": (clamped_pi, {"y": 0.0, "integral": 0.0}, 10, {"y": 1, "integral": 1}),
    "sign": (lambda x: {"d_x": -np.sign(x)}, {"x": 1.0}, 3, {"x": 0}),
    "friction": (
        lambda x, v: {"d_x": v, "d_v": -x - 0.1 * np.sign(v)},
        {"x": 1.05, "v": 0.0},
        20,
        {"x": -0.05, "v": 0},
    ),
}


def run_recording(*arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = dynsys.simulate(*arguments, **options)
    return result, [str(each.message) for each in caught]


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", CHATTERING)
def test_chatter_is_followed_and_told_once(name, method):
    function, states, end, expected = CHATTERING[name]
    result, said = run_recording(Equations(function, states=states), end, method=method)
    assert (result.status, result.final_time) == ("finished", end)
    for key, value in expected.items():
        assert result[key][-1, 0] == pytest.approx(value, abs=2e-5)
    assert len(said) <= 1
    assert all("chatters at t = " in each for each in said)


@pytest.mark.slow
@pytest.mark.parametrize("size", [1e-9, 1.0, 1e9])
def test_a_sliding_mode_moves_as_filippov_says(size):
    """On s = x + v = 0, which it reaches at t = 1, x decays as exp(−t)."""
    system = Equations(
        lambda x, v: {"d_x": v, "d_v": -v - size * np.sign(x + v)}, states={"x": size, "v": 0.0}
    )
    with pytest.warns(
        RuntimeWarning, match=r"chatters at t = 1(\.0+\d*)?: the derivative of 'v'\[0\]"
    ):
        result = dynsys.simulate(system, 4, t_eval=[2, 4], method="compiled")
    assert_allclose(result["x"][:, 0] / size, (1 - np.exp(-1)) * np.exp([-1, -3]), atol=2e-5)
    assert result.statistics["forced_steps"] > 1000


@pytest.mark.slow
@pytest.mark.parametrize("method", [None, "compiled"])
def test_finite_time_laws_end(method):
    def twisting(t, x, v):
        return {"d_x": v - 2 * np.sqrt(np.abs(x)) * np.sign(x) + 0.3, "d_v": -2 * np.sign(x)}

    result, said = run_recording(
        Equations(twisting, states={"x": 1.0, "v": 0.0}), 20, method=method
    )
    assert_allclose([result["x"][-1, 0], result["v"][-1, 0]], [0, -0.3], atol=1e-3)
    assert len(said) == 1


@pytest.mark.slow
@pytest.mark.parametrize(("power", "method"), [(0.8, "Radau"), (0.7, "LSODA"), (0.9, "BDF")])
def test_a_stiff_solver_leaves_a_roots_infinite_slope(power, method):
    x0 = np.array([1.0, 0.3, 2.0])
    root = Equations(lambda x: {"d_x": -(np.abs(x) ** power) * np.sign(x)}, states={"x": x0})
    result, said = run_recording(root, 30, method=method)
    left = np.maximum(x0 ** (1 - power) - (1 - power) * result.t[:, None], 0)
    assert_allclose(result["x"], left ** (1 / (1 - power)), atol=1e-6)
    assert said or result.statistics["method"] == method


def test_restarts_do_not_keep_a_stiff_solver_in_finite_time_consensus():
    laplacian = 2 * np.eye(6) - np.roll(np.eye(6), 1, axis=0) - np.roll(np.eye(6), -1, axis=0)

    def agree(x):
        return {"d_x": -np.sqrt(np.abs(laplacian @ x)) * np.sign(laplacian @ x)}

    system = Equations(agree, states={"x": np.array([4.0, 0, 1, 7, 2, 1])})
    with pytest.warns(RuntimeWarning, match=r"LSODA gets nowhere|chatters"):
        result = dynsys.simulate(system, 30, method="LSODA")
    assert np.ptp(result["x"][-1]) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("follow", "end"),
    [
        (lambda t, x, y: 1e7 * (x - y), 20),
        (lambda t, x, y: 1e7 * (x - y**3), 1.05),
        (lambda t, x, y: np.exp(4 * t) * (x - y**3), 3.3),
    ],
    ids=["linear", "cubic", "stiffening"],
)
def test_chatter_beside_a_stiff_state(follow, end):
    system = Equations(
        lambda t, x, y: {"d_x": -np.sign(x - 1), "d_y": follow(t, x, y)}, states={"x": 0, "y": 0.1}
    )
    result, said = run_recording(system, end)
    assert_allclose([result["x"][-1, 0], result["y"][-1, 0]], 1, atol=5e-5)
    assert all("chatters" in each for each in said)


@pytest.mark.parametrize("rate", [1e7, 1e8])
def test_chatter_that_stiffness_keeps_slow_says_so(rate):
    system = Equations(
        lambda x, y: {"d_x": -np.sign(x - 1), "d_y": rate * (x - y**3)}, states={"x": 0, "y": 0.1}
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The loop chatters")
        with pytest.raises(RuntimeWarning, match=r"very fast mode.*np\.tanh"):
            dynsys.simulate(system, 20, method="compiled")


@pytest.mark.slow
def test_unstable_fixed_steps_between_bounds_end():
    lag = Equations(
        lambda t, x: {"d_x": 1e7 * (2 * np.sin(t) - x)}, states={"x": 0.0}, bounds={"x": (-1, 1)}
    )
    with pytest.warns(RuntimeWarning, match="error control instead"):
        result = dynsys.simulate(lag, 20, method="fixed")
    assert_allclose(result["x"][:, 0], np.clip(2 * np.sin(result.t), -1, 1), atol=1e-5)
    with (
        pytest.warns(RuntimeWarning, match="too long"),
        pytest.raises(dynsys.RunError, match="a bound or an event cuts them"),
    ):
        dynsys.simulate(lag, 20, method="fixed", max_step=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "rtol"), [("Radau", 1e-3), ("BDF", None), (None, 1e-10)])
def test_a_start_on_the_sliding_surface(method, rtol):
    system = Equations(
        lambda t, x, v: {"d_x": v, "d_v": 0.5 * np.sin(t) - 3 * np.sign(v + x)},
        states={"x": 1.0, "v": -1.0},
    )
    with pytest.warns(RuntimeWarning, match="chatters"):
        result = dynsys.simulate(system, 10, method=method, rtol=rtol)
    assert_allclose(result["x"][:, 0], np.exp(-result.t), atol=max(10 * (rtol or 0), 1e-4))


def test_a_trial_step_that_overflows_is_taken_again():
    plant = Equations(
        lambda x, u: {"d_x": 1e3 * (u - x - x**3)}, states={"x": 0.0}, inputs={"u": 1}
    )
    source = Equations(lambda: {"next_u": 2.0}, states={"u": 0.0}, period=1.0)
    assert dynsys.simulate(dynsys.connect(plant, source), 5)["x"][-1, 0] == pytest.approx(1)


def test_a_huge_input_moves_a_state_from_zero():
    lag = Equations(lambda t, x: {"d_x": np.where(t < 50, 0, 1e12) - x}, states={"x": 0.0})
    assert dynsys.simulate(lag, 100, method="BDF")["x"][-1, 0] == pytest.approx(1e12)


def test_a_long_run_by_default_goes_on_compiled():
    spring = Equations(lambda x, v: {"d_x": v, "d_v": -x}, states={"x": 1.0, "v": 0.0})
    result = dynsys.simulate(spring, 5e4)
    assert result.statistics["method"] == "compiled"
    assert_allclose(result["x"][:, 0], np.cos(result.t), atol=1e-3)


def test_jumps_that_are_crossed_keep_the_tolerance():
    relay = Equations(lambda x, v: {"d_x": v, "d_v": -np.sign(x)}, states={"x": 0.5, "v": 0.0})
    result = dynsys.simulate(relay, 400, method="RK45", t_eval=4 * np.arange(101))
    assert result.statistics["steps"] > 3000
    assert_allclose(result["x"], 0.5, atol=1e-3)


@pytest.mark.parametrize("method", [None, "compiled", "BDF"])
def test_one_huge_jump_is_crossed(method):
    plant = plants.ODE(lambda t, x, u: [1.0, 1e12 * (x[0] > 5.3)], x0=[0, 0], inputs=0)
    assert dynsys.simulate(plant, 10, method=method)["x"][-1, 1] == pytest.approx(4.7e12)


@pytest.mark.parametrize("method", [None, "compiled"])
@pytest.mark.parametrize("function", [lambda x: x**2, np.exp, lambda x: -1 / x])
def test_a_blow_up_is_no_chatter(method, function):
    with pytest.raises(dynsys.RunError), np.errstate(all="ignore"):
        dynsys.simulate(
            Equations(lambda x: {"d_x": function(x)}, states={"x": 1.0}), 3, method=method
        )


def cubic(t, x):
    return {"d_x": -1e7 * (x**3 - np.cos(t / 50) - 2)}


@pytest.mark.parametrize("delayed", [None, {"past": ("x", 10.0)}])
def test_compiled_hands_stiffness_over(delayed):
    result = dynsys.simulate(
        Equations(cubic, states={"x": 1.0}, delayed=delayed), 100, method="compiled"
    )
    assert_allclose(result["x"][1:, 0], np.cbrt(np.cos(result.t[1:] / 50) + 2), atol=1e-5)
    assert result.statistics["method"] == ("BDF" if delayed else "LSODA")
    assert result.statistics["steps"] < 20_000


@pytest.mark.slow
def test_compiled_takes_the_run_back_when_the_stiffness_has_gone():
    def phases(clock, y, x, v):
        stiffness, omega = 1e8 * np.exp(-(clock**2)), 1e3 * np.tanh(clock / 5) ** 8
        return {
            "d_clock": 1.0,
            "d_y": -stiffness * (y**3 - 8 - clock),
            "d_x": omega * v,
            "d_v": -omega * x,
        }

    states = {"clock": 0.0, "y": 1.0, "x": 1.0, "v": 0.0}
    result = dynsys.simulate(Equations(phases, states=states), 100, method="compiled")
    assert result.statistics["method"] == "compiled"
    assert 0 < result.statistics["jacobians"] < 1000
    assert_allclose(np.hypot(result["x"], result["v"]), 1, atol=1e-3)
    assert_allclose(result["y"][1:20, 0], np.cbrt(8 + result.t[1:20]), atol=1e-6)


@pytest.mark.parametrize(
    ("system", "options", "message"),
    [
        (Equations(cubic, states={"x": 1.0}), {"method": "RK45"}, "The loop is stiff"),
        (Equations(lambda x: {"d_x": -x}, states={"x": 1.0}), {"max_step": 1e-12}, "max_step"),
    ],
)
def test_a_hopeless_run_says_so(system, options, message):
    with pytest.raises(RuntimeWarning, match=message):
        dynsys.simulate(system, 100, **options)


def ring(size, rate):
    def diffuse(t, x, u):
        return rate * (np.roll(x, 1) + np.roll(x, -1) - 2 * x)

    return plants.ODE(diffuse, x0=np.sin(2 * np.pi * np.arange(size) / size) + 2, inputs=0)


def ring_error(result, rate):
    size = result["x"].shape[1]
    decay = np.exp(-4 * rate * np.sin(np.pi / size) ** 2 * result.t[-1])
    return np.abs(result["x"][-1] - 2 - decay * (result["x"][0] - 2)).max()


@pytest.mark.parametrize(("rate", "method"), [(1.0, "RK45"), (1e4, "BDF")])
def test_the_default_method_follows_a_large_loops_real_rate(rate, method):
    result = dynsys.simulate(ring(300, rate), 1 + 9 * (method == "RK45"), t_eval=[0, 1])
    assert result.statistics["method"] == method
    assert ring_error(result, rate) < 1e-6


@pytest.mark.slow
def test_fast_oscillations_do_not_keep_a_stiff_solver():
    plant = plants.ODE(lambda t, x, u: 5e3 * np.append(x[80:], -x[:80]), x0=np.ones(160), inputs=0)
    result = dynsys.simulate(plant, 2, t_eval=[2], rtol=1e-4)
    assert result.statistics["method"] == "RK45"


@pytest.fixture
def little_memory(monkeypatch):
    """Room for 20,000 entries of a Jacobian."""
    monkeypatch.setattr(capacity, "physical_memory", lambda: 8e6)


@pytest.mark.usefixtures("little_memory")
def test_a_jacobian_too_large_to_be_dense():
    result = dynsys.simulate(ring(700, 1e4), 1, t_eval=[0, 1])
    assert result.statistics["method"] == "BDF"
    assert ring_error(result, 1e4) < 1e-6
    for refused in (
        lambda: ring(700, 1).sparsity,
        lambda: dynsys.simulate(ring(700, 1), 1, method="LSODA"),
    ):
        with pytest.raises(dynsys.InputError, match=r"too many for the .* memory"):
            refused()


@pytest.mark.slow
@pytest.mark.usefixtures("little_memory")
@pytest.mark.parametrize("method", [None, "compiled", "BDF"])
def test_a_jacobian_that_is_dense_and_too_large(method):
    x0 = np.linspace(1, 2, 200)
    system = Equations(lambda x: {"d_x": 1e4 * np.tanh(x.mean() - x)}, states={"x": x0})
    if method == "BDF":
        with pytest.raises(dynsys.InputError, match="too many"):
            dynsys.simulate(system, 2, method=method)
    else:
        assert_allclose(dynsys.simulate(system, 2, method=method)["x"][-1], 1.5, atol=1e-6)


@pytest.mark.parametrize("tiny", [1e-9, 1e-16])
def test_a_mistyped_period_is_refused(tiny):
    noise = dynsys.Signal.noise("u", hold=tiny, seed=0)
    saw = Equations(lambda t: {"d_x": t % tiny}, states={"x": 0.0})
    for system in (control.tf(1, [1, -0.5], dt=tiny), noise, saw):
        inputs = {"u": 1.0} if isinstance(system, control.TransferFunction) else None
        with pytest.raises(dynsys.InputError, match=rf"every {tiny:g} s, which makes 1\.0e\+"):
            dynsys.simulate(system, 1e4, inputs=inputs)


def test_a_far_end_is_no_fault_before_a_terminal_event():
    counter = Equations(lambda x: {"next_x": x + 1}, states={"x": 0.0}, period=0.01)
    full = dynsys.Event("full", lambda x: x - 99.5, terminal=True)
    assert dynsys.simulate(counter, 1e12, events=full).final_time == 1


def test_a_steep_switch_is_stiff_and_does_not_chatter():
    def steep(t, x):
        return 0.5 * np.cos(t) - np.tanh(1e5 * x)

    result = dynsys.simulate(
        plants.ODE(lambda t, x, u: steep(t, x), x0=1, inputs=0), 5, method="compiled"
    )
    exact = solve_ivp(steep, (0, 5), [1.0], "Radau", rtol=1e-10, atol=1e-14)
    assert result["x"][-1, 0] == pytest.approx(exact.y[0, -1], abs=1e-9)
