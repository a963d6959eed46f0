"""The diameter and the limits of each turbine in a table."""

import re
from dataclasses import replace

import numpy as np

from dynsys.arguments import Floats
from dynsys.errors import InputError, warn
from dynsys.tables.column import Column
from dynsys.tables.headers import UNITS, meanings, unit_key, words
from windfarm.files.choice import TableChoice
from windfarm.files.options import column_option
from windfarm.layouts import quantities
from windfarm.layouts.raw import TurbineEntry
from windfarm.turbines.table import power_scale

MISSING = (-9999.0,)  # the mark of the US Wind Turbine Database
_IN_KILOWATTS = {"cap", "bruttoleistung", "nettonennleistung"}  # by the rules of their registers
_TWO_READINGS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}(?!\d)")
_LEAST_RATED, _MOST_RATED, _SMALL_ROTOR = 50e3, 50e6, 25.0  # watts, and metres


def turbine_entries(choice: TableChoice) -> list[TurbineEntry]:
    """One for each row."""
    rows, size = len(choice.table), choice.find(quantities.DIAMETER)
    diameter = _values(size or choice.find(quantities.RADIUS), rows, "m", np.nan)
    diameter = diameter if size else 2 * diameter
    columns = (
        diameter,
        _rated_power(choice, diameter),
        _values(choice.find(quantities.CUT_IN), rows, "m/s", 0.0),
        _values(choice.find(quantities.CUT_OUT), rows, "m/s", np.inf),
    )
    return [TurbineEntry(*row) for row in zip(*columns, strict=True)]


def _values(column: Column | None, rows: int, unit: str, default: float) -> Floats:
    if column is None:
        return np.full(rows, default)
    numbers = column.numbers(unit=unit, missing=MISSING, required=False)
    if (bad := np.flatnonzero((numbers < 0) | ((numbers == 0) & (default != 0)))).size:
        raise InputError(f"{column.where(bad[0])}: {numbers[bad[0]]:g} is not above zero.")
    return np.where(np.isnan(numbers), default, numbers)


def _rated_power(choice: TableChoice, diameter: Floats) -> Floats:
    column = choice.find(quantities.RATED_POWER) or _only_power(choice)
    rated = _values(column, diameter.size, "W", np.inf)
    if column is None:
        return rated
    if 0 < np.isinf(rated).sum() < rated.size:
        warn(
            f"{column.where(int(rated.argmax()))} gives no rating, so that power has no limit.",
            UserWarning,
        )
    if column.unit is None:
        bare = np.array([not re.search("[wW]", cell) for cell in column.spec.cells])
        in_kilowatts = not _IN_KILOWATTS.isdisjoint(words(column.name))
        rated[bare] *= 1e3 if in_kilowatts else power_scale(rated[bare])
    # Of the two readings of 3.450 or 3,450, only one is the rating of a turbine.
    either = np.array([bool(_TWO_READINGS.match(cell)) for cell in column.spec.cells])
    rated[either & (rated < _LEAST_RATED) & ~(diameter < _SMALL_ROTOR)] *= 1e3
    rated[either & (rated > _MOST_RATED)] /= 1e3
    odd = np.isfinite(rated) & ((rated > _MOST_RATED) | (rated < 10 * diameter**2))
    for row in np.flatnonzero(odd)[:1]:
        warn(
            f"{column.where(row)}: {rated[row] / 1e3:,g} kW is not the rating of a turbine of this "
            f"size. Check the unit, or name another column with {column_option('rated_power')}.",
            UserWarning,
        )
    return rated


def _only_power(choice: TableChoice) -> Column | None:
    """A power that is the same for all is their rating. Any other may be an output."""
    for column in choice.unread():
        unit = list(meanings(column.name).values())[-1]
        if unit_key(column.name) in ("kw", "mw"):
            return choice.use("rated_power", replace(column, unit=column.name))
        if unit_key(unit or "") in UNITS["W"] or words(column.name) == ["power"]:
            plain = set(words(column.name)) <= {"power", "p", "k", "m", "w", "kw", "mw"}
            if (
                plain
                and len(set(column.spec.cells)) == 1 < len(choice.table)
                and column.name != "power_w"
            ):
                return choice.use("rated_power", replace(column, unit=unit))
            warn(
                f"{column.where()} is not read, so the power has no limit. If it is the rating, "
                f"say so with {column_option('rated_power')}.",
                UserWarning,
            )
    return None
