"""Longitudes and latitudes, with a hemisphere in the header, the cell or the next column."""

import re

import numpy as np

from dynsys.arguments import Floats
from dynsys.errors import InputError
from dynsys.tables.column import Column
from dynsys.tables.headers import words
from dynsys.tables.table import Table
from windfarm.layouts.ratings import MISSING

EAST_WEST, NORTH_SOUTH = ("east", "west"), ("north", "south")
_PART = r"(\d+(?:[.,]\d+)?)"
_MINUTES = rf"{_PART}(?:['′’ :] ?(?:{_PART}(?:[\"″”]|'')?)?)?"
_ANGLE = re.compile(rf"([NSEW-]?) ?{_PART}(?:[°º :] ?(?:{_MINUTES})?)? ?([NSEW]?)")


def signed_degrees(table: Table, column: Column, sides: tuple[str, str]) -> Floats:
    """``sides`` are the positive hemisphere and the negative one."""
    positive, negative = (side[0].upper() for side in sides)
    if column.is_numeric:
        degrees = column.numbers(missing=MISSING)
    else:
        rows = range(len(column.spec.cells))
        degrees = np.array([_sexagesimal(column, row, positive, negative) for row in rows])
    is_negative = np.full(degrees.size, bool({sides[1], negative.lower()} & {*words(column.name)}))
    for beside in table.columns:
        letters = np.array([cell[:1].upper() for cell in beside.spec.cells])
        marks = {cell.casefold() for cell in beside.spec.cells}
        is_hemisphere = marks <= {*sides, positive.lower(), negative.lower()}
        if is_hemisphere and abs(beside.position - column.position) == 1:
            is_negative = letters == negative
    return np.where(is_negative, -np.abs(degrees), degrees)


def _sexagesimal(column: Column, row: int, positive: str, negative: str) -> float:
    cell = column.spec.cells[row]
    found = _ANGLE.fullmatch(cell)
    sign = found[1] + found[5] if found else "?"
    parts = (
        [float((part or "0").replace(",", ".")) for part in found.groups()[1:4]] if found else []
    )
    if sign not in ("", "-", positive, negative) or max(parts[1:]) >= 60:
        raise InputError(
            f"{column.where(row)}: {cell!r:.60} is no angle like 7.85 or 7°51'00\"{positive}."
        )
    size = parts[0] + parts[1] / 60 + parts[2] / 3600
    return -size if sign in ("-", negative) else size
