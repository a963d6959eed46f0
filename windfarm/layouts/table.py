"""Layouts in tables: a row for each turbine."""

from functools import partial
from pathlib import Path

import numpy as np

from dynsys.arguments import Floats
from dynsys.errors import InputError, warn
from dynsys.tables.column import Column
from dynsys.tables.reader import read_table
from dynsys.tables.table import Table
from windfarm.files.totals import without_totals
from windfarm.layouts.coordinates import known_unit
from windfarm.layouts.farm import MAX_TURBINES
from windfarm.layouts.raw import FarmEntry, RawLayout, TurbineEntry
from windfarm.turbines.table import power_scale

_MISSING = (-9999.0,)  # the mark of the US Wind Turbine Database

# The names of each column, the preferred one first.
_X = ["x", "easting", "eastings", "east", "utm x", "x utm", "utm e", "utm easting", "x coord"]
_X += ["x coordinate", "x pos", "x position", "layout x", "wt x", "x/D"]
_Y = ["y", "northing", "northings", "north", "utm y", "y utm", "utm n", "utm northing", "y coord"]
_Y += ["y coordinate", "y pos", "y position", "layout y", "wt y", "y/D"]
_LONGITUDE = ["longitude", "lon", "long", "lng", "xlong"]
_LATITUDE = ["latitude", "lat", "ylat"]
_DIAMETER = ["rotor diameter", "diameter", "t_rd", "rotor diam", "diam", "rotor d", "rd", "d"]
_RADIUS = ["rotor radius"]
_NAME = ["turbine name", "name", "label", "turbine id", "turbine", "wtg", "wtg id", "wt", "id"]
_NAME += ["turbine no", "turbine number", "case_id"]
_FARM = ["p_name", "farm", "farm name", "wind farm", "wind farm name", "project", "project name"]
_RATED = ["rated power", "t_cap", "nominal power", "p_nominal"]
_CUT_IN = ("cut in", "cut in speed", "cut in wind speed")
_CUT_OUT = ("cut out", "cut out speed", "cut out wind speed")


def farms(path: Path) -> list[FarmEntry]:
    """The farm in a table, or one for each value of a column that names the farm."""
    table = read_table(path, expect=(*_X, *_Y, *_LONGITUDE, *_LATITUDE, *_DIAMETER, *_NAME))
    table = without_totals(table, table.columns[0])
    column = table.find(*_FARM)
    if column is None:
        return [FarmEntry(path.stem, partial(_layout, table))]
    farm_names = column.text()
    return [
        FarmEntry(farm_name or path.stem, partial(_layout_of, table, farm_names, farm_name))
        for farm_name in dict.fromkeys(farm_names)
    ]


def _layout_of(table: Table, farm_names: list[str], farm_name: str) -> RawLayout:
    return _layout(table.select([name == farm_name for name in farm_names]))


def _layout(table: Table) -> RawLayout:
    if len(table) > MAX_TURBINES:
        raise InputError(
            f"{table.source}: {len(table):,} turbines are more than the limit of {MAX_TURBINES:,}."
        )
    if not table.has_header:
        return _without_header(table)
    turbines = [TurbineEntry(*row) for row in zip(*_turbine_columns(table), strict=True)]
    x, y = table.find(*_X), table.find(*_Y)
    if x is None and y is None:  # such as "UTM32 Easting"
        named = [
            [c for c in table.columns if word in c.name.casefold()]
            for word in ("easting", "northing")
        ]
        x, y = (
            table.find(found[0].name) or found[0] if len(found) == 1 else None for found in named
        )
    if x is not None and y is not None:
        return RawLayout(x.numbers(), y.numbers(), turbines, _unit(x, y), _names(table))
    if table.find(*_LONGITUDE) is None and table.find(*_LATITUDE) is None:
        raise InputError(
            f"{table.source} needs columns x and y, easting and northing, or longitude and "
            f"latitude. It has {', '.join(repr(c.name[:40]) for c in table.columns[:30])}."
        )
    longitude, latitude = (
        table.column(*names).numbers(missing=_MISSING) for names in (_LONGITUDE, _LATITUDE)
    )
    return RawLayout(longitude, latitude, turbines, "degrees", _names(table))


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
        "and y. Add a first line that names them, such as: x, y, diameter"
    )


def _unit(x: Column, y: Column) -> str | None:
    units = ["D" if c.name.replace(" ", "").lower().endswith("/d") else c.unit for c in (x, y)]
    stated = {known_unit(unit) or unit for unit in units if unit}
    if len(stated) > 1:
        raise InputError(f"{x.where()} is in {units[0]}, but {y.name!r} is in {units[1]}.")
    return stated.pop() if stated else None


def _names(table: Table) -> list[str] | None:
    columns = [column for name in _NAME if (column := table.find(name)) is not None]
    for column in columns:
        names = [name or f"T{i + 1}" for i, name in enumerate(column.text())]
        if len(set(names)) == len(names):
            return names
    if columns:
        warn(f"{columns[0].where()} repeats a name, so the turbines are T1, T2, ...", UserWarning)
    return None


def _turbine_columns(table: Table) -> list[Floats]:
    def values(column: Column | None, unit: str, default: float) -> Floats:
        if column is None:
            return np.full(len(table), default)
        numbers = column.numbers(unit=unit, missing=_MISSING, required=False)
        if (bad := np.flatnonzero((numbers < 0) | ((numbers == 0) & (default != 0)))).size:
            raise InputError(f"{column.where(bad[0])}: {numbers[bad[0]]:g} is not above zero.")
        return np.where(np.isnan(numbers), default, numbers)

    size, rating = table.find(*_DIAMETER), table.find(*_RATED)
    diameter = values(size or table.find(*_RADIUS), "m", np.nan) * (1 if size else 2)
    rated = values(rating, "W", np.inf)
    if rating is not None and rating.unit is None:
        rated *= 1e3 if rating.name.lower() == "t_cap" else power_scale(rated)
    cut_in, cut_out = table.find(*_CUT_IN), table.find(*_CUT_OUT)
    return [diameter, rated, values(cut_in, "m/s", 0.0), values(cut_out, "m/s", np.inf)]
