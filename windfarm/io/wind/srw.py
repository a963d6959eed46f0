"""The wind resource files of NREL's System Advisor Model, ``.srw``.

Two lines describe the site. Three give each column's quantity, unit and height. The rows have no
times, and divide a year evenly.
"""

import re
from pathlib import Path

from dynsys.errors import InputError
from dynsys.tables import limits
from dynsys.tables.decoding import decode_text
from dynsys.tables.delimited import split_text
from dynsys.tables.files import read_bytes
from dynsys.tables.reader import table_of
from dynsys.tables.structure import Structure
from dynsys.tables.table import Table
from windfarm.io.choice import TableChoice
from windfarm.io.options import Options
from windfarm.io.sources import first_text
from windfarm.io.wind.records import Records
from windfarm.io.wind.series_table import table_records

_HOURS = (8760, 8784)  # in a year, and in a leap year


def is_srw(path: Path) -> bool:
    """Whether a file starts as one."""
    lines = (first_text(path).split("\n", 5) + [""] * 5)[:5]
    names, units, heights = (re.findall(r'[^,;\t"]+', line) for line in lines[2:])
    return (
        len(names) == len(units) == len(heights) > 1
        and all(name.strip().lower().startswith(("temp", "pres", "speed", "dir")) for name in names)
        and not any(unit.strip()[:1].isdigit() for unit in units)
        and all(re.fullmatch(r"[\d. ]+", height) for height in heights)
    )


def srw_records(path: Path, options: Options) -> Records:
    """The wind at one of the file's heights."""
    options.allow(path, "height", "columns")
    table, step = _table(path)
    return table_records(TableChoice(table, options), step)


def _table(path: Path) -> tuple[Table, float]:
    """The table, with the heights in its headers, and the seconds between its rows."""
    source, data = str(path), read_bytes(path, limits.MAX_BYTES + 1)
    limits.check_size(source, size=len(data))
    rows, separator = split_text("\n\n" + decode_text(data, source)[0].split("\n", 2)[2], source)
    body = [row for row in rows[3:] if row.comment is None]
    if not body:
        raise InputError(f"{source} has a header but no rows of data.")
    head = zip(*(row.cells for row in rows[:3]), strict=False)
    names = [f"{name} {height}m ({unit})" for name, unit, height in head]
    per_hour = next((len(body) // hours for hours in _HOURS if not len(body) % hours), 1)
    return table_of(Structure(names, body, 0), source, separator), 3600 / per_hour
