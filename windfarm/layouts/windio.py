"""Layouts in the plant files of windIO, versions 1 and 2."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from windfarm.files.document import Entry
from windfarm.layouts.raw import FarmEntry, RawLayout, TurbineEntry, unless_absent
from windfarm.turbines.documents import windio_power, windio_turbine


def farms(top: Entry) -> Iterator[FarmEntry]:
    """Each layout of each farm, in a wind-farm file or a wind-energy-system file."""
    found = top["wind_farm"] or top
    for farm in found if found.is_list else [found]:
        if "layouts" not in farm:
            continue
        name, layouts = farm["name"].text(farm.files[-1].stem), farm["layouts"]
        if "coordinates" in layouts:
            yield FarmEntry(name, partial(_layout, farm, layouts))
            continue
        labels = layouts.labels()  # names in version 1, positions in version 2
        for label in labels:
            top.cache.count(10, top.files[0])
            part = f"layout {label + 1}" if isinstance(label, int) else label
            title = f"{name}, {part}" if len(labels) > 1 else name
            yield FarmEntry(title, partial(_labelled_layout, farm, layouts, label))


def _labelled_layout(farm: Entry, layouts: Entry, label: str | int) -> RawLayout:
    return _layout(farm, layouts[label])


def _layout(farm: Entry, layout: Entry) -> RawLayout:
    coordinates = layout["coordinates"]
    x = coordinates["x"].numbers()
    y = coordinates["y"].numbers(x.size)
    names = None
    if identifiers := layout["turbine_identifiers"]:
        names = [name.text() for name in identifiers.listed(x.size)]
    if "turbine_types" in layout and "turbine_types" in farm:
        labels = [label.text() for label in layout["turbine_types"].listed(x.size)]
        types = {label: unless_absent(partial(_typed, farm, label)) for label in set(labels)}
        turbines = [types[label] for label in labels]
    else:
        turbines = [unless_absent(partial(_only_turbine, farm))]
    crs = coordinates["crs"]
    return RawLayout(x, y, turbines, None, names, crs.text() if crs else None)


def _typed(farm: Entry, label: str) -> TurbineEntry:
    types = farm["turbine_types"]
    turbine = types[int(label) if types.is_list and label.isdecimal() else label]
    if not turbine:
        raise types.error(f"the layout uses the type {label!r}, which is not defined here.")
    return _turbine(turbine)


def _only_turbine(farm: Entry) -> TurbineEntry:
    if "turbines" not in farm and len(labels := farm["turbine_types"].labels()) == 1:
        return _turbine(farm["turbine_types"][labels[0]])
    return _turbine(farm["turbines"])


def _turbine(turbine: Entry) -> TurbineEntry:
    """Limits that are not stated are those of the power curve, if there is one."""
    performance, rated, least, most = turbine["performance"], np.inf, 0.0, np.inf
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
    )
