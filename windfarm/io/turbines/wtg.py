"""Turbines in WAsP's .wtg files, which are XML."""

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from dynsys.errors import InputError
from windfarm.io.options import Options
from windfarm.io.sources import read_text, text_unless_workbook
from windfarm.io.turbines.curves import Curve, turbine_of, within
from windfarm.site.turbine import AIR_DENSITY, Turbine

_START = 10_000  # characters, within which the root element follows any declaration and comments


def is_wtg(path: Path) -> bool:
    """Whether a file starts as a .wtg."""
    return "<WindTurbineGenerator" in text_unless_workbook(path)[:_START]


def wtg_turbine(path: Path, options: Options) -> Turbine:
    """The first of the tables whose air density is nearest the standard one."""
    options.allow(path)
    text = read_text(path)
    try:
        return _parsed(text, path)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _parsed(text: str, path: Path) -> Turbine:
    if "<!ENTITY" in text:
        raise InputError("XML entities are not read.")
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))
    except ElementTree.ParseError as error:
        raise InputError(f"the XML is not valid: {error}.") from None
    if not (tables := root.findall(".//PerformanceTable")):
        raise InputError("it has no PerformanceTable.")
    table = min(tables, key=lambda each: abs(_number(each, "AirDensity") - AIR_DENSITY))
    speeds, watts, thrust = (
        np.array([_number(point, key) for point in table.iter("DataPoint")])
        for key in ("WindSpeed", "PowerOutput", "ThrustCoEfficient")
    )
    scale = np.cbrt(_number(table, "AirDensity") / AIR_DENSITY)  # for the same power in the wind
    power = Curve(speeds, watts)
    if (limits := table.find("StartStopStrategy")) is not None:
        power = within(power, _number(limits, "LowSpeedCutIn"), _number(limits, "HighSpeedCutOut"))
    return turbine_of(
        Curve(scale * power.speeds, power.values),
        Curve(scale * speeds, thrust),
        _number(root, "RotorDiameter"),
        root.get("Description") or path.stem,
        path.name,
    )


def _number(element: ElementTree.Element, key: str) -> float:
    try:
        return float(element.attrib[key])
    except (KeyError, ValueError):
        raise InputError(
            f"{element.tag} needs a number for {key}, got {element.get(key)!r:.40}."
        ) from None
