"""A table that has been read: its columns, found by name."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, listing
from dynsys.errors import InputError
from dynsys.tables.column import Column
from dynsys.tables.headers import key, meanings
from dynsys.tables.numbers import is_infinite

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, repr=False, eq=False)
class Table:
    """What `read_table` returns. ``len(table)`` is the number of rows of data.

    Attributes
    ----------
    source : str
        The file, and the sheet of a workbook, as messages name them.
    columns : sequence of Column
        All columns, in the file's order.
    has_header : bool
        Whether the columns have names.
    """

    source: str
    columns: Sequence[Column]
    has_header: bool

    def __len__(self) -> int:
        return len(self.columns[0].spec.cells)

    def __repr__(self) -> str:
        return f"<Table {self.source}: {len(self)} rows; {self._describe_columns()}>"

    def _describe_columns(self) -> str:
        if not self.has_header:
            return f"{len(self.columns)} columns and no header"
        return "columns " + listing((f"{column.name!r:.40}" for column in self.columns), most=30)

    def find(self, *names: str) -> Column | None:
        """Return the column with one of these names, or None.

        Parameters
        ----------
        *names : str
            Aliases, the preferred one first. Case, spacing, punctuation and units do not count:
            ``"wind speed"`` finds ``WindSpeed [m/s]`` and ``wind_speed_kmh``.

        Raises
        ------
        InputError
            If two columns answer equally well to a name.
        """
        named = [(column, meanings(column.name)) for column in self.columns if column.name]
        for name in names:
            wanted = key(name)
            found = [replace(c, unit=units[wanted]) for c, units in named if wanted in units]
            headed = [c for c, _ in named if c.spec.heading and key(c.spec.heading) == wanted]
            found += [c for c in headed if c.position not in {each.position for each in found}]
            if len(found) > 1:
                exact = [column for column in found if column.name == name]
                found = exact or [c for c in found if c.spec.heading == name] or found
            if len(found) > 1:
                both = " and ".join(f"{c.position + 1} ({c.name:.40})" for c in found[:2])
                raise InputError(
                    f"{self.source}: columns {both} could both be {name!r}. Rename or remove one."
                )
            if found:
                return found[0]
        return None

    def column(self, *names: str) -> Column:
        """Return the column with one of these names, or say which columns there are.

        Parameters
        ----------
        *names : str
            Aliases, as for `find`.
        """
        if (column := self.find(*names)) is None:
            raise InputError(
                f"{self.source} has no column named {' or '.join(map(repr, names))}. "
                f"It has {self._describe_columns()}."
            )
        return column

    def select(self, keep: ArrayLike) -> "Table":
        """Return some of the rows. Messages still give the row numbers of the file.

        Parameters
        ----------
        keep : array_like of bool
            One entry per row.
        """
        mask = np.asarray(keep)
        if mask.shape != (len(self),) or mask.dtype != bool:
            raise InputError(
                f"keep must be {len(self)} booleans, got shape {mask.shape} of {mask.dtype}."
            )
        kept = np.flatnonzero(mask).tolist()
        rows = [self.columns[0].spec.rows[i] for i in kept]
        columns = []
        for column in self.columns:
            cells = [column.spec.cells[i] for i in kept]
            columns.append(replace(column, spec=replace(column.spec, cells=cells, rows=rows)))
        return replace(self, columns=tuple(columns))

    def to_pandas(self) -> "DataFrame":
        """Return a data frame: numbers, with NaN where missing, or text, column by column."""
        import pandas as pd

        values = [_values(column) for column in self.columns]
        frame = pd.DataFrame(dict(enumerate(values)))
        return frame.set_axis([column.name or column.position for column in self.columns], axis=1)


def _values(column: Column) -> Floats | list[str]:
    """Unlike `Column.numbers`, with the infinities that a run's results may hold."""
    infinite = {row: cell for row, cell in enumerate(column.spec.cells) if is_infinite(cell)}
    cells = ["0" if is_infinite(cell) else cell for cell in column.spec.cells]
    finite = replace(column, spec=replace(column.spec, cells=cells))
    if not finite.is_numeric and set(cells) != {"nan"}:
        return column.text()
    values = finite.numbers(required=False)
    values[list(infinite)] = [float(cell) for cell in infinite.values()]
    return values
