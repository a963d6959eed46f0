"""From an xlsx workbook to rows of cells."""

import datetime
import io
import warnings
import zipfile
from typing import Any

from dynsys.arguments import listing
from dynsys.errors import InputError
from dynsys.tables.delimited import Row, is_comment, trimmed
from dynsys.tables.limits import check_size


def is_workbook(data: bytes) -> bool:
    """Whether the bytes start as a zip archive or an old Office file does."""
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_sheets(data: bytes, source: str, sheet: str | None) -> dict[str, list[Row]]:
    """Return the rows of the named sheet, or of every visible one. Formulas give saved values."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_size(f"{source}, unpacked,", size=sum(m.file_size for m in archive.infolist()))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(
                io.BytesIO(data), read_only=True, data_only=True, keep_links=False
            )
            return _rows(_chosen(book.worksheets, sheet, source), source)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # zip, XML and openpyxl each have their own
        raise InputError(
            f"{source} cannot be read as an xlsx workbook ({error}). It may be damaged, protected "
            "by a password, or of another format such as xls or ods. Save it as xlsx or CSV."
        ) from error


def _chosen(sheets: list[Any], name: str | None, source: str) -> list[Any]:
    if name is None:
        return [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    named = [s for s in sheets if s.title.strip().casefold() == str(name).strip().casefold()]
    if not named:
        titles = listing(repr(sheet.title) for sheet in sheets)
        raise InputError(f"{source} has no sheet {name!r}; its sheets are {titles}.")
    return named


def _rows(sheets: list[Any], source: str) -> dict[str, list[Row]]:
    found: dict[str, list[Row]] = {}
    total = 0
    for sheet in sheets:
        sheet.reset_dimensions()  # the size that a file declares is often wrong
        for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
            total += len(values)
            check_size(source, cells=total, rows=number, columns=len(values))
            if cells := trimmed(map(_text, values)):
                comment = "\t".join(cells) if is_comment(cells[0]) else None
                found.setdefault(sheet.title, []).append(Row(number, cells, comment))
    return found


def _text(value: object) -> str:
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()} s"
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return "" if value is None else str(value)
