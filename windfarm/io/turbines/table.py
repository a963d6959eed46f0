"""Turbines in tables: a row for each wind speed."""

from pathlib import Path

import numpy as np

from dynsys.arguments import Floats
from dynsys.errors import InputError
from dynsys.tables.column import Column
from dynsys.tables.table import Table
from windfarm.io.choice import TableChoice, read_table_of
from windfarm.io.headers import Quantity
from windfarm.io.options import Options
from windfarm.io.turbines.curves import Curve, power_from_coefficient, turbine_of
from windfarm.site.turbine import Turbine

_SPEED = Quantity("curve_speed", "wind speed, speed, ws, wind, v, u, velocity, wind speeds, wspd")
_POWER = Quantity("power", "power, p, power output, electrical power, active power, pwr")
_POWER_COEFFICIENT = Quantity("power_coefficient", "cp, power coefficient, power coeff")
_THRUST = Quantity("thrust", "ct, thrust coefficient, thrust coeff, thrust coef, thrust")
#: Watts. W, kW and MW are a thousand apart, so only one of them puts a turbine in this range.
MIN_RATED, MAX_RATED = 50e3, 50e6
_DIAMETER = ("rotor diameter", "diameter", "d")


def table_turbine(path: Path, options: Options) -> Turbine:
    """The options' diameter serves if the table has none."""
    table = read_table_of(path, (_SPEED, _POWER, _POWER_COEFFICIENT, _THRUST), options)
    choice = TableChoice(table, options)
    speeds = choice.require(_SPEED).numbers(unit="m/s")
    thrust = choice.require(_THRUST).numbers(unit="1")
    diameter = _diameter(table, options.diameter)
    watts = None if "power_coefficient" in options.columns else choice.find(_POWER)
    if watts is None and not choice.candidates(_POWER_COEFFICIENT):
        raise choice.missing(_POWER)
    values = _watts(watts) if watts else choice.require(_POWER_COEFFICIENT).numbers(unit="1")
    choice.report()
    order = np.argsort(speeds)
    try:
        power = Curve(speeds[order], values[order])
        if watts is None:
            power = power_from_coefficient(power, diameter)
        return turbine_of(
            power, Curve(speeds[order], thrust[order]), diameter, path.stem, path.name
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def power_scale(rated: Floats) -> float:
    """The watts in the unit of a power that states none."""
    largest = rated[np.isfinite(rated)].max(initial=0.0)
    for watts in (1e6, 1e3):
        if largest < MAX_RATED / watts:
            return watts
    return 1.0


def _watts(column: Column) -> Floats:
    values = column.numbers(unit="W")
    return values if column.unit else values * power_scale(values)


def _diameter(table: Table, given: float | None) -> float:
    column = table.find(*_DIAMETER)
    stated = np.zeros(0) if column is None else column.numbers(unit="m", required=False)
    stated = np.unique(stated[~np.isnan(stated)])
    if stated.size > 1:
        raise InputError(f"{table.source} gives {stated.size} diameters; a turbine has one.")
    if stated.size:
        return float(stated[0])
    if given is None:
        raise InputError(
            f"{table.source} gives no rotor diameter. Add a column 'diameter', or give it in "
            "metres with --diameter (diameter= in Python)."
        )
    return given
