"""Which rows of a file are its title, its header, its units and its data."""

import logging
import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice, zip_longest
from typing import NamedTuple

from dynsys.arguments import listing
from dynsys.errors import InputError
from dynsys.tables.delimited import Row, split_line, trimmed
from dynsys.tables.headers import is_unit, meanings, words
from dynsys.tables.numbers import is_infinite, is_missing, is_number
from dynsys.tables.separator import WHITESPACE

_SAMPLE_ROWS = 200  # the header is looked for among these, to bound the time
_METADATA_ROWS = 20  # a longer table above an empty line is taken for data
_DIGITS = re.compile(r"\d+")
_STATISTIC = re.compile(r"|Avg|Smp|Std|Min|Max|Tot|WVc|TM[nx]|SMM|mean|std|min|max|count")
_RULE = re.compile(r"[-=_+:|]{3,}")


class Structure(NamedTuple):
    """The names, if there is a header; the rows of data; how many expected names were found."""

    names: list[str] | None
    rows: list[Row]
    matches: int
    #: The names as the header's own row has them, without the units and statistics below.
    headings: Sequence[str] = ()
    #: The number of the last row, if quotes that the header lacks show its label to be a name.
    named_row: int | None = None


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_infinite(cell)


class _DataShape:
    """What the rows of data look like: their usual width, and which columns hold numbers."""

    def __init__(self, rows: list[Row]) -> None:
        sample = [row.cells for row in rows[:_SAMPLE_ROWS]]
        numeric = [(cells, [_is_value(cell) for cell in cells[:50]]) for cells in sample]
        data = [(cells, flags) for cells, flags in numeric if any(flags)] or numeric
        # Of equally common widths the later counts, since titles come first.
        self.width = Counter(len(cells) for cells, _ in reversed(data)).most_common(1)[0][0]
        usual = [flags for cells, flags in data if len(cells) == self.width]
        shares = [sum(column) / len(usual) for column in zip(*usual, strict=True)]
        self.numeric = [position for position, share in enumerate(shares) if share >= 0.5]

    def count(self, cells: list[str]) -> tuple[int, int]:
        """How many numbers and how many words a row has in the columns of numbers."""
        present = [cells[i] for i in self.numeric if i < len(cells) and not is_missing(cells[i])]
        numbers = sum(map(_is_value, present))
        return numbers, len(present) - numbers


def find_structure(
    rows: list[Row], source: str, separator: str | None, expected: set[str], header: bool | None
) -> Structure:
    """Find the header and the data. ``separator`` is None for a sheet."""
    comments, rows = _split_comments(rows)
    if not rows:
        raise InputError(f"{source} has no rows of data.")
    rows = _below_metadata(rows, expected)
    shape = _DataShape(rows)
    position, names, named_row = None, None, None
    headings: list[str] = []
    if header is not False:
        position = _header_position(rows, shape, separator, expected)
        if position is None and header:
            position = next(i for i, row in enumerate(rows) if len(row.cells) >= shape.width)
    if position is not None:
        top, body = rows[position], rows[position + 1 :]
        names = headings = _names(top.cells, separator)
        is_campbell = bool(body) and _is_campbell_units(body[0].cells)
        if is_campbell or (body and _starts_with_units(body, names, shape)):
            names = _with_units(names, body.pop(0).cells)
        if body and shape.numeric and _holds_statistics(body[0].cells, is_campbell):
            statistics = zip_longest(names, body.pop(0).cells[: len(names)], fillvalue="")
            names = [f"{name} {statistic}".strip() for name, statistic in statistics]
            if body and not names[0] and len(body[0].cells) == 1:  # pandas names its index below
                names[0] = body.pop(0).cells[0]
        # Files that are joined end to end repeat their heads.
        head = [row.cells for row in rows[max(position - 1, 0) : len(rows) - len(body)]]
        body = [row for row in body if row.cells not in head]
        if body and body[-1].starts_quoted and not top.starts_quoted and all(body[-1].cells):
            named_row = body[-1].number
    else:
        start = next((i for i, row in enumerate(rows) if not _is_title(row, shape, separator)), 0)
        body = rows[start:]
        if header is not False:
            above = [row for row in comments if row.number < body[0].number]
            names = _commented_header(above, shape.width, separator, expected)
    body = _without_footer(body, shape)
    if not body:
        raise InputError(f"{source} has a header but no rows of data.")
    _check_widths(body, names, shape, source, separator)
    _report_skipped(comments, shape, source)
    return Structure(names, body, _matches(names or [], expected), headings, named_row)


def _report_skipped(comments: list[Row], shape: _DataShape, source: str) -> None:
    """A row that was commented out looks the same as one whose name starts with the sign."""
    full = [row for row in comments if len(row.cells) == shape.width > 1]
    rows = [row.number for row in full if shape.count(row.cells) == (len(shape.numeric), 0)]
    if rows and shape.numeric:
        logging.getLogger("dynsys").info(
            "%s: skipped as comments: row %s. If such a row is data, quote its first cell.",
            source,
            listing(rows),
        )


def _below_metadata(rows: list[Row], expected: set[str]) -> list[Row]:
    """Skip a short table about the site that an empty line sets apart from the data."""
    for position in range(1, min(len(rows), _METADATA_ROWS)):
        cells, is_apart = (
            rows[position].cells,
            rows[position].number > rows[position - 1].number + 1,
        )
        if is_apart and not any(map(is_number, cells)):
            above = max(_matches(row.cells, expected) for row in rows[:position])
            if _matches(cells, expected) > max(above, 1):
                return rows[position:]
    return rows


def _matches(cells: list[str], expected: set[str]) -> int:
    """How many of the cells are an expected name, or have one among their words."""
    keys = ([*meanings(c), *(w for w in words(c) if len(w) > 1)] for c in cells if expected and c)
    return sum(not expected.isdisjoint(each) for each in keys)


def _is_rule(cells: list[str]) -> bool:
    return all(_RULE.fullmatch(cell) for cell in cells if cell)


def _split_comments(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """Set comments aside, but not a row whose name is like ``#12``."""
    rows = [row for row in rows if row.cells[-1][0].isalnum() or not _is_rule(row.cells)]
    plain = list(islice((row.cells for row in rows if row.comment is None), _SAMPLE_ROWS))
    # In a column of numbers, "#12" is a row that was commented out.
    named = not any(is_number(cells[0]) for cells in plain)
    comments: list[Row] = []
    others: list[Row] = []
    for row in rows:
        data = row.comment is None or (
            named and re.fullmatch(r"#\d+", row.cells[0]) and any(map(is_number, row.cells))
        )
        (others if data else comments).append(row)
    return comments, others


def _names(cells: list[str], separator: str | None) -> list[str]:
    """The names in a header row; between spaces, a unit belongs to the word before it."""
    if separator != WHITESPACE:
        return [" ".join(cell.split()) for cell in cells]
    names: list[str] = []
    for cell in cells:
        if names and (cell.startswith(("[", "(")) or re.search(r"[\[(][^\])]*$", names[-1])):
            names[-1] += f" {cell}"
        else:
            names.append(cell)
    return names


def _starts_with_units(body: list[Row], names: list[str], shape: _DataShape) -> bool:
    """A cell merged with the name above repeats it. Some units, such as hPa, are not known."""
    cells = body[0].cells
    own = [cell for cell, name in zip_longest(cells, names) if cell and cell != name]
    if own and all(map(is_unit, own)):
        return True
    if _is_labelled_like_the_next(body, 0):
        return False  # a row of data, whose M marks a gap and is no metre
    of_numbers = [cells[i] for i in shape.numeric if i < len(cells) and cells[i] in own]
    has_unit = any(is_unit(cell) and not is_missing(cell) for cell in of_numbers)
    return has_unit and not any(map(_is_value, cells)) and not _holds_statistics(cells, False)


def _is_labelled_like_the_next(rows: list[Row], position: int) -> bool:
    """Whether a row has a date or a numbered name in the same form as the row below."""
    if position + 1 == len(rows):
        return False
    return any(
        _DIGITS.search(cell) and _DIGITS.sub("0", cell) == _DIGITS.sub("0", below)
        for cell, below in zip(rows[position].cells, rows[position + 1].cells, strict=False)
        if not is_number(cell)
    )


def _is_campbell_units(cells: list[str]) -> bool:
    """Campbell's loggers start this row with TS, and take any text for a unit."""
    return cells[0] == "TS" and "nan" not in cells and not any(map(_is_value, cells))


def _holds_statistics(cells: list[str], is_campbell: bool) -> bool:
    """Campbell's loggers have many more, and none for the time."""
    if is_campbell and not cells[0] and not any(map(is_number, cells)):
        return True
    return all(_STATISTIC.fullmatch(cell) for cell in cells)


def _with_units(names: list[str], units: list[str]) -> list[str]:
    units = [unit.strip("[](){}-") for unit in units] + [""] * len(names)
    return [
        name if unit in ("", name, "TS") else f"{name} [{unit}]"
        for name, unit in zip(names, units, strict=False)
    ]


def _header_position(
    rows: list[Row], shape: _DataShape, separator: str | None, expected: set[str]
) -> int | None:
    """The most header-like row above the first full row of data."""
    if rows[0].cells[0] == "TOA5" and len(rows) > 1:  # Campbell's line about the logger
        return 1
    ranked = []
    for position, row in enumerate(rows[:_SAMPLE_ROWS]):
        names = _names(row.cells, separator)
        numbers, texts = shape.count(names)
        matches, filled = _matches(names, expected), sum(map(bool, names))
        fits = len(names) == shape.width or (
            separator != WHITESPACE and filled > max(1, shape.width / 2)
        )
        if not shape.numeric:
            ranked.append((matches, fits, filled, -position, position))
        elif numbers == len(shape.numeric) and len(names) >= shape.width:
            if position == 0 and matches and _is_default_header(names):
                return 0
            break
        elif texts and ((fits and (texts > numbers or matches)) or matches > 1):
            units = all(is_unit(name) for name in names if name)
            worded = sum(not is_missing(name) for name in names)
            is_data = _is_labelled_like_the_next(rows, position)
            ranked.append((matches, fits and not units and not is_data, worded, position, position))
    return max(ranked)[-1] if ranked else None


def _is_default_header(names: list[str]) -> bool:
    """Whether the numbers in a row are 0, 1, 2, ...: the names that pandas gives by default."""
    numbers = [name for name in names if is_number(name)]
    return len(numbers) > 1 and numbers == [str(i) for i in range(len(numbers))]


def _is_title(row: Row, shape: _DataShape, separator: str | None) -> bool:
    numbers, texts = shape.count(row.cells)
    if not shape.numeric or is_number(row.cells[0]):
        return False
    if separator == WHITESPACE:
        return (len(row.cells) != shape.width and texts > numbers) or not numbers + texts
    return len(row.cells) == 1 < shape.width


def _commented_header(
    comments: list[Row], width: int, separator: str | None, expected: set[str]
) -> list[str] | None:
    """The names in a comment such as ``# x, y``, which ``numpy.savetxt`` writes."""
    found = []
    for row in reversed(comments[-_SAMPLE_ROWS:] if expected else comments[-1:]):
        line = str(row.comment)
        for between in (separator or "\t", ",", WHITESPACE):
            for text in (line.lstrip("#%/! "), line):  # "#" may itself name a column
                names = _names(trimmed(split_line(text, between)), between)
                plausible = _matches(names, expected) if expected else True
                if len(names) == width and plausible and not any(map(is_number, names)):
                    found.append(names)
    return max(found, key=lambda names: _matches(names, expected), default=None)


def _without_footer(rows: list[Row], shape: _DataShape) -> list[Row]:
    """Drop a note below the table: lone text after an empty row."""
    end = len(rows)
    while end > 1 and shape.width > 1 and len(rows[end - 1].cells) == 1:
        if not re.search(r"[^\W\d]{2}.* ", rows[end - 1].cells[0]):
            break
        end -= 1
    apart = end < len(rows) and rows[end].number > rows[end - 1].number + 1
    return rows[:end] if apart else rows


def _check_widths(
    rows: list[Row], names: list[str] | None, shape: _DataShape, source: str, separator: str | None
) -> None:
    """A row with too many cells, or too few between spaces, has its values in the wrong columns."""
    if separator is None:
        return
    width = len(names) if names else shape.width
    for row in rows:
        if len(row.cells) > width or (separator == WHITESPACE and len(row.cells) < width):
            remedy = {
                WHITESPACE: "Fill every cell and quote text that has spaces, or save it as CSV.",
                ",": "Quote any cell that has a comma in it, and name every column.",
            }.get(separator, "Quote any cell that has the separator in it, and name every column.")
            raise InputError(
                f"{source}, row {row.number}, column {min(len(row.cells), width) + 1}: the row has "
                f"{len(row.cells)} cells, but {'the header has' if names else 'the others have'} "
                f"{width}. {remedy}"
            )
