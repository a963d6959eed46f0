"""Turbines in YAML: those of windIO, FLORIS and IEA Task 37."""

import re
from collections.abc import Callable
from functools import wraps
from pathlib import Path

import numpy as np

from dynsys.errors import InputError
from windfarm.io.document import Entry
from windfarm.io.options import Options
from windfarm.io.sources import text_unless_workbook
from windfarm.io.turbines.curves import (
    Curve,
    cubic_power,
    power_from_coefficient,
    turbine_of,
    within,
)
from windfarm.site.turbine import AIR_DENSITY, YAW_EXPONENT, NoCurvesError, Turbine

Reader = Callable[[Entry], Turbine]
_TURBINE_KEY = re.compile(r"""\b(?:performance|power_thrust_table)["']?\s{0,20}:""")
_IEA37_THRUST = 8 / 9  # the case studies' rotors run at an induction of 1/3


def _located(read: Reader) -> Reader:
    """A reader whose errors all say which file and key they concern."""

    @wraps(read)
    def located(entry: Entry) -> Turbine:
        try:
            return read(entry)
        except InputError as error:
            if str(entry.files[-1]) in str(error):
                raise
            raise entry.error(str(error), type(error)) from None

    return located


def has_turbine_key(path: Path) -> bool:
    """Such a file is YAML, even if its curves are so long that it looks like a table."""
    return bool(_TURBINE_KEY.search(text_unless_workbook(path)))


def yaml_turbine(path: Path, options: Options) -> Turbine:
    """The turbine of a file in any of the three."""
    options.allow(path)
    top = Entry.open(path)
    if "performance" in top:
        return windio_turbine(top)
    if "power_thrust_table" in top:
        return floris_turbine(top)
    if "operating_mode" in top["definitions"]:
        return iea37_turbine(top)
    raise top.error(
        "no turbine is here. A YAML file needs 'performance' (windIO), 'power_thrust_table' "
        "(FLORIS) or 'definitions: operating_mode' (IEA Task 37)."
    )


def hub_height(turbine: Entry) -> float:
    """In any of the three, or NaN. Only a wind's height needs it, so a bad one is not refused."""
    of_iea37 = _properties(turbine["definitions"]["hub"])["height"]["default"]
    try:
        return (turbine["hub_height"] or of_iea37).number()
    except InputError:
        return np.nan


def _curve(entry: Entry, speeds: str, values: str) -> Curve:
    found = entry[values].numbers()
    return Curve(entry[speeds].numbers(found.size), found)


def _turbine(
    entry: Entry,
    power: Curve,
    thrust: Curve,
    diameter: float,
    name: Entry,
    yaw_exponent: float = YAW_EXPONENT,
) -> Turbine:
    file = entry.files[-1]
    return turbine_of(power, thrust, diameter, name.text(file.stem), file.name, yaw_exponent)


def windio_power(turbine: Entry) -> Curve | None:
    """The power curve of a windIO turbine that tabulates its power or its C_P."""
    performance = turbine["performance"]
    if curve := performance["power_curve"]:
        return _curve(curve, "power_wind_speeds", "power_values")
    if not (performance["Cp_curve"] and turbine["rotor_diameter"]):
        return None
    speeds, values = _curve(performance["Cp_curve"], "Cp_wind_speeds", "Cp_values")
    electrical = Curve(speeds, values * performance["generator_efficiency"].number(1.0))
    return power_from_coefficient(electrical, turbine["rotor_diameter"].number())


@_located
def windio_turbine(turbine: Entry) -> Turbine:
    """From a power curve, a C_P curve, or the rated power and speed."""
    performance, power = turbine["performance"], windio_power(turbine)
    if "Ct_curve" not in performance or not (power or "rated_wind_speed" in performance):
        raise NoCurvesError(
            "a turbine needs Ct_curve, and one of power_curve, Cp_curve and rated_wind_speed."
        )
    if power is None:
        keys = "rated_power", "cutin_wind_speed", "rated_wind_speed", "cutout_wind_speed"
        power = cubic_power(*(performance[key].number() for key in keys))
    cut_in = performance["cutin_wind_speed"].number(0.0)
    speeds, watts = within(power, cut_in, performance["cutout_wind_speed"].number(np.inf))
    power = Curve(speeds, watts.clip(max=performance["rated_power"].number(np.inf)))
    thrust = _curve(performance["Ct_curve"], "Ct_wind_speeds", "Ct_values")
    return _turbine(turbine, power, thrust, turbine["rotor_diameter"].number(), turbine["name"])


@_located
def floris_turbine(turbine: Entry) -> Turbine:
    """Version 4 tabulates kilowatts, and version 3 a power coefficient."""
    table = turbine["power_thrust_table"]
    if "power" not in table or not ("thrust_coefficient" in table or "thrust" in table):
        raise NoCurvesError("power_thrust_table needs one list each of power and thrust.")
    diameter = turbine["rotor_diameter"].number()
    speeds, values = _curve(table, "wind_speed", "power")
    if "thrust_coefficient" in table:
        density = table["ref_air_density"].number(AIR_DENSITY)
        speeds = speeds * np.cbrt(density / AIR_DENSITY)
        thrust = Curve(speeds, table["thrust_coefficient"].numbers(speeds.size))
        power = Curve(speeds, 1e3 * values)
    else:
        electrical = Curve(speeds, values * turbine["generator_efficiency"].number(1.0))
        power = power_from_coefficient(electrical, diameter)
        thrust = _curve(table, "wind_speed", "thrust")
    # Version 3 has pP at the top, and the first releases of version 4 have it in the table.
    exponent = table["cosine_loss_exponent_yaw"] or table["pP"] or turbine["pP"]
    name = turbine["turbine_type"]
    return _turbine(turbine, power, thrust, diameter, name, exponent.number(YAW_EXPONENT))


def iea37_ratings(definitions: Entry) -> tuple[float, float, float, float]:
    """The diameter, rated power, cut-in and cut-out speed; NaN or no limit where not stated."""
    rotor, mode = _properties(definitions["rotor"]), _properties(definitions["operating_mode"])
    rated = (
        _properties(definitions["wind_turbine"])["rated_power"]["maximum"]
        or _properties(definitions["wind_turbine_lookup"])["power"]["maximum"]
    )
    return (
        rotor["diameter"]["default"].number(2 * rotor["radius"]["default"].number(np.nan)),
        rated.number(np.inf),
        mode["cut_in_wind_speed"]["default"].number(0.0),
        mode["cut_out_wind_speed"]["default"].number(np.inf),
    )


@_located
def iea37_turbine(top: Entry) -> Turbine:
    """The files hold no curves; the case studies define them from the ratings."""
    ratings = iea37_ratings(top["definitions"])
    diameter, rated, cut_in, cut_out = ratings
    speed = _properties(top["definitions"]["operating_mode"])["rated_wind_speed"]["default"]
    if not (speed and np.isfinite(ratings).all()):
        raise NoCurvesError(
            "a turbine needs a rotor, a rated power and speed, and a cut-out speed."
        )
    power = cubic_power(rated, cut_in, speed.number(), cut_out)
    thrust = Curve(power.speeds, np.full(power.speeds.size, _IEA37_THRUST))
    return _turbine(top, power, thrust, diameter, top["name"])


def _properties(part: Entry) -> Entry:
    """The later case studies leave out the level ``properties``."""
    return part["properties"] or part
