"""The rows of one place and one height, in a table that holds several."""

import numpy as np

from dynsys.arguments import listing
from dynsys.errors import InputError
from windfarm.files.choice import TableChoice, choose_height
from windfarm.wind.quantities import HEIGHT

_MOST_HEIGHTS = 50  # a column with more values measures something, such as waves


def keep_chosen_rows(choice: TableChoice) -> None:
    """Apply the options ``where`` and ``height``."""
    for name, value in (choice.options.where or {}).items():
        column = choice.at(choice.position(name))
        keep = np.array([cell.casefold() == str(value).casefold() for cell in column.text()])
        if not keep.any() and column.is_numeric:
            numbers, wanted = column.numbers(required=False), str(value).removesuffix(".0")
            keep = np.isin(numbers, [n for n in np.unique(numbers) if f"{n:.10g}" == wanted])
        if not keep.any():
            known = listing(dict.fromkeys(column.text()))
            raise InputError(f"{column.where()} has no {value!r:.60}; it has {known}.")
        choice.table = choice.table.select(keep)
    _keep_height(choice)


def _keep_height(choice: TableChoice) -> None:
    column = choice.find(HEIGHT)
    if column is None:
        return
    each_row = column.numbers(unit="m", required=False) if column.is_numeric else np.zeros(0)
    heights, counts = np.unique(each_row[~np.isnan(each_row)], return_counts=True)
    if not 0 < heights.size <= _MOST_HEIGHTS or 2 * counts.min() < counts.max():
        del choice.picked["height"]
        return
    chosen = heights[choose_height(heights.tolist(), choice.options.height, choice.source)]
    choice.table = choice.table.select(each_row == chosen)
    choice.options = choice.options._replace(height=None)
