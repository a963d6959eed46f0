"""The farms, turbines and wind roses that ship with the toolkit; data/NOTICE credits them."""

from collections.abc import Callable
from functools import partial
from importlib import resources

import numpy as np

from dynsys.arguments import Floats
from windfarm.site.farm import Farm
from windfarm.site.rose import WindRose
from windfarm.site.turbine import Turbine

_PYWAKE = "PyWake example data, © DTU Wind and Energy Systems, MIT licence"
_FLORIS = "FLORIS turbine library, © Alliance for Energy Innovation, BSD-3-Clause licence"

# Per cent of the time, Weibull A and Weibull k, in twelve sectors from north.
_HORNS_REV = (
    (3.597152, 9.176929, 2.392578),
    (3.948682, 9.782334, 2.447266),
    (5.167395, 9.531809, 2.412109),
    (7.000154, 9.909545, 2.591797),
    (8.364547, 10.04269, 2.755859),
    (6.43485, 9.593921, 2.595703),
    (8.643194, 9.584007, 2.583984),
    (11.77051, 10.51499, 2.548828),
    (15.15757, 11.39895, 2.470703),
    (14.73792, 11.68746, 2.607422),
    (10.01205, 11.63732, 2.626953),
    (5.165975, 10.08803, 2.326172),
)
# From seven months of measurements only, June 2012 to January 2013.
_LILLGRUND = (
    (3.8, 4.5, 1.69),
    (4.5, 4.7, 1.78),
    (0.4, 3.0, 1.82),
    (2.8, 7.2, 1.70),
    (8.3, 8.8, 1.97),
    (7.5, 8.2, 2.49),
    (9.9, 8.4, 2.72),
    (14.8, 9.5, 2.70),
    (14.3, 9.2, 2.88),
    (17.0, 9.9, 3.34),
    (12.6, 10.3, 2.84),
    (4.1, 6.7, 2.23),
)


def _thesis() -> Farm:
    x, y = np.meshgrid(560.0 * np.arange(4), 560.0 * np.arange(3))
    source = "J. Xu, Augmented Distributed Optimization for Networked Systems, 2016, figure 4.6"
    return Farm(x.ravel(), y.ravel(), 80.0, name="Thesis 4×3 farm", source=source)


def _columns(file: str) -> Floats:
    with (resources.files("windfarm.site") / "data" / file).open() as lines:
        return np.loadtxt(lines, delimiter=",", skiprows=1, unpack=True)


def _surveyed(file: str, name: str, diameter: float, rated_power: float) -> Farm:
    x, y = _columns(file)
    return Farm(
        x, y, diameter, name=name, rated_power=rated_power, cut_in=4.0, cut_out=25.0, source=_PYWAKE
    )


FARMS: dict[str, Callable[[], Farm]] = {
    "thesis-4x3": _thesis,
    "horns-rev-1": partial(_surveyed, "horns-rev-1.csv", "Horns Rev 1", 80.0, 2.0e6),
    "lillgrund": partial(_surveyed, "lillgrund.csv", "Lillgrund", 93.0, 2.3e6),
}
#: The built-in turbine that stands on each, by the farm's name.
OWN_TURBINES = {"Horns Rev 1": "v80", "Lillgrund": "swt-2.3-93"}


def _shipped(file: str, name: str, diameter: float, source: str) -> Turbine:
    speeds, kilowatts, thrust = _columns(file)
    return Turbine(speeds, 1e3 * kilowatts, thrust, diameter, name=name, source=source)


TURBINES: dict[str, Callable[[], Turbine]] = {
    "v80": partial(_shipped, "v80.csv", "V80", 80.0, _PYWAKE),
    "swt-2.3-93": partial(_shipped, "swt-2.3-93.csv", "SWT-2.3-93", 93.0, _PYWAKE),
    "nrel-5mw": partial(_shipped, "nrel-5mw.csv", "NREL 5 MW", 125.88, _FLORIS),
}


def _rose(name: str, sectors: tuple[tuple[float, float, float], ...]) -> WindRose:
    frequency, scale, shape = zip(*sectors, strict=True)
    middles = range(0, 360, 30)
    return WindRose(middles, frequency, weibull_scale=scale, weibull_shape=shape, name=name)


ROSES: dict[str, Callable[[], WindRose]] = {
    "horns-rev-1": partial(_rose, "Horns Rev 1", _HORNS_REV),
    "lillgrund": partial(_rose, "Lillgrund", _LILLGRUND),
}
