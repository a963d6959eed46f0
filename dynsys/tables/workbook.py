"""From an xlsx workbook to rows of cells."""

import datetime
import io
import re
import warnings
import zipfile
from bisect import bisect_left, bisect_right
from typing import Any, NamedTuple
from xml.etree import ElementTree

from dynsys.arguments import listing
from dynsys.errors import InputError
from dynsys.tables.delimited import Row, trimmed
from dynsys.tables.limits import check_size
from dynsys.tables.numbers import is_number
from dynsys.tables.separator import is_comment

#: Stands in the cell of a formula without a saved value.
UNSAVED = "=(no saved value)"
_FORMULA_OR_MERGE = re.compile(rb"<(?:\w+:)?(?:f[ >/]|mergeCell )")


class Marks(NamedTuple):
    """What openpyxl's fast mode does not tell of a sheet. Rows and columns count from 1."""

    merged: list[tuple[int, int, int, int]]  # the first column and row, and the last
    unsaved: set[tuple[int, int]]  # row and column


def is_workbook(data: bytes) -> bool:
    """Whether the bytes start as a zip archive or an old Office file does."""
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_sheets(data: bytes, source: str, sheet: str | None) -> dict[str, list[Row]]:
    """Return the rows of the named sheet, or of every visible one. Formulas give saved values."""
    from openpyxl.reader.excel import ExcelReader

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_size(f"{source}, unpacked,", size=sum(m.file_size for m in archive.infolist()))
            if "[Content_Types].xml" not in archive.namelist():
                raise InputError(
                    f"{source} is a zip archive, such as a KMZ, a WAsP workspace or an ods sheet, "
                    "and no xlsx workbook. Unpack it, or export the table."
                )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            reader = ExcelReader(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            reader.read()
            files = {each.name: link.target for each, link in reader.parser.find_sheets()}
            recalculates = bool(reader.wb.calculation and reader.wb.calculation.fullCalcOnLoad)
            found, cells = {}, 0
            for each in _chosen(reader.wb.worksheets, sheet, source):
                marks = _marks_of(reader.archive.read(files[each.title]), recalculates)
                found[each.title], cells = _rows(each, marks, source, cells)
            return {title: rows for title, rows in found.items() if rows}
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


def _rows(sheet: Any, marks: Marks, source: str, total: int) -> tuple[list[Row], int]:
    """The rows that are not empty, and the count of the workbook's cells so far."""
    sheet.reset_dimensions()  # the size that a file declares is often wrong
    rows: dict[int, list[str]] = {}
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        total += len(values)
        check_size(source, cells=total, rows=number, columns=len(values))
        texts = (UNSAVED if (number, k) in marks.unsaved else v for k, v in enumerate(values, 1))
        if cells := trimmed(map(_text, texts)):
            rows[number] = cells
    numbers = list(rows)
    for first, top, last, bottom in marks.merged:
        value = "".join(rows.get(top, [])[first - 1 : first])
        last = last if is_number(value) else first  # merged text is a title, or names a group
        for number in numbers[bisect_left(numbers, top) : bisect_right(numbers, bottom)]:
            cells = rows[number]
            total += max(last - len(cells), 1)
            check_size(source, cells=total, columns=last)
            if value:
                cells += [""] * (last - len(cells))
                cells[first - 1 : last] = [value] * (last - first + 1)
    return [
        Row(number, cells, "\t".join(cells) if is_comment(cells[0]) else None)
        for number, cells in rows.items()
    ], total


def _text(value: object) -> str:
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()} s"
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return "" if value is None else str(value)


def _marks_of(xml: bytes, recalculates: bool) -> Marks:
    """Some programs save 0 for every formula, and mark the workbook to be calculated on opening."""
    from openpyxl.utils import coordinate_to_tuple, range_boundaries

    merged, values = [], {}
    row = column = 0
    events = ElementTree.iterparse(io.BytesIO(xml), ("start", "end"))
    for event, element in events if _FORMULA_OR_MERGE.search(xml) else ():
        tag = element.tag.rpartition("}")[2]
        if (event, tag) == ("start", "row"):
            row, column = int(element.get("r", row + 1)), 0
        elif (event, tag) == ("end", "c"):
            column = coordinate_to_tuple(element.get("r"))[1] if element.get("r") else column + 1
            if element.find("{*}f") is not None:
                is_text = element.get("t") in ("str", "inlineStr")  # which may be empty
                values[row, column] = "text" if is_text else element.findtext("{*}v", "")
        elif (event, tag) == ("end", "row"):
            element.clear()
        elif (event, tag) == ("end", "mergeCell"):
            merged.append(range_boundaries(element.get("ref")))
    placeholders = recalculates and set(values.values()) <= {"", "0"}
    return Marks(merged, {place for place, value in values.items() if placeholders or not value})
