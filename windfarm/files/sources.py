"""Telling the name of something built in from the path of a file."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TypeVar

from dynsys.errors import InputError

_T = TypeVar("_T")
_NOT_READ = {
    ".wrg": "a WAsP resource grid, a gridded resource",
    ".rsf": "a WAsP resource file, a gridded resource",
    **dict.fromkeys((".lib", ".gwc"), "a generalized wind climate of WAsP"),
    **dict.fromkeys((".owc", ".omwc"), "an observed wind climate in WAsP's XML"),
    ".wwh": "a WAsP workspace",
    ".windog": "a Windographer workbook",
    **dict.fromkeys((".rld", ".rwd"), "the raw file of an NRG logger"),
    ".bts": "a TurbSim wind field",
    ".epw": "an EnergyPlus weather file",
    **dict.fromkeys((".kml", ".kmz"), "a KML map"),
}
_INSTEAD = (
    "Export the layout as a table or GeoJSON, and one place's wind as a table or a .tab file."
)


def built_in_or_file(source: object, built_in: Mapping[str, _T], what: str) -> _T | Path:
    """A built-in name wins; "./name" reaches a file that has one."""
    if isinstance(source, str):
        name = source.strip().casefold().replace("_", "-").replace(" ", "-")
        if name in built_in:
            return built_in[name]
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A {what} is a name or a path, got {source!r:.60}.")
    path = Path(os.path.expanduser(source))
    if not os.path.exists(path):
        known = f", and no built-in {what} of that name ({', '.join(built_in)})" if built_in else ""
        raise InputError(f"There is no file {source}{known}.")
    if name_of_format := _NOT_READ.get(Path(path.name.lower().removesuffix(".gz")).suffix):
        raise InputError(f"{path} is {name_of_format}, which is not read. {_INSTEAD}")
    return path
