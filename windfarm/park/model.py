"""The Park model as a `WakeModel`: which turbine wakes which, and how strongly."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats, SparseMatrix
from dynsys.errors import InputError
from windfarm.layouts.spec import FarmSpec
from windfarm.park import kernels
from windfarm.park.kernels import Indices
from windfarm.wakes.model import INDUCTION, Control, Objective

#: The most wakes on rotors that a plant may hold, at 12 bytes each.
MAX_WAKES = 50_000_000


class WakeWeights(NamedTuple):
    """The squared wake weights, as the rows of a sparse matrix; see ``kernels``."""

    starts: Indices
    sources: Indices
    weights: Floats


@dataclass(eq=False)
class ParkWakes:
    """The `WakeModel` of a `ParkPlant`."""

    farm: FarmSpec
    wind_direction: float
    wind_speed: float
    expansion: float
    coupling: WakeWeights
    swept: Floats  # ½ ρ A, or zero if offline
    free: Floats  # ½ ρ A V∞³
    control: Control = INDUCTION

    @property
    def name(self) -> str:
        return "Park"

    def speeds(self, set_points: Floats, points: Floats | None = None) -> Floats:
        ratios = np.empty(set_points.size if points is None else points.shape[1])
        if points is None:
            kernels.speed_ratios(set_points, *self.coupling, ratios)
        else:
            rotors = self.farm.wind_frame(self.wind_direction)
            places = self.farm.wind_frame(self.wind_direction, points)
            kernels.field_ratios(
                set_points, rotors, self.farm.radius, self.expansion, places, ratios
            )
        return self.wind_speed * ratios

    def limited_totals(self, set_points: Floats, wind_speeds: Floats) -> Floats:
        downwind = np.argsort(self.farm.wind_frame(self.wind_direction)[0])
        turbines = downwind, self.swept, self.farm.limits
        work, out = np.zeros(set_points.size), np.empty(wind_speeds.size)
        kernels.limited_totals(set_points, *self.coupling, *turbines, wind_speeds, work, out)
        return out

    def objective(self) -> Objective:
        # Power scales with V∞³, so the optimum is the same at every speed, and defined at none.
        return partial(self.total_and_gradient, free=self.swept / (self.swept.max() or 1.0))

    def total_and_gradient(self, a: Floats, free: Floats) -> tuple[float, Floats]:
        gradient = np.zeros(a.size)
        return kernels.total_and_gradient(a, *self.coupling, free, gradient), gradient

    def working_bounds(self, gusts: float = 0.0) -> tuple[Floats, Floats]:
        lower, upper = self.control.bounds
        return np.full(self.swept.size, lower), np.full(self.swept.size, upper)

    def influence(self) -> SparseMatrix:
        return pattern([self.coupling])


def couple(farm: FarmSpec, direction: float, expansion: float) -> WakeWeights:
    """Work out the coupling of a farm for wind from ``direction``, in degrees."""
    frame = farm.wind_frame(direction)
    geometry = frame[0], frame[1], farm.radius, expansion
    starts = np.empty(farm.radius.size + 1, np.uint32)
    count = kernels.count_wakes(*geometry, starts)
    if count > MAX_WAKES:
        raise InputError(
            f"At {direction:g}° the wakes of this farm reach rotors {count:,} times; the limit is "
            f"{MAX_WAKES:,}. Split the farm, or check wake_expansion ({expansion:g})."
        )
    sources, weights = np.empty(count + 1, np.uint32), np.empty(count)
    kernels.weigh_wakes(*geometry, sources, weights)
    return WakeWeights(starts, sources[:count], weights)


def pattern(couplings: Sequence[WakeWeights]) -> SparseMatrix:
    """Which inductions each turbine's power depends on, under any of the couplings."""
    from scipy import sparse

    turbines = couplings[0].starts.size - 1
    union = sparse.eye_array(turbines, dtype=bool, format="csr")
    for starts, sources, _ in couplings:
        union += sparse.csr_array((np.ones(sources.size, bool), sources, starts), union.shape)
    return union
