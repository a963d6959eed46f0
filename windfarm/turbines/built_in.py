"""The turbines that ship with the toolkit. The file data/NOTICE credits their sources."""

from collections.abc import Callable
from functools import partial
from importlib import resources

import numpy as np

from windfarm.turbines.turbine import Turbine

_PYWAKE = "PyWake example data, © DTU Wind and Energy Systems, MIT licence"
_FLORIS = "FLORIS turbine library, © Alliance for Energy Innovation, BSD-3-Clause licence"


def _shipped(file: str, name: str, diameter: float, source: str) -> Turbine:
    with (resources.files("windfarm.turbines") / "data" / file).open() as lines:
        speeds, kilowatts, thrust = np.loadtxt(lines, delimiter=",", skiprows=1, unpack=True)
    return Turbine(speeds, 1e3 * kilowatts, thrust, diameter, name=name, source=source)


TURBINES: dict[str, Callable[[], Turbine]] = {
    "v80": partial(_shipped, "v80.csv", "V80", 80.0, _PYWAKE),
    "swt-2.3-93": partial(_shipped, "swt-2.3-93.csv", "SWT-2.3-93", 93.0, _PYWAKE),
    "nrel-5mw": partial(_shipped, "nrel-5mw.csv", "NREL 5 MW", 125.88, _FLORIS),
}
