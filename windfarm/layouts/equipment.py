"""Which turbines a layout gets: its own, those that the user names, or ideal rotors."""

import os
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import as_floats
from dynsys.errors import InputError
from windfarm.files.options import Options
from windfarm.layouts.raw import TurbineEntry
from windfarm.turbines.loading import read_turbine
from windfarm.turbines.turbine import NoCurvesError, Turbine

TurbineChoice = str | os.PathLike[str] | Turbine | None


def chosen_turbines(
    choice: TurbineChoice,
    stated: Sequence[TurbineEntry],
    diameter: ArrayLike | None,
    options: Options,
) -> list[Turbine]:
    """A turbine for all or for each of those stated, or none for ideal rotors."""
    word = choice.strip().casefold() if isinstance(choice, str) else None
    is_read = not (choice is None or word in ("ideal", "own") or isinstance(choice, Turbine))
    if not is_read and (options.columns or options.sheet is not None):
        raise InputError("An option on reading a turbine is given, but no turbine's file.")
    if choice is None or word == "ideal":
        return []
    given = np.unique([] if diameter is None else as_floats(diameter, "diameter", sign="positive"))
    if word == "own":
        turbines = _own(stated)
    elif isinstance(choice, Turbine):
        turbines = [choice]
    else:
        sizes = given if given.size else np.unique([each.diameter for each in stated])
        known = sizes.size == 1 and not np.isnan(sizes[0])
        turbines = [read_turbine(choice, float(sizes[0]) if known else None, options)]
    for turbine in turbines:
        if given.size and turbine.diameter not in given:
            raise InputError(
                f"The turbine {turbine.name} brings its diameter of {turbine.diameter:g} m. Leave "
                "out --diameter (diameter= in Python)."
            )
    return turbines


def _own(stated: Sequence[TurbineEntry]) -> list[Turbine]:
    read: dict[object, Turbine] = {}
    for each in stated:
        if each.curves is None:
            raise NoCurvesError(
                "The layout gives no power and thrust curves. Name a turbine or its file with "
                "--turbine (turbine= in Python)."
            )
        if each.curves not in read:
            read[each.curves] = each.curves()
    return [read[each.curves] for each in stated]
