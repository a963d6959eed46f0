"""CSV output in which text stays text, also in a spreadsheet."""

import re
from typing import TYPE_CHECKING

from dynsys.results.paths import PathLike, atomic_path

if TYPE_CHECKING:
    from pandas import DataFrame

# What a spreadsheet would evaluate. Text that already looks escaped is escaped once more, so that
# reading takes off exactly what writing put on.
_FORMULA = re.compile(r"'*\s*[=+\-@]")


def escape(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def unescape(cell: str) -> str:
    """Undo `escape`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def write_csv(frame: "DataFrame", path: PathLike) -> None:
    """Write a table atomically as UTF-8, at full precision; its index too, if that has a name."""
    named = any(name is not None for name in frame.index.names)
    table = frame.reset_index(allow_duplicates=True) if named else frame.copy()
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind not in "biufcmM":
            table.isetitem(position, table.iloc[:, position].astype(object).map(escape))
    with atomic_path(path) as temporary:
        table.rename(columns=escape).to_csv(temporary, index=False, lineterminator="\n")
