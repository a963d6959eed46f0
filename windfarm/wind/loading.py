"""Wind roses and time series from their files."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dynsys.arguments import Floats
from dynsys.errors import InputError
from dynsys.tables.column import Column
from dynsys.tables.reader import read_table
from dynsys.tables.table import Table
from dynsys.tables.times import elapsed_seconds
from windfarm.files.document import Entry
from windfarm.files.sources import built_in_or_file
from windfarm.files.text import is_yaml
from windfarm.files.totals import without_totals
from windfarm.wind.built_in import ROSES
from windfarm.wind.resources import rose_columns
from windfarm.wind.rose import WindRose
from windfarm.wind.series import WindSeries

# The names of each column, the preferred one first.
_DIRECTION = ["wind direction", "direction", "wind directions", "wd", "wdir", "dir", "wind dir"]
_SECTOR = (*_DIRECTION, "sector centre", "sector center", "angle", "azimuth", "sector")
_FREQUENCY = ["frequency", "freq", "freq val", "probability", "sector frequency", "prob", "f", "p"]
_FREQUENCY += ["sector probability", "percent", "percentage", "weight", "hours", "count", "%"]
_SPEED = ["wind speed", "speed", "wind speeds", "ws", "wspd", "mean wind speed", "mean speed"]
_SPEED += ["velocity"]
_SCALE = ["weibull a", "weibull scale", "a", "scale", "weibull c", "c"]
_SHAPE = ["weibull k", "weibull shape", "k", "shape"]
_TIME = ["time", "t", "timestamp", "date time", "date", "seconds"]

_UNIX_TIME = 1e8  # seconds; no schedule starts three years in

_POINTS = "N NNE NE ENE E ESE SE SSE S SSW SW WSW W WNW NW NNW"
_COMPASS = {point: 22.5 * i for i, point in enumerate(_POINTS.split())}


def load_rose(rose: str | os.PathLike[str], *, speed: float | None = None) -> WindRose:
    """Return a built-in wind rose, or read one from a file.

    Parameters
    ----------
    rose : str or path-like
        "horns-rev-1" or "lillgrund"; a table with columns direction and frequency, and either
        speed or Weibull A and k; or a wind resource of windIO or of IEA Task 37.
    speed : float, optional
        One wind speed in m/s, in place of the rose's own; the file then needs none.
    """
    source = built_in_or_file(rose, ROSES, "wind rose")
    if not isinstance(source, Path):
        loaded = source()
    else:
        columns = rose_columns(Entry.open(source)) if is_yaml(source) else _rose_table(source)
        if columns.keys() == {"direction", "frequency"}:
            if speed is None:
                raise InputError(
                    f"{source} gives no wind speeds. Add a column 'speed', or columns 'A' and 'k', "
                    "or give one speed with --wind-speed (speed= in Python)."
                )
            columns["speed"] = speed
        try:
            loaded = WindRose(**columns, name=source.stem)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
    return loaded if speed is None else loaded.at_speed(speed)


def load_series(path: str | os.PathLike[str], *, speed: float = 8.0) -> WindSeries:
    """Read wind over time from a table with columns time, direction and, optionally, speed.

    Parameters
    ----------
    path : str or path-like
        The file. Times are numbers of seconds, or dates, which count from the first row.
    speed : float, optional
        The wind speed in m/s, if the file has no column for it.
    """
    table = read_table(path, expect=(*_TIME, *_DIRECTION, *_SPEED))
    clock, speeds = table.column(*_TIME), table.find(*_SPEED)
    day = table.find("date")
    if day is not None and day.position != clock.position and ":" in clock.text()[0][:3]:
        stamps = [f"{date} {hour}" for date, hour in zip(day.text(), clock.text(), strict=True)]
        time = elapsed_seconds(stamps, day.where)
    else:
        time = _seconds(clock)
    _refuse(clock, np.diff(time, prepend=-np.inf) <= 0, "is not later than the row before")
    direction = _degrees(table.column(*_DIRECTION))
    return WindSeries(time, direction, speed if speeds is None else _amounts(speeds, "m/s"))


def _seconds(clock: Column) -> Floats:
    time = clock.seconds()
    if clock.unit is None and 20e3 < time[0] < 80e3 and np.diff(time).min(initial=2.0) <= 1:
        raise InputError(
            f"{clock.where()}: {time[0]:g} may be seconds, or a spreadsheet's dates. Name the "
            "column 'time [s]', or format it as dates."
        )
    return time - time[0] if time[0] > _UNIX_TIME else time


def _rose_table(path: Path) -> dict[str, Any]:
    table = read_table(path, expect=(*_SECTOR, *_FREQUENCY, *_SPEED, *_SCALE, *_SHAPE))
    table = without_totals(table, table.column(*_SECTOR))
    columns = {"direction": _sector_middles(table)}
    columns["frequency"] = _amounts(table.column(*_FREQUENCY), None)
    if table.find(*_SCALE) is not None or table.find(*_SHAPE) is not None:
        columns["weibull_scale"] = _amounts(table.column(*_SCALE), "m/s")
        columns["weibull_shape"] = _amounts(table.column(*_SHAPE), None)
    elif (speeds := table.find(*_SPEED)) is not None:
        columns["speed"] = _amounts(speeds, "m/s")
    return columns


def _sector_middles(table: Table) -> Floats:
    column = table.column(*_SECTOR)
    degrees = _degrees(column)
    distinct = np.unique(degrees)
    if 1 < distinct.size < 180 and distinct[0] in (0, 1) and (np.diff(distinct) == 1).all():
        raise InputError(
            f"{column.where()} counts the sectors ({distinct[0]:g} to {distinct[-1]:g}). Give the "
            "middle of each in degrees, in a column named 'direction'."
        )
    return degrees


def _degrees(column: Column) -> Floats:
    """Directions as numbers, or as points of the compass."""
    if not column.is_numeric:
        points = [cell.upper() for cell in column.text()]
        unknown = np.array([point not in _COMPASS for point in points])
        _refuse(column, unknown, "is neither degrees nor a point of the compass such as NNE")
        return np.array([_COMPASS[point] for point in points])
    degrees = column.numbers(unit="deg")
    _refuse(column, np.abs(degrees) > 720, "is no direction; if it marks a gap, drop the row")
    return degrees


def _amounts(column: Column, unit: str | None) -> Floats:
    values = column.numbers(unit=unit)
    _refuse(column, values < 0, "is negative; if it marks a gap, drop the row")
    if unit == "m/s":
        _refuse(column, values > 150, "is no wind speed; if it marks a gap, drop the row")
    return values


def _refuse(column: Column, bad: NDArray[np.bool_], problem: str) -> None:
    if bad.any():
        row = int(bad.argmax())
        raise InputError(f"{column.where(row)}: {column.text()[row]!r:.60} {problem}.")
