"""The two policies that a scheme is measured against. Both use the model; no scheme may."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from dynsys.arguments import Floats, as_bounds
from dynsys.errors import InputError, RunError
from windfarm.park import kernels

if TYPE_CHECKING:
    from windfarm.park.plant import ParkPlant

#: The induction at which a turbine alone makes the most power (Betz).
GREEDY = 1 / 3
#: The range of induction in the thesis.
BOUNDS = (0.1, 0.5)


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


def checked_bounds(bounds: Any, turbines: int) -> tuple[Floats, Floats]:
    """The least and the greatest induction of each turbine."""
    lower, upper = as_bounds(bounds, (turbines,))
    if (bad := (lower < 0) | (upper > 1)).any():
        raise InputError(
            f"bounds need 0 ≤ lower ≤ upper ≤ 1, got ({lower[bad][0]:g}, {upper[bad][0]:g})."
        )
    return lower, upper


def best_induction(plant: "ParkPlant", lower: Floats, upper: Floats) -> Floats:
    """Maximize the farm's power by L-BFGS-B on the exact gradient."""
    from scipy.optimize import Bounds, minimize

    # Power scales with V∞³, so the optimum is the same at every speed, and defined at none.
    free = plant._swept / (plant._swept.max() or 1.0)
    coupling = plant._coupling

    def loss(a: Floats) -> tuple[float, Floats]:
        gradient = np.zeros(a.size)
        return -kernels.total_and_gradient(a, *coupling, free, gradient), -gradient

    # The power is not concave, and is flat where a wake has stopped the wind: start from both ends.
    runs = [
        minimize(
            loss,
            np.clip(start, lower, upper),
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(lower, upper),
            options={"ftol": 1e-15, "gtol": 1e-9, "maxiter": 5000},
        )
        for start in (GREEDY, 0.1)
    ]
    first, second = runs
    best = second if second.fun < first.fun - 1e-12 * abs(first.fun) else first
    if best.get("status") == 1:
        raise RunError(f"The search for the optimal policy did not converge: {best.message}")
    return np.asarray(best.x, dtype=np.float64)
