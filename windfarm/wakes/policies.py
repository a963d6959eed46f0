"""The two policies that a scheme is measured against. Both use the model; no scheme may."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dynsys.arguments import Floats, as_bounds
from dynsys.errors import InputError, RunError
from windfarm.wakes.model import Bounds, Control, WakeModel


@dataclass(frozen=True, eq=False, repr=False)
class Policy:
    """A set-point for every turbine, and the power that it gives.

    Parameters
    ----------
    induction : ndarray, shape (turbines,)
        Axial induction factors; zero for a turbine that is offline.
    power : ndarray, shape (turbines,)
        Watts.
    """

    induction: Floats
    power: Floats

    @property
    def total(self) -> float:
        """The farm's power in watts."""
        return float(self.power.sum())

    def __repr__(self) -> str:
        return f"<Policy: {self.power.size} turbines, {self.total / 1e6:.4f} MW>"


def captured_gain(achieved: float, greedy: float, optimal: float) -> float | None:
    """The share of the attainable gain that was achieved; None if there is none to attain."""
    return (achieved - greedy) / (optimal - greedy) if optimal > greedy * (1 + 1e-9) else None


def checked_bounds(bounds: Bounds, control: Control, turbines: int) -> tuple[Floats, Floats]:
    """The least and the greatest set-point of each turbine."""
    lower, upper = as_bounds(bounds, (turbines,))
    least, most = control.limits
    if (bad := (lower < least) | (upper > most)).any():
        given = f"({lower[bad][0]:g}, {upper[bad][0]:g})"
        raise InputError(f"bounds need {least:g} ≤ lower ≤ upper ≤ {most:g}, got {given}.")
    return lower, upper


def optimal_set_points(wakes: WakeModel, bounds: Bounds) -> Floats:
    """Maximize the farm's power by L-BFGS-B on the model's gradient."""
    from scipy import optimize

    lower, upper = checked_bounds(bounds, wakes.control, len(wakes.farm.names))
    objective = wakes.objective()

    def loss(set_points: Floats) -> tuple[float, Floats]:
        total, gradient = objective(set_points)
        return -total, -gradient

    best: Any = None
    for start in wakes.control.starts:
        run = optimize.minimize(
            loss,
            np.clip(start, lower, upper),
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(lower, upper),
            options={"ftol": 1e-15, "gtol": 1e-9, "maxiter": 5000},
        )
        if best is None or run.fun < best.fun - 1e-12 * abs(best.fun):
            best = run
    if best.get("status") == 1:
        raise RunError(f"The search for the optimal policy did not converge: {best.message}")
    return np.asarray(best.x, dtype=np.float64)
