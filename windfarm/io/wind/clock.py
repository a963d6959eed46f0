"""The times of a table's rows: from one column, from a date and a time, or from their parts."""

import re
from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats
from dynsys.errors import InputError
from dynsys.tables.column import Column
from dynsys.tables.headers import UNITS, key, meanings
from dynsys.tables.times import FIRST_OF_1900S, clock_seconds, elapsed_seconds
from windfarm.io.choice import TableChoice
from windfarm.io.wind.quantities import DATE, TIME

_PARTS = {
    "year": "year yr yy yyyy jahr",
    "month": "month mo mon mm monat",
    "day": "day dy dd tag",
    "hour": "hour hr hh h stunde",
    "minute": "minute min mn mi mm",
    "second": "second sec ss",
}
_SECONDS = {"hour": 3600.0, "minute": 60.0, "second": 1.0}
#: Seconds are the default, and "ms" in a name may be metres a second.
_UNIT_WORDS = {word: seconds for word, seconds in UNITS["s"].items() if seconds > 1}
_DATE = re.compile(r"\d{1,4}([./ -])\w{1,3}\1\d{2,4}(?![\d.])")
_COMPACT = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d(?:[0-2]\d(?:[0-5]\d){0,2})?")
_UNIX_TIME = 1e8  # seconds; no schedule starts three years in
_SPREADSHEET_DAYS = (20e3, 80e3)  # since 1900: the years 1954 to 2119


class Clock(NamedTuple):
    """Seconds for each row."""

    seconds: Floats
    column: Column  # for messages
    is_dated: bool  # and so without an origin of its own


def time_columns(choice: TableChoice) -> dict[str, Column]:
    """The columns that give the time, by their role; none if there is no time."""
    found = {}
    if not {"time", "date"} & set(choice.options.columns):
        found = _parts(choice)
    if {"year", "month", "day"} <= set(found):
        if "hour" in found or not choice.candidates(TIME):
            return {role: choice.use(role, column) for role, column in found.items()}
        days = {role: choice.use(role, found[role]) for role in ("year", "month", "day")}
        return days | {"time": choice.require(TIME)}
    named = {each.role: column for each in (TIME, DATE) if (column := choice.find(each))}
    if "time" in named and (_is_date(named["time"]) or "date" not in named):
        choice.picked.pop("date", None)
        return {"time": named["time"]}
    if "time" not in named and "date" in named:
        return named | {role: choice.use(role, found[role]) for role in _SECONDS if role in found}
    dated = next((column for column in choice.table.columns if _is_date(column)), None)
    return named or ({} if dated is None else {"time": choice.use("time", dated)})


def elapsed_column(choice: TableChoice) -> dict[str, Column]:
    """Failing `time_columns`, the one column that is headed by a unit of time alone."""
    found = [column for column in choice.unread() if key(column.name) in _UNIT_WORDS]
    return {"time": choice.use("time", found[0])} if len(found) == 1 else {}


def _parts(choice: TableChoice) -> dict[str, Column]:
    """MM is the month where it first stands, and then the minute."""
    found: dict[str, Column] = {}
    for column in choice.table.columns:
        names = {key(column.name), *meanings(column.name)} if column.name else set()
        fits = (role for role, known in _PARTS.items() if not names.isdisjoint(known.split()))
        if role := next((role for role in fits if role not in found), None):
            found[role] = column
    return found


def _is_date(column: Column) -> bool:
    first = next((cell for cell in column.spec.cells if cell), "")
    return bool(_DATE.match(first))


def has_dates(columns: dict[str, Column]) -> bool:
    """Whether these time columns give dates."""
    return bool(columns) and (set(columns) != {"time"} or _is_date(columns["time"]))


def read_clock(columns: dict[str, Column], day_first: bool | None) -> Clock:
    """The sum of a date and a time of day."""
    first, *later = columns
    if first in ("time", "date") and not later:
        return _one_column(columns[first], day_first)
    if "year" in columns:
        days = Clock(_days_of_parts(columns), columns["day"], is_dated=True)
    else:
        days = _one_column(columns["date"], day_first)
    seconds = days.seconds + sum(
        unit * columns[role].numbers() for role, unit in _SECONDS.items() if role in columns
    )
    if "time" not in columns:
        return Clock(seconds, days.column, is_dated=True)
    time, cells = columns["time"], columns["time"].text()
    if time.is_numeric and key(time.unit or "") in ("", "utc", "hhmm", "hhmmss"):
        of_day = _packed_time_of_day(time)
    elif time.is_numeric:
        of_day = time.numbers(unit="s")
    elif re.fullmatch(r"[\d:.,]+", cells[0]):
        of_day = clock_seconds(cells, time.where)
    else:  # with AM and PM, or a zone
        of_day = elapsed_seconds([f"2000-01-01 {cell}" for cell in cells], time.where)
    return Clock(seconds + of_day, time, is_dated=True)


def _packed_time_of_day(column: Column) -> Floats:
    """Hours; or hours and minutes such as 0130; or with seconds too, such as 013000."""
    values, digits = column.numbers(), max(map(len, column.spec.cells))
    if values.max() <= 24 and (digits < 3 or any("." in cell for cell in column.spec.cells)):
        return 3600 * values
    packed = values if digits > 4 else 100 * values
    hours, minutes, seconds = packed // 10_000, packed // 100 % 100, packed % 100
    if digits == 5 or digits > 6 or hours.max() > 24 or max(minutes.max(), seconds.max()) > 59:
        raise InputError(
            f"{column.where()} is not hours, HHMM or HHMMSS. Put its unit in the header, such as "
            "'time [s]'."
        )
    return np.asarray(3600 * hours + 60 * minutes + seconds)


def _days_of_parts(columns: dict[str, Column]) -> Floats:
    import pandas as pd

    parts = {role: columns[role].numbers().clip(0, 9999) for role in ("year", "month", "day")}
    year = parts["year"]
    parts["year"] = np.where(year < 100, year + np.where(year < FIRST_OF_1900S, 2000, 1900), year)
    dates = pd.to_datetime(pd.DataFrame(parts), errors="coerce")
    if dates.isna().any():
        row = int(dates.isna().argmax())
        raise InputError(f"{columns['day'].where(row)}: the year, month and day make no date.")
    return np.array((dates - dates[0]).dt.total_seconds(), np.float64)


def _unit_in_name(name: str | None) -> float | None:
    """In seconds, from "hour" or "elapsed_minutes"; not from "time of day" or "time 10 min"."""
    words = re.split(r"[\W_]+", (name or "").lower())
    for word in words:
        if word == "of" or word.isdigit():
            break
        if word in _UNIT_WORDS:
            return _UNIT_WORDS[word]
    return None


def _one_column(column: Column, day_first: bool | None) -> Clock:
    cells = list(column.spec.cells)
    if column.unit is None and all(map(_COMPACT.fullmatch, cells)):
        full = (cell.ljust(14, "0") for cell in cells)
        stamps = [f"{c[:4]}-{c[4:6]}-{c[6:8]} {c[8:10]}:{c[10:12]}:{c[12:]}" for c in full]
        return Clock(elapsed_seconds(stamps, column.where), column, is_dated=True)
    time = column.seconds(day_first=day_first)
    unit = _unit_in_name(column.name) if column.unit is None and column.is_numeric else None
    if unit and time[0] < _UNIX_TIME:
        return Clock(unit * time, column, bool(unit * time[0] > _UNIX_TIME))
    earliest, latest = _SPREADSHEET_DAYS
    if column.unit is None and earliest < time[0] < latest and (np.diff(time) <= 1).any():
        raise InputError(
            f"{column.where()}: {time[0]:g} may be seconds, or a spreadsheet's dates. Name the "
            "column 'time [s]', or format it as dates."
        )
    if column.unit is None and time[0] > 1e3 * _UNIX_TIME:  # in milli-, micro- or nanoseconds
        thousands = np.log10(time[0] / _UNIX_TIME) // 3
        time = time / 1e3**thousands
        return Clock(time - time[0], column, is_dated=True)
    return Clock(time, column, bool(time[0] > _UNIX_TIME) or _is_date(column))
