"""Layouts in the input files of FLORIS, which need not be installed."""

from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from dynsys.arguments import listing
from windfarm.files.document import Entry
from windfarm.layouts.raw import FarmEntry, RawLayout, TurbineEntry, unless_absent
from windfarm.turbines.built_in import TURBINES
from windfarm.turbines.documents import floris_turbine
from windfarm.turbines.turbine import NoCurvesError, Turbine

#: The turbine library of FLORIS 4 (NREL, BSD-3-Clause).
LIBRARY = {
    "nrel_5MW": TurbineEntry(125.88, 5e6, 3.0, 25.0),
    "iea_10MW": TurbineEntry(198.0, 10e6, 3.0, 25.0),
    "iea_15MW": TurbineEntry(242.24, 15e6, 3.0, 25.0),
    "iea_15MW_multi_dim_cp_ct": TurbineEntry(242.24, 15e6, 3.0, 25.0),
    "iea_15MW_floating_multi_dim_cp_ct": TurbineEntry(242.24, 15e6, 3.0, 25.0),
    "iea_22MW": TurbineEntry(284.0, 22e6, 3.0, 25.0),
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


def _listed(farm: Entry, position: int) -> TurbineEntry:
    return _turbine(farm, farm["turbine_type"][position])


def _turbine(farm: Entry, turbine: Entry) -> TurbineEntry:
    if name := turbine.text(""):
        if name in LIBRARY:
            return LIBRARY[name]._replace(curves=partial(_library_curves, name))
        if not (folder := farm["turbine_library_path"]):
            return TurbineEntry(
                why_unknown=f"{name!r} is not among FLORIS's turbines ({listing(LIBRARY)})."
            )
        turbine = folder.include(f"{folder.text()}/{name}.yaml")
    diameter, table = turbine["rotor_diameter"].number(np.nan), turbine["power_thrust_table"]
    entry = TurbineEntry(diameter, curves=partial(floris_turbine, turbine))
    # Version 4 tabulates kilowatts; version 3, which lacks this key, a power coefficient.
    if "thrust_coefficient" in table:
        kilowatts = table["power"].numbers()
        running = table["wind_speed"].numbers(kilowatts.size)[kilowatts > 0]
        if running.size > 1:
            limits = {"cut_in": running.min(), "cut_out": running.max()}
            return entry._replace(rated_power=1e3 * kilowatts.max(), **limits)
    return entry


def _library_curves(name: str) -> Turbine:
    if name == "nrel_5MW":
        return TURBINES["nrel-5mw"]()
    if (floris := find_spec("floris")) is None or floris.origin is None:
        raise NoCurvesError(f"The curves of {name} come with FLORIS, which is not installed.")
    return floris_turbine(
        Entry.open(Path(floris.origin).parent / "turbine_library" / f"{name}.yaml")
    )
