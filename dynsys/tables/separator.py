"""What separates the cells of a text table."""

import io
import re
from collections import Counter
from itertools import dropwhile, islice, takewhile

from dynsys.tables.numbers import is_number

WHITESPACE = " "
#: Stands for the separator of a table of one column; decoding lets no such character through.
_NONE = "\x01"
#: Stands for a quoted cell of text, for the same reason.
_QUOTED = "\x02"
# In order of trust: a comma may be a decimal mark, or part of a sentence.
_MARKS = ("\t", ";", "|", ",")
# The separator is judged from the top of a file, so that the time does not grow with its size.
_SAMPLE_LINES = 200
_SAMPLE_CELLS = 200  # of each line, among which numbers are counted
_SAMPLE_TEXT = 4_000_000  # characters, which leave room for long lines and for comments

_COMMENT = re.compile(r"\s*(?:#(?!N/A|REF!|VALUE!|DIV/0!|NAME\?|NUM!)|%|//|!)")
_QUOTED_CELL = re.compile(r'(?<![^\s,;|])"((?:[^"]|"")*+)"(?![^\s,;|])')


def is_comment(line: str) -> bool:
    """Whether a line, or the first cell of a sheet's row, starts with a comment sign."""
    return bool(_COMMENT.match(line))


class _Split:
    """The first lines of a file, as one separator divides them."""

    def __init__(self, lines: list[str], separator: str) -> None:
        self.separator = separator
        between = None if separator == WHITESPACE else separator
        self.widths = [len(line.split(between)) for line in lines]
        self.rows = [
            [cell.strip() for cell in line.split(between, _SAMPLE_CELLS)[:_SAMPLE_CELLS]]
            for line in lines
        ]
        self.numbers = [
            sum(map(is_number, row)) if len(row) > 1 or separator == _NONE else 0
            for row in self.rows
        ]
        #: The lines that hold a number, and so seem to be data.
        self.data = [k for k, count in enumerate(self.numbers) if count]
        self.is_even = len({self.widths[k] for k in self.data}) == 1
        #: Of the cells in those lines, the share that are numbers.
        self.share = sum(self.numbers) / max(sum(len(self.rows[k]) for k in self.data), 1)

    def rows_under(self, header: int) -> range:
        """The lines below one that have as many cells as it has, and no quotes within a cell."""
        end = header
        while end < len(self.rows) and self.widths[end] == self.widths[header] > 1:
            if any(_QUOTED in cell and cell != _QUOTED for cell in self.rows[end]):
                break
            end += 1
        return range(header + 1, end)

    def reach(self) -> int:
        """The most lines in a row that are divided, none into more cells than the first."""
        longest = 0
        for first, width in enumerate(self.widths):
            below = takewhile(range(2, width + 1).__contains__, self.widths[first:])
            longest = max(longest, len(list(below)))
        return longest

    def has_commas_in_numbers(self) -> bool:
        """Whether every comma in the data is a decimal mark, or groups digits."""
        # A title may hold a number too, so the data start at the first line of their usual shape.
        # Of equally common shapes the later counts, since titles come first.
        shapes = list(zip(self.widths, self.numbers, strict=True))
        counts = Counter(shapes[k] for k in self.data)
        usual = max(reversed(counts), key=lambda shape: counts[shape], default=None)
        lines = dropwhile(lambda k: shapes[k] != usual, self.data)
        return all(is_number(cell) for k in lines for cell in self.rows[k] if "," in cell)


def find_separator(text: str) -> str:
    """The separator that gives a header and its rows the same number of cells.

    Failing that, the most trusted one under which most rows of data hold a number.
    """
    lines = _sample(text)
    split = {each: _Split(lines, each) for each in (*_MARKS, WHITESPACE, _NONE)}
    marks, words = [split[mark] for mark in _MARKS], split[WHITESPACE]
    most = max(len(each.data) for each in split.values())
    if not most:  # a table of text
        best = max(marks, key=_lines_of_usual_width)
        return best.separator if _lines_of_usual_width(best) else _NONE
    numeric = [each for each in split.values() if len(each.data) > most / 2]
    # A few lines of a title may agree by chance.
    headed = {each: n for each, n in _headed_rows(lines, marks, words).items() if n > most / 2}

    def merit(each: _Split) -> tuple[int, int, bool]:
        if each in headed:
            return headed[each], sum(each.numbers), True
        return 0, each.reach(), each.is_even

    rivals = [each for each in marks if each in numeric or each in headed]
    if not rivals:
        # Between spaces, the parts of an angle such as 7 51 00 E are the only numbers.
        whole = [each for each in marks if min(each.widths) == max(each.widths) > 1]
        return (whole if whole and min(words.widths) < max(words.widths) else numeric)[0].separator
    best = max(rivals, key=merit)
    trusted = rivals[0]
    may_yield = best.separator == "," and (best not in headed or trusted.share > best.share)
    if may_yield and trusted.has_commas_in_numbers():
        best = trusted
    if words in numeric and _is_spaced(words, best, headed):
        return WHITESPACE
    return best.separator


def _headed_rows(lines: list[str], marks: list[_Split], words: _Split) -> dict[_Split, int]:
    """For each separator, the most rows of data that fit a line of names above them."""
    data = {k for each in (*marks, words) for k in each.data}
    # A line with as many numbers between its spaces as the next is a row of data.
    names = [
        k
        for k in range(len(lines) - 1)
        if not any(each.numbers[k] for each in marks)
        and not 0 < words.numbers[k] == words.numbers[k + 1]
    ]
    listed = {k for k, line in enumerate(lines) if ", " in line}
    found = dict.fromkeys((*marks, words), 0)
    for each in found:
        for k in names:
            rows = data.intersection(each.rows_under(k))
            # A comma before a space, which the rows lack, is that of a sentence or of "speed, m/s".
            is_prose = each.separator in (",", WHITESPACE) and k in listed and not rows <= listed
            if not is_prose:
                found[each] = max(found[each], len(rows))
    return found


def _is_spaced(words: _Split, marked: _Split, headed: dict[_Split, int]) -> bool:
    """Whether spaces separate the cells, although a mark could."""
    mark = marked.separator
    if mark == "\t":  # tabs may only line the columns up
        return words.is_even and not marked.is_even and bool(marked.data)
    listed = [k for k in words.data if any(word.endswith(_MARKS) for word in words.rows[k][:-1])]
    if len(listed) > len(words.data) / 2:  # as in 1, 2, 3
        return False
    has_decimal_commas = mark == "," and words.has_commas_in_numbers()
    if marked in headed:
        fit = headed.get(words, 0), words.share
        return has_decimal_commas and fit > (headed[marked], marked.share)
    more_numbers = sum(words.numbers) - sum(marked.numbers)
    if has_decimal_commas:
        return more_numbers >= 0 or words in headed
    # Rows may leave out their last cells, so an uneven split counts if it has a header.
    widest = max(marked.widths[k] for k in marked.data)
    has_names = any(width >= widest for width in marked.widths[: marked.data[0]])
    return words in headed and not has_names and (more_numbers > 0 or not marked.is_even)


def _lines_of_usual_width(split: _Split) -> int:
    return max(Counter(width for width in split.widths if width > 1).values(), default=0)


def _sample(text: str) -> list[str]:
    """The first lines that are no comments, with one character in place of each quoted cell."""
    top = _QUOTED_CELL.sub(lambda cell: "0" if is_number(cell[1]) else _QUOTED, text[:_SAMPLE_TEXT])
    if len(text) > _SAMPLE_TEXT:
        top = top.rpartition("\n")[0] or top
    filled = (line.rstrip("\n") for line in io.StringIO(top) if line.strip())
    head = list(islice(filled, 10 * _SAMPLE_LINES))
    kept = [k for k, line in enumerate(head) if not is_comment(line) or re.match(r"# ?\d", line)]
    lines = [head[k] for k in kept] or head
    # A comment just above may be the header, unless it has numbers or reads as a sentence.
    if kept and kept[0] > 0 and not re.search(r"\d|[,;] ", above := head[kept[0] - 1]):
        lines.insert(0, above.lstrip("#%/! "))
    return lines[:_SAMPLE_LINES]
