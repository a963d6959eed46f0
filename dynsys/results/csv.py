"""CSV output that `read_table` reads whole, and whose text stays text in a spreadsheet."""

import contextlib
import csv
import json
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

from dynsys.results.paths import PathLike, atomic_path

if TYPE_CHECKING:
    from pandas import DataFrame

# Text that already looks escaped is escaped once more, so that reading takes off exactly what
# writing put on.
#: What a spreadsheet would evaluate.
_FORMULA = re.compile(r"'*\s*[=+\-@]")
#: What reading would trim, drop or refuse: outer space, control codes and invisible marks.
_FRAGILE = re.compile(r"^\s|\s\Z|^'\"|[\x00-\x08\r\x0e-\x1a\u200b\ufeff\ud800-\udfff]")
#: What could be taken for a comment or a separator, unless it is quoted.
_MISLEADING = re.compile(r"^(?:[%!]|//)|[#;|\t]")
_OTHER_FORMATS = ("<", "{", "[")  # with which XML and JSON start
_TOTALS = {"total", "totals", "grand total", "sum", "all", "mean", "average"}
_ARCHIVES = (".zip", ".tar")  # pandas packs by the suffix, and cannot append to these


def is_total(label: str) -> bool:
    """Whether a spreadsheet's row of totals could have this label."""
    return label.casefold().rstrip(":") in _TOTALS


def escape(cell: object) -> object:
    """Put an apostrophe before a formula, and before the JSON of text that would not survive."""
    if not isinstance(cell, str):
        return cell
    if _FRAGILE.search(cell):
        return f"'{json.dumps(cell)}"
    return f"'{cell}" if _FORMULA.match(cell) else cell


def _escape_name(name: object) -> object:
    """In a header, reading also evens out the spaces within."""
    if isinstance(name, str) and name != " ".join(name.split()):
        return "'" + json.dumps(name).replace(" ", r"\u0020")
    return escape(name)


def unescape(cell: str) -> str:
    """Undo `escape`."""
    if cell.startswith("'\""):
        with contextlib.suppress(ValueError):
            return str(json.loads(cell[1:]))
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def write_csv(frame: "DataFrame", path: PathLike) -> None:
    """Write a table atomically as UTF-8, at full precision; its index too, if that has a name."""
    named = any(name is not None for name in frame.index.names)
    table = frame.reset_index(allow_duplicates=True) if named else frame.copy()
    texts: list[object] = []
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind not in "biufcmM":
            cells = table.iloc[:, position].astype(object)
            table.isetitem(position, cells.mask(cells.isna(), "").map(escape))
            texts.extend(cells)
    table = table.rename(columns=_escape_name)
    # With nothing but empty cells beside its label, a row would look like a note or like units.
    numbers = table.select_dtypes("number")
    gap = "nan" if numbers.isna().all(axis=1).any() else ""
    style = {"index": False, "na_rep": gap, "lineterminator": "\n"}
    ends_in_total = bool(table.size) and is_total(str(table.iloc[-1, 0]))
    with atomic_path(path) as temporary:
        if ends_in_total and temporary.suffix not in _ARCHIVES:
            # Quotes that the header lacks tell the reader that this is a name.
            table.iloc[:0].to_csv(temporary, quoting=_quoting(list(table.columns)), **style)
            table.to_csv(temporary, mode="a", header=False, quoting=csv.QUOTE_NONNUMERIC, **style)
        else:
            table.to_csv(temporary, quoting=_quoting([*table.columns, *texts]), **style)


def _quoting(cells: Sequence[object]) -> int:
    """For these cells of a file, in their order."""
    if cells and str(cells[0]).startswith(_OTHER_FORMATS):
        return csv.QUOTE_NONNUMERIC
    misleads = any(isinstance(cell, str) and _MISLEADING.search(cell) for cell in cells)
    return csv.QUOTE_NONNUMERIC if misleads else csv.QUOTE_MINIMAL
