"""What tables of roses and of series share: the choice of rows, and directions in any form."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from dynsys.arguments import Floats, listing
from dynsys.errors import InputError
from dynsys.tables.column import Column
from dynsys.tables.numbers import is_missing
from windfarm.io.choice import TableChoice, choose_height
from windfarm.io.wind.profile import Profile, profile_in_name
from windfarm.io.wind.quantities import HEIGHT, is_towards
from windfarm.io.wind.records import GAP_MARKS, reversed_direction

_MAX_HEIGHTS = 50  # a column with more values measures something, such as waves

_POINTS = "N NNE NE ENE E ESE SE SSE S SSW SW WSW W WNW NW NNW"
_COMPASS = {point: 22.5 * i for i, point in enumerate(_POINTS.split())}
#: Twelve sectors go by the nearest of those names.
_TWELVE = {point: 30.0 * round(angle / 30) for point, angle in _COMPASS.items() if angle % 90 != 45}
_NO_DIRECTION = ("CALM", "VRB", "VAR")
_ROWS_TO_TELL = 1000  # whether a column holds points of the compass
_VARIABLE = 990  # in the Dutch and German weather services' files
_RANGE = re.compile(r"(\d+(?:\.\d+)?) ?°? ?(?:-|–|to) ?(\d+(?:\.\d+)?) ?°?")


def keep_chosen_rows(choice: TableChoice) -> None:
    """Apply the options ``where`` and ``height``."""
    for name, value in (choice.options.where or {}).items():
        column = choice.at(choice.position(name))
        keep = np.array([cell.casefold() == str(value).casefold() for cell in column.text()])
        if not keep.any() and column.is_numeric:
            numbers, wanted = column.numbers(required=False), str(value).removesuffix(".0")
            keep = np.isin(numbers, [n for n in np.unique(numbers) if f"{n:.10g}" == wanted])
        if not keep.any():
            known = listing(dict.fromkeys(column.text()))
            raise InputError(f"{column.where()} has no {value!r:.60}; it has {known}.")
        choice.table = choice.table.select(keep)
    _keep_height(choice)


def _keep_height(choice: TableChoice) -> None:
    column = choice.find(HEIGHT)
    if column is None:
        return
    each_row = column.numbers(unit="m", required=False) if column.is_numeric else np.zeros(0)
    heights, counts = np.unique(each_row[~np.isnan(each_row)], return_counts=True)
    # The heights of a mast or a lidar each have about as many rows.
    if not 0 < heights.size <= _MAX_HEIGHTS or 2 * counts.min() < counts.max():
        del choice.picked["height"]
        return
    chosen = heights[choose_height(heights.tolist(), choice.options.height, choice.source)]
    choice.table = choice.table.select(each_row == chosen)
    choice.options = choice.options._replace(height=None)


def profile_of(choice: TableChoice) -> Profile | None:
    """The height of the rows that were kept, or else the one in the header of the speeds."""
    if found := choice.picked.get("height"):
        return Profile(replace(choice.at(found.position), unit=found.unit).numbers(unit="m")[0])
    return profile_in_name(choice)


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
    """Where the wind comes from. With ``gaps``, a missing direction is NaN."""
    if not is_towards(column.name):
        return _angles(column, gaps)
    if is_towards(f"({column.unit})"):  # the remark in brackets is no unit
        column = replace(column, unit=None)
    return reversed_direction(_angles(column, gaps))


def _angles(column: Column, gaps: bool) -> Floats:
    column = with_gaps(column, _NO_DIRECTION) if gaps else column
    first_cells = column.spec.cells[:_ROWS_TO_TELL]
    if column.is_numeric or not any(cell.upper() in _COMPASS for cell in first_cells):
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
