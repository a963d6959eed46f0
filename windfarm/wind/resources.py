"""Wind roses in YAML: the wind resources of windIO and of the IEA Task 37 case studies."""

from typing import Any

import numpy as np

from dynsys.arguments import Floats
from windfarm.files.document import Entry, referenced


def rose_columns(top: Entry) -> dict[str, Any]:
    """The arguments of a `WindRose`, from a resource file or from a file that leads to one."""
    if "definitions" in top:
        return _iea37(top["definitions"])
    for key in ("site", "energy_resource"):
        top = top[key] or top
    if "wind_resource" not in top:
        raise top.error(
            "no wind rose is here. A YAML file needs 'wind_resource' (windIO) or "
            "'definitions: wind_inflow' (IEA Task 37)."
        )
    return _windio(top["wind_resource"])


def _windio(resource: Entry) -> dict[str, Any]:
    direction = resource["wind_direction"].numbers()

    def by_direction(key: str) -> Floats:
        if (dims := [d.text() for d in resource[key]["dims"]]) not in ([], ["wind_direction"]):
            raise resource[key].error(f"it may vary with wind_direction alone, not with {dims}.")
        return resource[key]["data"].numbers(direction.size)

    if "weibull_a" in resource:
        return {
            "direction": direction,
            "frequency": by_direction("sector_probability"),
            "weibull_scale": by_direction("weibull_a"),
            "weibull_shape": by_direction("weibull_k"),
        }
    probability, speeds = resource["probability"], resource["wind_speed"].numbers()
    dims = [dim.text() for dim in probability["dims"]]
    if dims == ["wind_direction"] and speeds.size == 1:
        table = by_direction("probability")[:, None]
    elif dims == ["wind_direction", "wind_speed"]:
        table = _matrix(probability["data"], direction.size, speeds.size)
    elif dims == ["wind_speed", "wind_direction"]:
        table = _matrix(probability["data"], speeds.size, direction.size).T
    else:
        raise probability.error("it must be given by wind_direction, or by that and wind_speed.")
    if "sector_probability" in resource:
        table = _within(by_direction("sector_probability"), table)
    return _joint(direction, speeds, table)


def _iea37(definitions: Entry) -> dict[str, Any]:
    if "wind_inflow" not in definitions:  # a layout, which names its rose
        energy = definitions["plant_energy"]["properties"]
        resource = energy["wind_resource_selection"] or energy["wind_resource"]
        definitions = referenced(resource["properties"]["items"])["definitions"]
    inflow = definitions["wind_inflow"]["properties"]
    direction = inflow["direction"]["bins"].numbers()
    shares = inflow["direction"]["frequency"] or inflow["probability"]["default"]
    frequency = shares.numbers(direction.size)
    if "bins" not in inflow["speed"]:
        return _joint(direction, inflow["speed"]["default"].numbers(1), frequency[:, None])
    speeds = inflow["speed"]["bins"].numbers()
    table = _matrix(inflow["speed"]["frequency"], direction.size, speeds.size)
    return _joint(direction, speeds, _within(frequency, table))


def _matrix(entry: Entry, rows: int, columns: int) -> Floats:
    return np.array([row.numbers(columns) for row in entry.listed(rows)])


def _within(sectors: Floats, table: Floats) -> Floats:
    """Share out each sector's frequency among its speeds."""
    totals = table.sum(axis=1, keepdims=True)
    shared: Floats = sectors[:, None] * table / np.where(totals > 0, totals, 1.0)
    return shared


def _joint(direction: Floats, speeds: Floats, table: Floats) -> dict[str, Any]:
    return {
        "direction": np.repeat(direction, speeds.size),
        "frequency": table.ravel(),
        "speed": np.tile(speeds, direction.size),
    }
