"""Layouts in YAML: the files of windIO 1 and 2, of IEA Wind Task 37, and of FLORIS."""

from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from dynsys.arguments import listing
from dynsys.errors import InputError
from windfarm.io.document import Entry, referenced
from windfarm.io.layouts.raw import FarmEntry, RawLayout, TurbineEntry, unless_absent
from windfarm.io.options import Options
from windfarm.io.turbines.documents import (
    floris_turbine,
    hub_height,
    iea37_ratings,
    iea37_turbine,
    windio_power,
    windio_turbine,
)
from windfarm.site.built_in import TURBINES
from windfarm.site.turbine import NoCurvesError, Turbine

_LOOKUPS_PER_LAYOUT = 10  # what listing one counts toward the file's limit
#: The turbine library of FLORIS 4 (NREL, BSD-3-Clause).
FLORIS_LIBRARY = {
    "nrel_5MW": TurbineEntry(125.88, 5e6, 3.0, 25.0, hub_height=90.0),
    "iea_10MW": TurbineEntry(198.0, 10e6, 3.0, 25.0, hub_height=119.0),
    "iea_15MW": TurbineEntry(242.24, 15e6, 3.0, 25.0, hub_height=150.0),
    "iea_15MW_multi_dim_cp_ct": TurbineEntry(242.24, 15e6, 3.0, 25.0, hub_height=150.0),
    "iea_15MW_floating_multi_dim_cp_ct": TurbineEntry(242.24, 15e6, 3.0, 25.0, hub_height=150.0),
    "iea_22MW": TurbineEntry(284.0, 22e6, 3.0, 25.0, hub_height=170.0),
}


def yaml_farms(path: Path, options: Options) -> list[FarmEntry]:
    """The farms of a file in any of the three."""
    options.allow(path)
    top = Entry.open(path)
    for reader in (_windio_farms, _iea37_farms, _floris_farms):
        if farms := list(reader(top)):
            return farms
    raise InputError(
        f"{path} holds no layout. A YAML file needs 'layouts' (windIO), 'definitions: position' "
        "(IEA Task 37) or 'farm: layout_x' (FLORIS)."
    )


def _windio_farms(top: Entry) -> Iterator[FarmEntry]:
    """Each layout of each farm, in a wind-farm file or a wind-energy-system file."""
    found = top["wind_farm"] or top
    for farm in found if found.is_list else [found]:
        if "layouts" not in farm:
            continue
        name, layouts = farm["name"].text(farm.files[-1].stem), farm["layouts"]
        if "coordinates" in layouts:
            yield FarmEntry(name, partial(_windio_layout, farm, layouts))
            continue
        labels = layouts.labels()  # names in version 1, positions in version 2
        for label in labels:
            top.cache.count(_LOOKUPS_PER_LAYOUT, top.files[0])
            part = f"layout {label + 1}" if isinstance(label, int) else label
            title = f"{name}, {part}" if len(labels) > 1 else name
            yield FarmEntry(title, partial(_labelled_windio_layout, farm, layouts, label))


def _labelled_windio_layout(farm: Entry, layouts: Entry, label: str | int) -> RawLayout:
    return _windio_layout(farm, layouts[label])


def _windio_layout(farm: Entry, layout: Entry) -> RawLayout:
    coordinates = layout["coordinates"]
    x = coordinates["x"].numbers()
    y = coordinates["y"].numbers(x.size)
    names = None
    if identifiers := layout["turbine_identifiers"]:
        names = [name.text() for name in identifiers.listed(x.size)]
    if "turbine_types" in layout and "turbine_types" in farm:
        labels = [label.text() for label in layout["turbine_types"].listed(x.size)]
        types = {
            label: unless_absent(partial(_labelled_windio_type, farm, label))
            for label in set(labels)
        }
        turbines = [types[label] for label in labels]
    else:
        turbines = [unless_absent(partial(_only_windio_type, farm))]
    crs = coordinates["crs"]
    return RawLayout(x, y, turbines, None, names, crs.text() if crs else None)


def _labelled_windio_type(farm: Entry, label: str) -> TurbineEntry:
    types = farm["turbine_types"]
    turbine = types[int(label) if types.is_list and label.isdecimal() else label]
    if not turbine:
        raise types.error(f"the layout uses the type {label!r}, which is not defined here.")
    return _windio_type(turbine)


def _only_windio_type(farm: Entry) -> TurbineEntry:
    if "turbines" not in farm and len(labels := farm["turbine_types"].labels()) == 1:
        return _windio_type(farm["turbine_types"][labels[0]])
    return _windio_type(farm["turbines"])


def _windio_type(turbine: Entry) -> TurbineEntry:
    """Limits that are not stated are those of the power curve, if there is one."""
    performance = turbine["performance"]
    rated, least, most = np.inf, 0.0, np.inf
    if curve := windio_power(turbine):
        watts, running = curve.values, curve.speeds[curve.values > 0]
        if running.size > 1:
            rated, least, most = watts.max(), running.min(), running.max()
    return TurbineEntry(
        turbine["rotor_diameter"].number(np.nan),
        performance["rated_power"].number(rated),
        performance["cutin_wind_speed"].number(least),
        performance["cutout_wind_speed"].number(most),
        curves=partial(windio_turbine, turbine),
        hub_height=hub_height(turbine),
    )


def _iea37_farms(top: Entry) -> Iterator[FarmEntry]:
    """The one farm of a case-study file of IEA Task 37."""
    if "position" in top["definitions"]:
        yield FarmEntry(
            top["title"].text(top.files[0].stem), partial(_iea37_layout, top["definitions"])
        )


def _iea37_layout(definitions: Entry) -> RawLayout:
    items = definitions["position"]["items"]
    if items.is_list:  # case studies 3 and 4 list pairs
        x, y = np.array([[v.number() for v in pair.listed(2)] for pair in items.listed()]).T
    else:
        x = items["xc"].numbers()
        y = items["yc"].numbers(x.size)
    unit = definitions["position"]["units"].text("") or None
    return RawLayout(x, y, [unless_absent(partial(_iea37_type, definitions["wind_plant"]))], unit)


def _iea37_type(plant: Entry) -> TurbineEntry:
    parts = plant["properties"]
    top = referenced((parts["turbine"] or parts["layout"])["items"])
    ratings = iea37_ratings(top["definitions"])
    return TurbineEntry(*ratings, curves=partial(iea37_turbine, top), hub_height=hub_height(top))


def _floris_farms(top: Entry) -> Iterator[FarmEntry]:
    """The one farm of an input file of FLORIS, which need not be installed."""
    if "layout_x" in top["farm"]:
        yield FarmEntry(top["name"].text(top.files[0].stem), partial(_floris_layout, top["farm"]))


def _floris_layout(farm: Entry) -> RawLayout:
    x = farm["layout_x"].numbers()
    y = farm["layout_y"].numbers(x.size)
    types = farm["turbine_type"]
    if not types.is_list:
        return RawLayout(x, y, [unless_absent(lambda: _floris_type(farm, types))])
    if len(types.value) not in (1, x.size):
        raise types.error(f"1 or {x.size} types are needed, but there are {len(types.value)}.")
    # Each name, include or alias is looked up once, however many turbines are of its type.
    keys = [id(item) if isinstance(item, dict | list) else item for item in types.value]
    places = {key: i for i, key in enumerate(keys)}
    known = {key: unless_absent(partial(_listed_floris_type, farm, i)) for key, i in places.items()}
    return RawLayout(x, y, [known[key] for key in keys])


def _listed_floris_type(farm: Entry, position: int) -> TurbineEntry:
    return _floris_type(farm, farm["turbine_type"][position])


def _floris_type(farm: Entry, turbine: Entry) -> TurbineEntry:
    if name := turbine.text(""):
        if name in FLORIS_LIBRARY:
            return FLORIS_LIBRARY[name]._replace(curves=partial(_library_curves, name))
        if not (folder := farm["turbine_library_path"]):
            return TurbineEntry(
                why_unknown=f"{name!r} is not among FLORIS's turbines ({listing(FLORIS_LIBRARY)})."
            )
        turbine = folder.include(f"{folder.text()}/{name}.yaml")
    diameter, table = turbine["rotor_diameter"].number(np.nan), turbine["power_thrust_table"]
    entry = TurbineEntry(
        diameter, curves=partial(floris_turbine, turbine), hub_height=hub_height(turbine)
    )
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
