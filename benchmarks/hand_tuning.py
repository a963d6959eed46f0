"""The plant time that `tune` needs, against settings from a random search on each problem.

``python -m benchmarks.hand_tuning`` prints the table, and ``--search`` looks for the settings anew.
"""

import sys
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numba
import numpy as np
from numpy.typing import ArrayLike

import dynsys
import plants
import schemes
from dynsys.arguments import Floats

Law = schemes.HighOrderDSPA | schemes.SampledDSPA
_TRIALS = 300


def peak(u: Floats) -> Floats:
    return 5 - (u - 2) ** 2


def pid_cost(gains: Floats) -> Floats:
    """The mean squared error from 10 s to 100 s of a step response of e^(−5s)/(1 + 20s)."""
    k, t_i, t_d = gains[0], gains[1], gains[2]
    dt, u = 0.05, np.zeros(2000)
    y = integral = filtered = cost = 0.0
    for step in range(u.size):
        integral += (1 - y) * dt
        slope = (y - filtered) / (t_d / 10 + dt)
        filtered += dt * slope
        u[step] = k * (1 - y + integral / t_i - t_d * slope)
        if step >= 200:
            cost += (1 - y) ** 2 * dt / 90
        y += (1 - np.exp(-dt / 20)) * ((u[step - 100] if step >= 100 else 0.0) - y)
    return np.array([cost])


class Problem(NamedTuple):
    """A plant and its hand settings.

    Those are amplitude, frequency, gain and filter corner; for the sampled scheme, three
    amplitudes and three gains.
    """

    name: str
    plant: dynsys.System
    hand: tuple[float, ...]
    phase: Callable[[float], float] = lambda omega: 0.0
    #: What both sides may use: the share of the range, and the frequency that `tune` is given.
    amplitude: float = 0.05
    frequency: float | None = None
    theta0: ArrayLike = 0.0
    bounds: tuple[ArrayLike, ArrayLike] = (-1, 5)
    best: ArrayLike = 2.0
    sampled: bool = False

    def tuned(self) -> Law:
        plant, theta0, bounds = self.plant, self.theta0, self.bounds
        if self.sampled:
            return schemes.tune(
                plant, None, theta0=theta0, bounds=bounds, scheme=schemes.SampledDSPA
            )
        return schemes.tune(
            plant, None, theta0=theta0, bounds=bounds, maximize=True, frequencies=self.frequency
        )

    def by_hand(self, values: ArrayLike) -> Law:
        hand = np.asarray(values, float)
        if self.sampled:
            steps = schemes.Sinusoids(hand[:3], np.pi * 0.8 ** np.arange(1, 4))
            return schemes.SampledDSPA(
                None, steps, theta0=self.theta0, gain=hand[3:], bounds=self.bounds
            )
        amplitude, omega, gain, corner = hand
        return schemes.HighOrderDSPA(
            None,
            schemes.Sinusoids(amplitude, [omega], phase=self.phase(omega)),
            theta0=self.theta0,
            gain=gain,
            low_pass=corner,
            high_pass=corner,
            bounds=self.bounds,
            maximize=True,
        )

    def time(self, scheme: Law, duration: float) -> float:
        """After which θ stays within 1% of its range from the optimum."""
        if isinstance(scheme, schemes.SampledDSPA):
            run = scheme.run(self.plant, int(duration))
        else:
            run = dynsys.simulate(dynsys.feedback(self.plant, scheme), duration, method="compiled")
        width = np.subtract(self.bounds[1], self.bounds[0])
        away = (np.abs(run["theta"] - np.asarray(self.best)) > width / 100).any(axis=1)
        return float(run.t[away][-1]) if not away[-run.t.size // 4 :].any() else np.inf


_MAP = plants.StaticMap(numba.njit(peak), 1)
_LAG = plants.Filtered(_MAP, 3.0)
PROBLEMS = [
    Problem("static map", _MAP, (0.29, 0.95, 3.6, 0.57), frequency=1.0),
    Problem(
        "noise",
        plants.Noisy(_MAP, 0.25, hold=0.1, seed=0),
        (0.6, 0.84, 0.44, 0.36),
        amplitude=0.1,
        frequency=1.0,
    ),
    Problem("5 s delay", plants.Delayed(_MAP, 5.0), (0.3, 1.7, 1.2, 1.0), lambda w: 5 * w),
    Problem("3 s lag", _LAG, (0.3, 0.83, 2.6, 0.16), lambda w: np.arctan(3 * w)),
    Problem(
        "3 s lag, 3 rad/s", _LAG, (0.3, 3.0, 26.0, 0.55), lambda w: np.arctan(3 * w), frequency=3.0
    ),
    Problem(
        "PID gains",
        plants.StaticMap(numba.njit(pid_cost), 3, outputs=1),
        (0.02, 0.21, 0.044, 1e5, 7.5e4, 5.8e4),
        theta0=[4.06, 9.25, 2.31],
        bounds=([1, 5, 0], [6, 50, 4]),
        best=[3.4696, 27.1157, 1.9983],
        sampled=True,
    ),
]


def search(problem: Problem, tuned: Law) -> tuple[float, ...]:
    """Random changes to the settings, each kept if it helps and still settles at twice the gain.

    The frequency may be up to twice the tuned one, unless both sides are given theirs.
    """
    rng, best, least = np.random.default_rng(0), np.array(problem.hand), np.inf
    peaks = np.atleast_1d(problem.amplitude * np.subtract(problem.bounds[1], problem.bounds[0]))
    highest = problem.frequency or 2 * tuned.dither.spectrum.highest
    most = [*peaks, np.inf if problem.sampled else highest, np.inf, np.inf]
    doubled = [1, 1, 1, 2, 2, 2] if problem.sampled else [1, 1, 2, 1]
    duration = 2 * tuned.settling_time
    for trial in range(_TRIALS):
        spread = 0.0 if trial == 0 else 0.25  # the first trial times the settings as they are
        values = np.minimum(best * np.exp(rng.normal(0, spread, best.size)), most)
        values = np.array([float(f"{value:.2g}") for value in values])
        time = problem.time(problem.by_hand(values), duration)
        if time < least and problem.time(problem.by_hand(values * doubled), duration) < np.inf:
            best, least = values, time
    return tuple(best.tolist())


def main(arguments: list[str]) -> None:
    """Print a row for each problem."""
    print("| Problem | Tuned | settling_time | Probes | By hand | Ratio | Hand settings |")
    print("|---" * 7 + "|")
    for problem in PROBLEMS:
        scheme = problem.tuned()
        duration = 2 * scheme.settling_time
        with warnings.catch_warnings(action="ignore"):
            hand = search(problem, scheme) if "--search" in arguments else problem.hand
        ours, theirs = (problem.time(each, duration) for each in (scheme, problem.by_hand(hand)))
        assert scheme.tuning is not None
        cells = f"{ours:.0f} | {scheme.settling_time:.0f} | {scheme.tuning.probes} | {theirs:.0f}"
        print(f"| {problem.name} | {cells} | {ours / theirs:.1f} | {hand} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
