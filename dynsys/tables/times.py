"""Dates and clock times, as seconds."""

import re
import warnings
from collections.abc import Callable

import numpy as np

from dynsys.arguments import Floats
from dynsys.errors import InputError

_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")
_DAY_AND_MONTH = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2(\d{4}|\d{2})(?!\d)(.*)")


def elapsed_seconds(cells: list[str], where: Callable[[int], str]) -> Floats:
    """Seconds since the first cell, of clock times or of dates with times."""
    if _CLOCK.fullmatch(cells[0]):
        seconds = np.array([_clock(cell, where, row) for row, cell in enumerate(cells)])
        return np.asarray(seconds - seconds[0])
    import pandas as pd

    iso = _year_first(cells, where)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        stamps = pd.to_datetime(iso, format="ISO8601", utc=True, errors="coerce")
        if stamps.isna().any():
            stamps = pd.to_datetime(iso, format="mixed", utc=True, errors="coerce")
    # Without a year the parser would fill in today's date.
    undated = [not re.search(r"\d{4}", cell) for cell in iso]
    for row in np.flatnonzero(stamps.isna() | np.array(undated))[:1]:
        raise InputError(
            f"{where(row)}: {cells[row]!r:.60} is not a time. Write seconds, or 2024-01-31 13:00."
        )
    return np.array((stamps - stamps[0]).total_seconds(), dtype=np.float64)


def _clock(cell: str, where: Callable[[int], str], row: int) -> float:
    if not (match := _CLOCK.fullmatch(cell)):
        raise InputError(f"{where(row)}: {cell!r:.60} is not a time like 13:00 or 13:00:30.")
    return 3600 * int(match[1]) + 60 * int(match[2]) + float((match[3] or "0").replace(",", "."))


def _year_first(cells: list[str], where: Callable[[int], str]) -> list[str]:
    """Rewrite 31/01/2024 and 01/31/2024, if the column shows which of the two it uses."""
    matches = [_DAY_AND_MONTH.fullmatch(cell) for cell in cells]
    dated = {row: match for row, match in enumerate(matches) if match}
    day_first = any(m[2] == "." or int(m[1]) > 12 for m in dated.values())
    month_first = any(int(m[3]) > 12 for m in dated.values())
    # Within one day the order makes no difference to the time elapsed.
    several_days = len({(int(m[1]), int(m[3]), m[4]) for m in dated.values()}) > 1
    if day_first == month_first and several_days:
        row = next((row for row, m in dated.items() if int(m[1]) != int(m[3])), min(dated))
        raise InputError(
            f"{where(row)}: cannot tell the day from the month in {cells[row]!r:.60}. "
            "Write dates as year-month-day, such as 2024-01-31."
        )
    rewritten = list(cells)
    for row, m in dated.items():
        day, month = (m[1], m[3]) if day_first else (m[3], m[1])
        year = m[4] if len(m[4]) == 4 else f"20{m[4]}"
        rewritten[row] = f"{year}-{month:0>2}-{day:0>2}{m[5]}"
    return rewritten
