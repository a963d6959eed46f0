"""Loops with delays, against closed forms, the method of steps and jitcdde."""

import math
import tracemalloc
from fractions import Fraction

import control
import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import lambertw

import dynsys
import plants

both = pytest.mark.parametrize("method", [None, "compiled"])
all_three = pytest.mark.parametrize("method", [None, "compiled", "fixed"])


@numba.njit
def negative(past, d_x):
    d_x[:] = -past


def dde(delay=1.0, x0=(1.0,)):
    return dynsys.Block(
        "dde", states={"x": x0}, delayed={"past": ("x", delay)}, derivative=negative
    )


def exact(t, delay=1):
    """x' = −x(t − delay) from x = 1, by the method of steps."""
    t, delay = Fraction(t), Fraction(delay)
    terms = range(math.floor(t / delay) + 2)
    return float(sum((-(t - (k - 1) * delay)) ** k / math.factorial(k) for k in terms))


def mode(delay):
    """exp(mode · t) solves the same equation."""
    return lambertw(-delay).real / delay


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", [None, "compiled", "fixed", "RK23", "DOP853", "BDF", "Radau", "LSODA"]
)
def test_the_delay_equation(method):
    result = dynsys.simulate(dde(), 12, t_eval=np.arange(0, 12.1, 0.25), method=method)
    assert_allclose(result["x"][4:21:4, 0], [0, -1 / 2, -1 / 6, 5 / 24, 19 / 120], atol=1e-6)
    assert_allclose(result["x"][:, 0], [exact(t) for t in result.t], atol=1e-6)
    assert_allclose(result["past"][4:], result["x"][:-4], atol=1e-9)


def test_fixed_steps_converge_at_fifth_order():
    times = np.arange(13.0)

    def error(step):
        result = dynsys.simulate(dde(), 12, t_eval=times, method="fixed", max_step=step)
        return np.abs(result["x"][:, 0] - [exact(t) for t in times]).max()

    errors = np.array([error(step) for step in (1 / 8, 1 / 16, 1 / 32)])
    assert_allclose(np.log2(errors[:-1] / errors[1:]), 5, atol=0.4)


@both
def test_the_error_follows_the_tolerance(method):
    for rtol in (1e-5, 1e-8, 1e-11):
        result = dynsys.simulate(dde(0.7), 14, t_eval=[14], method=method, rtol=rtol, max_step=9)
        assert abs(result["x"][0, 0] - exact(14, 0.7)) < rtol


@pytest.mark.slow
@all_three
@pytest.mark.parametrize("delay", [0.3, 1e-2, 1e-4, 1e-9])
def test_delays_shorter_than_the_step_and_a_given_history(method, delay):
    rate = mode(delay)
    result = dynsys.simulate(
        dde(delay), 10, history={"x": lambda t: np.exp(rate * t)}, method=method
    )
    assert_allclose(result["x"][:, 0], np.exp(rate * result.t), rtol=2e-6, atol=1e-9)
    assert result.statistics["steps"] < 3000


@all_three
def test_a_delay_for_each_entry_zero_among_them(method):
    result = dynsys.simulate(dde([1.0, 0.0, 0.35], np.ones(3)), 5, t_eval=[2, 5], method=method)
    expected = [[exact(t), np.exp(-t), exact(t, 0.35)] for t in (2, 5)]
    assert_allclose(result["x"], expected, atol=1e-7)


def test_zero_delay_is_an_ode():
    assert dynsys.simulate(dde(0.0), 1, history={"x": 5})["x"][-1] == pytest.approx(1 / np.e)
    assert dde(0.0).rhs(0, [2.0]) == -2
    assert dde(0.0).jacobian(0, [2.0]).toarray() == pytest.approx(-1)


@all_three
def test_a_gather_reads_each_entry_from_its_own_source(method):
    generator = np.random.default_rng(0)
    entries, delays = generator.integers(6, size=(5, 4)), generator.uniform(0, 3, (5, 4))
    delays[0, 0], rates = 0.0, np.arange(1.0, 7).reshape(2, 3)
    block = dynsys.Block("wakes", inputs={"u": (2, 3)}, delayed={"met": ("u", delays, entries)})
    result = dynsys.simulate(block, 6, inputs={"u": lambda t: np.sin(rates * t)}, method=method)
    late = np.maximum(result.t[:, None, None] - delays, 0)
    assert_allclose(result["met"], np.sin(rates.ravel()[entries] * late), atol=1e-6)


@pytest.mark.slow
@both
def test_mackey_glass_agrees_with_jitcdde(method):
    from jitcdde import jitcdde, t, y

    peer = jitcdde([0.25 * y(0, t - 15) / (1 + y(0, t - 15) ** 10) - 0.1 * y(0)], verbose=False)
    peer.constant_past([0.5])
    peer.generate_lambdas()
    peer.set_integration_parameters(rtol=1e-9, atol=1e-11, max_step=0.25)
    peer.adjust_diff(1e-8)
    times = np.arange(10.0, 101, 10)

    def derivative(x, past, d_x):
        d_x[:] = 0.25 * past / (1 + past**10) - 0.1 * x

    block = dynsys.Block(
        "mg", states={"x": 0.5}, delayed={"past": ("x", 15)}, derivative=derivative
    )
    result = dynsys.simulate(block, 100, t_eval=times, method=method)
    assert_allclose(result["x"], [peer.integrate(time) for time in times], atol=1e-6)


@all_three
def test_a_step_response_with_dead_time(method):
    plant = plants.Delayed(control.tf(2, [3, 1]), 5.0)
    result = dynsys.simulate(plant, 20, inputs={"u": 1.0}, history={"u": 0}, method=method)
    assert_allclose(result["z"][:, 0], 2 - 2 * np.exp(-np.maximum(result.t - 5, 0) / 3), atol=1e-7)
    assert_array_equal(result["u_delayed"][:, 0], result.t >= 5)
    held = dynsys.simulate(plant, 20, inputs={"u": 1.0}, method=method)
    assert_allclose(held["z"][:, 0], 2 - 2 * np.exp(-held.t / 3), atol=1e-7)


@both
def test_an_undeclared_jump_goes_through_a_delay(method):
    plant = plants.Delayed(plants.Delayed(control.tf(1, [1, 0]), 0.7), 1.1)
    result = dynsys.simulate(plant, 9, inputs={"u": lambda t: 1.0 * (t > np.pi)}, method=method)
    assert_allclose(result["z"][:, 0], np.maximum(result.t - np.pi - 1.8, 0), atol=1e-7)


@pytest.mark.slow
@both
@pytest.mark.parametrize("origin", ["runs", "signal", "history", "state"])
def test_a_short_pulse_in_the_past_is_not_stepped_over(method, origin):
    plant = plants.Delayed(control.tf(1, [1, 0]), 50.0)

    def run(duration, u, **options):
        return dynsys.simulate(plant, duration, inputs={"u": u}, method=method, **options)

    if origin == "runs":
        result = run(400, 0.0, x0=run(0.2, 1.0, x0=run(7, 0.0)))
    elif origin == "signal":
        pulse = dynsys.Signal("u", [0, 1, 0], times=[0, 7, 7.2], interpolation="hold")
        result = run(400, 0.0, x0=run(20, pulse))
    elif origin == "history":
        result = run(400, 0.0, history={"u": lambda t: 1.0 * (-13.2 < t < -13)})
    else:
        # The source slows the steps as the pulse nears; its late copy has no such warning.
        def output(clock, u):
            u[:] = 1.0 * (7 < clock[0] < 7.2)

        def derivative(clock, d_clock, d_wave):
            d_clock[:], d_wave[:] = 1, np.sin(40 * clock) * np.exp(-((clock - 7) ** 2))

        states = {"clock": 0, "wave": 0}
        source = dynsys.Block(
            "s", states=states, outputs={"u": 1}, output=output, derivative=derivative
        )
        result = dynsys.simulate(dynsys.connect(source, plant), 400, method=method)
    assert result["z"][-1, 0] == pytest.approx(0.2, abs=1e-6)


@all_three
def test_an_undeclared_step_does_not_overshoot_in_a_delay(method):
    plant = plants.Delayed(plants.StaticMap(lambda u: u, 1), 1.0)
    result = dynsys.simulate(plant, 5, inputs={"u": lambda t: 1.0 * (t > np.e)}, method=method)
    assert_allclose(result["z"][:, 0], result.t > 1 + np.e, atol=1e-12)


def echo(delay):
    def output(z, u):
        u[:] = 1 - 0.9 * z

    law = dynsys.Block("law", inputs={"z": 1}, outputs={"u": 1}, output=output)
    return dynsys.feedback(plants.Delayed(plants.StaticMap(lambda u: u, 1), delay), law)


@all_three
def test_a_delay_breaks_an_algebraic_loop(method):
    result = dynsys.simulate(echo(0.1), 6, t_eval=np.arange(61) * 0.1, method=method)
    assert_allclose(result["z"][:, 0], (1 - (-0.9) ** np.arange(61)) / 1.9, atol=1e-10)
    with pytest.raises(dynsys.InputError, match="Algebraic loop"):
        echo(0.0)


@pytest.mark.slow
@all_three
@pytest.mark.parametrize("split", [0.4, 2.0, 3.3])
def test_a_continued_or_loaded_run_equals_an_unbroken_one(method, split, tmp_path):
    for loop in (dde([1.0, 0.35], [1.0, 2.0]), echo(0.5)):
        first = dynsys.simulate(loop, split, method=method)
        first.save(tmp_path / "run.nc")
        rest, loaded = (
            dynsys.simulate(loop, 7 - split, x0=x0, t_eval=[4.2, 7], method=method)
            for x0 in (first, dynsys.load(tmp_path / "run.nc"))
        )
        whole = dynsys.simulate(loop, 7, t_eval=[4.2, 7], method=method)
        for name in whole:
            assert_array_equal(loaded[name], rest[name])
            assert_allclose(rest[name], whole[name], atol=2e-8)


def test_a_run_continues_from_an_event_and_by_another_method():
    def crossing(t, x):
        return x[0] + 0.3

    crossing.terminal = True
    first = dynsys.simulate(dde(), 9, events=crossing, method="DOP853")
    assert exact(first.final_time) == pytest.approx(-0.3, abs=1e-7)
    assert first.t[-1] <= first.final_time
    rest = dynsys.simulate(dde(), 9 - first.final_time, x0=first, method="compiled")
    assert rest["x"][-1, 0] == pytest.approx(exact(9), abs=1e-7)


def test_a_late_start():
    result = dynsys.simulate(dde(), (-3.0, 2.0), method="compiled")
    assert result["x"][-1, 0] == pytest.approx(19 / 120, abs=1e-8)


@pytest.mark.slow
@both
def test_memory_follows_the_delay_and_not_the_run(method):
    def peak(duration):
        tracemalloc.start()
        dynsys.simulate(dde(1.5, np.ones(400)), duration, t_eval=[0], max_step=0.5, method=method)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(1)
    assert peak(1300) < 1.2 * peak(600)


@pytest.mark.slow
@both
def test_a_failure_keeps_the_part_computed(method):
    plant = plants.Delayed(plants.StaticMap(numba.njit(lambda u: np.sqrt(u)), 1, name="root"), 1.0)
    with pytest.raises(dynsys.RunError, match=r"root.*t = 3") as caught:
        dynsys.simulate(plant, 5, inputs={"u": lambda t: 2 - t}, method=method)
    partial = caught.value.result
    assert partial.t[-1] > 2.9
    assert_allclose(partial["z"][:, 0] ** 2, np.minimum(3 - partial.t, 2), atol=1e-8)


@pytest.mark.parametrize("order", [1, 4, 9])
def test_linearize_with_a_pade_order(order):
    lag = control.tf(2, [3, 1])
    linear = plants.Delayed(lag, 5.0).linearize(inputs={"u": 3.0}, pade=order)
    s = 1j * np.array([0.01, 0.3, 2.0])
    assert_allclose(linear(s), (lag * control.tf(*control.pade(5.0, order)))(s), rtol=1e-6)
    assert linear.nstates == 1 + order


def test_pade_approximations_in_series_and_in_a_loop_without_a_state():
    chain = plants.Delayed(plants.Delayed(plants.StaticMap(lambda u: u, 2), [1, 0]), 2)
    assert_allclose(chain.linearize(pade=6)(0.5j), np.diag(np.exp([-1.5j, -1j])), atol=1e-6)
    loop = control.feedback(0.9 * control.tf(*control.pade(0.1, 3)))
    poles = echo(0.1).linearize(pade=3).poles()
    assert_allclose(np.sort_complex(poles), np.sort_complex(loop.poles()), rtol=1e-5)


def test_to_control_with_a_pade_order():
    system = plants.Delayed(plants.ODE(lambda t, x, u: u - x**3, x0=[0], inputs=1), 0.5)
    times = np.linspace(0, 5, 101)
    result = dynsys.simulate(system, 5, t_eval=times, inputs={"u": lambda t: np.sin(t) ** 2})
    response = control.input_output_response(
        system.to_control(pade=5), times, np.sin(times) ** 2, solve_ivp_kwargs={"rtol": 1e-6}
    )
    assert_allclose(response.outputs, result["z"][:, 0], atol=2e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dde(-1.0), "delay of 'past'.*non-negative"),
        (lambda: dde(np.nan), "delay of 'past'.*finite"),
        (lambda: dde([1.0, 2.0]), r"shape \(2,\)"),
        (lambda: plants.Delayed(control.tf(1, [1, 1]), -1), "delay must be non-negative"),
        (lambda: dynsys.Block("b", delayed={"p": ("y", 1)}), "as an input"),
        (lambda: dynsys.Block("b", inputs={"u": 2}, delayed={"p": 1.0}), r"\(source, delay\)"),
        (lambda: dynsys.Block("b", inputs={"u": 2}, delayed={"p": ("u", 1, [2])}), "from 0 to 1"),
        (lambda: dde().rhs(0, [1.0]), "reads the past of 'x'.*simulate"),
        (lambda: dde().linearize(), "pade="),
        (lambda: dde().to_control(pade=0), "pade must be"),
        (lambda: dynsys.simulate(dde(), 1, history={"y": 0}), "reads late are: x"),
        (lambda: dynsys.simulate(dde(), 1, history={"x": [0, 1]}), "history of x has shape"),
        (lambda: dynsys.simulate(dde(), 1, history=1.0), "must name"),
        (lambda: dynsys.simulate(dde(2.0), 1, x0=dynsys.simulate(dde(), 3)), "kept 1 s"),
        (
            lambda: dynsys.simulate(dde(1e6, np.ones(10_000)), 1e7, max_step=1e-2),
            "too large for memory",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(dynsys.InputError, match=message):
        call()
