"""What a trace would freeze is refused, with the line and the right way to write it."""

import itertools
import math
import random
import time

import numpy as np
import pytest

import dynsys
from dynsys import Equations, InputError

GENERATOR, LOG, TICKS, BUFFER = np.random.default_rng(0), [], itertools.count(), np.zeros(2)
calls = 0


def branch(x):
    if x[0] > 0:
        return {"d_x": -x}
    return {"d_x": x}


def branch_on_all(x):
    rate = -x if x > 0 else x
    return {"d_x": rate}


def branch_on_time(t, x):
    gain = 1.0 if t < 5 else 2.0
    return {"d_x": -gain * x}


def builtin_max(x):
    return {"d_x": -max(x[0], 0.0) * x}


def caught(x):
    try:
        size = float(x[0])
    except Exception:
        size = 1.0
    return {"d_x": -size * x}


def from_math(x):
    return {"d_x": [math.sin(x[0]), 0]}


def masked(x):
    return {"d_x": x[x > 0][0] - x}


def into_whole_numbers(x):
    rate = np.array([0, 0])
    rate[0] = x[1]
    return {"d_x": rate}


def into_outer_array(x):
    BUFFER[:] = -x
    return {"d_x": BUFFER}


def global_draw(x):
    noise = np.random.randn(2)  # noqa: NPY002
    return {"d_x": noise - x}


def own_generator(x):
    noise = GENERATOR.normal(size=2)
    return {"d_x": noise - x}


def rare_draw(x):
    drop = random.random() < 1e-9
    return {"d_x": -x * (not drop)}


def fresh_generator(x):
    return {"d_x": np.random.default_rng().normal() - x}


def counter(x):
    global calls
    calls += 1
    return {"d_x": -x if calls < 10**6 else x}


def iterator(x):
    tick = next(TICKS)
    return {"d_x": tick - x}


def logger(x):
    LOG.append(x)
    return {"d_x": -x}


def clock(x):
    return {"d_x": np.sin(time.perf_counter_ns()) - x}


@pytest.mark.parametrize(
    ("function", "line", "remedy"),
    [
        (branch, "if x[0] > 0:", "np.where"),
        (branch_on_all, "if x > 0", "np.where"),
        (branch_on_time, "if t < 5", "np.where"),
        (builtin_max, "max(x[0], 0.0)", "np.maximum"),
        (caught, "float(x[0])", "leave out float()"),
        (from_math, "math.sin(x[0])", "np.sin for math.sin"),
        (masked, "x[x > 0]", "np.where(mask, x, 0)"),
        (into_whole_numbers, "rate[0] = x[1]", "array of floats"),
        (into_outer_array, "BUFFER[:] = -x", "within the function"),
        (global_draw, "np.random.randn(2)", "Signal.noise"),
        (own_generator, "GENERATOR.normal", "Signal.noise"),
        (rare_draw, "random.random()", "Signal.noise"),
        (fresh_generator, "default_rng()", "Signal.noise"),
        (counter, "calls += 1", "in a state"),
        (iterator, "next(TICKS)", "in a state"),
        (logger, "LOG.append(x)", "as an output"),
        (clock, "perf_counter_ns", "the time as t"),
    ],
    ids=lambda each: getattr(each, "__name__", ""),
)
def test_the_line_and_the_remedy_are_named(function, line, remedy):
    with pytest.raises(InputError, match=r"at line \d+ of test_refusals.py") as raised:
        Equations(function, states={"x": [1.0, 2.0]})
    assert line in str(raised.value)
    assert remedy in str(raised.value)


def test_what_stays_fixed_may_be_branched_on_cached_and_drawn_from_a_seed():
    cache = {}

    def function(x, mode, gains):
        if "matrix" not in cache:
            cache["matrix"] = math.sqrt(4) * np.eye(2)
        bias = np.random.default_rng(3).normal(size=2)
        return {"d_x": cache["matrix"] @ x + bias if mode == "a" and gains[0] > 0 else x}

    block = Equations(function, states={"x": [1.0, 2.0]}, parameters={"mode": "a", "gains": [1.0]})
    assert block.rhs(0, [3, 4]) == pytest.approx(
        np.add([6, 8], np.random.default_rng(3).normal(size=2))
    )
    assert block.replace(gains=[-1.0]).rhs(0, [3, 4]) == pytest.approx([3, 4])


def test_memory_that_does_not_change_near_the_start_is_refused():
    class Thermostat:
        on = 1.0

        def rates(self, x):
            self.on = np.where(x > 22, 0.0, np.where(x < 18, 1.0, self.on))
            return {"d_x": 2 * self.on - 0.1 * (x - 10)}

    tripped = False

    def latch(x):
        nonlocal tripped
        tripped = tripped | (x > 50)
        return {"d_x": np.where(tripped, -x, 1.0)}

    for function, name in (Thermostat().rates, "'on'"), (latch, "'tripped'"):
        with pytest.raises(InputError, match=f"kept as {name} would change only once"):
            Equations(function, states={"x": 19.0})


def test_replace_refuses_a_draw_that_only_the_new_value_makes():
    def function(x, deviation):
        return {"d_x": (GENERATOR.normal(1, deviation) if deviation else 1.5) - x}

    with pytest.raises(InputError, match="random draw"):
        Equations(function, states={"x": 0.0}, parameters={"deviation": 0.0}).replace(deviation=0.5)


def test_a_trace_that_differs_from_the_function_is_refused():
    def function(x, gain):
        return {"d_x": -x if gain < 2 or isinstance(x, np.ndarray) else -1.000001 * x}

    block = Equations(function, states={"x": [1.0, 2.0]}, parameters={"gain": 1.0})
    with pytest.raises(InputError, match=r"trace gives .* for entry 0 of d_x, where it gives"):
        Equations(function, states={"x": [1.0, 2.0]}, parameters={"gain": 3.0})
    with pytest.raises(InputError, match="trace gives"):
        block.replace(gain=3.0)


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (lambda x: -x, {}, r'must return a dict such as \{"d_x": ...\}'),
        (lambda x: {"dx": -x}, {}, "does not return d_x; it returns dx"),
        (lambda x: {"d_x": x[0]}, {}, r"d_x with shape \(\), but its state has shape \(2,\)"),
        (lambda x: {"d_x": np.outer(x, x)}, {}, r"d_x with shape \(2, 2\)"),
        (lambda x: {"next_x": x}, {}, "needs a period"),
        (lambda x: {"d_x": x}, {"period": 1}, "Return next_x"),
        (lambda x: {"d_x": x, "y": None}, {}, "cannot return that as 'y'"),
        (lambda x: {"d_x": x, "y": 1j * x}, {}, "real numbers are needed"),
        (lambda x: {"d_x": x, "x": 2 * x}, {}, "the name x for two things"),
        (lambda x, k: {"d_x": x}, {}, "asks for k; its arguments must be among t, x"),
        (lambda x, gain=1: {"d_x": x}, {"parameters": {"gian": 2}}, "parameter gian.*for gain"),
        (lambda x: {"d_x": x + np.ones(3)}, {}, r"raised at line \d+.*could not be broadcast"),
        (lambda x, p: {"d_x": p}, {"delayed": {"p": ("y", 1)}}, "reads 'y', which the block does"),
        (lambda x, p: {"d_x": p}, {"delayed": {"p": 1.0}}, r"must be \(source, delay\)"),
        (lambda x: {"d_x": x}, {"inputs": ["u"]}, "inputs must be a dict"),
        (lambda x, u: {"d_x": [x[1], u]}, {"inputs": {"u": 1}}, r"read it as u\[0\]"),
        (lambda x, u: {"d_x": u}, {"inputs": {"u": np.zeros(2)}}, "inputs gives shapes"),
        (lambda x: {"d_x": x ^ 2}, {}, r"Write \*\* for a power"),
        (lambda x: {"d_x": x[x > 0]}, {}, "would change during the run"),
        (
            lambda x: {"d_x": x[x > 0].sum() + x[x > 0] + x[x > -1]},
            {},
            "would change during the run",
        ),
        ("lag", {}, "takes a function first"),
    ],
)
def test_declarations_that_do_not_fit(function, options, message):
    with pytest.raises(InputError, match=message):
        Equations(function, states={"x": [1.0, 2.0]}, **options)


def test_a_failure_in_the_run_names_the_block_and_keeps_the_result():
    def root(x):
        return {"d_x": -1.0, "y": np.linalg.cholesky(np.diag(x))}

    with pytest.raises(dynsys.RunError, match=r"'root' raised at t = 1.*LinAlgError") as raised:
        dynsys.simulate(Equations(root, states={"x": [1.0]}), 2, method="compiled")
    assert raised.value.result.t[-1] > 0.9
    shrinking = Equations(lambda x: {"d_x": -1, "y": np.union1d(x > 0, [1])}, states={"x": -1.0})
    with pytest.raises(dynsys.RunError, match="union1d has changed its length"):
        dynsys.simulate(shrinking, 2, x0=[1.0])
    with pytest.raises(dynsys.RunError, match=r"'equations', signal 'y'\[0\] became nan"):
        dynsys.simulate(Equations(lambda x: {"d_x": -1, "y": np.sqrt(x)}, states={"x": 1}), 2)
