"""Wind over time in a table, as SCADA systems, masts, lidars and reanalyses write it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats
from dynsys.errors import InputError, warn
from dynsys.tables.column import Column
from dynsys.tables.headers import UNITS, key, unit_key, words
from dynsys.tables.numbers import is_missing
from windfarm.files.choice import TableChoice
from windfarm.files.options import column_option
from windfarm.files.totals import without_totals
from windfarm.wind import quantities
from windfarm.wind.clock import elapsed_column, read_clock, time_columns
from windfarm.wind.compass import degrees, with_gaps
from windfarm.wind.quantities import DIRECTION, EASTWARD, NORTHWARD, SPEED, SPEED_SYMBOL, TIME
from windfarm.wind.records import GAP_MARKS, SPEED_GAP_MARKS, Records, from_components
from windfarm.wind.schedule import MAX_SPEED
from windfarm.wind.selection import keep_chosen_rows

_LETTERS = {"speed": ("m", "s", "f"), "direction": ("d",)}
_HIGHEST_MEAN = 16.0  # m/s; hardly any site has more
_SOURCES = {"turbine", "wtg", "wt", "station", "mast", "device", "site", "asset", "location"}
_LABELS = {"wind", "id", "name", "no", "number"}


class Fallback(NamedTuple):
    """The speed for a file that has none."""

    speed: float | None
    is_given: bool  # by the user, as opposed to a default


def table_records(choice: TableChoice, fallback: Fallback, step: float | None = None) -> Records:
    """``step`` is the seconds between the rows of a format that has no time."""
    choice.table = without_totals(choice.table, choice.table.columns[0])
    keep_chosen_rows(choice)
    if step is None:
        if not (clock_columns := time_columns(choice) or elapsed_column(choice)):
            raise choice.missing(TIME)
        undated = _keep_dated(choice, clock_columns)
        clock_columns = {role: _reselected(choice, each) for role, each in clock_columns.items()}
        time, time_column, is_dated = read_clock(clock_columns, choice.options.day_first)
    else:
        time, time_column, is_dated = (
            step * np.arange(len(choice.table)),
            choice.table.columns[0],
            False,
        )
        undated = 0
    columns = {"time": time_column}
    direction, speed = _wind(choice, fallback, columns)
    _refuse_interleaved(choice, time)
    choice.report()

    def where(role: str, row: int) -> str:
        return f"{columns[role].where(row)}: {columns[role].spec.cells[row]!r:.60}"

    padded = (np.append(each, np.full(undated, np.nan)) for each in (time, direction, speed))
    time, direction, speed = padded
    return Records(time, direction, speed, is_dated, choice.source, where, _remedy(choice, time))


def _reselected(choice: TableChoice, column: Column) -> Column:
    """The same column and unit, with the rows that the table has now."""
    return replace(choice.at(column.position), unit=column.unit)


def _keep_dated(choice: TableChoice, clock: dict[str, Column]) -> int:
    """Drop the rows without a time, and count them."""
    keep = np.ones(len(choice.table), bool)
    for column in clock.values():
        gaps = {cell for cell in set(column.spec.cells) if len(cell) < 5 and is_missing(cell)}
        keep &= np.array([cell not in gaps for cell in column.spec.cells]) if gaps else True
    if keep.any() and not keep.all():
        choice.table = choice.table.select(keep)
    return int(keep.size - len(choice.table))


def _wind(
    choice: TableChoice, fallback: Fallback, columns: dict[str, Column]
) -> tuple[Floats, Floats]:
    """The direction and the speed. ``columns`` gets those that they came from."""
    times = {each.position for each in choice.picked.values()}
    named = choice.options.columns
    has_both = all(choice.candidates(each) for each in (DIRECTION, SPEED))
    if (
        choice.candidates(EASTWARD)
        and choice.candidates(NORTHWARD)
        and (not has_both or "u" in named)
    ):
        columns["speed"] = columns["direction"] = choice.require(EASTWARD)
        northward = choice.require(NORTHWARD, near=choice.picked["u"])
        if choice.picked["u"].height != choice.picked["v"].height:
            raise choice.missing(NORTHWARD)
        parts = (
            c.numbers(unit="m/s", missing=GAP_MARKS, required=False)
            for c in (columns["speed"], northward)
        )
        return from_components(*parts)
    speeds = choice.find(SPEED) or choice.find(SPEED_SYMBOL) or _by_unit(choice, "speed", "m/s")
    columns["direction"] = (
        choice.find(DIRECTION, near=choice.picked.get("speed"))
        or _by_unit(choice, "direction", "deg")
        or choice.require(DIRECTION)
    )
    if choice.picked["direction"].position in times:
        raise choice.missing(DIRECTION)
    direction = degrees(columns["direction"], gaps=True)
    if speeds is None:
        return direction, np.full(direction.size, _constant_speed(choice, fallback))
    columns["speed"] = speeds
    in_metres = UNITS["m/s"].get(unit_key(speeds.unit or "m/s")) == 1
    marks = SPEED_GAP_MARKS if in_metres else GAP_MARKS
    speed = with_gaps(speeds).numbers(unit="m/s", missing=marks, required=False)
    measured = speed[speed <= MAX_SPEED]
    if speeds.unit is None and measured.size >= 100 and measured.mean() > _HIGHEST_MEAN:
        warn(
            f"{speeds.where()} states no unit, and its mean of {measured.mean():.3g} is high for "
            "m/s. If it is another, put it in the header, such as (km/h) or (0.1 m/s).",
            UserWarning,
        )
    return direction, speed


def _by_unit(choice: TableChoice, role: str, unit: str) -> Column | None:
    """A lone letter with the right unit, such as M (m/s)."""
    found = [
        column
        for column in choice.unread()
        if unit_key(column.unit or "") in UNITS[unit]
        and key(column.name)[:1] in _LETTERS[role]
        and len(words(column.name)[0]) == 1
    ]
    return choice.use(role, found[0]) if len(found) == 1 else None


def _constant_speed(choice: TableChoice, fallback: Fallback) -> float:
    """A default serves only if no column could be the speed."""
    doubtful = [
        column
        for column in choice.table.columns
        if column.position not in {each.position for each in choice.picked.values()}
        and (column.name or column.position)
        and set(words(column.name)).isdisjoint(quantities.OTHER_MEASUREMENTS.split())
        and column.is_numeric
    ]
    if fallback.speed is None or (doubtful and not fallback.is_given):
        raise InputError(
            f"{choice.missing(SPEED)} Or give one speed with --wind-speed (speed= in Python)."
        )
    if doubtful:
        warn(
            f"{doubtful[0].where()} is not read, and the speed is {fallback.speed:g} m/s. If it is "
            f"the speed, say so with {column_option('speed')}.",
            UserWarning,
        )
    return fallback.speed


def _remedy(choice: TableChoice, time: Floats) -> str:
    """The option that picks one turbine, mast or place, if a column tells repeated times apart."""
    rows = len(choice.table)
    distinct = np.unique(time[:rows]).size
    for column in choice.unread() if distinct < rows else ():
        cells = column.spec.cells
        few = 1 < len(set(cells)) <= 2 * np.ceil(rows / distinct) and 3 * distinct <= 2 * rows
        if few and len(set(zip(time.tolist(), cells, strict=False))) > distinct:
            return f". The file {_pick_one(column)}"
    return ""


def _refuse_interleaved(choice: TableChoice, time: Floats) -> None:
    """Turbines that log at different moments repeat no time, yet are no one series."""
    for column in choice.unread():
        named = set(words(column.name)) - _LABELS
        if named and named <= _SOURCES:
            in_order = np.array(column.spec.cells)[np.argsort(time, kind="stable")]
            if np.count_nonzero(in_order[1:] != in_order[:-1]) >= np.unique(in_order).size:
                raise InputError(f"{choice.source} {_pick_one(column)}.")


def _pick_one(column: Column) -> str:
    choice = f"{column.name:.60}={column.spec.cells[0]:.60}"
    return f"holds several series; pick one with --where '{choice}' (where= in Python)"
