"""The wind and the turbines' outages over time."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats, Outage, as_outage
from dynsys.errors import InputError
from windfarm.wind.series import WindSeries

Trips = Mapping[str | int, Outage]
MAX_SPEED = 150.0  # m/s


class Moment(NamedTuple):
    """The conditions at one time."""

    wind_direction: float
    wind_speed: float
    offline: tuple[int, ...]


class Schedule(NamedTuple):
    """A wind series, and rows of the times at which each turbine stops and restarts."""

    wind: WindSeries
    outages: Floats

    @property
    def changes(self) -> Floats:
        """The times at which anything changes."""
        differs = (np.diff(self.wind.direction) != 0) | (np.diff(self.wind.speed) != 0)
        changes = np.union1d(self.wind.time[1:][differs], self.outages)
        return np.asarray(changes[np.isfinite(changes)])

    def at(self, time: float) -> Moment:
        """The conditions that hold at a time."""
        row = max(int(np.searchsorted(self.wind.time, time, side="right")) - 1, 0)
        offline = np.flatnonzero((self.outages[0] <= time) & (time < self.outages[1]))
        return Moment(self.wind.direction[row], self.wind.speed[row], tuple(offline.tolist()))


def checked_schedule(
    wind: WindSeries, trips: Trips | None, index: Callable[[str | int], int], turbines: int
) -> Schedule:
    """``index`` finds a turbine by its name or position."""
    if not isinstance(wind, WindSeries):
        raise InputError(
            f"wind must be a windfarm.WindSeries, got {wind!r:.60}. "
            "windfarm.load_series reads one from a file."
        )
    if (speed := wind.speed.max()) > MAX_SPEED:
        raise InputError(f"wind_speed must be in m/s, at most {MAX_SPEED:g}; got {speed:g}.")
    outages = np.full((2, turbines), np.inf)
    for turbine, when in (trips or {}).items():
        outages[:, index(turbine)] = as_outage(when, f"The trip of {turbine}")
    return Schedule(wind, outages)
