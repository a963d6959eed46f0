"""Dates and clock times, as seconds."""

import re
import warnings
from collections.abc import Callable
from itertools import zip_longest

import numpy as np

from dynsys.arguments import Floats
from dynsys.errors import InputError

#: A year of two digits is in the 1900s from this one on, as POSIX's strptime has it.
FIRST_OF_1900S = 69
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")
#: The fastest first. None is the style of the first cell.
_STYLES = ("ISO8601", "%Y-%m-%d %I:%M %p", "%Y-%m-%d %I:%M:%S %p", None, "mixed")
_YEAR = re.compile(r"\d{4}|\d-[A-Za-z]{3}-\d\d")
_ZONE = re.compile(r".*[\d ]( [A-Z]{2,3}T)")
_SUMMER_TIME = re.compile(r" (?:\w+DT|\wEST|BST)")
_DAY_AND_MONTH = re.compile(r"(\d{1,2})([./ -])(\d{1,2})\2(\d{4}|\d{2})(?![\d:])")


def elapsed_seconds(
    cells: list[str], where: Callable[[int], str], day_first: bool | None = None
) -> Floats:
    """Seconds since the first cell, of clock times or of dates with times."""
    if _CLOCK.fullmatch(cells[0]):
        seconds = clock_seconds(cells, where)
        return np.asarray(seconds - seconds[0])
    import pandas as pd

    iso = _with_offsets(_year_first(cells, where, day_first))
    # Loggers may call the end of a day 24:00.
    day_end = np.array([" 24:00" in cell or "T24:00" in cell for cell in iso])
    for row in np.flatnonzero(day_end):
        iso[row] = iso[row].replace("24:00", "00:00", 1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for style in _STYLES:
            if style != "mixed" and pd.isna(
                pd.to_datetime(iso[:1], format=style, errors="coerce")[0]
            ):
                continue
            stamps = pd.to_datetime(iso, format=style, utc=True, errors="coerce")
            if not stamps.isna().any():
                break
    # Without a year the parser would fill in today's date.
    undated = [not _YEAR.search(cell) for cell in iso]
    for row in np.flatnonzero(stamps.isna() | np.array(undated))[:1]:
        raise InputError(
            f"{where(row)}: {cells[row]!r:.60} is not a time. Write seconds, or 2024-01-31 13:00."
        )
    elapsed = np.array((stamps - stamps[0]).total_seconds(), dtype=np.float64)
    return np.asarray(elapsed + 86400.0 * day_end - 86400.0 * day_end[0])


def clock_seconds(cells: list[str], where: Callable[[int], str]) -> Floats:
    """Seconds since midnight."""
    first_rows = {cell: row for row, cell in reversed(list(enumerate(cells)))}
    seconds = {cell: _clock(cell, where, row) for cell, row in reversed(first_rows.items())}
    return np.array([seconds[cell] for cell in cells])


def _clock(cell: str, where: Callable[[int], str], row: int) -> float:
    if not (match := _CLOCK.fullmatch(cell)):
        raise InputError(f"{where(row)}: {cell!r:.60} is not a time like 13:00 or 13:00:30.")
    return 3600 * int(match[1]) + 60 * int(match[2]) + float((match[3] or "0").replace(",", "."))


def _with_offsets(cells: list[str]) -> list[str]:
    """Replace the names of one zone's winter and summer time, such as CET and CEST."""
    if not _ZONE.fullmatch(cells[0]):
        return cells
    parts = [cell.rpartition(" ") for cell in cells]
    is_summer = {zone: bool(_SUMMER_TIME.fullmatch(f" {zone}")) for _, _, zone in parts}
    if len(set(is_summer.values())) < len(is_summer):
        return cells
    return [f"{time}+0{is_summer[zone]:d}:00" for time, _, zone in parts]


def _year_first(cells: list[str], where: Callable[[int], str], given: bool | None) -> list[str]:
    """Rewrite 31/01/2024 and 01/31/2024, if the column shows which of the two it uses."""
    starts = {
        match[0]: match
        for cell in dict.fromkeys(c[:11] for c in cells)
        if (match := _DAY_AND_MONTH.match(cell))
    }
    first, middle, last = ({m[k] for m in starts.values()} for k in (1, 3, 4))
    # The day takes the most values, and so tells 24/01/31 from 31/01/24.
    if given is None and len(first) < len(last) >= len(middle) and max(map(len, last)) == 2:
        return [_DAY_AND_MONTH.sub(r"20\1-\3-\4", cell, count=1) for cell in cells]
    day_first = any(m[2] == "." or int(m[1]) > 12 for m in starts.values())
    month_first = any(int(m[3]) > 12 for m in starts.values())
    # Within one day the order makes no difference to the time elapsed.
    several_days = len({(int(m[1]), int(m[3]), m[4]) for m in starts.values()}) > 1
    if given is None and day_first == month_first and several_days:
        row = next(row for row, cell in enumerate(cells) if cell.startswith(tuple(starts)))
        raise InputError(
            f"{where(row)}: cannot tell the day from the month in {cells[row]!r:.60}. Give "
            "--day-first or --month-first (day_first= in Python)."
        )
    day_first = day_first if given is None else given

    def rewritten(match: re.Match[str]) -> str:
        day, month = (match[1], match[3]) if day_first else (match[3], match[1])
        if int(month) > 12:
            row = next(row for row, cell in enumerate(cells) if cell.startswith(match[0]))
            raise InputError(f"{where(row)}: {cells[row]!r:.60} would be in month {month}.")
        year = match[4]
        if len(year) == 2:
            year = f"19{year}" if int(year) >= FIRST_OF_1900S else f"20{year}"
        return f"{year}-{month:0>2}-{day:0>2}"

    dates = {start: rewritten(match) for start, match in starts.items()}
    found = map(_DAY_AND_MONTH.match, cells) if dates else ()
    return [
        dates[match[0]] + cell[match.end() :] if match else cell
        for cell, match in zip_longest(cells, found)
    ]
