"""Any `Wake` as a `WakeModel`, with the turbines' curves and limits."""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from dynsys.arguments import Floats, SparseMatrix
from dynsys.errors import InputError
from windfarm.site.geometry import FarmSpec
from windfarm.wakes.model import CheckedBounds, Control, Objective
from windfarm.wakes.pairs import influence_of
from windfarm.wakes.physics import Physics, PhysicsArguments
from windfarm.wakes.rotors import greatest_inductions, greedy_induction
from windfarm.wakes.solver import (
    COMMAND,
    FREE,
    LOSS,
    POWER,
    ROWS,
    SHED_INDUCTION,
    SHED_VALUES,
    SPEED,
    YAW,
    Flow,
    batch_shape,
)

AT_RATED = 0.999  # the share of its rating at which a turbine has it, but for a rounded curve
_POINTS_AT_ONCE = 4_000_000  # points of a map times turbines, which bounds the memory of its pairs

# The search for the optimum. These were found by trial.
_JUST_BELOW = 1e-3  # of induction, under that at which a turbine runs: enough to have a gradient
_NEARLY_EQUAL = 1e-5  # a set-point that the search has left this close to that induction is at it
_ROUNDING = 1e-9  # of an induction
_TRIAL_YAW = 0.6  # of each bound; by default the ±15° from which the search starts
_MAX_TRIAL_TURBINES = 300  # each costs three solves of the whole farm

# What a turbine assumes of its own wind, to know which set-points can have an effect.
_RECOVERY = 1.3  # how much faster a waked turbine's wind may get under coordination
_GUST_DEVIATIONS = 3  # how far below its mean the wind may fall
_SPEEDS_TRIED = 20  # between those two
_NARROWEST_RANGE = 1.2  # the upper bound over the lower, below which seeking is pointless


class Solved(NamedTuple):
    """The arrays of a steady solve; see ``solver``."""

    work: Floats
    shed: Floats

    @property
    def induction(self) -> Floats:
        """That at which each turbine runs, which may be below its set-point."""
        return self.shed[:, 0, SHED_INDUCTION]


@dataclass(eq=False)
class FlowWakes:
    """The `WakeModel` of a `SteadyPlant`."""

    physics: Physics
    farm: FarmSpec
    control: Control
    wind_direction: float
    wind_speed: float
    running: Floats

    keeps_to_limits = True
    search_tolerance = 1e-11  # the gradient is by differences, and no more accurate than this

    @property
    def name(self) -> str:
        return self.physics.wake.name

    @property
    def arguments(self) -> PhysicsArguments:
        return self.physics.arguments

    @cached_property
    def flow(self) -> Flow:
        """The wakes of this direction."""
        return self.physics.flow(self.wind_direction)

    @cached_property
    def _greedy_induction(self) -> float:
        return greedy_induction(self.farm)

    def at_speed(self, wind_speed: float) -> Self:
        """The same wakes in another free wind speed."""
        flow, greedy = self.flow, self._greedy_induction
        other = copy.copy(self)
        vars(other).update(wind_speed=wind_speed, flow=flow, _greedy_induction=greedy)
        return other

    def below_rating(self, set_points: Floats) -> NDArray[np.bool_]:
        """Which turbines run below their rated power. Where none does, nothing can be gained."""
        power = self.solve(set_points).work[POWER]
        return np.asarray((power > 0) & (power < AT_RATED * self.farm.ratings))

    def solve(self, set_points: Floats, wind_speed: float | None = None) -> Solved:
        """The steady flow, by default at this model's wind speed."""
        work = np.zeros((ROWS, self.running.size))
        shed = np.zeros((self.running.size, 1, SHED_VALUES))
        work[FREE] = self.wind_speed if wind_speed is None else wind_speed
        if self.control.steers:
            work[COMMAND] = self.running * self._greedy_induction
            work[YAW] = np.radians(set_points)
        else:
            work[COMMAND] = self.running * set_points
        self.physics.kernels.solve(self.flow, work, shed, np.empty(batch_shape(len(shed))), 0, 0.0)
        if np.isnan(work[LOSS].sum()):
            first = next(j for j in self.flow.pairs.order if np.isnan(work[LOSS, j]))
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
        for first in range(0, ratios.size, step):
            part = slice(first, first + step)
            pairs = self.physics.pairs(self.wind_direction, ambient, points[:, part])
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
        work, shed = self.solve(set_points)
        gradient = np.empty(set_points.size)
        row, unit = (YAW, np.pi / 180) if self.control.steers else (COMMAND, 1.0)
        self.physics.kernels.gradient(self.flow, work, shed, row, gradient)
        return float(work[POWER].sum()), gradient * unit * self.running

    def restart_from(self, set_points: Floats, bounds: CheckedBounds) -> Floats:
        if self.control.steers:
            return self._with_better_sides(set_points, bounds)
        # Above the induction at which a turbine runs, there is no gradient to follow.
        used = self.solve(set_points).induction
        at_or_above = (used > 0) & (used < set_points + _NEARLY_EQUAL)
        return np.where(at_or_above, used - _JUST_BELOW, set_points)

    def _with_better_sides(self, yaw: Floats, bounds: CheckedBounds) -> Floats:
        """From upwind to downwind, steer a wake to the other side, or further, where that helps."""
        lower, upper = bounds
        total = self.power(yaw).sum()
        for j in self.flow.pairs.order[:_MAX_TRIAL_TURBINES]:
            for angle in (-yaw[j], _TRIAL_YAW * lower[j], _TRIAL_YAW * upper[j]):
                trial = yaw.copy()
                trial[j] = np.clip(angle, lower[j], upper[j])
                if (power := self.power(trial).sum()) > total:
                    yaw, total = trial, power
        return yaw

    def greedy_if_unreached(self, set_points: Floats, greedy: Floats) -> Floats:
        """Such a turbine is greedy in this wind, and should stay so in others."""
        if self.control.steers:
            return set_points
        reached = self.solve(set_points).induction > set_points - _ROUNDING
        return np.where(reached, set_points, np.maximum(greedy, set_points))

    def working_bounds(self, gusts: float = 0.0) -> CheckedBounds:
        lower, upper = (np.full(self.running.size, float(each)) for each in self.control.bounds)
        if self.control.steers:
            return lower, upper
        greedy, used = self.control.greedy, np.zeros(self.running.size)
        own = self.speeds(np.full(self.running.size, greedy))
        highest = np.minimum(_RECOVERY * own, self.wind_speed)
        lowest = own * (1 - _GUST_DEVIATIONS * gusts)
        speeds = np.ascontiguousarray(np.linspace(lowest, highest, _SPEEDS_TRIED).T)
        greatest_inductions(self.flow.rotors, speeds, greedy, used)
        upper = np.where(used < greedy, used, upper)
        # Far above its rated speed, or stopped, a turbine has nothing to choose.
        idle = upper < _NARROWEST_RANGE * lower
        return np.where(idle, greedy, lower), np.where(idle, greedy, upper)

    def influence(self) -> SparseMatrix:
        return influence_of([self.flow.pairs], self.running.size)
