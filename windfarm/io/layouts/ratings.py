"""The diameter and the limits of each turbine in a table."""

import contextlib
import re
from dataclasses import replace

import numpy as np

from dynsys.arguments import Floats
from dynsys.errors import InputError, warn
from dynsys.tables.column import Column
from dynsys.tables.headers import UNITS, meanings, unit_key, words
from windfarm.io.choice import TableChoice
from windfarm.io.layouts import quantities
from windfarm.io.layouts.raw import TurbineEntry
from windfarm.io.options import column_option
from windfarm.io.turbines.table import MAX_RATED, MIN_RATED, power_scale

MISSING = (-9999.0,)  # the mark of the US Wind Turbine Database
_IN_KILOWATTS = {"cap", "bruttoleistung", "nettonennleistung"}  # by the rules of their registers
_ABOVE_SEA = {"asl", "amsl", "msl", "sea", "nn", "nhn", "altitude", "elevation", "absolute"}
_TWO_READINGS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}(?!\d)")
_SMALL_ROTOR = 25.0  # metres; a turbine below this may really be rated under `MIN_RATED`
_MIN_WATTS_PER_SQUARE_DIAMETER = 10  # real turbines have over ten times that


def turbine_entries(choice: TableChoice) -> list[TurbineEntry]:
    """One for each row."""
    rows = len(choice.table)
    if column := choice.find(quantities.DIAMETER):
        diameter = _values(column, rows, "m", np.nan)
    else:
        diameter = 2 * _values(choice.find(quantities.RADIUS), rows, "m", np.nan)
    columns = (
        diameter,
        _rated_power(choice, diameter),
        _values(choice.find(quantities.CUT_IN), rows, "m/s", 0.0),
        _values(choice.find(quantities.CUT_OUT), rows, "m/s", np.inf),
    )
    entries = (TurbineEntry(*row) for row in zip(*columns, strict=True))
    hubs = _hub_heights(choice)
    return [each._replace(hub_height=hub) for each, hub in zip(entries, hubs, strict=True)]


def _hub_heights(choice: TableChoice) -> Floats:
    """Only a wind's height needs them, so a column that cannot be read leaves them unknown."""
    rows = len(choice.table)
    with contextlib.suppress(InputError):
        column = choice.find(quantities.HUB_HEIGHT)
        if column is not None and _ABOVE_SEA.isdisjoint(words(column.name)):
            return _values(column, rows, "m", np.nan)
    choice.picked.pop("hub_height", None)
    return np.full(rows, np.nan)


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
    if np.isinf(rated).any() and not np.isinf(rated).all():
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
    rated[either & (rated < MIN_RATED) & ~(diameter < _SMALL_ROTOR)] *= 1e3
    rated[either & (rated > MAX_RATED)] /= 1e3
    odd = np.isfinite(rated) & (
        (rated > MAX_RATED) | (rated < _MIN_WATTS_PER_SQUARE_DIAMETER * diameter**2)
    )
    if odd.any():
        row = int(odd.argmax())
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
            same_for_all = len(set(column.spec.cells)) == 1 and len(choice.table) > 1
            # power_w is the output that our own turbines.csv lists.
            if plain and same_for_all and column.name != "power_w":
                return choice.use("rated_power", replace(column, unit=unit))
            warn(
                f"{column.where()} is not read, so the power has no limit. If it is the rating, "
                f"say so with {column_option('rated_power')}.",
                UserWarning,
            )
    return None
