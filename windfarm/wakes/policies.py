"""The two policies that a scheme is measured against. Both use the model; no scheme may."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, as_bounds
from dynsys.errors import InputError, RunError
from windfarm.wakes.model import Bounds, Control, Objective, WakeModel

NOTABLE = 1.001  # the ratio of the optimal to the greedy


@dataclass(frozen=True, eq=False, repr=False)
class Policy:
    """A set-point for every turbine, and the power that it gives.

    Parameters
    ----------
    induction : ndarray, shape (turbines,)
        The set-points: axial induction factors, or yaw angles under yaw control. Zero for a
        turbine that is offline.
    power : ndarray, shape (turbines,)
        Watts.
    """

    induction: Floats
    power: Floats

    @property
    def set_points(self) -> Floats:
        """``induction``, under a name that suits either control."""
        return self.induction

    @property
    def total(self) -> float:
        """The farm's power in watts."""
        return float(self.power.sum())

    def __repr__(self) -> str:
        return f"<Policy: {self.power.size} turbines, {self.total / 1e6:.4f} MW>"


def captured_gain(achieved: float, greedy: float, optimal: float) -> float | None:
    """The share of the attainable gain that was achieved; None if there is none to attain."""
    return (achieved - greedy) / (optimal - greedy) if optimal > greedy * (1 + 1e-9) else None


def notable_share(achieved: float, greedy: float, optimal: float) -> float | None:
    """The same, but None too for a gain under 0.1%, of which a share says nothing."""
    return captured_gain(achieved, greedy, optimal) if optimal > greedy * NOTABLE else None


def checked_bounds(bounds: Bounds | None, control: Control, turbines: int) -> tuple[Floats, Floats]:
    """The least and the greatest set-point of each turbine."""
    lower, upper = as_bounds(control.bounds if bounds is None else bounds, (turbines,))
    least, most = control.limits
    if (bad := (lower < least) | (upper > most)).any():
        given = f"({lower[bad][0]:g}, {upper[bad][0]:g})"
        raise InputError(f"bounds need {least:g} ≤ lower ≤ upper ≤ {most:g}, got {given}.")
    return lower, upper


def seeking_bounds(
    bounds: Bounds | None, wakes: WakeModel, gusts: float = 0.0
) -> tuple[Floats, Floats]:
    """The bounds for a model-free method, which cannot leave a range where nothing responds."""
    if bounds is None:
        return wakes.working_bounds(gusts)
    return checked_bounds(bounds, wakes.control, len(wakes.farm.names))


def optimal_set_points(wakes: WakeModel, bounds: Bounds | None) -> Floats:
    """The best of the climbs from the control's starts."""
    limits = checked_bounds(bounds, wakes.control, len(wakes.farm.names))
    climbs = [climb(wakes.objective(), start, limits) for start in wakes.control.starts]
    best = climbs[0]
    for each in climbs[1:]:
        best = each if each.beats(best) else best
    if not best.converged:
        raise RunError("The search for the optimal policy did not converge.")
    return best.set_points


class Climb(NamedTuple):
    """Where a local search ended."""

    set_points: Floats
    total: float
    converged: bool

    def beats(self, other: "Climb") -> bool:
        """Whether it is better by more than rounding."""
        return self.total > other.total + 1e-12 * abs(other.total)


def climb(
    objective: Objective, start: ArrayLike, bounds: tuple[Floats, Floats], tolerance: float = 1e-15
) -> Climb:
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
        options={"ftol": tolerance, "gtol": 1e-9, "maxiter": 5000},
    )
    return Climb(np.asarray(run.x, dtype=np.float64), -float(run.fun), run.get("status") != 1)
