"""One column of a table, whose cells become numbers, times or text on request."""

import contextlib
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from dynsys.arguments import Floats, listing
from dynsys.errors import InputError, warn
from dynsys.results.csv import unescape
from dynsys.tables.headers import UNITS, unit_factor
from dynsys.tables.numbers import evident_marks, is_missing, is_number, readings, split_unit
from dynsys.tables.times import elapsed_seconds
from dynsys.tables.workbook import UNSAVED

_NOT_PLAIN = re.compile(r"[^0-9eE+\-.\n]")


@dataclass(frozen=True)
class ColumnSpec:
    """A column's raw cells, and what the reader found out about their file."""

    cells: Sequence[str]
    #: The row of each cell, as an editor shows it.
    rows: Sequence[int]
    source: str
    #: The decimal mark that the caller gave.
    decimal: str | None
    #: The marks that the file as a whole suggests, for cells such as 1.234 and 1,234.
    marks: frozenset[str]
    #: None for a sheet.
    separator: str | None
    guessed_encoding: str | None
    #: The column's name in the header's own row, without a unit or a statistic from below.
    heading: str = ""
    #: A row whose label is a name, even if it is one such as Total.
    named_row: int | None = None


@dataclass(frozen=True, repr=False, eq=False)
class Column:
    """A column of a `Table`. Its cells are checked when they are asked for, and not before.

    Attributes
    ----------
    name : str
        The header as written; empty if there is none.
    position : int
        The place in the table, from 0.
    unit : str or None
        The unit in the header, as written.
    """

    name: str
    position: int
    unit: str | None
    spec: ColumnSpec  # internal

    def __repr__(self) -> str:
        return f"<Column {self.name or self.position + 1!r}: {listing(self.spec.cells[:4])}, ...>"

    def where(self, index: int | None = None) -> str:
        """Name a cell as an editor shows it, to begin an error message.

        Parameters
        ----------
        index : int, optional
            The row of data, from 0. Without it the column alone is named.
        """
        row = "" if index is None else f", row {self.spec.rows[index]}"
        name = f" ({self.name:.60})" if self.name else ""
        return f"{self.spec.source}{row}, column {self.position + 1}{name}"

    @property
    def is_numeric(self) -> bool:
        """Whether most of the filled cells are numbers, so that any other is a mistake."""
        filled = [cell for cell in self.spec.cells[:1000] if not is_missing(cell)]
        return 2 * sum(map(is_number, filled)) > len(filled)

    def text(self) -> list[str]:
        """Return the cells as written: ``007`` stays ``007``, and ``NA`` stays ``NA``."""
        self._require_saved_values()
        guess = self.spec.guessed_encoding
        if guess and (odd := next((c for c in self.spec.cells if not c.isascii()), None)):
            warn(
                f"{self.spec.source} is not Unicode, and was read as {guess}. If {odd!r:.60} "
                "looks wrong, save the file as UTF-8.",
                UserWarning,
            )
        return [unescape(cell) for cell in self.spec.cells]

    def numbers(
        self, *, unit: str | None = None, missing: Sequence[float] = (), required: bool = True
    ) -> Floats:
        """Return the cells as finite numbers.

        Parameters
        ----------
        unit : {"m", "deg", "m/s", "s", "W", "1"}, optional
            Convert to this from the unit in the header or in the cell. A column that states no
            unit is taken to be in it. By default the header's unit is not looked at.
        missing : sequence of float
            Values that stand for a missing one, such as -9999.
        required : bool
            Whether a missing value is an error. If not, it is NaN.

        Raises
        ------
        InputError
            For a bad or ambiguous cell, with its file, row and column.
        """
        if unit is not None and unit not in UNITS:
            raise InputError(f"unit must be one of {listing(UNITS)}, got {unit!r}.")
        self._require_saved_values()
        factor = self._factor(self.unit, unit, None) if unit and self.unit else 1.0
        factors = np.full(len(self.spec.cells), factor)
        values = self._plain_numbers()
        if values is None:
            values = self._written_numbers(unit, factors)
        values[np.isin(values, missing)] = np.nan
        for index in np.flatnonzero(~np.isfinite(values) if required else np.isinf(values))[:1]:
            cell = self.spec.cells[index]
            problem = f"{cell!r:.60} is not a usable value" if cell else "the cell is empty"
            raise InputError(
                f"{self.where(int(index))}: {problem}. Give a number, or drop the row."
            )
        return np.asarray(values * factors)

    def seconds(self, *, day_first: bool | None = None) -> Floats:
        """Return times in seconds: numbers in the header's unit, or dates from the first on.

        Parameters
        ----------
        day_first : bool, optional
            Whether 01/02/2024 is in February. Needed only where no date shows it.
        """
        self._require_saved_values()
        if readings(split_unit(self.spec.cells[0])[0]):
            return self.numbers(unit="s")
        return elapsed_seconds(list(self.spec.cells), self.where, day_first)

    def _require_saved_values(self) -> None:
        if self.spec.separator is None and UNSAVED in self.spec.cells:
            raise InputError(
                f"{self.where(self.spec.cells.index(UNSAVED))}: the formula has no saved value. "
                "Open the workbook in a spreadsheet program, and save it again."
            )

    def _plain_numbers(self) -> Floats | None:
        """The fast way, for a column of plain numbers with one decimal mark, and gaps."""
        spec = self.spec
        marks = set(spec.decimal or spec.marks) or {"."}
        gaps = {cell for cell in set(spec.cells) if len(cell) < 5 and is_missing(cell)}
        cells = ["nan" if cell in gaps else cell for cell in spec.cells] if gaps else spec.cells
        text = "\n".join(cells)
        if marks == {","} and "." not in text and spec.separator not in (None, ","):
            text = text.replace(",", ".")
        elif marks != {"."}:
            return None
        if not _NOT_PLAIN.search(text.replace("nan", "")):
            with contextlib.suppress(ValueError):
                return np.array(text.split("\n"), dtype=np.float64).reshape(len(cells))
        return None

    def _written_numbers(self, unit: str | None, factors: Floats) -> Floats:
        """Read cell by cell. One that has its own unit sets its entry of ``factors``."""
        values = np.full(len(self.spec.cells), np.nan)
        marks = cache(lambda: evident_marks(self.spec.cells))
        for index, cell in enumerate(self.spec.cells):
            if not is_missing(cell):
                number, own_unit = split_unit(cell)
                values[index] = self._value(number, index, marks)
                if own_unit:
                    usual = "1" if own_unit == "%" else "deg"
                    factors[index] = self._factor(own_unit, unit or usual, index)
        return values

    def _value(self, number: str, index: int, column_marks: Callable[[], set[str]]) -> float:
        spec, found = self.spec, readings(number)
        if spec.decimal and spec.separator is not None:
            found = {mark: value for mark, value in found.items() if mark == spec.decimal}
        if not found:
            mark = f" with the decimal mark {spec.decimal!r}" if spec.decimal else ""
            raise InputError(
                f"{self.where(index)}: {self.spec.cells[index]!r:.60} is not a number{mark}. "
                "Correct it, or drop the row."
            )
        if len(set(found.values())) == 1:
            return next(iter(found.values()))
        if "." in number and spec.separator is None:
            return found["."]
        marks = {spec.decimal} if spec.decimal else column_marks()
        if "." in number and spec.separator == "," and not marks:
            return found["."]
        marks = marks or set(spec.marks)
        if not marks and ("." in number or spec.separator == ";"):
            return found["." if "." in number else ","]
        if len(marks) == 1:
            return found[marks.pop()]
        low, high = sorted(found.values(), key=abs)
        raise InputError(
            f"{self.where(index)}: {number!r} may mean {low:g} or {high:g}. Save the file with "
            "decimal points and no thousands separators, or give read_table the decimal mark."
        )

    def _factor(self, given: str, wanted: str, index: int | None) -> float:
        if factor := unit_factor(given, wanted):
            return factor
        if index is not None:
            raise InputError(
                f"{self.where(index)}: {self.spec.cells[index]!r:.60} is not a number. "
                "Correct it, or drop the row."
            )
        spellings = {factor: name for name, factor in reversed(UNITS[wanted].items())}
        raise InputError(
            f"{self.where()}: cannot convert the unit {given!r:.40} to {wanted}. "
            f"Use one of {listing(reversed(spellings.values()))}."
        )
