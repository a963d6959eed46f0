"""Look-up tables of set-points from their files."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

import dynsys
from dynsys.arguments import Floats
from dynsys.errors import InputError
from dynsys.tables.column import Column
from dynsys.tables.reader import read_table
from dynsys.tables.table import Table
from schemes.learning.table import LookupTable
from windfarm.io.choice import TableChoice
from windfarm.io.options import Options
from windfarm.io.sources import built_in_or_file, is_netcdf
from windfarm.io.wind.quantities import DIRECTION, SPEED
from windfarm.io.wind.tables import degrees
from windfarm.site.table import SetPointTable, names_the_speed


def load_table(
    path: str | os.PathLike[str], *, sheet: str | None = None
) -> SetPointTable | LookupTable:
    """Read a table of set-points, for ``table=`` of `simulate`.

    Parameters
    ----------
    path : str or path-like
        A table whose first column is the direction, whose second may be the speed, and whose others
        are named for the turbines, as `SetPointTable.to_csv` and ``rose`` write it. Yaws are in
        degrees, counter-clockwise. Or a learnt table that was saved as netCDF.
    sheet : str, optional
        The sheet of a workbook.
    """
    source: Path = built_in_or_file(path, {}, "table")
    if is_netcdf(source):
        if not isinstance(saved := dynsys.load(source), LookupTable):
            raise InputError(f"{source} holds a {type(saved).__name__}, and no learnt table.")
        return saved
    table = read_table(source, expect=DIRECTION.expected + SPEED.expected, sheet=sheet)
    direction, speed = _axes(table)
    if direction is None:
        raise InputError(
            f"{source} needs a header, with 'direction' and a column for each turbine."
        )
    axes = [each.position for each in (direction, speed) if each is not None]
    turbines = [column for column in table.columns if column.position not in axes]
    if not turbines or not all(column.name for column in turbines):
        raise InputError(f"{source} needs a column for each turbine, with its name.")
    values = np.column_stack([_set_points(column) for column in turbines])
    names = [column.name for column in turbines]
    directions = degrees(direction, gaps=False)
    try:
        if speed is None or not any(speed.spec.cells):
            return SetPointTable(directions, values, names=names)
        return _by_speed(directions, speed.numbers(unit="m/s"), values, names)
    except InputError as error:
        raise error if str(source) in str(error) else InputError(f"{source}: {error}") from None


def _axes(table: Table) -> tuple[Column | None, Column | None]:
    """The columns of the direction and of the speed."""
    # A turbine may have any name, so in the usual order only two headers are read as words.
    first = TableChoice(replace(table, columns=table.columns[:1]), Options({})).find(DIRECTION)
    columns = table.columns if first is None else table.columns[:2]
    choice = TableChoice(replace(table, columns=columns), Options({}))
    if (direction := first or choice.find(DIRECTION)) is None:
        return None, None
    if len(set(direction.spec.cells)) < len(table):  # several rows for a direction
        return direction, choice.find(SPEED)
    is_named = any(names_the_speed(column.name) for column in columns)
    return direction, choice.find(SPEED) if is_named else None


def _set_points(column: Column) -> Floats:
    """Brackets in a header are part of the turbine's name, and no unit."""
    return replace(column, unit=None).numbers()


def _by_speed(direction: Floats, speed: Floats, values: Floats, names: list[str]) -> SetPointTable:
    directions, row = np.unique(direction, return_inverse=True)
    speeds, column = np.unique(speed, return_inverse=True)
    cells, count = np.unique(row * speeds.size + column, return_counts=True)
    if (count > 1).any():
        twice = divmod(cells[count.argmax()], speeds.size)
        raise InputError(f"{directions[twice[0]]:g}° at {speeds[twice[1]]:g} m/s has several rows.")
    if cells.size < directions.size * speeds.size:
        lacking = divmod(np.argmax(np.append(cells, -1) != np.arange(cells.size + 1)), speeds.size)
        raise InputError(
            f"{directions[lacking[0]]:g}° at {speeds[lacking[1]]:g} m/s has no row. Every "
            "direction needs the same speeds."
        )
    ordered = values[np.lexsort([column, row])].reshape(directions.size, speeds.size, -1)
    return SetPointTable(directions, ordered, speed=speeds, names=names)
