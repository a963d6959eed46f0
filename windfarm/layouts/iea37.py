"""Layouts in the files of the IEA Wind Task 37 case studies."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from windfarm.files.document import Entry, referenced
from windfarm.layouts.raw import FarmEntry, RawLayout, TurbineEntry, unless_absent
from windfarm.turbines.documents import iea37_ratings, iea37_turbine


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


def _turbine(plant: Entry) -> TurbineEntry:
    parts = plant["properties"]
    top = referenced((parts["turbine"] or parts["layout"])["items"])
    return TurbineEntry(*iea37_ratings(top["definitions"]), curves=partial(iea37_turbine, top))
