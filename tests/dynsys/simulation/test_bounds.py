"""Bounds on states, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

import dynsys
from dynsys import Equations

three = pytest.mark.parametrize("method", [None, "compiled", "fixed"])
every = pytest.mark.parametrize(
    "method", [None, "compiled", "fixed", "RK23", "DOP853", "BDF", "Radau", "LSODA"]
)
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def limited(size=1.0, **options):
    """x' = size cos t within ±size / 2. The rotation keeps the default tolerance at 1e-8."""
    return Equations(
        lambda c, s: {"d_x": size * c, "d_c": -s, "d_s": c},
        states={"x": 0.0, "c": 1.0, "s": 0.0},
        bounds={"x": (-size / 2, size / 2)},
        **options,
    )


def limited_exactly(t):
    """It leaves a bound when the cosine changes sign, and follows the sine from there."""
    turns = np.floor(t / np.pi + 0.5)
    offset = np.where(turns == 0, 0.0, (-1) ** turns / 2)
    return np.clip(np.sin(t) + offset, -0.5, 0.5)


@every
def test_a_limited_integrator(method):
    result = dynsys.simulate(limited(), 20, method=method)
    assert_allclose(result["x"][:, 0], limited_exactly(result.t), atol=1e-6)
    assert (result["x"].min(), result["x"].max()) == (-0.5, 0.5)
    assert not result.events


@three
@pytest.mark.parametrize("size", [1e-12, 1e9])
def test_in_any_unit_and_continued(method, size):
    first = dynsys.simulate(limited(size), 1, method=method)
    assert first.final_state["x"] == size / 2
    rest = dynsys.simulate(limited(size), 9, x0=first, method=method)
    assert_allclose(rest["x"][:, 0] / size, limited_exactly(rest.t), atol=1e-6)


@every
@pytest.mark.parametrize("end", [2.0, 2.37, 3.0])
def test_a_state_that_reads_a_bounded_one_keeps_the_tolerance(method, end):
    system = Equations(
        lambda x, c: {"d_x": c, "d_c": -0.2 * c, "d_y": x},
        states={"x": 0.0, "c": 1.0, "y": 0.0},
        bounds={"x": (None, 1.0)},
    )
    hit = -5 * np.log(0.8)
    exact = 5 * hit - 5 + (end - hit)
    assert dynsys.simulate(system, end, method=method)["y"][-1, 0] == pytest.approx(exact, abs=2e-7)


@three
def test_equal_bounds_fix_an_entry(method):
    system = Equations(
        lambda t: {"d_x": np.sin(t) * np.ones(2)},
        states={"x": np.zeros(2)},
        bounds={"x": (0, [0, 9])},
    )
    assert_allclose(
        dynsys.simulate(system, 10, method=method)["x"][-1], [0, 1 - np.cos(10)], atol=1e-5
    )


@every
def test_a_projected_primal_dual_flow(method):
    """Minimize (x − 2)²/2 subject to x ≤ 1, from x = 0 and λ = 0."""
    flow = Equations(
        lambda x, price: {"d_x": 2 - x - price, "d_price": x - 1},
        states={"x": 0.0, "price": 0.0},
        bounds={"price": (0, np.inf)},
    )
    result = dynsys.simulate(flow, 30, method=method)
    s, w = np.maximum(result.t - np.log(2), 0), np.sqrt(3) / 2  # the price is held until x = 1
    x = np.where(s > 0, 1 + np.exp(-s / 2) * np.sin(w * s) / w, 2 - 2 * np.exp(-result.t))
    price = 1 - np.exp(-s / 2) * (np.cos(w * s) + np.sin(w * s) / (2 * w))
    assert_allclose(result["x"][:, 0], x, atol=1e-6)
    assert_allclose(result["price"][:, 0], price, atol=1e-6)
    assert not result["price"][result.t < np.log(2)].any()


@pytest.mark.slow
@three
@pytest.mark.parametrize("seed", range(3))
def test_a_flow_reaches_the_optimum_of_a_random_program(method, seed):
    rng = np.random.default_rng(seed)
    a, target, b = rng.normal(size=(8, 5)), 3 * rng.normal(size=5), rng.uniform(0, 1, 8)
    flow = Equations(
        lambda x, price: {"d_x": target - x - a.T @ price, "d_price": a @ x - b},
        states={"x": np.zeros(5), "price": np.zeros(8)},
        bounds={"price": (0, None), "x": (-1, [1, 1, 1, None, 0.1])},
    )
    end = dynsys.simulate(flow, 200, method=method, max_step=0.05).final_state
    x, price = end["x"], end["price"]
    # The conditions of Karush, Kuhn and Tucker.
    assert_allclose(x, np.clip(target - a.T @ price, -1, [1, 1, 1, np.inf, 0.1]), atol=1e-5)
    assert_allclose(price, np.maximum(price + a @ x - b, 0), atol=1e-5)


@every
def test_functions_never_see_a_state_beyond_its_bounds(method):
    def drain(level, d_level):
        assert level[0] >= 0
        d_level[:] = -np.sqrt(level) - 0.1

    tank = dynsys.Block(
        "tank",
        states={"level": 1.0},
        derivative=drain,
        bounds={"level": (0, 1)},
        events=dynsys.Event("empty", lambda level: level),
    )
    result = dynsys.simulate(tank, 3, method=method, max_step=1e-3 if method == "fixed" else None)
    assert_allclose(result.events["empty"].t, [2 - 0.2 * np.log(11)], atol=1e-4)
    assert result["level"][-1, 0] == 0


@three
def test_noise_moves_a_state_on_and_off_its_bound(method):
    system = Equations(
        lambda w: {"d_x": w}, states={"x": np.zeros(3)}, inputs={"w": 3}, bounds={"x": (0, 0.5)}
    )
    noise = dynsys.Signal.noise("w", 3, hold=0.1, seed=1)
    times = 0.1 * np.arange(101)
    result = dynsys.simulate(system, 10, inputs={"w": noise}, t_eval=times, method=method)
    exact = [np.zeros(3)]
    for draw in result["w"][:-1]:
        exact.append(np.clip(exact[-1] + 0.1 * draw, 0, 0.5))
    assert_allclose(result["x"], exact, atol=1e-8)


@pytest.mark.slow
@three
def test_a_stiff_linear_term_on_a_bounded_state(method):
    lag = dynsys.Block(
        "lag",
        states={"x": [0.0]},
        inputs={"u": 1},
        linear=[dynsys.LinearTerm("x", np.eye(1), gain=-1e4, offset="u", offset_gain=-1.0)],
        bounds={"x": (-0.5, 0.5)},
    )
    wave = dynsys.Signal("u", np.sin, frequency=1.0, breakpoints=[])
    result = dynsys.simulate(lag, 7, inputs={"u": wave}, method=method)
    assert_allclose(result["x"][:, 0], np.clip(np.sin(result.t), -0.5, 0.5), atol=1.1e-4)


def test_a_sampled_state_is_clipped():
    counter = Equations(
        lambda t, x: {"next_x": x + np.where(t < 4.5, 1.0, -1.0)},
        states={"x": 0.0},
        period=1.0,
        bounds={"x": (-1, 2)},
    )
    result = dynsys.simulate(counter, 10, t_eval=np.arange(11))
    assert_array_equal(result["x"][:, 0], [0, 1, 2, 2, 2, 2, 1, 0, -1, -1, -1])


def test_a_reset_is_clipped_too():
    kick = dynsys.Event("kick", lambda t: t - 0.1, reset=lambda: {"x": -7.0}, terminal=True)
    assert dynsys.simulate(limited(events=kick), 1).final_state["x"] == -0.5


@three
def test_a_reset_takes_a_held_state_off_its_bound(method):
    """An integrator that saturates at 0.4 s, and is emptied each second."""
    empty = dynsys.Event("empty", lambda t: np.sin(np.pi * t), reset=lambda: {"x": 0.1})
    system = Equations(
        lambda: {"d_x": 1.0}, states={"x": 0.1}, bounds={"x": (0, 0.5)}, events=empty
    )
    result = dynsys.simulate(system, 3, t_eval=np.arange(0.05, 3, 0.1), method=method)
    assert_allclose(result["x"][:, 0], np.minimum(0.1 + result.t % 1, 0.5), atol=1e-9)


@pytest.mark.slow
@three
@pytest.mark.parametrize("seed", range(3))
def test_bounds_resets_delays_and_samples_together_agree_with_euler(method, seed):
    rng = np.random.default_rng(seed)
    drive, x0 = rng.uniform(1, 2, 3), rng.uniform(0, 0.5, 3)
    fire = dynsys.Event(
        "fire", lambda y: y - 1, reset=lambda x: {"y": 0.0, "x": x - 0.6}, direction=1
    )
    plant = Equations(
        lambda x, past, u: {"d_x": drive - 0.5 * np.roll(past, 1) - u, "d_y": x + 0.2},
        states={"x": x0, "y": np.zeros(3)},
        inputs={"u": 3},
        delayed={"past": ("x", 0.3)},
        bounds={"x": (0, 0.7)},
        events=fire,
    )
    law = Equations(
        lambda y: {"next_u": 0.5 * y}, states={"u": np.zeros(3)}, inputs={"y": 3}, period=0.5
    )
    result = dynsys.simulate(dynsys.connect(plant, law), 4, method=method)

    step, xs, y, u, coming, times = 2e-4, [x0] * 1501, np.zeros(3), np.zeros(3), np.zeros(3), []
    for k in range(20_000):
        if k % 2500 == 0:
            u, coming = coming, 0.5 * y
        y = y + step * (xs[-1] + 0.2)
        x = xs[-1] + step * (drive - 0.5 * np.roll(xs[-1501], 1) - u)
        fires = y >= 1
        times += [(k + 1) * step] * fires.sum()
        xs.append(np.clip(np.minimum(x, 0.7) - 0.6 * fires, 0, 0.7))
        y[fires] = 0
    assert_allclose(result.events["fire"].t, times, atol=3e-3)
    assert_allclose(result["x"][-1], xs[-1], atol=3e-3)


def test_the_plain_ode_is_projected():
    system = limited()
    solution = solve_ivp(system.rhs, (0, 10), system.x0, rtol=1e-10, atol=1e-12, max_step=0.1)
    assert_allclose(solution.y[0], limited_exactly(solution.t), atol=1e-6)
    held, leaving = [0.5, 1.0, 0.0], [0.5, -1.0, 0.0]
    assert_allclose(system.jacobian(0, held).toarray()[0], [0, 0, 0])
    assert_allclose(system.linearize(held).A[0], [0, 0, 0])
    assert_allclose(system.linearize(leaving).A[0], [0, 1, 0], atol=1e-9)
    assert system.rhs(0, held)[0] == 0


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ((0, 1), "must name its states"),
        ({"y": (0, 1)}, "y, no state"),
        ({"x": 1}, r"\(lower, upper\)"),
        ({"x": (0, 1, 2)}, r"\(lower, upper\)"),
        ({"x": (1, 0)}, "above its upper bound"),
        ({"x": (np.nan, 1)}, "lower bound of x"),
        ({"x": ([0, 0], 1)}, r"shape \(2,\)"),
        ({"x": (0, 1.5)}, r"initial x\[2\] is 2, outside"),
    ],
)
def test_bad_bounds_are_refused(bounds, message):
    with pytest.raises(dynsys.InputError, match=message):
        Equations(lambda x: {"d_x": -x}, states={"x": np.arange(3.0)}, bounds=bounds)


def test_a_start_beyond_the_bounds_is_refused():
    with pytest.raises(dynsys.InputError, match="outside its bounds"):
        dynsys.simulate(limited(), 1, x0={"x": 3.0})
