"""The wind resource files of NREL's System Advisor Model, ``.srw``.

Two lines describe the site. Three give each column's quantity, unit and height. The rows have no
times, and divide a year evenly.
"""

import re
from pathlib import Path

from dynsys.errors import InputError, warn
from dynsys.tables import limits
from dynsys.tables.decoding import decode_text
from dynsys.tables.delimited import split_text
from dynsys.tables.files import read_bytes
from dynsys.tables.numbers import readings
from dynsys.tables.reader import table_of
from dynsys.tables.structure import Structure
from dynsys.tables.table import Table
from windfarm.io.choice import TableChoice
from windfarm.io.options import Options
from windfarm.io.sources import first_text
from windfarm.io.wind.records import Records
from windfarm.io.wind.series_table import table_records
from windfarm.site.series import RECORD_ROWS

_HOURS = (8760, 8784)  # in a year, and in a leap year
_NEARLY = 0.05  # the share of a year's rows that a file may lack, or have too many
_SHORTEST_STEP = 0.01  # hours; SAM goes down to a minute
_QUANTITIES = ("temp", "pres", "speed", "velocity", "dir")


def is_srw(path: Path) -> bool:
    """Whether a file starts as one."""
    lines = (first_text(path).split("\n", 5) + [""] * 5)[:5]
    names, units, heights = (re.findall(r'[^,;\t"]+', line) for line in lines[2:])
    return (
        len(names) == len(units) == len(heights) > 1
        and all(name.strip().lower().startswith(_QUANTITIES) for name in names)
        and not any(unit.strip()[:1].isdigit() for unit in units)
        and all(re.fullmatch(r"[\d. ]+", height) for height in heights)
    )


def srw_rose(path: Path, options: Options) -> Records:
    """The wind at one of the file's heights. To a rose, the step makes no difference."""
    options.allow(path, "height", "columns")
    return table_records(TableChoice(_table(path), options), step=3600.0)


def srw_series(path: Path, options: Options) -> Records:
    """The same with its times."""
    records = srw_rose(path, options)
    return records._replace(time=(records.time / _rows_per_hour(records.time.size, path)).round(6))


def _table(path: Path) -> Table:
    """The table, with the heights in its headers."""
    source, data = str(path), read_bytes(path, limits.MAX_BYTES + 1)
    limits.check_size(source, size=len(data))
    rows, separator = split_text("\n\n" + decode_text(data, source)[0].split("\n", 2)[2], source)
    body = [row for row in rows[3:] if row.comment is None]
    if not body:
        raise InputError(f"{source} has a header but no rows of data.")
    head = zip(*(row.cells for row in rows[:3]), strict=False)
    names = [f"{name} {height}m ({unit})" for name, unit, height in head]
    return table_of(Structure(names, body, 0), source, separator)


def _rows_per_hour(rows: int, path: Path) -> float:
    """By the year that the rows nearly fill, unless the first line shows them to be a part."""
    stated, filled = _stated_rows_per_hour(rows, path), round(rows / _HOURS[0])
    leap_days, rest = divmod(rows - filled * _HOURS[0], 24)
    are_hours_of_years = rest == 0 and 0 < leap_days <= (filled + 3) // 4
    per_hour = stated or 1.0
    if abs(rows - filled * _HOURS[0]) <= _NEARLY * rows and not are_hours_of_years:
        per_hour = max(filled, per_hour)
    hours = round(rows / per_hour, 6)
    is_as_stated = per_hour == stated and (hours < _HOURS[1] or are_hours_of_years)
    if not (hours in _HOURS or is_as_stated or rows < RECORD_ROWS):
        warn(
            f"{path} has no times, and its {rows:,} rows make no whole year. They are taken to be "
            f"{60 / per_hour:g} minutes apart, which makes {hours / 24:,.1f} days. If that is "
            "wrong, give the wind as a table with times.",
            UserWarning,
        )
    return per_hour


def _stated_rows_per_hour(rows: int, path: Path) -> float | None:
    """After the elevation may come the step in hours, or else a time zone; and a count of rows."""
    cells = re.split(r"[,;\t]", first_text(path).partition("\n")[0])
    step, count = (readings(cell.strip(' "')).get(".", 0.0) for cell in [*cells[8:], "", ""][:2])
    if step > 1 and step * rows in _HOURS:
        return 1 / step
    by_count = [round(count / hours) for hours in _HOURS if count > 0 and count % hours == 0]
    by_step = [round(1 / step)] if _SHORTEST_STEP <= step <= 1 else []
    return max(by_count + by_step, default=None)
