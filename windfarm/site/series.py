"""Wind that changes with time, and the schedule that adds the turbines' outages to it."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, Ints, Outage, Sign, as_floats, as_outage, frozen
from dynsys.errors import InputError
from windfarm.site.farm import Farm
from windfarm.site.turbine import MAX_SPEED

_Name = TypeVar("_Name")
_Position = TypeVar("_Position")

Trips = Mapping[str | int, Outage]

MAX_TURBULENCE = 0.5  # no free wind has more, so it must be a percentage
RECORD_ROWS = 10  # a series with fewer is a schedule of steps, whose rows are meant to hold
_NEIGHBOURS = 5  # the steps whose median is the usual one
_JITTER = 0.1  # of a logger's step
_LONGEST_STEP = 3.5  # usual steps: a row may stand in for two that are missing, but not for three
_ROUNDING = 1e-9  # of a step


class WindSeries:
    """Wind over time. By default each row holds until the next, and the last one for ever.

    Parameters
    ----------
    time : array_like
        Seconds at which the wind changes, increasing. The first row also holds before its time.
    direction : float or array_like
        Degrees clockwise from north that the wind comes from, for all rows or for each.
    speed : float or array_like, optional
        The free wind speed in m/s, for all rows or for each.
    turbulence : float or array_like, optional
        The turbulence intensity as a fraction, for all rows or for each.
    hold : float or array_like, optional
        For a measured record: the most seconds that a row stands for, such as 600. Any other time
        is unmeasured, and a farm makes nothing in it.

    Examples
    --------
    The wind turns from west to south after an hour:

    >>> import windfarm
    >>> windfarm.WindSeries([0, 3600], direction=[270, 180], speed=8.0)
    <WindSeries: 2 rows, from 0 to 3600 s>
    """

    # An instance has these only if they are given, which keeps the digests in a sweep's store.
    turbulence: Floats | None = None
    _hold: Floats | None = None
    _cached_hold: Floats | None = None  # what the times of a record imply

    def __init__(
        self,
        time: ArrayLike,
        direction: ArrayLike,
        speed: ArrayLike = 8.0,
        *,
        turbulence: ArrayLike | None = None,
        hold: ArrayLike | None = None,
    ) -> None:
        self.time: Floats = frozen(as_floats(time, "time", ndim=1))
        if not self.time.size:
            raise InputError("time is empty; a wind series needs at least one row.")
        if (late := np.flatnonzero(np.diff(self.time) <= 0)).size:
            before, after = self.time[late[0] : late[0] + 2]
            raise InputError(f"time must increase, but {after:g} s follows {before:g} s.")
        self.direction = frozen(per_row(direction, self.time.size, "direction", "any") % 360.0)
        self.speed = frozen(per_row(speed, self.time.size, "speed"))
        if turbulence is not None:
            self.turbulence = frozen(per_row(turbulence, self.time.size, "turbulence"))
            if (typical := np.median(self.turbulence)) > MAX_TURBULENCE:
                raise InputError(
                    f"turbulence is a fraction such as 0.06, but its median is {typical:g}."
                )
        if hold is not None:
            longest = as_floats(hold, "hold", sign="positive", infinite=True)
            if longest.shape not in ((), self.time.shape):
                raise InputError(f"hold has shape {longest.shape}; give one number, or one a row.")
            self._hold = frozen(np.full(self.time.size, longest))

    @property
    def hold(self) -> Floats | None:
        """The most seconds that each row stands for; None if there is no limit."""
        return self._cached_hold if self._hold is None else self._hold

    def _as_record(self) -> None:
        self._cached_hold = hold_of_record(self.time)

    def __repr__(self) -> str:
        return f"<WindSeries: {self.time.size} rows, from {self.time[0]:g} to {self.time[-1]:g} s>"


def mark_as_measured(series: WindSeries) -> None:
    """For a series from a file: if it has a logger's regular times, its gaps are unmeasured."""
    series._as_record()  # noqa: SLF001


def rows_at(series: WindSeries, times: ArrayLike) -> Ints:
    """The last row that has begun at each of some times, or else the first."""
    return np.maximum(np.searchsorted(series.time, times, side="right") - 1, 0)


def usual_steps(time: Floats) -> Floats:
    """For each row, the median of the steps about it."""
    from scipy import ndimage

    steps = np.diff(time) if time.size > 1 else np.ones(1)
    if steps.size < _NEIGHBOURS:  # SciPy 1.16's filter is wrong on so few
        steps = np.full(steps.size, np.quantile(steps, 0.5, method="lower"))
    else:
        steps = ndimage.median_filter(steps, _NEIGHBOURS, mode="mirror")
    return np.append(steps, steps[-1])[: time.size]


def hold_of_record(time: Floats) -> Floats | None:
    """How long each row of a logger stands for. None if the times look like a schedule of steps."""
    if time.size < RECORD_ROWS:
        return None
    usual = usual_steps(time)
    steps = np.append(np.diff(time), usual[-1])
    if np.mean(np.isclose(steps[1:-1], steps[:-2], rtol=_JITTER)) <= 0.5:
        return None
    return frozen(np.where(steps > _LONGEST_STEP * usual, usual, steps))


def unmeasured_spans(time: Floats, hold: Floats | None) -> Floats:
    """Rows of the start and the end of each span from time zero on that no row stands for.

    A logger may date a mean by its end, so the first row also stands for the time just before it.
    """
    if hold is None:
        return np.zeros((0, 2))
    spans = np.column_stack([time + hold, np.append(time[1:], np.inf)])
    spans = spans[spans[:, 0] + _ROUNDING * hold < spans[:, 1]]
    if time[0] > hold[0]:
        spans = np.vstack([[0.0, time[0]], spans])
    return spans


def seconds_within(spans: Floats, end: float) -> float:
    """How much of the time from zero to ``end`` lies in the spans."""
    return float(np.diff(spans.clip(0.0, end), axis=1).sum())


class Moment(NamedTuple):
    """The conditions at one time. The turbulence is None unless it is the series' own."""

    wind_direction: float
    wind_speed: float
    offline: tuple[int, ...]
    turbulence: float | None


class Schedule(NamedTuple):
    """The wind that a plant meets, and rows of the times at which each turbine stops and restarts.

    Unmeasured time has rows of calm in ``wind``.
    """

    wind: WindSeries
    outages: Floats

    @property
    def changes(self) -> Floats:
        """The times at which anything changes."""
        differs = (np.diff(self.wind.direction) != 0) | (np.diff(self.wind.speed) != 0)
        if self.wind.turbulence is not None:
            differs |= np.diff(self.wind.turbulence) != 0
        changes = np.union1d(self.wind.time[1:][differs], self.outages)
        return np.asarray(changes[np.isfinite(changes)])

    def at(self, time: float) -> Moment:
        """The conditions that hold at a time."""
        wind, row = self.wind, int(rows_at(self.wind, time))
        offline = np.flatnonzero((self.outages[0] <= time) & (time < self.outages[1]))
        turbulence = None if wind.turbulence is None else wind.turbulence[row]
        return Moment(wind.direction[row], wind.speed[row], tuple(offline.tolist()), turbulence)


def checked_schedule(
    wind: WindSeries,
    trips: Trips | None,
    farm: Farm,
    *,
    own_turbulence: bool = False,
    last_holds: bool = True,
) -> Schedule:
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
    spans = unmeasured_spans(wind.time, wind.hold)
    if last_holds:
        spans = spans[np.isfinite(spans[:, 1])]
    return Schedule(_with_calms(wind, spans[:, 0], own_turbulence), outages)


def _with_calms(wind: WindSeries, starts: Floats, own_turbulence: bool) -> WindSeries:
    time = np.union1d(wind.time, starts)
    rows = rows_at(wind, time)
    speed = np.where(np.isin(time, starts), 0.0, wind.speed[rows])
    turbulence = None
    if own_turbulence and wind.turbulence is not None:
        # Near a calm, a deviation over a mean says little, and passes what a wake model takes.
        turbulence = wind.turbulence[rows].clip(max=MAX_TURBULENCE)
    return WindSeries(time, wind.direction[rows], speed, turbulence=turbulence)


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
