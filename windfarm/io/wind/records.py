"""Wind as it was recorded, with its gaps; and the series or the rose that it makes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dynsys.arguments import Floats
from dynsys.errors import InputError, warn
from windfarm.io.wind.profile import Profile
from windfarm.site.rose import WindRose
from windfarm.site.series import WindSeries, mark_as_measured, usual_steps
from windfarm.site.turbine import MAX_SPEED

#: What loggers write where they have no value.
GAP_MARKS = [
    sign * mark
    for mark in (999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999, 32767, 32768, 6999, 7999)
    for sign in (1, -1)
]
SPEED_GAP_MARKS = [*GAP_MARKS, 99, 99.9, 99.99, -99, -99.9, -99.99, -9.99, -9, -1]
SECTOR_WIDTH, _SPEED_BIN = 10.0, 0.5  # of a rose, in degrees and m/s; both are customary
MAX_DEGREES = 720  # a vane may count a second turn, but a greater value marks a gap
_FILL = 1e19  # netCDF's marks of a gap are larger
_MAX_REPEATED = 0.01  # the share of rows that a change of the clocks may repeat
_LONG_GAP = 100  # usual steps
_DAY = 86400.0
_YEAR = 365.25 * _DAY


class Records(NamedTuple):
    """A row for each time; NaN marks a gap."""

    time: Floats
    direction: Floats
    speed: Floats
    is_dated: bool
    source: str
    #: Names a row's cell of "time", "direction" or "speed", to begin a message.
    where: Callable[[str, int], str]
    #: What to say of times that repeat.
    remedy: str = ""
    #: Why the times only count the rows, if they do. That is enough for a rose.
    why_no_times: str = ""
    turbulence: Floats | None = None
    profile: Profile | None = None

    @property
    def columns(self) -> tuple[Floats, Floats, Floats]:
        """The time, the direction and the speed."""
        return self.time, self.direction, self.speed

    def scaled(self, factor: float | Floats) -> "Records":
        """With all speeds multiplied."""
        return self._replace(speed=factor * self.speed)


def from_components(eastward: Floats, northward: Floats) -> tuple[Floats, Floats]:
    """The direction that the wind comes from, and its speed."""
    return np.degrees(np.arctan2(-eastward, -northward)) % 360, np.hypot(eastward, northward)


def reversed_direction(towards: Floats) -> Floats:
    """The direction that the wind comes from. A number that is no direction stays one."""
    return np.where(np.abs(towards) <= MAX_DEGREES, (towards + 180) % 360, towards)


def series_of(records: Records, hold: float | None = None) -> WindSeries:
    """The rows with wind, in order. Dates count from the first of them."""
    time, direction, speed = (
        np.where(np.abs(each) < _FILL, each, np.nan) for each in records.columns
    )
    _refuse(records, "direction", np.abs(direction) > MAX_DEGREES, "is no direction")
    _refuse(records, "speed", (speed < 0) | (speed > MAX_SPEED), "is no wind speed")
    direction = np.where(np.isnan(direction) & (speed == 0), 0.0, direction)  # a calm has none
    rows = np.flatnonzero(~np.isnan(time + direction + speed))
    if not rows.size:
        raise InputError(f"{records.source} has no row with a time, a direction and a speed.")
    if gaps := time.size - rows.size:
        warn(
            f"{records.source}: {gaps:,} of {time.size:,} rows have a gap, and are skipped.",
            UserWarning,
        )
    if records.is_dated:
        time = _in_one_year(time)
        records = records._replace(time=time)
        rows = _without_repeats(records, rows[np.argsort(time[rows], kind="stable")])
    late = np.zeros(time.size, bool)
    late[rows[1:]] = np.diff(time[rows]) <= 0
    _refuse(records, "time", late, f"is not later than the row before{records.remedy}")
    origin = time[rows[0]] if records.is_dated else 0.0
    turbulence = _filled(time[rows], records, rows)
    series = WindSeries(
        time[rows] - origin, direction[rows], speed[rows], turbulence=turbulence, hold=hold
    )
    mark_as_measured(series)
    return series


def _filled(time: Floats, records: Records, rows: NDArray[np.intp]) -> Floats | None:
    """A row that lacks only its turbulence gets that of the rows about it."""
    if records.turbulence is None or not (known := records.turbulence[rows] < _FILL).any():
        return None
    return np.interp(time, time[known], records.turbulence[rows][known])


def _in_one_year(time: Floats) -> Floats:
    """A typical year has each month from another year. They follow each other as written."""
    steps = np.diff(time)
    jumps = np.abs(steps) > _YEAR / 2
    between_months = 1 < np.count_nonzero(jumps) < min(12, steps.size / 2)
    if not between_months or np.isnan(steps).any():
        return time
    usual = np.median(steps[~jumps])
    beyond = steps[jumps] - usual
    off_whole_years = np.abs(beyond - _YEAR * np.round(beyond / _YEAR))
    if (off_whole_years > 2 * _DAY).any():  # more than leap days explain
        return time
    return np.append(0.0, np.cumsum(np.where(jumps, usual, steps)))


def warn_of_long_gap(series: WindSeries, source: str) -> None:
    """Rows that are absent leave no empty cell to count."""
    steps = np.diff(series.time)
    if steps.size > 2 and steps.max() > max(_LONG_GAP * np.median(steps), _DAY):
        fate = "the wind of the row before holds"
        if series.hold is not None and series.hold[steps.argmax()] < steps.max():
            fate = "a farm makes nothing"
        warn(
            f"{source} has no rows for {steps.max() / _DAY:,.1f} days, in which {fate}.",
            UserWarning,
        )


def _without_repeats(records: Records, rows: NDArray[np.intp]) -> NDArray[np.intp]:
    """Exports that overlap repeat whole rows, and local time repeats an hour a year."""
    changes = np.diff([column[rows] for column in records.columns], prepend=np.inf) != 0
    is_new_time = changes[0]
    conflicts = np.count_nonzero(~is_new_time & changes.any(axis=0))
    if conflicts > _MAX_REPEATED * rows.size or (conflicts and records.remedy):
        return rows
    if repeats := np.count_nonzero(~is_new_time):
        warn(f"{records.source}: {repeats:,} rows repeat a time, and are skipped.", UserWarning)
    return np.asarray(rows[is_new_time])


def _refuse(records: Records, role: str, bad: NDArray[np.bool_], problem: str) -> None:
    if bad.any():
        hint = "" if role == "time" else "; if it marks a gap, empty the cell"
        raise InputError(f"{records.where(role, int(bad.argmax()))} {problem}{hint}.")


def rose_of(series: WindSeries, name: str) -> WindRose:
    """Each row counts for the usual step about it, so that none stands in for a long gap."""
    weight = usual_steps(series.time)
    sectors = round(360 / SECTOR_WIDTH)
    sector = np.floor(series.direction / SECTOR_WIDTH + 0.5).astype(int) % sectors
    cells, cell = np.unique(series.speed // _SPEED_BIN * sectors + sector, return_inverse=True)
    time = np.bincount(cell, weight)
    # Each bin stands at its cubic mean, so the energy in the wind is exact.
    speed = np.cbrt(np.bincount(cell, weight * series.speed**3) / time)
    direction = cells % sectors * SECTOR_WIDTH
    return WindRose(direction, time, speed=speed, sector_width=SECTOR_WIDTH, name=name)
