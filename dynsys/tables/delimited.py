"""From text to rows of cells, whatever separates them."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from dynsys.errors import InputError
from dynsys.tables.limits import MAX_CELLS, MAX_COLUMNS, check_size
from dynsys.tables.numbers import is_number
from dynsys.tables.separator import WHITESPACE, find_separator, is_comment

_WORD = re.compile(r'"((?:[^"]|"")*+)"|(\S+)')
_INLINE_COMMENT = re.compile(r"(?<=[0-9.])\s+#(?![0-9])[^\"]*$")


class Row(NamedTuple):
    """The cells of one row, up to its last filled one, and its number as an editor shows it."""

    number: int
    cells: list[str]
    #: The whole line, if it starts as a comment does.
    comment: str | None = None
    starts_quoted: bool = False


def trimmed(cells: Iterable[str]) -> list[str]:
    """The cells without surrounding space, and without the empty ones at the end."""
    stripped = list(map(str.strip, cells))
    while stripped and not stripped[-1]:
        stripped.pop()
    return stripped


def split_line(line: str, separator: str) -> list[str]:
    """Split one line, forgiving stray quotes."""
    if separator == WHITESPACE:
        return [quoted.replace('""', '"') or bare for quoted, bare in _WORD.findall(line)]
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return line.split(separator)


def split_text(text: str, source: str) -> tuple[list[Row], str]:
    """Return the rows that are not empty, and the separator."""
    check_size(source, rows=text.count("\n"))
    if declared := re.match(r'"?sep=(.)"?[^\w\n]*\n', text, re.IGNORECASE):
        separator, text = declared[1], text[declared.end() - 1 :]
    else:
        separator = find_separator(text)
    rows, total = [], 0
    for row in _rows(text, separator, source):
        total += len(row.cells)
        if total > MAX_CELLS or len(row.cells) > MAX_COLUMNS:
            check_size(source, cells=total, columns=len(row.cells))
        if row.cells:
            rows.append(row)
    return rows, separator


def _rows(text: str, separator: str, source: str) -> Iterator[Row]:
    lines, quoted = enumerate(io.StringIO(text), 1), f'"{separator}"'
    for number, line in lines:
        if len(line) > MAX_COLUMNS:  # before the line is split, which would take the memory
            gaps = islice(_WORD.finditer(line), MAX_COLUMNS + 1)
            columns = sum(1 for _ in gaps) if separator == WHITESPACE else line.count(separator)
            check_size(source, columns=columns)
        if not line[0].isalnum() and is_comment(line):
            yield Row(number, trimmed(split_line(line, separator)), line.strip())
            continue
        if "#" in line:
            line = _without_inline_comment(line, separator)
        if '"' not in line:
            cells = line.split(None if separator == WHITESPACE else separator)
        elif separator == WHITESPACE:
            cells = split_line(line, separator)
        elif _is_plainly_quoted(line, quoted):
            cells = line[1:-2].split(quoted)
        else:
            cells = _quoted_record(line, lines, separator, f"{source}, row {number}")
        yield Row(number, trimmed(cells), starts_quoted=line[0] == '"')


def _is_plainly_quoted(line: str, between: str) -> bool:
    """Whether every cell is quoted, and none holds a quote."""
    is_enclosed = line[0] == '"' and line.endswith('"\n', 1)
    return is_enclosed and '"' not in line[1:-2].replace(between, "")


def _without_inline_comment(line: str, separator: str) -> str:
    remark = _INLINE_COMMENT.search(line)
    if remark is None:
        return line
    before = line[: remark.start()]
    cells = split_line(before, separator)
    is_in_quotes = before.count('"') % 2 == 1
    # In "1 #b,0,0" the number and the sign are part of a name.
    is_in_name = len(cells) == 1 and separator != WHITESPACE and separator in remark[0]
    return line if is_in_quotes or is_in_name or not is_number(cells[-1].strip()) else before


def _quoted_record(
    first: str, rest: Iterator[tuple[int, str]], separator: str, where: str
) -> list[str]:
    """Read a record whose quoted cells may run over several lines."""
    unclosed = InputError(f"{where}: a quotation mark is never closed. Close or remove it.")

    def lines() -> Iterator[str]:
        yield first
        yield from (line for _, line in rest)
        raise unclosed

    try:
        return next(csv.reader(lines(), delimiter=separator, skipinitialspace=True))
    except csv.Error:
        raise unclosed from None
