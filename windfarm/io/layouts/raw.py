"""What a file says of a farm, before the user's options complete it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats
from windfarm.io.document import AbsentIncludeError
from windfarm.site.turbine import Turbine


class TurbineEntry(NamedTuple):
    """One type of turbine, in SI units. ``why_unknown`` says why its diameter is unknown."""

    diameter: float = np.nan
    rated_power: float = np.inf
    cut_in: float = 0.0
    cut_out: float = np.inf
    why_unknown: str = ""
    #: Reads its curves. They are read only if asked for, so only then do their faults matter.
    curves: Callable[[], Turbine] | None = None
    hub_height: float = np.nan


class RawLayout(NamedTuple):
    """Coordinates in ``unit``, where the file states one, and a turbine for each or for all."""

    x: Floats
    y: Floats
    turbines: Sequence[TurbineEntry]
    unit: str | None = None
    names: Sequence[str] | None = None
    #: The coordinate reference system, in place of a unit.
    crs: str | None = None


class FarmEntry(NamedTuple):
    """One of the farms in a file. Only the chosen one is read, so only its faults matter."""

    name: str
    read: Callable[[], RawLayout]


def unless_absent(read: Callable[[], TurbineEntry]) -> TurbineEntry:
    """A turbine whose file is absent is unknown; the user can still give its diameter."""
    try:
        return read()
    except AbsentIncludeError as error:
        return TurbineEntry(why_unknown=str(error))
