"""Any `Wake` as a `WakeModel`, with the turbines' curves and limits."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats, SparseMatrix
from dynsys.errors import InputError
from windfarm.flow.kernels import COMMAND, FREE, LOSS, POWER, ROWS, SHED, SPEED, YAW, Flow
from windfarm.flow.pairs import influence_of, pairs_of
from windfarm.flow.physics import Physics
from windfarm.flow.rotors import greatest_inductions, greedy_induction
from windfarm.layouts.spec import FarmSpec
from windfarm.wakes.model import Control, Objective

_POINTS_AT_ONCE = 4_000_000  # points of a map times turbines
_RECOVERY = 1.3  # how much faster a waked turbine's wind may get under coordination


class Solved(NamedTuple):
    """The arrays of a steady solve; see ``kernels``."""

    work: Floats
    shed: Floats


@dataclass(eq=False)
class FlowWakes:
    """The `WakeModel` of a `SteadyPlant`."""

    physics: Physics
    farm: FarmSpec
    control: Control
    wind_direction: float
    wind_speed: float
    running: Floats  # 1, or 0 if offline

    @property
    def name(self) -> str:
        return self.physics.wake.name

    @cached_property
    def flow(self) -> Flow:
        """The wakes of this direction."""
        return self.physics.flow([self.wind_direction])

    @cached_property
    def _greedy_induction(self) -> float:
        return greedy_induction(self.farm)

    def solve(self, set_points: Floats, wind_speed: float | None = None) -> Solved:
        """The steady flow, by default at this model's wind speed."""
        work, shed = np.zeros((ROWS, self.running.size)), np.zeros((self.running.size, 1, SHED))
        work[FREE] = self.wind_speed if wind_speed is None else wind_speed
        work[COMMAND] = self.running * (
            self._greedy_induction if self.physics.steers else set_points
        )
        if self.physics.steers:
            work[YAW] = np.radians(set_points)
        self.physics.kernels.solve(self.flow, 0, work, shed, 0, 0.0)
        if np.isnan(work[LOSS].sum()):
            first = next(j for j in self.flow.pairs.order[0] if np.isnan(work[LOSS, j]))
            raise InputError(
                f"The deficit of {self.physics.wake!r} is negative or no real number at turbine "
                f"{self.farm.names[first]}. Check it there, as in the near wake."
            )
        return Solved(work, shed)

    def power(self, set_points: Floats) -> Floats:
        """Watts for each turbine."""
        return np.asarray(self.solve(set_points).work[POWER])

    def speeds(self, set_points: Floats, points: Floats | None = None) -> Floats:
        work, shed = self.solve(set_points)
        if points is None:
            return np.asarray(work[SPEED])
        ratios, ambient = np.empty(points.shape[1]), self.flow.ambient
        step = max(_POINTS_AT_ONCE // self.running.size, 1)
        for part in (slice(first, first + step) for first in range(0, ratios.size, step)):
            direction = [self.wind_direction]
            pairs = pairs_of(self.farm, self.physics.wake, ambient, direction, points[:, part])
            self.physics.kernels.field(pairs, ambient, shed, ratios[part])
        return self.wind_speed * ratios

    def limited_totals(self, set_points: Floats, wind_speeds: Floats) -> Floats:
        return np.array([self.solve(set_points, speed).work[POWER].sum() for speed in wind_speeds])

    def objective(self) -> Objective:
        unit = self.power(np.full(self.running.size, self.control.greedy)).max() or 1.0

        def scaled(set_points: Floats) -> tuple[float, Floats]:
            total, gradient = self.total_and_gradient(set_points)
            return total / unit, gradient / unit

        return scaled

    def total_and_gradient(self, set_points: Floats) -> tuple[float, Floats]:
        """The farm's watts, and their derivative by each set-point."""
        (work, shed), gradient = self.solve(set_points), np.empty(set_points.size)
        row, unit = (YAW, np.pi / 180) if self.physics.steers else (COMMAND, 1.0)
        self.physics.kernels.gradient(self.flow, work, shed, row, gradient)
        return float(work[POWER].sum()), gradient * unit * self.running

    def working_bounds(self, gusts: float = 0.0) -> tuple[Floats, Floats]:
        lower, upper = (np.full(self.running.size, float(each)) for each in self.control.bounds)
        if self.physics.steers:
            return lower, upper
        greedy, used = self.control.greedy, np.zeros(self.running.size)
        own = self.speeds(np.full(self.running.size, greedy))
        highest = np.minimum(_RECOVERY * own, self.wind_speed)
        speeds = np.ascontiguousarray(np.linspace(own * (1 - 3 * gusts), highest, 20).T)
        greatest_inductions(self.flow.rotors, speeds, greedy, used)
        upper = np.where(used < greedy, used, upper)
        # Far above its rated speed, or stopped, a turbine has nothing to choose.
        idle = upper < 1.2 * lower
        return np.where(idle, greedy, lower), np.where(idle, greedy, upper)

    def influence(self) -> SparseMatrix:
        return influence_of(self.flow.pairs)
