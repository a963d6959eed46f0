"""Layouts in the input files of FLORIS, which need not be installed."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from dynsys.arguments import listing
from windfarm.files.document import Entry
from windfarm.layouts.raw import FarmEntry, RawLayout, Turbine, unless_absent

#: The turbine library of FLORIS 4 (NREL, BSD-3-Clause).
LIBRARY = {
    "nrel_5MW": Turbine(125.88, 5e6, 3.0, 25.0),
    "iea_10MW": Turbine(198.0, 10e6, 3.0, 25.0),
    "iea_15MW": Turbine(242.24, 15e6, 3.0, 25.0),
    "iea_15MW_multi_dim_cp_ct": Turbine(242.24, 15e6, 3.0, 25.0),
    "iea_15MW_floating_multi_dim_cp_ct": Turbine(242.24, 15e6, 3.0, 25.0),
    "iea_22MW": Turbine(284.0, 22e6, 3.0, 25.0),
}


def farms(top: Entry) -> Iterator[FarmEntry]:
    """The one farm of an input file."""
    if "layout_x" in top["farm"]:
        yield FarmEntry(top["name"].text(top.files[0].stem), partial(_layout, top["farm"]))


def _layout(farm: Entry) -> RawLayout:
    x = farm["layout_x"].numbers()
    y = farm["layout_y"].numbers(x.size)
    types = farm["turbine_type"]
    if not types.is_list:
        return RawLayout(x, y, [unless_absent(lambda: _turbine(farm, types))])
    if len(types.value) not in (1, x.size):
        raise types.error(f"1 or {x.size} types are needed, but there are {len(types.value)}.")
    # Each name, include or alias is looked up once, however many turbines are of its type.
    keys = [id(item) if isinstance(item, dict | list) else item for item in types.value]
    places = {key: i for i, key in enumerate(keys)}
    known = {key: unless_absent(partial(_listed, farm, i)) for key, i in places.items()}
    return RawLayout(x, y, [known[key] for key in keys])


def _listed(farm: Entry, position: int) -> Turbine:
    return _turbine(farm, farm["turbine_type"][position])


def _turbine(farm: Entry, turbine: Entry) -> Turbine:
    if name := turbine.text(""):
        if name in LIBRARY:
            return LIBRARY[name]
        if not (folder := farm["turbine_library_path"]):
            return Turbine(
                why_unknown=f"{name!r} is not among FLORIS's turbines ({listing(LIBRARY)})."
            )
        turbine = folder.include(f"{folder.text()}/{name}.yaml")
    diameter, table = turbine["rotor_diameter"].number(np.nan), turbine["power_thrust_table"]
    # Version 4 tabulates kilowatts; version 3, which lacks this key, a power coefficient.
    if "thrust_coefficient" in table:
        kilowatts = table["power"].numbers()
        running = table["wind_speed"].numbers(kilowatts.size)[kilowatts > 0]
        if running.size > 1:
            return Turbine(diameter, 1e3 * kilowatts.max(), running.min(), running.max())
    return Turbine(diameter)
