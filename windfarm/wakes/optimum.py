"""The set-points that make the most power, found with the model. No scheme may use them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats
from dynsys.errors import RunError
from windfarm.wakes.model import Bounds, CheckedBounds, Objective, WakeModel, checked_bounds

_MAX_RESTARTS = 6  # bounds the time; each costs as much as the first search
_NEGLIGIBLE_GAIN = 1e-7  # of the farm's power, from a restart: under a watt on 10 MW
_ROUNDING = 1e-12  # relative, of a sum of many turbines' powers
#: The objective is of order one for each turbine, so a gradient this small is zero.
_GRADIENT_TOLERANCE = 1e-9
_MAX_ITERATIONS = 5000
_ITERATION_LIMIT_REACHED = 1  # the status of L-BFGS-B


class _Climb(NamedTuple):
    """Where a local search ended."""

    set_points: Floats
    total: float
    converged: bool

    def beats(self, other: "_Climb") -> bool:
        """Whether it is better by more than rounding."""
        return self.total > other.total + _ROUNDING * abs(other.total)


def optimal_set_points(wakes: WakeModel, bounds: Bounds | None) -> Floats:
    """Climb from each of the control's starts, and then from the model's restarts while they gain.

    The power has flat parts and several peaks, so the result is the best that was found.
    """
    limits, objective = checked_bounds(bounds, wakes), wakes.objective()
    greedy = np.clip(wakes.control.greedy, *limits)
    best = _Climb(greedy, objective(greedy)[0], converged=True)
    for start in wakes.control.starts:
        found = _climb(objective, start, limits, wakes.search_tolerance)
        if found.beats(best):
            best = found
    for _ in range(_MAX_RESTARTS):
        restart = wakes.restart_from(best.set_points, limits)
        if restart is None:
            break
        found = _climb(objective, restart, limits, wakes.search_tolerance)
        gain = found.total - best.total
        if found.beats(best):
            best = found
        if gain <= _NEGLIGIBLE_GAIN * best.total:
            best = best._replace(converged=True)
            break
    if not best.converged:
        raise RunError("The search for the optimal policy did not converge.")
    return wakes.greedy_if_unreached(best.set_points, greedy)


def improved_set_points(wakes: WakeModel, start: Floats, bounds: CheckedBounds) -> Floats:
    """Climb from the optimum of a similar wind, and from the greedy policy if that is better."""
    objective, greedy = wakes.objective(), np.clip(wakes.control.greedy, *bounds)
    best = _climb(objective, start, bounds, wakes.search_tolerance)
    if objective(greedy)[0] >= best.total:
        best = _climb(objective, greedy, bounds, wakes.search_tolerance)
    return wakes.greedy_if_unreached(best.set_points, greedy)


def _climb(
    objective: Objective, start: ArrayLike, bounds: CheckedBounds, tolerance: float
) -> _Climb:
    """Maximize the farm's power by L-BFGS-B on the model's gradient."""
    from scipy import optimize

    def loss(set_points: Floats) -> tuple[float, Floats]:
        total, gradient = objective(set_points)
        return -total, -gradient

    run = optimize.minimize(
        loss,
        np.clip(start, *bounds),
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(*bounds),
        options={"ftol": tolerance, "gtol": _GRADIENT_TOLERANCE, "maxiter": _MAX_ITERATIONS},
    )
    converged = run.get("status") != _ITERATION_LIMIT_REACHED
    return _Climb(np.asarray(run.x, dtype=np.float64), -float(run.fun), converged)
