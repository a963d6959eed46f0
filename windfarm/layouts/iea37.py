"""Layouts in the files of the IEA Wind Task 37 case studies."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from windfarm.files.document import Entry, referenced
from windfarm.layouts.raw import FarmEntry, RawLayout, Turbine, unless_absent


def farms(top: Entry) -> Iterator[FarmEntry]:
    """The one farm of a case-study file."""
    if "position" in top["definitions"]:
        yield FarmEntry(top["title"].text(top.files[0].stem), partial(_layout, top["definitions"]))


def _layout(definitions: Entry) -> RawLayout:
    items = definitions["position"]["items"]
    if items.is_list:  # case studies 3 and 4 list pairs
        x, y = np.array([[v.number() for v in pair.listed(2)] for pair in items.listed()]).T
    else:
        x = items["xc"].numbers()
        y = items["yc"].numbers(x.size)
    unit = definitions["position"]["units"].text("") or None
    return RawLayout(x, y, [unless_absent(partial(_turbine, definitions["wind_plant"]))], unit)


def _turbine(plant: Entry) -> Turbine:
    parts = plant["properties"]
    turbine = referenced((parts["turbine"] or parts["layout"])["items"])["definitions"]
    rotor, mode = _properties(turbine["rotor"]), _properties(turbine["operating_mode"])
    rated = (
        _properties(turbine["wind_turbine"])["rated_power"]["maximum"]
        or _properties(turbine["wind_turbine_lookup"])["power"]["maximum"]
    )
    return Turbine(
        rotor["diameter"]["default"].number(2 * rotor["radius"]["default"].number(np.nan)),
        rated.number(np.inf),
        mode["cut_in_wind_speed"]["default"].number(0.0),
        mode["cut_out_wind_speed"]["default"].number(np.inf),
    )


def _properties(part: Entry) -> Entry:
    """The later case studies leave out the level ``properties``."""
    return part["properties"] or part
