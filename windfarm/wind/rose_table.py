"""Wind roses in tables: a row for each sector, or for each sector and speed."""

import numpy as np
from numpy.typing import NDArray

from dynsys.arguments import Floats
from dynsys.errors import InputError, warn
from dynsys.tables.column import Column
from dynsys.tables.headers import UNITS, unit_key, words
from windfarm.files.choice import TableChoice
from windfarm.files.options import column_option
from windfarm.files.totals import without_totals
from windfarm.wind.climate import Climate
from windfarm.wind.compass import degrees, range_middles
from windfarm.wind.quantities import (
    FREQUENCY,
    MEAN_SPEED,
    SCALE,
    SECTOR,
    SHAPE,
    SPEED,
    SPEED_SYMBOL,
)
from windfarm.wind.schedule import MAX_SPEED
from windfarm.wind.selection import keep_chosen_rows

_RAYLEIGH = 2.0
_COUNTS = {"count", "counts", "weight", "occurrences", "hours", "h"}


def table_climate(choice: TableChoice, *, needs_speeds: bool) -> Climate:
    """Without ``needs_speeds``, the user has given one speed for all."""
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
    speeds = _speeds(choice, direction, needs_speeds)
    choice.report()
    return Climate(direction, frequency[~is_calm], speeds, whole, frequency[is_calm].sum())


def _whole(column: Column, frequency: Floats) -> float | None:
    """What the column would add up to if it covered all the time."""
    total, said = frequency.sum(), set(words(column.name))
    factor = UNITS["1"].get(unit_key(column.unit or ""), 1.0)
    if any("%" in cell for cell in column.spec.cells):
        return 1.0
    if factor != 1 or said & {"percent", "percentage"} or column.name == "%":
        return 1.0 if abs(total - 1) < 0.02 else 1 / factor if factor != 1 else 100.0
    if said & _COUNTS:
        if "hours" in said and 0.5 * 8760 < total < 0.98 * 8760:
            warn(f"{column.where()} adds up to {total:g}, which is scaled to a year.", UserWarning)
        return None
    if total < 1.5 and (frequency % 1).any():
        return 1.0
    if 50 < total < 150 and ((frequency % 1).any() or said & {"probability", "prob"}):
        return 100.0
    if 50 < total < 99:
        warn(
            f"{column.where()} adds up to {total:g}, and is read as counts. If it is per cent and "
            "the rest is calm, put (%) in its header.",
            UserWarning,
        )
    return None


def _speeds(choice: TableChoice, direction: Floats, needed: bool) -> dict[str, Floats]:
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
    if "speed" in named or not needed or np.unique(direction).size < direction.size:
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
    return {"weibull_scale": speed / gamma(1 + 1 / k.clip(0.1)), "weibull_shape": k}


def _sector_middles(column: Column) -> Floats:
    if (middles := range_middles(column)) is not None:
        return middles
    middles = degrees(column, gaps=False)
    _refuse(column, np.abs(middles) > 720, "is no direction")
    distinct = np.unique(middles)
    if 1 < distinct.size < 180 and distinct[0] in (0, 1) and (np.diff(distinct) == 1).all():
        raise InputError(
            f"{column.where()} counts the sectors ({distinct[0]:g} to {distinct[-1]:g}). Give the "
            "middle of each in degrees, in a column named 'direction'."
        )
    return middles


def _amounts(column: Column, unit: str | None) -> Floats:
    values = column.numbers(unit=unit)
    _refuse(column, values < 0, "is negative")
    _refuse(column, (values > MAX_SPEED) & (unit == "m/s"), "is no wind speed")
    return values


def _refuse(column: Column, bad: NDArray[np.bool_], problem: str) -> None:
    if bad.any():
        row = int(bad.argmax())
        raise InputError(
            f"{column.where(row)}: {column.spec.cells[row]!r:.60} {problem}; if it marks a gap, "
            "drop the row."
        )
