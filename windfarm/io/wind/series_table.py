"""Wind over time in a table, as SCADA systems, masts, lidars and reanalyses write it."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from dynsys.arguments import Floats
from dynsys.errors import InputError, warn
from dynsys.tables.column import Column
from dynsys.tables.headers import UNITS, key, unit_key, words
from dynsys.tables.numbers import is_missing
from windfarm.io.choice import TableChoice, read_table_of, without_totals
from windfarm.io.headers import Match
from windfarm.io.options import Options, column_option
from windfarm.io.wind import quantities
from windfarm.io.wind.clock import elapsed_column, read_clock, time_columns
from windfarm.io.wind.quantities import DIRECTION, EASTWARD, NORTHWARD, SPEED, SPEED_SYMBOL, TIME
from windfarm.io.wind.records import GAP_MARKS, SPEED_GAP_MARKS, Records, from_components
from windfarm.io.wind.tables import degrees, keep_chosen_rows, profile_of, with_gaps
from windfarm.io.wind.turbulence import own_turbulence
from windfarm.site.turbine import MAX_SPEED

_LETTERS = {"speed": ("m", "s", "f"), "direction": ("d",)}
_HIGHEST_MEAN = 16.0  # m/s; hardly any site has more
_ROWS_FOR_A_MEAN = 100  # fewer may be one storm
_LONGEST_GAP_MARK = 4  # characters, as in NULL; longer cells are dates, and need no test
_SOURCES = {"turbine", "wtg", "wt", "station", "mast", "device", "site", "asset", "location"}
_LABELS = {"wind", "id", "name", "no", "number"}


def table_series(path: Path, options: Options) -> Records:
    """The records in a file."""
    table = read_table_of(path, quantities.OF_SERIES, options)
    return table_records(TableChoice(table, options))


def table_records(choice: TableChoice, step: float | None = None) -> Records:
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
        time = step * np.arange(len(choice.table), dtype=np.float64)
        time_column, is_dated, undated = choice.table.columns[0], False, 0
    columns = {"time": time_column}
    direction, speed = _wind(choice, columns)
    _refuse_interleaved(choice, time)
    profile = profile_of(choice)
    turbulence = own_turbulence(choice, partial(_numbers, choice), speed)
    choice.report()

    def where(role: str, row: int) -> str:
        return f"{columns[role].where(row)}: {columns[role].spec.cells[row]!r:.60}"

    gaps = np.full(undated, np.nan)  # so that the rows without a time are counted as skipped
    time, direction, speed = (np.append(each, gaps) for each in (time, direction, speed))
    remedy = _remedy(choice, time)
    records = Records(time, direction, speed, is_dated, choice.source, where, remedy)
    return records._replace(turbulence=turbulence, profile=profile)


def _numbers(choice: TableChoice, found: Match, unit: str) -> Floats:
    column = with_gaps(replace(choice.at(found.position), unit=found.unit))
    return column.numbers(unit=unit, missing=SPEED_GAP_MARKS, required=False)


def _reselected(choice: TableChoice, column: Column) -> Column:
    """The same column and unit, with the rows that the table has now."""
    return replace(choice.at(column.position), unit=column.unit)


def _keep_dated(choice: TableChoice, clock: dict[str, Column]) -> int:
    """Drop the rows without a time, and count them."""
    keep = np.ones(len(choice.table), bool)
    for column in clock.values():
        gaps = {
            cell
            for cell in set(column.spec.cells)
            if len(cell) <= _LONGEST_GAP_MARK and is_missing(cell)
        }
        if gaps:
            keep &= np.array([cell not in gaps for cell in column.spec.cells])
    if keep.any() and not keep.all():
        choice.table = choice.table.select(keep)
    return int(keep.size - len(choice.table))


def _wind(choice: TableChoice, columns: dict[str, Column]) -> tuple[Floats, Floats]:
    """The direction and the speed. ``columns`` gets those that they came from."""
    times = {each.position for each in choice.picked.values()}
    named = choice.options.columns
    has_both = all(choice.candidates(each) for each in (DIRECTION, SPEED))
    has_components = all(choice.candidates(each) for each in (EASTWARD, NORTHWARD))
    if has_components and (not has_both or "u" in named):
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
        return direction, np.full(direction.size, _constant_speed(choice))
    columns["speed"] = speeds
    in_metres = UNITS["m/s"].get(unit_key(speeds.unit or "m/s")) == 1
    marks = SPEED_GAP_MARKS if in_metres else GAP_MARKS
    speed = with_gaps(speeds).numbers(unit="m/s", missing=marks, required=False)
    measured = speed[speed <= MAX_SPEED]
    if (
        speeds.unit is None
        and measured.size >= _ROWS_FOR_A_MEAN
        and measured.mean() > _HIGHEST_MEAN
    ):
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


def _constant_speed(choice: TableChoice) -> float:
    """A default serves only if no column could be the speed."""
    doubtful = [
        column
        for column in choice.table.columns
        if column.position not in {each.position for each in choice.picked.values()}
        and (column.name or column.position)
        and set(words(column.name)).isdisjoint(quantities.OTHER_MEASUREMENTS.split())
        and column.is_numeric
    ]
    speed = choice.options.speed
    if speed is None or (doubtful and choice.options.is_default_speed):
        raise InputError(
            f"{choice.missing(SPEED)} Or give one speed with --wind-speed (speed= in Python)."
        )
    if doubtful:
        warn(
            f"{doubtful[0].where()} is not read, and the speed is {speed:g} m/s. If it is "
            f"the speed, say so with {column_option('speed')}.",
            UserWarning,
        )
    return speed


def _remedy(choice: TableChoice, time: Floats) -> str:
    """The option that picks one turbine, mast or place, if a column tells repeated times apart."""
    rows = len(choice.table)
    distinct = np.unique(time[:rows]).size
    if 3 * distinct > 2 * rows:  # a second series would repeat at least a third of the times
        return ""
    rows_per_time = np.ceil(rows / distinct)
    for column in choice.unread():
        cells = column.spec.cells
        few = 1 < len(set(cells)) <= 2 * rows_per_time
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
