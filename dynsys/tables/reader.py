"""``read_table``: a file as people really save it gives the same table as a clean one."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import zip_longest
from typing import Literal

from dynsys.errors import InputError, warn
from dynsys.progress import without_collection
from dynsys.results.csv import unescape
from dynsys.results.paths import PathLike, as_path
from dynsys.tables import limits
from dynsys.tables.column import Column, ColumnSpec
from dynsys.tables.decoding import decode_text
from dynsys.tables.delimited import split_text
from dynsys.tables.files import read_bytes
from dynsys.tables.headers import bracketed_unit, key
from dynsys.tables.numbers import evident_marks
from dynsys.tables.structure import Structure, find_structure
from dynsys.tables.table import Table
from dynsys.tables.workbook import is_workbook, read_sheets

_CELLS_FOR_DECIMAL_MARK = 20_000  # a sample, so that the time does not grow with the table


def read_table(
    path: PathLike,
    *,
    expect: Iterable[str] = (),
    header: bool | None = None,
    sheet: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> Table:
    r"""Read a CSV, TSV, whitespace or xlsx table, told apart by content, and perhaps gzipped.

    The encoding, the separator, the decimal mark and the header are found from the file. A title,
    comments and empty rows are skipped. A cell is checked only when its column is asked for, so
    extra columns may hold anything.

    Parameters
    ----------
    path : str or path-like
        The file: at most 200 MB unpacked, 2 million rows, 20,000 columns and 10 million cells.
    expect : iterable of str, optional
        Names that the header may hold. They help to tell it from a title or a comment, and to
        pick the sheet. None of them is required.
    header : bool, optional
        Whether the table has a header. Needed only where the names are themselves numbers.
    sheet : str, optional
        The sheet of a workbook. By default, the first with the most of the expected names.
    decimal : {".", ","}, optional
        The decimal mark. Needed only where no cell settles what ``1,234`` means.
    encoding : str, optional
        The encoding of a text file. Needed only where the guess of a code page is wrong.

    Returns
    -------
    Table
        ``table.column("x", "easting").numbers(unit="m")`` gives a column's values.

    Raises
    ------
    InputError
        If the file is not a table, is ambiguous or is too large. The message says where.

    Examples
    --------
    The semicolons, the decimal commas and the unit are found from the file:

    >>> import pathlib, tempfile
    >>> import dynsys
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "masts.csv")
    ...     _ = path.write_text("name;x (km)\nA;0,5\nB;1,25\n")
    ...     table = dynsys.read_table(path)
    >>> print(table.column("x").numbers(unit="m"))
    [ 500. 1250.]
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', got {decimal!r}.")
    file = as_path(path)
    source, data = str(file), read_bytes(file, limits.MAX_BYTES + 1)
    limits.check_size(source, size=len(data))
    expected = {key(name) for name in ([expect] if isinstance(expect, str) else expect)}
    if is_workbook(data):
        source, structure = _best_sheet(data, source, sheet, expected, header)
        return table_of(structure, source, decimal=decimal)
    if sheet is not None:
        raise InputError(f"{source} is not a workbook, so it has no sheet {sheet!r}.")
    text, guess = decode_text(data, source, encoding)
    if text[:1000].lstrip().lower().startswith(("<?xml", "<!doctype", "<html", '{"', "{\n", "[{")):
        raise InputError(f"{source} holds XML, HTML or JSON, not a table. Save it as CSV.")
    with without_collection():  # among a million rows, it would take longer than the reading
        rows, separator = split_text(text, source)
        structure = find_structure(rows, source, separator, expected, header)
        table = table_of(structure, source, separator, decimal, guess)
        del rows, structure
    return table


def table_of(
    structure: Structure,
    source: str,
    separator: str | None = None,
    decimal: str | None = None,
    guess: str | None = None,
) -> Table:
    """The columns of some rows. ``guess`` is the code page, if that was guessed."""
    names, rows = structure.names or [], structure.rows
    width = max(len(names), *(len(row.cells) for row in rows))
    limits.check_size(source, cells=width * len(rows))
    sample = rows[: 1 + _CELLS_FOR_DECIMAL_MARK // width]
    marks = frozenset(evident_marks(cell for row in sample for cell in row.cells))
    numbers = [row.number for row in rows]
    shared = ColumnSpec(
        (), numbers, source, decimal, marks, separator, guess, named_row=structure.named_row
    )
    flat: list[str] = []
    for row in rows:
        flat += row.cells
        flat += [""] * (width - len(row.cells))
    columns = []
    for position, name, heading in zip_longest(range(width), names, structure.headings):
        cells = flat[position::width]
        if name or any(cells):
            name, heading = unescape(name or ""), unescape(heading or "")
            spec = replace(shared, cells=cells, heading=heading)
            columns.append(Column(name, position, bracketed_unit(name), spec))
    return Table(source, tuple(columns), has_header=bool(names))


def _best_sheet(
    data: bytes, source: str, sheet: str | None, expected: set[str], header: bool | None
) -> tuple[str, Structure]:
    tables, errors = {}, []
    for title, rows in read_sheets(data, source, sheet).items():
        try:
            tables[title] = find_structure(
                rows, f"{source}, sheet {title!r}", None, expected, header
            )
        except InputError as error:
            errors.append(error)
    if not tables:
        raise errors[0] if errors else InputError(f"{source} has no rows of data.")
    # A sheet of notes has one column.
    ranks = {title: (t.matches, len(t.rows[-1].cells) > 1) for title, t in tables.items()}
    best, *others = (title for title, rank in ranks.items() if rank == max(ranks.values()))
    if others:
        warn(
            f"{source} has tables on the sheets {best!r} and {others[0]!r}; the first is used. "
            "Name another with --sheet, or with --wind-sheet or --turbine-sheet for such a file "
            "(sheet= in Python).",
            UserWarning,
        )
    return f"{source}, sheet {best!r}", tables[best]
