"""Layouts in tables: a row for each turbine."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from dynsys.arguments import Floats
from dynsys.errors import InputError, warn
from dynsys.tables.column import Column
from dynsys.tables.headers import words
from dynsys.tables.table import Table
from windfarm.io.choice import TableChoice, read_table_of, without_totals
from windfarm.io.layouts import quantities
from windfarm.io.layouts.coordinates import known_unit
from windfarm.io.layouts.quantities import FARM, LATITUDE, LONGITUDE, NAME, X, Y
from windfarm.io.layouts.ratings import MISSING, turbine_entries
from windfarm.io.layouts.raw import FarmEntry, RawLayout, TurbineEntry
from windfarm.io.options import Options, column_option
from windfarm.site.farm import MAX_TURBINES, numbered_names

_LONGEST_NAME = 40  # characters; longer text is a remark
#: A date, a time, a number or an angle.
_NO_NAME = re.compile(r"\d{1,4}([./-])\d{1,2}\1\d{2,4}|\d+:\d\d|[-\d.,°'\" ]+[NSEW]?$")
_NO_TURBINE = re.compile(
    r"(?:met\w*[ _-]?)?mast(?![a-z])|(?:offshore )?substation|decommissioned|dismantled"
    r"|(?:endgültig )?stillgelegt",
    re.IGNORECASE,
)

_EAST_WEST, _NORTH_SOUTH = ("east", "west"), ("north", "south")
_PART = r"(\d+(?:[.,]\d+)?)"
_MINUTES = rf"{_PART}(?:['′’ :] ?(?:{_PART}(?:[\"″”]|'')?)?)?"
_ANGLE = re.compile(rf"([NSEW-]?) ?{_PART}(?:[°º :] ?(?:{_MINUTES})?)? ?([NSEW]?)")


def table_farms(path: Path, options: Options) -> list[FarmEntry]:
    """The farms in a file."""
    table = read_table_of(path, quantities.ALL, options)
    return farms_in(without_totals(table, table.columns[0]), path, options)


def farms_in(table: Table, path: Path, options: Options) -> list[FarmEntry]:
    """The farm in a table, or one for each value of a column that names the farm."""
    stem = Path(path.name.removesuffix(".gz")).stem
    column = TableChoice(table, options).find(FARM)
    if column is None:
        return [FarmEntry(stem, partial(_layout, table, options))]
    farm_names = column.text()
    return [
        FarmEntry(farm_name or stem, partial(_layout_of, table, options, farm_names, farm_name))
        for farm_name in dict.fromkeys(farm_names)
    ]


def _layout_of(table: Table, options: Options, farm_names: list[str], farm_name: str) -> RawLayout:
    return _layout(table.select([name == farm_name for name in farm_names]), options)


def _layout(table: Table, options: Options) -> RawLayout:
    if len(table) > MAX_TURBINES:
        raise InputError(
            f"{table.source}: {len(table):,} turbines are more than the limit of {MAX_TURBINES:,}."
        )
    if not table.has_header and not options.columns:
        return _without_header(table)
    choice = TableChoice(table, options)
    choice.find(FARM)
    if _is_planar(choice):
        x, y = choice.require(X), choice.require(Y)
        east, north, unit = x.numbers(), y.numbers(), _unit(x, y)
    else:
        east = _signed_degrees(table, choice.require(LONGITUDE), _EAST_WEST)
        north = _signed_degrees(table, choice.require(LATITUDE), _NORTH_SOUTH)
        unit = "degrees"
    layout = RawLayout(east, north, turbine_entries(choice), unit, _names(choice))
    _warn_of_other_structures(table)
    choice.report()
    return layout


def _warn_of_other_structures(table: Table) -> None:
    for column in table.columns:
        rows = [row for row, cell in enumerate(column.spec.cells) if _NO_TURBINE.match(cell)]
        if 0 < len(rows) < len(table):
            warn(
                f"{column.where(rows[0])}: {column.spec.cells[rows[0]]!r:.60} counts as a running "
                "turbine. If it is none, drop its row.",
                UserWarning,
            )
            return


def _is_planar(choice: TableChoice) -> bool:
    """Whether to read x and y, as opposed to longitude and latitude."""
    named = set(choice.options.columns)
    if named & {"x", "y", "longitude", "latitude"}:
        return bool(named & {"x", "y"})
    x, y, longitude, latitude = map(choice.candidates, (X, Y, LONGITUDE, LATITUDE))
    if x and y:
        is_plain = x[0].is_by_name or "easting" in words(choice.headers[x[0].position])
        return is_plain or not (longitude and latitude)
    if not (longitude or latitude):
        shown = ", ".join(repr(header[:40]) for header in choice.headers[:30])
        raise InputError(
            f"{choice.source} needs columns x and y, easting and northing, or longitude and "
            f"latitude. It has {shown}. Name them with {column_option('x')}."
        )
    return False


def _without_header(table: Table) -> RawLayout:
    """Two columns are x and y. A third can be told only if it comes first, and names or counts."""
    if len(table.columns) == 2:
        x, y = table.columns
        return RawLayout(x.numbers(), y.numbers(), [TurbineEntry()])
    if len(table.columns) == 3:
        first, x, y = table.columns
        counts = (
            first.is_numeric
            and first.text()[0] in ("0", "1")
            and (np.diff(first.numbers()) == 1).all()
        )
        if counts or not first.is_numeric:
            return RawLayout(x.numbers(), y.numbers(), [TurbineEntry()], names=first.text())
    raise InputError(
        f"{table.source} has no header, and its {len(table.columns)} column(s) are not plainly x "
        "and y. Add a first line that names them, such as: x, y, diameter. Or number them: "
        "--column x=2 --column y=3 (columns= in Python)."
    )


def _unit(x: Column, y: Column) -> str | None:
    units = ["D" if c.name.replace(" ", "").lower().endswith("/d") else c.unit for c in (x, y)]
    stated = {known_unit(unit) or unit for unit in units if unit}
    if len(stated) > 1:
        raise InputError(f"{x.where()} is in {units[0]}, but {y.name!r} is in {units[1]}.")
    return stated.pop() if stated else None


def _names(choice: TableChoice) -> list[str] | None:
    """From the best header that names each row differently, or else from any such text."""
    unread = {column.position for column in choice.unread()}
    found, texts = choice.candidates(NAME), []
    if "name" not in choice.options.columns:
        found = [each for each in found if each.position in unread]
        free = [c for c in choice.table.columns if c.position in unread or not c.name]
        texts = [column for column in free if _could_be_names(column)]
    headed = [choice.at(each.position) for each in found]
    for column in (*headed, *texts):
        names = _with_blanks_numbered(column.spec.cells)
        if len(set(names)) == len(names) and any(column.spec.cells):
            return _with_blanks_numbered(choice.use("name", column).text())
    if found and found[0].is_by_name and any(headed[0].spec.cells):
        return _names_that_repeat(choice.use("name", headed[0]))
    return None


def _could_be_names(column: Column) -> bool:
    cells = column.spec.cells
    fitting = (0 < len(cell) <= _LONGEST_NAME and not _NO_NAME.match(cell) for cell in cells)
    return len(cells) > 1 and all(fitting)


def _with_blanks_numbered(cells: Sequence[str]) -> list[str]:
    return [cell or name for cell, name in zip(cells, numbered_names(len(cells)), strict=True)]


def _names_that_repeat(column: Column) -> list[str] | None:
    given = column.text()
    if not any(re.fullmatch(r"T\d+", name) for name in given):
        warn(f"{column.where()} repeats a name, so the turbines are T1, T2, ...", UserWarning)
        return None
    # New names of that form would stand for other turbines than the file's do.
    warn(f"{column.where()} repeats or lacks a name; those get their row's number.", UserWarning)
    counts = Counter(given)
    return [
        name if name and counts[name] == 1 else f"{name} row {row}".strip()
        for name, row in zip(given, column.spec.rows, strict=True)
    ]


def _signed_degrees(table: Table, column: Column, sides: tuple[str, str]) -> Floats:
    """With a hemisphere in the header, the cell or the next column. The first side is positive."""
    positive, negative = (side[0].upper() for side in sides)
    if column.is_numeric:
        degrees = column.numbers(missing=MISSING)
    else:
        rows = range(len(column.spec.cells))
        degrees = np.array([_sexagesimal(column, row, positive, negative) for row in rows])
    header_is_negative = not {sides[1], negative.lower()}.isdisjoint(words(column.name))
    is_negative = np.full(degrees.size, header_is_negative)
    for beside in table.columns:
        letters = np.array([cell[:1].upper() for cell in beside.spec.cells])
        marks = {cell.casefold() for cell in beside.spec.cells}
        is_hemisphere = marks <= {*sides, positive.lower(), negative.lower()}
        if is_hemisphere and abs(beside.position - column.position) == 1:
            is_negative = letters == negative
    return np.where(is_negative, -np.abs(degrees), degrees)


def _sexagesimal(column: Column, row: int, positive: str, negative: str) -> float:
    cell = column.spec.cells[row]
    if found := _ANGLE.fullmatch(cell):
        before, *parts, after = found.groups()
        sign = before + after
        degrees, minutes, seconds = (float((part or "0").replace(",", ".")) for part in parts)
        if sign in ("", "-", positive, negative) and max(minutes, seconds) < 60:
            size = degrees + minutes / 60 + seconds / 3600
            return -size if sign in ("-", negative) else size
    raise InputError(
        f"{column.where(row)}: {cell!r:.60} is no angle like 7.85 or 7°51'00\"{positive}."
    )
