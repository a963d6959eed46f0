"""Turbines in tables: a row for each wind speed."""

from pathlib import Path

import numpy as np

from dynsys.arguments import Floats
from dynsys.errors import InputError
from dynsys.tables.column import Column
from dynsys.tables.table import Table
from windfarm.files.choice import TableChoice, read_table_of
from windfarm.files.headers import Quantity
from windfarm.files.options import Options
from windfarm.turbines.curves import Curve, power_from_coefficient, turbine_of
from windfarm.turbines.turbine import Turbine

_SPEED = Quantity("curve_speed", "wind speed, speed, ws, wind, v, u, velocity, wind speeds, wspd")
_POWER = Quantity("power", "power, p, power output, electrical power, active power, pwr")
_POWER_COEFFICIENT = Quantity("power_coefficient", "cp, power coefficient, power coeff")
_THRUST = Quantity("thrust", "ct, thrust coefficient, thrust coeff, thrust coef, thrust")
_DIAMETER = ("rotor diameter", "diameter", "d")


def table_turbine(path: Path, diameter: float | None, options: Options) -> Turbine:
    """``diameter`` serves if the table has none."""
    table = read_table_of(path, (_SPEED, _POWER, _POWER_COEFFICIENT, _THRUST), options)
    choice = TableChoice(table, options)
    speeds = choice.require(_SPEED).numbers(unit="m/s")
    thrust = choice.require(_THRUST).numbers(unit="1")
    diameter = _diameter(table, diameter)
    watts = None if "power_coefficient" in options.columns else choice.find(_POWER)
    if watts is None and not choice.candidates(_POWER_COEFFICIENT):
        raise choice.missing(_POWER)
    values = _watts(watts) if watts else choice.require(_POWER_COEFFICIENT).numbers(unit="1")
    choice.report()
    order = np.argsort(speeds)
    try:
        power = Curve(speeds[order], values[order])
        power = power if watts else power_from_coefficient(power, diameter)
        return turbine_of(
            power, Curve(speeds[order], thrust[order]), diameter, path.stem, path.name
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def power_scale(rated: Floats) -> float:
    """W, kW and MW are a thousand apart, and only one makes a turbine of 50 kW to 50 MW."""
    largest = rated[np.isfinite(rated)].max(initial=0.0)
    return 1e6 if largest < 50 else 1e3 if largest < 50e3 else 1.0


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
