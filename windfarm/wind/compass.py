"""Directions as numbers, or as points of the compass."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from dynsys.arguments import Floats
from dynsys.errors import InputError
from dynsys.tables.column import Column
from dynsys.tables.numbers import is_missing
from windfarm.wind.records import GAP_MARKS

_POINTS = "N NNE NE ENE E ESE SE SSE S SSW SW WSW W WNW NW NNW"
_COMPASS = {point: 22.5 * i for i, point in enumerate(_POINTS.split())}
#: Twelve sectors go by the nearest of those names.
_TWELVE = {point: 30.0 * round(angle / 30) for point, angle in _COMPASS.items() if angle % 90 != 45}
_NO_DIRECTION = ("CALM", "VRB", "VAR")
_VARIABLE = 990  # in the Dutch and German weather services' files
_RANGE = re.compile(r"(\d+(?:\.\d+)?) ?°? ?(?:-|–|to) ?(\d+(?:\.\d+)?) ?°?")


def with_gaps(column: Column, marks: Collection[str] = ()) -> Column:
    """The column with these words emptied, and the M by which airports mark a missing value."""
    gaps = {cell for cell in set(column.spec.cells) if cell == "M" or cell.upper() in marks}
    if not gaps:
        return column
    cells = ["" if cell in gaps else cell for cell in column.spec.cells]
    return replace(column, spec=replace(column.spec, cells=cells))


def range_middles(column: Column) -> Floats | None:
    """Of sectors that are written as 345-15, if all are."""
    ranges = [found.groups() for cell in column.spec.cells if (found := _RANGE.fullmatch(cell))]
    if len(ranges) < len(column.spec.cells):
        return None
    first, last = np.array(ranges, np.float64).T
    return np.asarray((first + (last - first) % 360 / 2) % 360)


def degrees(column: Column, *, gaps: bool) -> Floats:
    """With ``gaps``, a missing direction is NaN."""
    column = with_gaps(column, _NO_DIRECTION) if gaps else column
    if column.is_numeric or not any(cell.upper() in _COMPASS for cell in column.spec.cells[:1000]):
        return column.numbers(unit="deg", missing=[*GAP_MARKS, _VARIABLE], required=not gaps)
    points = [cell.upper() for cell in column.text()]
    for row, point in enumerate(points):
        if point not in _COMPASS and not (gaps and is_missing(point)):
            raise InputError(
                f"{column.where(row)}: {column.spec.cells[row]!r:.60} is neither degrees nor a "
                "point of the compass such as NNE."
            )
    angles = _TWELVE if _COMPASS.keys() & points == _TWELVE.keys() else _COMPASS
    return np.array([angles.get(point, np.nan) for point in points])
