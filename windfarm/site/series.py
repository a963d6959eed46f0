"""Wind that changes with time, and the schedule that adds the turbines' outages to it."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, Outage, Sign, as_floats, as_outage, frozen
from dynsys.errors import InputError
from windfarm.site.farm import Farm
from windfarm.site.turbine import MAX_SPEED

_Name = TypeVar("_Name")
_Position = TypeVar("_Position")

Trips = Mapping[str | int, Outage]


class WindSeries:
    """A schedule of wind. Each row holds until the next, and the last one for ever.

    Parameters
    ----------
    time : array_like
        Seconds at which the wind changes, increasing. The first row also holds before its time.
    direction : float or array_like
        Degrees clockwise from north that the wind comes from, for all rows or for each.
    speed : float or array_like, optional
        The free wind speed in m/s, for all rows or for each.

    Examples
    --------
    >>> WindSeries([0, 3600], direction=[270, 180], speed=8.0)
    <WindSeries: 2 rows, from 0 to 3600 s>
    """

    def __init__(self, time: ArrayLike, direction: ArrayLike, speed: ArrayLike = 8.0) -> None:
        self.time: Floats = frozen(as_floats(time, "time", ndim=1))
        if not self.time.size:
            raise InputError("time is empty; a wind series needs at least one row.")
        if (late := np.flatnonzero(np.diff(self.time) <= 0)).size:
            before, after = self.time[late[0] : late[0] + 2]
            raise InputError(f"time must increase, but {after:g} s follows {before:g} s.")
        self.direction = frozen(per_row(direction, self.time.size, "direction", "any") % 360.0)
        self.speed = frozen(per_row(speed, self.time.size, "speed"))

    def __repr__(self) -> str:
        return f"<WindSeries: {self.time.size} rows, from {self.time[0]:g} to {self.time[-1]:g} s>"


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


def checked_schedule(wind: WindSeries, trips: Trips | None, farm: Farm) -> Schedule:
    """The schedule that a user's arguments describe."""
    if not isinstance(wind, WindSeries):
        raise InputError(
            f"wind must be a windfarm.WindSeries, got {wind!r:.60}. "
            "windfarm.load_series reads one from a file."
        )
    require_wind_speed(wind.speed.max())
    outages = np.full((2, farm.turbines), np.inf)
    for row, outage in checked_outages(trips or {}, farm.index, "trip").items():
        outages[:, row] = outage
    return Schedule(wind, outages)


def checked_outages(
    given: Mapping[_Name, Outage], position: Callable[[_Name], _Position], kind: str
) -> dict[_Position, tuple[float, float]]:
    """Outages by position. A turbine has several names, and none may overrule another."""
    outages: dict[_Position, tuple[float, float]] = {}
    first_names: dict[_Position, _Name] = {}
    for name, when in given.items():
        place, outage = position(name), as_outage(when, f"The {kind} of {name}")
        first_name = first_names.setdefault(place, name)
        if outages.setdefault(place, outage) != outage:
            raise InputError(f"{first_name!r} and {name!r} are the same; give only one {kind}.")
    return outages


def require_wind_speed(speed: float) -> None:
    """Refuse a speed that must be in another unit."""
    if speed > MAX_SPEED:
        raise InputError(f"wind_speed must be in m/s, at most {MAX_SPEED:g}; got {speed:g}.")


def per_row(value: ArrayLike | None, rows: int, name: str, sign: Sign = "non-negative") -> Floats:
    """Return one number per row, from that or from one number for all."""
    array = as_floats(value, name, sign=sign)
    if array.shape not in ((), (rows,)):
        raise InputError(f"{name} has shape {array.shape}; give one number, or {rows}: one a row.")
    return np.full(rows, array)
