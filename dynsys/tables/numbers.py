"""Numbers as people write them: either decimal mark, grouped digits, a unit after them."""

import re
from collections.abc import Iterable

_EXPONENT = r"(?:[eEdD][+-]?[0-9]+)?"
_SPACES = " \u00a0\u202f\u2009'’"


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{other}{_SPACES}][0-9]{{3}})+"
    return re.compile(
        rf"[+-]?(?:(?:{grouped}|[0-9]+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+){_EXPONENT}"
    )


_WITH_MARK = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {
    mark: str.maketrans({mark: ".", "d": "e", "D": "e"} | dict.fromkeys(other + _SPACES))
    for mark, other in (".,", ",.")
}
_WITH_UNIT = re.compile(r"(.*[0-9])\s*([%°º]|[A-Za-z][A-Za-z/]{0,7})")
_MISSING = {"", "-", "--", "?", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "nat", "<na>"}


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or holds one of the usual words for that."""
    return cell.casefold() in _MISSING


def is_infinite(cell: str) -> bool:
    """Whether a cell is an infinity, as Python writes it."""
    return cell in ("inf", "-inf")


def readings(cell: str) -> dict[str, float]:
    """The value of a cell under each decimal mark that makes it a number."""
    cell = cell.replace("−", "-").replace("–", "-").removeprefix("'")
    return {
        mark: float(cell.translate(_TO_PYTHON[mark]))
        for mark, pattern in _WITH_MARK.items()
        if pattern.fullmatch(cell)
    }


def split_unit(cell: str) -> tuple[str, str | None]:
    """Split ``80 m`` into the number and the unit."""
    match = _WITH_UNIT.fullmatch(cell)
    return (match[1], match[2]) if match else (cell, None)


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark, or a percentage or an angle."""
    return bool(readings(cell.rstrip("%° ")))


def evident_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks of those cells that can be read in only one way."""
    found = (readings(split_unit(cell)[0]) for cell in cells if "," in cell or "." in cell)
    return {mark for values in found if len(values) == 1 for mark in values}
