"""The manual's examples of `Equations` are short, and agree with SciPy on the plain equations."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import dynsys
from tests.manual import BLOCK, ROOT

CODE = BLOCK.findall((ROOT / "docs/equations.md").read_text("utf-8"))
TIGHT = {"method": "DOP853", "rtol": 1e-11, "atol": 1e-12}


@pytest.fixture(scope="module")
def page():
    names = {}
    exec("\n".join(CODE), names)
    return names


def states_of(system, end):
    run = dynsys.simulate(system, end, method="compiled", rtol=1e-10)
    return run.t, np.hstack([run[key] for key in system.states])


def require_solution(system, end, rhs, start):
    t, states = states_of(system, end)
    exact = solve_ivp(rhs, (0, end), start, t_eval=t, **TIGHT).y.T
    assert np.abs(states - exact).max() < 1e-6


def pull(x, link=np.sin):
    """From both neighbours on a ring."""
    return link(np.roll(x, 1) - x) + link(np.roll(x, -1) - x)


def test_each_has_ten_lines_or_fewer():
    assert max(len(code.splitlines()) for code in CODE) <= 10


def test_kuramoto(page):
    require_solution(page["oscillators"], 20, lambda t, x: np.arange(6) + 4 * pull(x), np.zeros(6))


def test_averaging_pi(page):
    def rhs(t, x):
        angle, speed, p = x.reshape(3, 6)
        acceleration = p - np.arange(6) / 5 - speed + pull(angle)
        return np.concatenate([speed, acceleration, pull(p, np.positive) - speed])

    require_solution(dynsys.feedback(page["power"], page["averaging"]), 30, rhs, np.zeros(18))


def test_bounded_extremum_seeking(page):
    def rhs(t, x):
        cost = (x[0] - 1) ** 2 + (x[1] + 2) ** 2
        return [np.sqrt(omega / 2) * np.cos(omega * t + 2 * cost) for omega in (100, 130)]

    require_solution(page["seeker"], 3, rhs, np.zeros(2))


def test_feedback_optimization(page):
    def rhs(t, x):
        y, u = x.reshape(2, 2)
        gradient = np.array([0.5 * (y[0] - 1), 0.5 * (y[0] - 1) + y[1] - 1]) + 0.1 * u
        return [y[1] - 2 * y[0] + u[0], u[1] - y[1], *0.3 * (np.clip(u - gradient, 0, 0.9) - u)]

    require_solution(dynsys.feedback(page["plant"], page["optimizer"]), 50, rhs, np.zeros(4))


def test_platoon_by_the_method_of_steps(page):
    start = np.append(-12.0 * np.arange(5), np.full(5, 20.0))
    x, past = start, lambda t: start
    for k in range(50):

        def rhs(t, x, past=past, push=float(k < 25)):
            position, speed = past(t - 0.2).reshape(2, 5)
            return [*x[5:], push, *-np.diff(position + 10 * np.arange(5) + 2 * speed)]

        piece = solve_ivp(rhs, (0.2 * k, 0.2 * (k + 1)), x, dense_output=True, **TIGHT)
        x, past = piece.y[:, -1], piece.sol
    assert states_of(page["platoon"], 10)[1][-1] == pytest.approx(x, abs=1e-6)
