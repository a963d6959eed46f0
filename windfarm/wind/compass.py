"""Directions as numbers, or as points of the compass."""

from dataclasses import replace

import numpy as np

from dynsys.arguments import Floats
from dynsys.errors import InputError
from dynsys.tables.column import Column
from dynsys.tables.numbers import is_missing
from windfarm.wind.records import GAP_MARKS

_POINTS = "N NNE NE ENE E ESE SE SSE S SSW SW WSW W WNW NW NNW"
_COMPASS = {point: 22.5 * i for i, point in enumerate(_POINTS.split())}
_NO_DIRECTION = ("CALM", "VRB", "VAR")


def degrees(column: Column, *, gaps: bool) -> Floats:
    """With ``gaps``, a missing direction is NaN."""
    if column.is_numeric or not any(cell.upper() in _COMPASS for cell in column.spec.cells[:1000]):
        if gaps and (words := {c for c in set(column.spec.cells) if c.upper() in _NO_DIRECTION}):
            cells = ["" if cell in words else cell for cell in column.spec.cells]
            column = replace(column, spec=replace(column.spec, cells=cells))
        return column.numbers(unit="deg", missing=GAP_MARKS, required=not gaps)
    points = [cell.upper() for cell in column.text()]
    for row, point in enumerate(points):
        if point not in _COMPASS and not (gaps and (is_missing(point) or point in _NO_DIRECTION)):
            raise InputError(
                f"{column.where(row)}: {column.spec.cells[row]!r:.60} is neither degrees nor a "
                "point of the compass such as NNE."
            )
    return np.array([_COMPASS.get(point, np.nan) for point in points])
