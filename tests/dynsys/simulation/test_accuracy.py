"""Runs that must not be wrong in silence: small states, late starts, fixed steps, samples."""

import warnings

import control
import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dynsys
import plants
import schemes
from dynsys import Equations

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
both = pytest.mark.parametrize("method", [None, "compiled"])
three = pytest.mark.parametrize("method", [None, "compiled", "fixed"])
UNIX_TIME = 1.7e9


@both
def test_a_small_state_beside_a_large_one(method):
    plant = plants.ODE(lambda t, x, u: [-x[0], 9 * x[2], -9 * x[1]], x0=[1e3, 1e-12, 0], inputs=0)
    result = dynsys.simulate(plant, 20, method=method)
    assert_allclose(result["x"][:, 1] / 1e-12, np.cos(9 * result.t), atol=1e-5)


@both
@pytest.mark.parametrize("size", [1e-5, 1e-9, 1e-30])
@pytest.mark.parametrize("t_eval", [None, [200.0]])
def test_a_small_state_that_starts_at_zero_and_is_driven_later(method, size, t_eval):
    plant = plants.ODE(lambda t, x, u: [x[1], u[0] - x[0], -x[2]], x0=[0, 0, 1], inputs=1)
    step = dynsys.Signal("u", [0, size], times=[0, 50], interpolation="hold")
    result = dynsys.simulate(plant, 200, inputs={"u": step}, t_eval=t_eval, method=method)
    exact = 1 - np.cos(np.maximum(result.t - 50, 0))
    assert_allclose(result["x"][:, 0] / size, exact, atol=1e-5)


@both
def test_a_small_seed_that_grows(method):
    growth = Equations(lambda x: {"d_x": x * (1 - x)}, states={"x": 1e-14})
    result = dynsys.simulate(growth, 400, method=method)
    assert_allclose(result["x"][:, 0], 1 / (1 + (1e14 - 1) * np.exp(-result.t)), atol=1e-6)


@pytest.mark.parametrize("method", [None, "compiled", "BDF"])
def test_a_state_that_decays_and_then_grows_again(method):
    valley = Equations(lambda t, x: {"d_x": (t - 10) * x}, states={"x": 1.0})
    assert dynsys.simulate(valley, 20, method=method)["x"][-1, 0] == pytest.approx(1, abs=2e-5)


@both
@pytest.mark.parametrize("drive", [1e-9, 1e-15])
def test_a_tiny_drive_that_an_unstable_state_amplifies(method, drive):
    def spiral(x, v):
        return {"d_x": 0.5 * x + v, "d_v": 0.5 * v - x + drive}

    end = -2 * np.log(drive)
    result = dynsys.simulate(Equations(spiral, states={"x": 0.0, "v": 0.0}), end, method=method)
    exact = drive * 1j * np.expm1((0.5 - 1j) * result.t) / (0.5 - 1j)
    assert_allclose(result["x"][:, 0], exact.real, atol=1e-5)


@both
def test_a_small_state_with_a_delay(method):
    dde = Equations(
        lambda past: {"d_x": -past, "y": 2 * past},
        states={"x": 1e-11},
        delayed={"past": ("x", 1.0)},
    )
    large = dynsys.simulate(dde.replace(x=1.0), 40, method=method, rtol=1e-11)
    assert_allclose(dynsys.simulate(dde, 40, method=method)["x"] / 1e-11, large["x"], atol=1e-7)


@both
def test_a_small_state_with_a_short_delay_beside_a_large_one(method):
    def run(size):
        system = Equations(
            lambda x, past: {"d_x": 3 * past, "d_v": -3 * x, "d_clock": 1.0},
            states={"x": size, "v": 0.0, "clock": 0.0},
            delayed={"past": ("v", 0.01)},
        )
        return dynsys.simulate(system, 10, method=method)["x"] / size

    assert_allclose(run(1e-9), run(1.0), atol=1e-6)


@both
@pytest.mark.parametrize("delay", [0.0, 0.05])
def test_entries_that_are_only_near_zero_cost_no_second_run(method, delay):
    """The far end of a chain, and the centre of a symmetry."""
    calls = []

    def spread(past, d_x):
        calls.append(None)
        d_x[:] = np.convolve(past, [0.1 * 3, -0.6, 0.3], "same")

    def evaluations(x0):
        calls.clear()
        block = dynsys.Block(
            "chain", states={"x": x0}, delayed={"past": ("x", delay)}, derivative=spread
        )
        return dynsys.simulate(block, 5, method=method).statistics["evaluations"], len(calls)

    starts = [np.sin(np.linspace(0, 2 * np.pi, 9))] + ([] if delay else [np.eye(60)[0]])
    for x0 in starts:
        counted, made = evaluations(x0)
        assert made < 2 * counted < 6000


@three
@pytest.mark.parametrize("start", [UNIX_TIME, -UNIX_TIME])
def test_a_late_start_changes_nothing(method, start):
    spring = Equations(
        lambda x, v: {"d_x": 4096 * v, "d_v": -4096 * x}, states={"x": 1.0, "v": 0.0}
    )
    dde = Equations(
        lambda past: {"d_x": -1e3 * past}, states={"x": 1.0}, delayed={"past": ("x", 1e-3)}
    )
    times = np.arange(65) / 2**11
    for system in (spring, dde):
        early = dynsys.simulate(system, times[-1], t_eval=times, method=method)
        late = dynsys.simulate(
            system, (start, start + times[-1]), t_eval=start + times, method=method
        )
        assert_array_equal(late["x"], early["x"])
        assert (late.t[0], late.final_time) == (start, start + times[-1])


@three
def test_samples_jumps_and_a_history_at_a_unix_time(method):
    plant = plants.Delayed(control.tf(1, [1, 1], inputs="u"), 0.03)
    law = Equations(
        lambda u, z, r: {"next_u": u + 0.1 * (r - z)},
        states={"u": 0.0},
        inputs={"z": 1, "r": 1},
        period=0.01,
    )

    def run(start):
        step = dynsys.Signal("r", [0, 1], times=start + np.array([0, 0.2]), interpolation="hold")
        return dynsys.simulate(
            dynsys.connect(plant, law),
            (start, start + 2),
            inputs={"r": step},
            t_eval=start + np.arange(201) / 100,
            history={"u": lambda t: np.sin(t - start)},
            method=method,
        )

    early, late = run(0.0), run(UNIX_TIME)
    for key in ("r", "u", "z"):
        assert_allclose(late[key], early[key], atol=2e-5)


def test_a_time_too_coarse_for_an_oscillation_is_named():
    fast = Equations(lambda t: {"d_x": np.cos(5e3 * t)}, states={"x": 0.0})
    with pytest.warns(RuntimeWarning, match="a float resolves only 2e-07 s"):
        dynsys.simulate(fast, (UNIX_TIME, UNIX_TIME + 0.01), method="compiled")


def seekers():
    dither = schemes.Sinusoids(0.1, [2 * np.pi])
    common = {"theta0": 0.0, "warm_up": 5.0}
    return [
        schemes.HighOrderDSPA(None, dither, gain=1.0, low_pass=1.0, high_pass=1.0, **common),
        schemes.NewtonSeeking(
            dither, gain=0.1, hessian=2.0, low_pass=1.0, hessian_rate=0.1, **common
        ),
        schemes.SampledDSPA(
            None, schemes.SquareWaves(0.1, 1, hold=1), gain=1.0, period=0.25, **common
        ),
    ]


def seek(scheme, span, **options):
    loop = dynsys.feedback(plants.StaticMap(lambda u: (u - 1) ** 2, 1), scheme)
    return dynsys.simulate(loop, span, method="compiled", **options)


@pytest.mark.slow
@pytest.mark.parametrize("which", range(3))
def test_a_warm_up_counts_from_the_start(which, tmp_path):
    scheme = seekers()[which]
    exact = seek(scheme, 20)["theta"]
    assert not exact[:499].any()
    assert exact[-1] > 0.1
    for start in (1000, -1000):
        assert_allclose(seek(scheme, (start, start + 20))["theta"], exact, atol=1e-4)
    seek(scheme, (1000, 1002)).save(tmp_path / "run.nc")
    rest = seek(scheme, 10, x0=dynsys.load(tmp_path / "run.nc"))
    assert_allclose(seek(scheme, 8, x0=rest)["theta"][-1], exact[-1], atol=1e-4)


def test_a_final_state_continues_without_a_second_warm_up():
    scheme = seekers()[0]
    rest = seek(scheme, (10, 20), x0=seek(scheme, 10).final_state)
    assert_allclose(rest["theta"][-1], seek(scheme, 20)["theta"][-1], atol=1e-4)


def test_a_dither_decays_from_the_start():
    dither = schemes.Sinusoids(1.0, [3.0], decay=0.1)
    result = dynsys.simulate(dither, (UNIX_TIME, UNIX_TIME + 10))
    since = result.t - UNIX_TIME
    assert_allclose(result["mu"][:, 0], np.exp(-0.1 * since) * np.sin(3 * since), atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("end", [1000, 2000])
def test_fixed_steps_whose_errors_add_up_are_not_trusted(end):
    meter = plants.ODE(lambda t, x, u: u, x0=[0.0], inputs=1)
    power = {"u": lambda t: np.sin(2 * np.pi * t) ** 2}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*error control instead")
        result = dynsys.simulate(meter, end, inputs=power, method="fixed")
    assert result["x"][-1, 0] == pytest.approx(end / 2, rel=1e-4)


@pytest.mark.slow
def test_fixed_steps_do_not_damp_a_relay_behind_a_fast_actuator():
    system = Equations(
        lambda x, a: {"d_x": a + 0.3, "d_a": -1e3 * (np.sign(x) + a)}, states={"x": 1.0, "a": 0.0}
    )
    with pytest.warns(RuntimeWarning):
        actuator = dynsys.simulate(system, 20, method="fixed")["a"]
    assert np.abs(actuator).max() < 1 + 1e-6
    assert actuator[500:].mean() == pytest.approx(-0.3, abs=0.01)


@pytest.mark.parametrize("start", [0.0, 1e6, UNIX_TIME])
def test_a_sample_on_a_jump_of_noise_shows_the_new_draw(start):
    noise, times = dynsys.Signal.noise("w", hold=0.01, seed=0), start + 0.01 * np.arange(1000)
    on_jumps, between = (
        dynsys.simulate(noise, (start, start + 10), t_eval=each)["w"]
        for each in (times, times + 0.005)
    )
    assert_array_equal(on_jumps, between)


def test_a_slow_drift_in_phase_is_not_trusted():
    spring = Equations(lambda x, v: {"d_x": v, "d_v": -x}, states={"x": 1.0, "v": 0.0})
    result = dynsys.simulate(spring, 700, method="fixed")
    assert_allclose(result["x"][:, 0], np.cos(result.t), atol=1e-4)


def test_the_fallback_keeps_a_pulse_that_fixed_steps_have_seen():
    cart = Equations(
        lambda x: {"d_x": 1.0, "d_y": 100.0 * (np.abs(x - 50.5) < 0.1)}, states={"x": 0.0, "y": 0.0}
    )
    with pytest.warns(RuntimeWarning, match="error control instead"):
        assert dynsys.simulate(cart, 100, method="fixed")["y"][-1, 0] == pytest.approx(20, rel=1e-5)


@pytest.mark.parametrize(
    ("source", "end"),
    [
        (schemes.Sinusoids(1.0, [2 * np.pi]), 1000),
        (schemes.Sinusoids(1.0, [2 * np.pi]), 4000.5),
        (schemes.Sinusoids(1.0, 2 * np.pi * np.array([1.0, 1.3, 1.37])), 1000),
        (schemes.SquareWaves(2**-0.5, 2, hold=0.25), 2000),
        (Equations(lambda t: {"mu": np.sin(np.pi * t * np.array([4, 4.7]))}), 1000),
        (dynsys.Signal("mu", lambda t: np.sin(20 * np.pi * t), frequency=20 * np.pi), 200),
    ],
)
def test_the_default_samples_keep_out_of_step_with_a_dither(source, end):
    result = dynsys.simulate(source, end)
    assert_allclose(np.diff(result.t), end / (result.t.size - 1))
    assert_allclose(result["mu"].mean(axis=0), 0, atol=0.02)
    assert_allclose((result["mu"] ** 2).mean(axis=0), 0.5, atol=0.01)


def test_other_runs_keep_their_2001_samples():
    assert dynsys.simulate(schemes.Sinusoids(1.0, [2 * np.pi]), 777).t.size == 2001


def lost(x, v, d_x, d_v):
    d_x[:] = v
    d_v = -x  # noqa: F841


def lost_and_read(x, d_x, d_v):
    d_v = -x
    d_x[:] = d_v


def lost_sum(x, v, d_x, d_v):
    d_x[:] = v
    d_v = d_v - x


def lost_in_a_branch(x, d_x, d_v):
    if x[0] > 0:
        d_v[:] = 1
    else:
        d_v = 2


def lost_in_a_pair(x, v, d_x, d_v):
    d_x[:], d_v = v, -x  # noqa: F841


def lost_at_the_end(x, d_v):
    d_v[:] = -x
    d_v = np.clip(d_v, -1, 1)


def lost_in_one_line(x, d_v):
    d_v[:] = -x; d_v = np.clip(d_v, -1, 1)  # noqa: E702  # fmt: skip


@pytest.mark.parametrize(
    "slip",
    [
        lost,
        lost_and_read,
        lost_sum,
        lost_in_a_branch,
        lost_in_a_pair,
        lost_at_the_end,
        lost_in_one_line,
    ],
)
def test_a_result_that_is_rebound_is_refused(slip):
    with pytest.raises(dynsys.InputError, match=r"rebinds d_v\. Write d_v\[:\]"):
        dynsys.Block("spring", states={"x": 1.0, "v": 0.0}, derivative=slip)


def in_place(x, v, d_x, d_v):
    d_x += v
    d_v -= x


def through_a_view(x, v, d_x, d_v):
    d_x = d_x.reshape(-1)
    d_x[:] = v
    d_v = np.negative(x, out=d_v)


def as_scratch_afterwards(x, v, d_x, d_v):
    d_v[:] = -x
    d_v = 2 * v
    d_x[:] = d_v / 2


@pytest.mark.parametrize("function", [in_place, through_a_view, as_scratch_afterwards])
def test_other_ways_to_fill_a_result_are_taken(function):
    block = dynsys.Block("spring", states={"x": 1.0, "v": 0.0}, derivative=function)
    assert dynsys.simulate(block, 1)["x"][-1, 0] == pytest.approx(np.cos(1))


def test_a_long_ring_needs_no_eigenvalue_for_a_safe_delay():
    ring = dynsys.Network(nx.cycle_graph(3000))
    schemes.AverageConsensus(schemes.Messages(ring, delay=0.1), np.zeros(3000))
    assert "laplacian_radius" not in vars(ring)
    with pytest.warns(dynsys.AssumptionWarning, match=r"delay margin is 0\.393 s"):
        schemes.AverageConsensus(schemes.Messages(ring, delay=0.4), np.zeros(3000))
    path = dynsys.Network(nx.path_graph(8000))
    assert path.laplacian_radius == pytest.approx(2 + 2 * np.cos(np.pi / 8000), rel=1e-6)
