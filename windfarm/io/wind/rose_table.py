"""Wind roses in tables: a row for each sector, or for each sector and speed."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dynsys.arguments import Floats
from dynsys.errors import InputError, warn
from dynsys.tables.column import Column
from dynsys.tables.headers import UNITS, unit_key, words
from windfarm.io.choice import TableChoice, read_table_of, without_totals
from windfarm.io.options import Options, column_option
from windfarm.io.wind.climate import Climate
from windfarm.io.wind.clock import has_dates, time_columns
from windfarm.io.wind.quantities import (
    FREQUENCY,
    MEAN_SPEED,
    OF_ROSES,
    OF_SERIES,
    SCALE,
    SECTOR,
    SHAPE,
    SPEED,
    SPEED_SYMBOL,
)
from windfarm.io.wind.records import MAX_DEGREES, Records
from windfarm.io.wind.series_table import table_records
from windfarm.io.wind.tables import degrees, keep_chosen_rows, profile_of, range_middles
from windfarm.site.rose import HOURS_IN_YEAR
from windfarm.site.turbine import MAX_SPEED

_RAYLEIGH = 2.0  # the Weibull k that is customary where only a mean is known
_SMALLEST_SHAPE = 0.1  # keeps Γ(1 + 1/k) finite, so that `WindRose` can refuse the k itself
_ROUNDING = 0.02  # by which a total may miss 1, or a year
_NEAR = 0.5  # a total within this share of 1, 100 or a year may be a part of it, or exceed it
_MAX_COUNTED_SECTORS = 180  # more whole numbers in a row are degrees
_COUNTS = {"count", "counts", "weight", "occurrences", "hours", "h"}


def table_wind(path: Path, options: Options) -> Climate | Records:
    """The rose in a file, or its records if it is a series."""
    table = read_table_of(path, (*OF_SERIES, *OF_ROSES), options)
    if _is_series(TableChoice(table, options)):
        return table_records(TableChoice(table, options))
    options.allow(path, "height", "columns", "sheet", "where")
    return _climate(TableChoice(table, options))


def _is_series(choice: TableChoice) -> bool:
    """A series too may have a column that looks like a frequency, such as P for power."""
    if "frequency" in choice.options.columns:
        return False
    clock = time_columns(choice)
    shares = choice.candidates(FREQUENCY)
    return has_dates(clock) or (bool(clock) and not shares)


def _climate(choice: TableChoice) -> Climate:
    keep_chosen_rows(choice)
    choice.table = without_totals(choice.table, choice.require(SECTOR))
    is_calm = np.array(
        [c.casefold() in ("calm", "calms") for c in choice.require(SECTOR).spec.cells]
    )
    shares = choice.require(FREQUENCY)
    frequency = _amounts(shares, None)
    whole = _whole(shares, frequency)
    if is_calm.all():
        raise InputError(f"{choice.source} has nothing but calms.")
    choice.table = choice.table.select(~is_calm)
    direction = _sector_middles(choice.require(SECTOR))
    speeds = _speeds(choice, direction)
    choice.report()
    calm = frequency[is_calm].sum()
    return Climate(direction, frequency[~is_calm], speeds, whole, calm, profile_of(choice))


def _whole(column: Column, frequency: Floats) -> float | None:
    """What the column would add up to if it covered all the time."""
    total, said = frequency.sum(), set(words(column.name))
    factor = UNITS["1"].get(unit_key(column.unit or ""), 1.0)
    if any("%" in cell for cell in column.spec.cells):
        return 1.0
    if factor != 1 or said & {"percent", "percentage"} or column.name == "%":
        if abs(total - 1) < _ROUNDING:  # fractions, whatever the header says
            return 1.0
        return 1 / factor if factor != 1 else 100.0
    if said & _COUNTS:
        if (
            "hours" in said
            and (1 - _NEAR) * HOURS_IN_YEAR < total < (1 - _ROUNDING) * HOURS_IN_YEAR
        ):
            warn(f"{column.where()} adds up to {total:g}, which is scaled to a year.", UserWarning)
        return None
    has_decimals = (frequency % 1).any()
    if total < 1 + _NEAR and has_decimals:
        return 1.0
    is_near_100 = abs(total - 100) < 100 * _NEAR
    if is_near_100 and (has_decimals or said & {"probability", "prob"}):
        return 100.0
    if is_near_100 and total < 99:
        warn(
            f"{column.where()} adds up to {total:g}, and is read as counts. If it is per cent and "
            "the rest is calm, put (%) in its header.",
            UserWarning,
        )
    return None


def _speeds(choice: TableChoice, direction: Floats) -> dict[str, Floats]:
    from scipy.special import gamma

    named = choice.options.columns
    if not {"speed", "mean_speed"} & set(named) and (scale := choice.find(SCALE)):
        shape = choice.require(SHAPE, near=choice.picked["weibull_scale"])
        return {"weibull_scale": _amounts(scale, "m/s"), "weibull_shape": _amounts(shape, None)}
    column = choice.find(MEAN_SPEED) or choice.find(SPEED) or choice.find(SPEED_SYMBOL)
    if column is None:
        if choice.candidates(SHAPE):
            raise choice.missing(SCALE)
        return {}
    speed = _amounts(column, "m/s")
    is_by_speed = np.unique(direction).size < direction.size  # a sector has several rows
    if "speed" in named or choice.options.speed is not None or is_by_speed:
        return {"speed": speed}
    shapes = choice.find(SHAPE)
    if shapes is None and "speed" in choice.picked and not choice.picked["speed"].is_mean:
        if np.ptp(speed):
            warn(
                f"{column.where()} is taken as each sector's only speed. If it is their mean, "
                f"which gives far more energy, say so with {column_option('mean_speed')}.",
                UserWarning,
            )
        return {"speed": speed}
    if shapes is None:
        warn(
            f"{column.where()} gives mean speeds, and no Weibull k, so k = 2 is assumed.",
            UserWarning,
        )
    k = np.full(speed.size, _RAYLEIGH) if shapes is None else _amounts(shapes, None)
    return {"weibull_scale": speed / gamma(1 + 1 / k.clip(_SMALLEST_SHAPE)), "weibull_shape": k}


def _sector_middles(column: Column) -> Floats:
    if (middles := range_middles(column)) is not None:
        return middles
    middles = degrees(column, gaps=False)
    _refuse(column, np.abs(middles) > MAX_DEGREES, "is no direction")
    distinct = np.unique(middles)
    is_counting = distinct[0] in (0, 1) and (np.diff(distinct) == 1).all()
    if is_counting and 1 < distinct.size < _MAX_COUNTED_SECTORS:
        raise InputError(
            f"{column.where()} counts the sectors ({distinct[0]:g} to {distinct[-1]:g}). Give the "
            "middle of each in degrees, in a column named 'direction'."
        )
    return middles


def _amounts(column: Column, unit: str | None) -> Floats:
    values = column.numbers(unit=unit)
    _refuse(column, values < 0, "is negative")
    if unit == "m/s":
        _refuse(column, values > MAX_SPEED, "is no wind speed")
    return values


def _refuse(column: Column, bad: NDArray[np.bool_], problem: str) -> None:
    if bad.any():
        row = int(bad.argmax())
        raise InputError(
            f"{column.where(row)}: {column.spec.cells[row]!r:.60} {problem}; if it marks a gap, "
            "drop the row."
        )
