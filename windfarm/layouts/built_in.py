"""The farms that ship with the toolkit. The file data/NOTICE credits their source."""

from collections.abc import Callable
from functools import partial
from importlib import resources

import numpy as np

from windfarm.layouts.farm import Farm


def _thesis() -> Farm:
    x, y = np.meshgrid(560.0 * np.arange(4), 560.0 * np.arange(3))
    source = "J. Xu, Augmented Distributed Optimization for Networked Systems, 2016, figure 4.6"
    return Farm(x.ravel(), y.ravel(), 80.0, name="Thesis 4×3 farm", source=source)


def _surveyed(file: str, name: str, diameter: float, rated_power: float) -> Farm:
    with (resources.files("windfarm.layouts") / "data" / file).open() as lines:
        x, y = np.loadtxt(lines, delimiter=",", skiprows=1, unpack=True)
    source = "PyWake example data, © DTU Wind and Energy Systems, MIT licence"
    return Farm(
        x, y, diameter, name=name, rated_power=rated_power, cut_in=4.0, cut_out=25.0, source=source
    )


FARMS: dict[str, Callable[[], Farm]] = {
    "thesis-4x3": _thesis,
    "horns-rev-1": partial(_surveyed, "horns-rev-1.csv", "Horns Rev 1", 80.0, 2.0e6),
    "lillgrund": partial(_surveyed, "lillgrund.csv", "Lillgrund", 93.0, 2.3e6),
}
#: The built-in turbine that stands on each, by the farm's name.
OWN_TURBINES = {"Horns Rev 1": "v80", "Lillgrund": "swt-2.3-93"}
