"""The Park model: as a `WakeModel` on kernels of its own, and as a `Wake` for the solver."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats, SparseMatrix
from dynsys.errors import InputError
from dynsys.jit.kernels import kernel
from windfarm.site.geometry import FarmSpec
from windfarm.wakes import park_kernels
from windfarm.wakes.model import INDUCTION, CheckedBounds, Control, Objective
from windfarm.wakes.park_kernels import Indices
from windfarm.wakes.wake import Place, Rotor, Wake

WAKE_EXPANSION = 0.04  # the thesis's k, which is the usual one offshore
#: The most wakes on rotors that a plant may hold, at 12 bytes each.
MAX_WAKES = 50_000_000


class WakeWeights(NamedTuple):
    """The squared wake weights, as the rows of a sparse matrix; see ``park_kernels``."""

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
    air_density: float
    coupling: WakeWeights
    swept: Floats  # ½ ρ A, or zero if offline
    free: Floats  # ½ ρ A V∞³
    control: Control = INDUCTION

    name = "Park"
    keeps_to_limits = False
    search_tolerance = 1e-15  # rounding, since the gradient is exact

    @property
    def arguments(self) -> Mapping[str, float]:
        return {"wake_expansion": self.expansion, "air_density": self.air_density}

    @property
    def running(self) -> Floats:
        return np.where(self.swept > 0, 1.0, 0.0)

    def speeds(self, set_points: Floats, points: Floats | None = None) -> Floats:
        ratios = np.empty(set_points.size if points is None else points.shape[1])
        if points is None:
            park_kernels.speed_ratios(set_points, *self.coupling, ratios)
        else:
            rotors = self.farm.wind_frame(self.wind_direction)
            places = self.farm.wind_frame(self.wind_direction, points)
            park_kernels.field_ratios(
                set_points, rotors, self.farm.radius, self.expansion, places, ratios
            )
        return self.wind_speed * ratios

    def total_and_gradient(self, set_points: Floats) -> tuple[float, Floats]:
        return self._total_and_gradient(set_points, self.free)

    def limited_totals(self, set_points: Floats, wind_speeds: Floats) -> Floats:
        downwind = np.argsort(self.farm.wind_frame(self.wind_direction)[0])
        work, out = np.zeros(set_points.size), np.empty(wind_speeds.size)
        park_kernels.limited_totals(
            set_points,
            *self.coupling,
            downwind,
            self.swept,
            self.farm.limits,
            wind_speeds,
            work,
            out,
        )
        return out

    def objective(self) -> Objective:
        # Power scales with V∞³, so the optimum is the same at every speed, and defined at none.
        return partial(self._total_and_gradient, free=self.swept / (self.swept.max() or 1.0))

    def _total_and_gradient(self, a: Floats, free: Floats) -> tuple[float, Floats]:
        gradient = np.zeros(a.size)
        return park_kernels.total_and_gradient(a, *self.coupling, free, gradient), gradient

    def restart_from(self, set_points: Floats, bounds: CheckedBounds) -> None:
        """Ideal rotors without limits add no flat parts to those that the starts allow for."""

    def greedy_if_unreached(self, set_points: Floats, greedy: Floats) -> Floats:
        """An ideal rotor without limits reaches any set-point."""
        return set_points

    def power_by_direction(self, a: Floats, directions: Floats) -> Floats:
        """Each turbine's watts in other winds. Rows of ``a`` broadcast against the degrees."""
        a, angles = np.broadcast_arrays(a, np.radians(directions[..., None] % 360.0))
        order = np.argsort(angles[..., 0], axis=None)
        increasing = angles[..., 0].ravel()[order]
        rows = a.reshape(-1, self.swept.size)[order] * self.running
        places, squares = np.ascontiguousarray(self.farm.offsets), np.zeros(rows.shape)
        park_kernels.add_wake_squares(
            places, self.farm.radius, self.expansion, increasing, rows, squares
        )
        v = np.maximum(1 - 2 * np.sqrt(squares), 0.0)
        power = np.empty(rows.shape)
        power[order] = self.free * 4 * rows * (1 - rows) ** 2 * v * v * v
        return power.reshape(a.shape)

    def working_bounds(self, gusts: float = 0.0) -> CheckedBounds:
        lower, upper = self.control.bounds
        return np.full(self.swept.size, lower), np.full(self.swept.size, upper)

    def influence(self) -> SparseMatrix:
        return pattern([self.coupling], self.swept.size)


def couple(farm: FarmSpec, direction: float, expansion: float) -> WakeWeights:
    """Work out the coupling of a farm for wind from ``direction``, in degrees."""
    frame = farm.wind_frame(direction)
    geometry = frame[0], frame[1], farm.radius, expansion
    starts = np.empty(farm.radius.size + 1, np.uint32)
    count = park_kernels.count_wakes(*geometry, starts)
    if count > MAX_WAKES:
        raise InputError(
            f"At {direction:g}° the wakes of this farm reach rotors {count:,} times; the limit is "
            f"{MAX_WAKES:,}. Split the farm, or check wake_expansion ({expansion:g})."
        )
    sources, weights = np.empty(count + 1, np.uint32), np.empty(count)
    park_kernels.weigh_wakes(*geometry, sources, weights)
    return WakeWeights(starts, sources[:count], weights)


def pattern(couplings: Iterable[WakeWeights], turbines: int) -> SparseMatrix:
    """Which inductions each turbine's power depends on, under any of the couplings."""
    from scipy import sparse

    union = sparse.eye_array(turbines, dtype=bool, format="csr")
    for starts, sources, _ in couplings:
        union += sparse.csr_array((np.ones(sources.size, bool), sources, starts), union.shape)
    return union


@kernel(borrows=True)
def _footprint(
    behind: Floats, aside: Floats, radius: Floats, ambient: float, expansion: float, weight: Floats
) -> None:
    park_kernels.weigh_places(behind, aside, radius, expansion, weight)


@kernel(inline="always")
def _deficit(rotor: Rotor, place: Place) -> tuple[float, float]:
    return 2.0 * rotor.induction * place.weight, 0.0


#: For the general solver, whose `Layout` holds the expansion.
PARK = Wake("Park", _deficit, footprint=_footprint)
