"""The best set-points by direction and speed, when the direction is not known exactly."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from dynsys.arguments import Floats
from windfarm.wakes.flow import FlowWakes
from windfarm.wakes.model import CheckedBounds
from windfarm.wakes.optimum import improved_set_points, optimal_set_points

_WIDEST_STEP = 3.5  # degrees between the directions of a mean: about the σ of a wake, seen from 7 D
_REACH = 2.0  # standard deviations that the directions cover
_USUAL_SPEED = 8.0  # m/s; the search starts here, where the gain is clearest
_NO_LOSS = 1e-6  # of a turbine's power


@dataclass(eq=False)
class UncertainWakes(FlowWakes):
    """The mean power over a normal error in the direction, which a nacelle does not follow."""

    errors: tuple[float, ...] = ()  # degrees
    weights: tuple[float, ...] = ()
    members: tuple[FlowWakes, ...] = ()  # one for each error, at any speed

    search_tolerance = 1e-6  # a thousandth of a small gain

    def _met(self, set_points: Floats, error: float) -> Floats:
        """A wind that has veered adds to each rotor's yaw."""
        return set_points + error if self.control.steers else set_points

    def power(self, set_points: Floats) -> Floats:
        powers = [
            member.at_speed(self.wind_speed).power(self._met(set_points, error))
            for member, error in zip(self.members, self.errors, strict=True)
        ]
        return np.asarray(np.dot(self.weights, powers))

    def total_and_gradient(self, set_points: Floats) -> tuple[float, Floats]:
        totals, gradients = zip(
            *(
                member.at_speed(self.wind_speed).total_and_gradient(self._met(set_points, error))
                for member, error in zip(self.members, self.errors, strict=True)
            ),
            strict=True,
        )
        return float(np.dot(self.weights, totals)), np.dot(self.weights, gradients)


def with_uncertainty(wakes: FlowWakes, deviation: float) -> UncertainWakes:
    """The trapezoidal rule, which is very accurate for a normal density."""
    count = 0 if not deviation else max(math.ceil(_REACH * deviation / _WIDEST_STEP), 2)
    scores = np.linspace(-_REACH, _REACH, 2 * count + 1) if count else np.zeros(1)
    weights = np.exp(-0.5 * scores**2)
    errors = tuple((deviation * scores).tolist())
    members = tuple(replace(wakes, wind_direction=wakes.wind_direction + each) for each in errors)
    return UncertainWakes(
        wakes.physics,
        wakes.farm,
        wakes.control,
        wakes.wind_direction,
        wakes.wind_speed,
        wakes.running,
        errors,
        tuple((weights / weights.sum()).tolist()),
        members,
    )


def set_points_by_speed(
    winds: list[UncertainWakes], needed: NDArray[np.bool_], bounds: CheckedBounds
) -> Floats:
    """For one direction at increasing speeds. One is searched in full, and each next from there."""
    greedy = np.clip(winds[0].control.greedy, *bounds)
    table = np.tile(greedy, (len(winds), 1))
    gainful = [k for k in np.flatnonzero(needed) if winds[k].below_rating(greedy).any()]
    if not gainful:
        return table
    first = min(gainful, key=lambda k: abs(winds[k].wind_speed - _USUAL_SPEED))
    table[first] = optimal_set_points(winds[first], bounds)
    position = gainful.index(first)
    for outward in (gainful[position:], gainful[position::-1]):
        for before, k in pairwise(outward):
            found = improved_set_points(winds[k], table[before], bounds)
            table[k] = _without_idle_offsets(winds[k], found, greedy)
    return table


def _without_idle_offsets(wakes: UncertainWakes, set_points: Floats, greedy: Floats) -> Floats:
    """At its rating or at a standstill, a turbine's set-point may cost nothing and gain nothing."""
    power = wakes.power(set_points)
    for j in np.flatnonzero(~wakes.below_rating(set_points) & (set_points != greedy)):
        trial = set_points.copy()
        trial[j] = greedy[j]
        if (after := wakes.power(trial)).sum() >= power.sum() - _NO_LOSS * power.max():
            set_points, power = trial, after
    return set_points
