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

WHITESPACE = " "
#: Stands for the separator of a table of one column; decoding lets no such character through.
_NONE = "\x01"
# In order of trust: a comma may be a decimal mark, and a space part of a name.
_SEPARATORS = ("\t", ";", "|", ",", WHITESPACE, _NONE)
# The separator is judged from the top of a file, so that the time does not grow with its size.
_SAMPLE_LINES = 200
_SAMPLE_CHARACTERS = 2000  # of each line
_SAMPLE_TEXT = 4_000_000  # characters, which hold ten times as many such lines, for comments

_COMMENT = re.compile(r"\s*(?:#(?!N/A|REF!|VALUE!|DIV/0!|NAME\?|NUM!)|%|//|!)")
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_INLINE_COMMENT = re.compile(r"(?<=[0-9.])\s+#(?![0-9])[^\"]*$")


class Row(NamedTuple):
    """The cells of one row, up to its last filled one, and its number as an editor shows it."""

    number: int
    cells: list[str]
    #: The whole line, if it starts as a comment does.
    comment: str | None = None


def is_comment(line: str) -> bool:
    """Whether a line, or the first cell of a sheet's row, starts with a comment sign."""
    return bool(_COMMENT.match(line))


def trimmed(cells: Iterable[str]) -> list[str]:
    """The cells without surrounding space, and without the empty ones at the end."""
    stripped = list(map(str.strip, cells))
    while stripped and not stripped[-1]:
        stripped.pop()
    return stripped


def split_line(line: str, separator: str) -> list[str]:
    """Split one line, forgiving stray quotes."""
    if separator == WHITESPACE:
        return [quoted or bare for quoted, bare in _WORD.findall(line)]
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
        separator = _find_separator(text)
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
        elif line[0] == '"' and line.endswith('"\n') and '"' not in line[1:-2].replace(quoted, ""):
            cells = line[1:-2].split(quoted)  # every cell is quoted, and none holds a quote
        else:
            cells = _quoted_record(line, lines, separator, f"{source}, row {number}")
        yield Row(number, trimmed(cells))


def _without_inline_comment(line: str, separator: str) -> str:
    remark = _INLINE_COMMENT.search(line)
    before = split_line(line[: remark.start()], separator) if remark else []
    return line[: remark.start()] if remark and is_number(before[-1].strip()) else line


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


def _find_separator(text: str) -> str:
    """Take the most trusted separator under which most rows of data hold a number."""
    filled = (line.rstrip("\n") for line in io.StringIO(text[:_SAMPLE_TEXT]) if line.strip())
    head = [line[:_SAMPLE_CHARACTERS] for line in islice(filled, 10 * _SAMPLE_LINES)]
    lines = [line for line in head if not is_comment(line) or re.match(r"# ?\d", line)] or head
    lines = lines[:_SAMPLE_LINES]
    split = {s: [split_line(line, s) for line in lines] for s in _SEPARATORS}
    wide = {s: [row for row in rows if len(row) > 1 or s == _NONE] for s, rows in split.items()}
    numbers = {s: [sum(map(is_number, trimmed(row))) for row in rows] for s, rows in wide.items()}
    votes = {s: len(counts) - counts.count(0) for s, counts in numbers.items()}
    if not any(votes.values()):
        votes = {s: len(rows) for s, rows in wide.items() if s != WHITESPACE}
    best = next((s for s in votes if votes[s] > max(votes.values()) / 2), _NONE)

    def widths(separator: str) -> int:
        rows = zip(wide[separator], numbers[separator], strict=True)
        return len({len(row) for row, count in rows if count})

    if best == "\t" and widths("\t") > 1 and widths(WHITESPACE) == 1:
        return WHITESPACE  # tabs that only line the columns up
    even = [s for s in _SEPARATORS[:-1] if len({len(row) for row in split[s]}) == 1 and wide[s]]
    if best == WHITESPACE and even:
        return even[0] if WHITESPACE not in even else best  # spaces within cells, as in 7 51 00 E
    if best == "," and votes.get(WHITESPACE, 0) >= votes[","]:
        data = (line for line, row in zip(lines, split[","], strict=True) if is_number(row[-1]))
        words = (word for line in data for word in line.split() if "," in word)
        is_list = sum(", " in line for line in lines) > len(lines) / 2
        if (
            not is_list
            and all(map(is_number, words))
            and sum(numbers[WHITESPACE]) >= sum(numbers[","])
        ):
            return WHITESPACE  # the commas are decimal marks
    return best
