"""Layouts in GeoJSON: a point for each turbine, whose properties are read as a table's columns."""

import json
import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from dynsys.errors import InputError, warn
from dynsys.tables import limits
from dynsys.tables.delimited import Row
from dynsys.tables.reader import table_of
from dynsys.tables.structure import Structure
from windfarm.io.layouts.raw import FarmEntry, RawLayout
from windfarm.io.layouts.table import farms_in
from windfarm.io.options import Options
from windfarm.io.sources import first_text, read_text

_GEOMETRY = re.compile(r"GeometryCollection|(?:Multi)?(?:Point|LineString|Polygon)")
_TYPE = re.compile(rf'"type"\s*:\s*"(?:Feature|FeatureCollection|{_GEOMETRY.pattern})"')
_AXES = ["x of the point", "y of the point"]


def is_geojson(path: Path) -> bool:
    """Members come in any order, so a long outline may precede the first type."""
    return first_text(path).lstrip().startswith("{") and bool(_TYPE.search(read_text(path)))


def geojson_farms(path: Path, options: Options) -> list[FarmEntry]:
    """Coordinates are degrees, unless the file names another system, as older ones may."""
    options.allow(path, "columns")
    try:
        top = json.loads(read_text(path))
        points = list(_points(top, path))
        crs = str((top.get("crs") or {}).get("properties", {}).get("name", "OGC:CRS84"))
        keys = list(dict.fromkeys(key for _, properties in points for key in properties))
    except InputError:
        raise
    except (ValueError, RecursionError, TypeError, KeyError, AttributeError) as error:
        raise InputError(f"{path} is not valid GeoJSON ({error!s:.100}).") from None
    if not points:
        raise InputError(f"{path} holds no point. A layout needs one for each turbine.")
    limits.check_size(str(path), cells=len(keys) * len(points), columns=len(keys))
    rows = [
        Row(number, [_cell(value) for value in (*place, *map(properties.get, keys))])
        for number, (place, properties) in enumerate(points, 1)
    ]
    table = table_of(Structure([*_AXES, *keys], rows, 0), str(path))
    options = options._replace(columns={"x": 1, "y": 2, **options.columns})
    return [
        FarmEntry(name, partial(_in_system, read, crs))
        for name, read in farms_in(table, path, options)
    ]


def _points(top: Any, path: Path) -> Iterator[tuple[tuple[float, float], dict[str, object]]]:
    skipped = 0
    for feature in top["features"] if top["type"] == "FeatureCollection" else [top]:
        properties = dict(feature.get("properties") or {})
        if "id" in feature:
            properties.setdefault("id", feature["id"])
        places = list(_places(feature.get("geometry", feature)))
        if not places:
            skipped += 1
        for x, y, *_ in places:
            yield (x, y), properties
    if skipped:
        warn(f"{path}: {skipped} feature(s) are no points, and are skipped.", UserWarning)


def _places(geometry: Any) -> Iterator[list[float]]:
    """Null, and empty coordinates, stand for a feature without a place (RFC 7946, 3.1 and 3.2)."""
    if not geometry:
        return
    kind = geometry["type"]
    if not _GEOMETRY.fullmatch(str(kind)):
        raise ValueError(f"{kind!r} is no type of geometry")
    if kind == "GeometryCollection":
        for part in geometry["geometries"]:
            yield from _places(part)
    elif kind == "MultiPoint":
        yield from geometry["coordinates"]
    elif kind == "Point" and geometry["coordinates"] != []:
        yield geometry["coordinates"]


def _cell(value: object) -> str:
    return "" if value is None else str(value).strip()


def _in_system(read: Callable[[], RawLayout], crs: str) -> RawLayout:
    return read()._replace(unit=None, crs=crs)
