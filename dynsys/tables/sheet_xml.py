"""What openpyxl's fast mode does not tell: merged cells, and formulas without a saved value."""

import io
import re
from typing import NamedTuple
from xml.etree import ElementTree

#: Stands in the cell of such a formula.
UNSAVED = "=(no saved value)"
_OF_INTEREST = re.compile(rb"<(?:\w+:)?(?:f[ >/]|mergeCell )")


class Marks(NamedTuple):
    """Rows and columns count from 1."""

    merged: list[tuple[int, int, int, int]]  # the first column and row, and the last
    unsaved: set[tuple[int, int]]  # row and column


def marks_of(xml: bytes, recalculates: bool) -> Marks:
    """Some programs save 0 for every formula, and mark the workbook to be calculated on opening."""
    from openpyxl.utils import coordinate_to_tuple, range_boundaries

    merged, values = [], {}
    row = column = 0
    events = ElementTree.iterparse(io.BytesIO(xml), ("start", "end"))
    for event, element in events if _OF_INTEREST.search(xml) else ():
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
