"""The standard test problems, in any unit and from any start.

The non-stiff ones are DETEST's classes A to E, without C5 (Hull and others, 1972).
"""

import warnings
from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import dynsys
import plants

UNIX_TIME = 1.7e9


def kepler(t, y):
    return np.append(y[2:], -y[:2] / np.hypot(y[0], y[1]) ** 3)


def orbit(e):
    return kepler, [1 - e, 0, 0, np.sqrt((1 + e) / (1 - e))], 20


def chain(matrix):
    return (lambda t, y: matrix @ y), np.eye(len(matrix))[0], 20


def diffusion(n):
    return chain(np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n))


def decay(rates):
    return chain(np.diag(rates, -1) - np.diag([*rates, 0]))


def torus(t, y):
    r = np.hypot(y[0], y[1])
    return [-y[1] - y[0] * y[2] / r, y[0] - y[1] * y[2] / r, y[0] / r]


def bessel(t, y):
    return [y[1], -y[1] / (t + 1) - (1 - 0.25 / (t + 1) ** 2) * y[0]]


def robertson(t, y):
    slow, fast = 0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
    return [-slow, slow - fast, fast]


def hires(t, y):
    bound = 280 * y[5] * y[7] - 1.81 * y[6]
    return [
        -1.71 * y[0] + 0.43 * y[1] + 8.32 * y[2] + 0.0007,
        1.71 * y[0] - 8.75 * y[1],
        -10.03 * y[2] + 0.43 * y[3] + 0.035 * y[4],
        8.32 * y[1] + 1.71 * y[2] - 1.12 * y[3],
        -1.745 * y[4] + 0.43 * y[5] + 0.43 * y[6],
        -280 * y[5] * y[7] + 0.69 * y[3] + 1.71 * y[4] - 0.43 * y[5] + 0.69 * y[6],
        bound,
        -bound,
    ]


NON_STIFF = {
    "A1": (lambda t, y: -y, [1], 20),
    "A2": (lambda t, y: -(y**3) / 2, [1], 20),
    "A3": (lambda t, y: y * np.cos(t), [1], 20),
    "A4": (lambda t, y: y / 4 * (1 - y / 20), [1], 20),
    "A5": (lambda t, y: (y - t) / (y + t), [4], 20),
    "B1": (lambda t, y: [2 * y[0] * (1 - y[1]), y[1] * (y[0] - 1)], [1, 3], 20),
    "B2": (lambda t, y: [y[1] - y[0], y[0] - 2 * y[1] + y[2], y[1] - y[2]], [2, 0, 1], 20),
    "B3": (lambda t, y: [-y[0], y[0] - y[1] ** 2, y[1] ** 2], [1, 0, 0], 20),
    "B4": (torus, [3, 0, 0], 20),
    "B5": (lambda t, y: [y[1] * y[2], -y[0] * y[2], -0.51 * y[0] * y[1]], [0, 1, 1], 20),
    "C1": decay(np.ones(9)),
    "C2": decay(np.arange(1.0, 10)),
    "C3": diffusion(10),
    "C4": diffusion(51),
    **{f"D{k}": orbit(e) for k, e in enumerate([0.1, 0.3, 0.5, 0.7, 0.9], 1)},
    "E1": (bessel, [0.671396707141803, 0.0954005144474744], 20),
    "E2": (lambda t, y: [y[1], (1 - y[0] ** 2) * y[1] - y[0]], [2, 0], 20),
    "E3": (lambda t, y: [y[1], y[0] ** 3 / 6 - y[0] + 2 * np.sin(2.78535 * t)], [0, 0], 20),
    "E4": (lambda t, y: [y[1], 0.032 - 0.4 * y[1] ** 2], [30, 0], 20),
    "E5": (lambda t, y: [y[1], np.sqrt(1 + y[1] ** 2) / (25 - t)], [0, 0], 20),
}
STIFF = {
    "Robertson": (robertson, [1, 0, 0], 1e5),
    "HIRES": (hires, [1, 0, 0, 0, 0, 0, 0, 0.0057], 321.8122),
    "Van der Pol": (lambda t, y: [y[1], 1000 * (1 - y[0] ** 2) * y[1] - y[0]], [2, 0], 2000),
}
PROBLEMS = NON_STIFF | STIFF


def error_of(values, exact):
    """Relative to each entry's peak, which counts as at least 1e-3 of the largest."""
    peaks = np.abs(exact).max(axis=0)
    return (np.abs(values - exact) / np.maximum(peaks, 1e-3 * peaks.max())).max()


@cache
def reference(name):
    """The times, the solution at those, and the error of SciPy at our default tolerance."""
    function, y0, end = PROBLEMS[name]
    times = np.arange(65) * np.round(end / 64 * 2**12) / 2**12  # exact at a Unix time too
    span, (fine, usual) = (0, times[-1]), ("LSODA",) * 2 if name in STIFF else ("DOP853", "RK45")
    exact = solve_ivp(function, span, y0, fine, times, rtol=1e-13, atol=1e-16).y.T
    theirs = solve_ivp(function, span, y0, usual, times, rtol=1e-8, atol=1e-11).y.T
    return times, exact, error_of(theirs, exact)


def solve(name, method, scale, start):
    """Our error, what it may be, and the warnings."""
    (function, y0, _), (times, exact, their_error) = PROBLEMS[name], reference(name)
    plant = plants.ODE(
        lambda t, x, u: scale * np.asarray(function(t - start, x / scale)),
        x0=scale * np.asarray(y0, float),
        inputs=0,
    )
    span = start, start + times[-1]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = dynsys.simulate(plant, span, t_eval=start + times, method=method)
    allowed = 100 * max(result.parameters["rtol"], their_error)
    return error_of(result["x"] / scale, exact), allowed, [str(each.message) for each in caught]


@pytest.mark.slow
@pytest.mark.parametrize("method", [None, "compiled"])
@pytest.mark.parametrize(("scale", "start"), [(1e-12, 0), (1e-3, UNIX_TIME), (1e12, UNIX_TIME)])
def test_every_problem_is_solved_to_the_tolerance(method, scale, start):
    for name in PROBLEMS:
        error, allowed, said = solve(name, method, scale, start)
        assert (error <= allowed, said) == (True, []), f"{name}: {error:.1e}"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["A3", "B1", "D3", "D5", "E3", "Robertson"])
def test_fixed_steps_are_right_also_when_they_must_give_way(name):
    error, allowed, said = solve(name, "fixed", 1e-9, UNIX_TIME)
    assert error <= allowed
    assert all("error control instead" in each for each in said)
