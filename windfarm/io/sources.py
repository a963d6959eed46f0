"""Finding a user's file, and getting its start, its text or its dataset within the limits."""

import io
import os
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from dynsys.errors import InputError
from dynsys.tables import limits
from dynsys.tables.decoding import decode_start, decode_text
from dynsys.tables.files import NETCDF, read_bytes
from dynsys.tables.workbook import is_workbook

if TYPE_CHECKING:
    from xarray import Dataset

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

MAX_BYTES = 20_000_000  # of a file that is no table; parsing more would take minutes
_START_BYTES = 40_000  # enough to tell a format by its first lines
_YAML_SAMPLE = 100_000  # characters in which keys are counted against rows
_SURELY_A_TABLE = 100  # rows of numbers among those, without any key

# A key that one of the formats needs, with a value that no title above a table would have.
_KEY = re.compile(
    r"""(?:^[ \t-]{0,200}|[{,][ \t]{0,20})["']?"""
    r"(?:layouts|wind_farm|definitions|farm|layout_x|site|energy_resource|wind_resource)"
    r"""["']?[ \t]{0,20}:[ \t]{0,200}(?:$|[!&*\[{#])""",
    re.MULTILINE,
)
#: A first line of names between commas, which no YAML mapping can have.
_HEADER = re.compile(r'"?\w[^:,\n]*,[^:\n]*\n')
_ANY_KEY = re.compile(r"^[ \t-]{0,200}\w{1,100}:(?:\s|$)", re.MULTILINE)
_ROW = re.compile(r"^[^:#\[\]\n]{0,200}\d[,;\t ]{1,40}-?\d[^:\[\]\n]{0,400}$", re.MULTILINE)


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


def _head_of(path: Path) -> bytes:
    """A file's bytes, unpacked, up to just past the limit."""
    if not path.is_file():
        raise InputError(f"{path} is {'a folder' if path.is_dir() else 'not a regular file'}.")
    return read_bytes(path, MAX_BYTES + 4)


def is_yaml(path: Path) -> bool:
    """Whether a file is YAML or JSON. The ending counts only when nothing else speaks."""
    data = _head_of(path)
    if is_workbook(data):
        return False
    named = path.name.lower().removesuffix(".gz").endswith((".yaml", ".yml"))
    if len(data) > MAX_BYTES:
        return named
    text, _ = decode_text(data, str(path))
    top = text[:_YAML_SAMPLE]
    if _HEADER.match(top) and not named:
        return False
    keys, rows = len(_ANY_KEY.findall(top)), len(_ROW.findall(top))
    if not keys and rows > _SURELY_A_TABLE:
        return False
    if key := _KEY.search(text):
        # "farm:" alone on a line may be a label above a table; a YAML file has more keys than that.
        may_be_label = keys <= 1 and rows > 0 and key[0].rstrip().endswith(":")
        if not may_be_label:
            return True
    return keys > rows or (named and not rows)


def first_text(path: Path) -> str:
    """The start of a text file, to tell its format by; nothing for a workbook."""
    data = read_bytes(path, _START_BYTES) if path.is_file() else _head_of(path)
    return "" if is_workbook(data) else decode_start(data, str(path))


def read_text(path: Path) -> str:
    """The text of a file that is no table, in any encoding that tables may have."""
    data = _head_of(path)
    if len(data) > MAX_BYTES:
        raise InputError(
            f"{path} is past the limit of {MAX_BYTES / 1e6:g} MB for this kind of file."
        )
    return decode_text(data, str(path))[0]


def text_unless_workbook(path: Path) -> str:
    """The same, or nothing for a workbook."""
    return "" if is_workbook(_head_of(path)) else read_text(path)


def is_netcdf(path: Path) -> bool:
    """Whether a file starts as netCDF."""
    return path.is_file() and read_bytes(path, 8).startswith(NETCDF)


@contextmanager
def opened_netcdf(path: Path) -> Iterator["Dataset"]:
    """The dataset, within the limits of a table. Its values are read when they are asked for."""
    import xarray as xr

    data = read_bytes(path, limits.MAX_BYTES + 1)
    limits.check_size(str(path), size=len(data))
    engine = "scipy" if data.startswith(b"CDF") else "h5netcdf"
    try:
        with warnings.catch_warnings(action="ignore"):  # about attributes that are not read
            raw = xr.open_dataset(
                io.BytesIO(data), engine=engine, decode_cf=False, create_default_indexes=False
            )
            # A small file may hold a vast array, compressed or never written.
            limits.check_size(str(path), rows=max(raw.sizes.values(), default=0))
            dataset = xr.decode_cf(raw, decode_times=False, decode_timedelta=False)
        with raw:
            yield dataset
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:  # HDF5, SciPy and xarray each have their own
        raise InputError(f"{path} cannot be read as netCDF ({error!s:.200}).") from error
