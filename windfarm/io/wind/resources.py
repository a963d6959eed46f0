"""The wind resources of windIO, in YAML or netCDF, and of the IEA Task 37 case studies."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from dynsys.arguments import Floats
from dynsys.errors import InputError
from dynsys.tables.numbers import is_number
from windfarm.io.document import Entry, referenced
from windfarm.io.options import Options
from windfarm.io.sources import opened_netcdf
from windfarm.io.wind.cf import conversion
from windfarm.io.wind.climate import Climate, joint, whole_of, within
from windfarm.io.wind.datasets import Resource
from windfarm.io.wind.records import Records

if TYPE_CHECKING:
    from xarray import Dataset

_COORDINATES = ("time", "height", "wind_direction", "wind_speed")
_VARIABLES = ("probability", "sector_probability", "weibull_a", "weibull_k", "reference_height")
_CONDITIONS = ("density", "operating")  # which are not applied, but warned of


def has_wind(top: Entry) -> bool:
    """Whether a layout's file names a wind resource."""
    return "site" in top or "plant_energy" in top["definitions"]


def yaml_wind(path: Path, options: Options) -> Climate | Records:
    """From a resource file, or from a file that leads to one."""
    top = Entry.open(path)
    if "definitions" in top:
        options.allow(path)
        return _iea37(top["definitions"])
    for key in ("site", "energy_resource"):
        top = top[key] or top
    if "wind_resource" not in top:
        raise top.error(
            "no wind rose or series is here. A YAML file needs 'wind_resource' (windIO) or "
            "'definitions: wind_inflow' (IEA Task 37)."
        )
    if included := top.netcdf("wind_resource"):
        return netcdf_wind(included, options)
    resource = top["wind_resource"]
    return Resource(_dataset(resource), str(resource.files[-1]), options).read()


def netcdf_wind(path: Path, options: Options) -> Climate | Records:
    """From a netCDF file."""
    with opened_netcdf(path) as dataset:
        return Resource(dataset, str(path), options).read()


def _dataset(resource: Entry) -> "Dataset":
    import xarray as xr

    variables = {}
    keys = [*_COORDINATES, *_VARIABLES]
    if "time" in resource:
        keys.append("turbulence_intensity")
    entries = {key: resource[key] for key in keys if key in resource}
    if shear := resource["shear"]:
        if "alpha" not in shear and not is_number(shear.text("")):
            raise shear.error("a law of shear needs its exponent, 'alpha'.")
        entries["shear"] = shear["alpha"] or shear
        if "h_ref" in shear:
            entries["h_ref"] = shear["h_ref"]
    for key, entry in entries.items():
        data = entry["data"] or entry
        if key == "time" and data.is_list and not is_number(data[0].text("0")):
            values = np.array([each.text() for each in data])
        else:
            values = data.array()
        dims = [dim.text() for dim in entry["dims"]]
        if not dims or all(map(str.isdecimal, dims)):  # some files give sizes in place of names
            dims = _usual_dims(key, has_time="time" in resource)[: values.ndim]
        if values.ndim == 0:
            dims = []
        stated = {name: entry[name] or entry["attrs"][name] for name in ("units", "standard_name")}
        variables[key] = dims, values, {name: each.text() for name, each in stated.items() if each}
    for key in (key for key in _CONDITIONS if key in resource):
        try:
            values = (resource[key]["data"] or resource[key]).array()
        except InputError:  # such as true and false
            values = np.array(np.nan)
        variables[key] = [key], values.ravel(), {}
    try:
        return xr.Dataset(variables)
    except ValueError as error:
        raise resource.error(f"the lists do not fit their dims: {error!s:.200}") from None


def _usual_dims(key: str, *, has_time: bool) -> list[str]:
    if has_time and key.startswith(("wind_", "turbulence_", "shear")):
        return ["time", "height"]
    return [key] if key in _COORDINATES else ["wind_direction"]


def _iea37(definitions: Entry) -> Climate:
    if "wind_inflow" not in definitions:  # a layout, which names its rose
        energy = definitions["plant_energy"]["properties"]
        resource = energy["wind_resource_selection"] or energy["wind_resource"]
        definitions = referenced(resource["properties"]["items"])["definitions"]
    inflow = definitions["wind_inflow"]["properties"]
    direction = _stated(inflow["direction"], "bins", "deg")
    shares = inflow["direction"]["frequency"] or inflow["probability"]["default"]
    frequency = shares.numbers(direction.size)
    if "bins" not in inflow["speed"]:
        speeds, table = _stated(inflow["speed"], "default", "m/s", 1), frequency[:, None]
    else:
        speeds, rows = _stated(inflow["speed"], "bins", "m/s"), inflow["speed"]["frequency"]
        table = within(
            frequency, np.array([row.numbers(speeds.size) for row in rows.listed(direction.size)])
        )
    return joint(direction, speeds, table, whole_of(frequency))


def _stated(quantity: Entry, key: str, unit: str, count: int | None = None) -> Floats:
    where = f"{quantity.files[-1]}, {quantity.keys}"
    return conversion(quantity["units"].text(""), unit, where) * quantity[key].numbers(count)
