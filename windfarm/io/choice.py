"""Which of a file's columns holds what: the user's word first, and else the best header."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from dynsys.arguments import listing
from dynsys.errors import InputError
from dynsys.results.csv import is_total
from dynsys.tables.column import Column
from dynsys.tables.headers import key
from dynsys.tables.reader import read_table
from dynsys.tables.table import Table
from windfarm.io.headers import UNMATCHED, Match, Quantity, match
from windfarm.io.options import Options, column_option

SAME_HEIGHT = 0.5  # metres, so that a height may be given rounded
_TYPICAL_HUB = 100.0  # metres; of many heights, a message lists those near this
_HEIGHTS_SHOWN = 12


class Choice:
    """Picks among headers, and remembers what it has picked."""

    def __init__(
        self, headers: Sequence[str], source: str, options: Options, headings: Sequence[str] = ()
    ) -> None:
        """``headings`` are the headers as the user sees them, if those have had units added."""
        self.headers, self.source, self.options = headers, source, options
        self._headings = headings or headers
        self.picked: dict[str, Match] = {}
        self._given = {role: self.position(name) for role, name in options.columns.items()}

    def position(self, name: str | int) -> int:
        """Of the header that the user names, or numbers from one."""
        text, places = str(name).strip(), range(len(self.headers))
        found = (
            [k for k in places if self.headers[k] == text]
            or [k for k in places if str(k + 1) == text]
            or [k for k in places if self._headings[k] == text]
            or [k for k in places if key(self.headers[k]) == key(text)]
            or [k for k in places if key(self._headings[k]) == key(text)]
            or [k for k in places if match(self.headers[k], k, Quantity("", text)).is_by_name]
        )
        if len(found) != 1:
            problem = "several columns; give the number of one" if found else "no column"
            raise InputError(f"{self.source}: {name!r:.60} names {problem}. {self._inventory()}")
        return found[0]

    def candidates(self, quantity: Quantity) -> list[Match]:
        """The headers that fit, the best first."""
        if (given := self._given.get(quantity.role)) is not None:
            return [match(self.headers[given], given, quantity)._replace(rank=0)]
        taken = {*self._given.values()}
        found = (match(h, k, quantity) for k, h in enumerate(self.headers) if h and k not in taken)
        return sorted(
            (each for each in found if each.rank < UNMATCHED), key=lambda m: (m.rank, m.position)
        )

    def pick(self, quantity: Quantity, *, near: Match | None = None) -> Match | None:
        """The best header. ``near`` is a measurement whose height this one should be closest to."""
        found = self.candidates(quantity)
        if found and quantity.measured_in:
            found = self._at_height(found, quantity, near)
        if not found:
            return None
        rivals = [m for m in found if m.rank == found[0].rank]
        literal = [m for m in rivals if self.headers[m.position] in quantity.names.split(", ")]
        if len(rivals) > 1 and len(literal) != 1:
            both = " and ".join(
                f"{m.position + 1} ({self.headers[m.position]:.40})" for m in rivals[:2]
            )
            raise InputError(
                f"{self.source}: columns {both} could both be {quantity.role!r}. Choose with "
                f"{column_option(quantity.role)}."
            )
        self.picked[quantity.role] = (literal or rivals)[0]
        return self.picked[quantity.role]

    def _at_height(self, found: list[Match], quantity: Quantity, near: Match | None) -> list[Match]:
        heights = sorted({m.height for m in found if m.height is not None})
        wanted = self.options.height if near is None else near.height
        if quantity.role in self._given or (not heights and quantity.measured_in == "deg"):
            return found
        has_plain_name = any(m.height is None and m.is_by_name for m in found)
        if wanted is None and found[0].is_by_name and has_plain_name:
            return [m for m in found if m.height is None]
        if near is not None and wanted is not None:  # a vane is seldom level with the anemometer
            chosen = min(heights, key=lambda height: abs(height - wanted), default=None)
        elif wanted is None and len(heights) < 2:
            return found
        else:
            chosen = heights[choose_height(heights, wanted, self.source)]
        return [m for m in found if m.height == chosen]

    def missing(self, quantity: Quantity) -> InputError:
        """The error for a quantity that is needed."""
        return InputError(
            f"{self.source} has no column named {quantity.expected[0]!r}, or like it. "
            f"{self._inventory()} Name one with {column_option(quantity.role)}."
        )

    def _inventory(self) -> str:
        if not any(self.headers):
            return f"It has {len(self.headers)} columns and no header, so they go by number."
        return f"It has {listing((f'{header!r:.40}' for header in self.headers), most=30)}."

    def report(self) -> None:
        """Log what was used, and refuse a column that the user named in vain."""
        if unused := [role for role in self._given if role not in self.picked]:
            raise InputError(f"{self.source}: the column named for {unused[0]!r} has no use here.")
        used = (
            f"{role} from {self.headers[each.position] or each.position + 1!r:.60}"
            for role, each in self.picked.items()
        )
        logging.getLogger("dynsys").info("Read %s: %s.", self.source, ", ".join(used))


def choose_height(heights: Sequence[float], wanted: float | None, source: str) -> int:
    """The position of the height that the user asked for."""
    if not len(heights):
        raise InputError(f"{source} states no heights; leave out --height (height= in Python).")
    if wanted is None and len(heights) == 1:
        return 0
    by_distance = sorted(
        range(len(heights)), key=lambda k: abs(heights[k] - (wanted or _TYPICAL_HUB))
    )
    if wanted is not None and abs(heights[by_distance[0]] - wanted) <= SAME_HEIGHT:
        return by_distance[0]
    shown = ", ".join(f"{heights[k]:.5g}" for k in sorted(by_distance[:_HEIGHTS_SHOWN]))
    more = ", among others" if len(heights) > _HEIGHTS_SHOWN else ""
    raise InputError(
        f"{source} has wind at {shown} m{more}. Choose one of these with "
        "--height (height= in Python)."
    )


def read_table_of(path: Path, quantities: Iterable[Quantity], options: Options) -> Table:
    """A table whose header is told by the quantities' names, and by those that the user gave."""
    expected = [name for quantity in quantities for name in quantity.expected]
    named = [name for name in options.columns.values() if isinstance(name, str)]
    return read_table(path, expect=expected + named, sheet=options.sheet)


class TableChoice(Choice):
    """The same for a table."""

    def __init__(self, table: Table, options: Options) -> None:
        headers = [""] * (table.columns[-1].position + 1)
        headings = headers.copy()
        for column in table.columns:
            headers[column.position] = column.name
            headings[column.position] = column.spec.heading or column.name
        super().__init__(headers, table.source, options, headings)
        self.table = table

    def at(self, position: int) -> Column:
        """The column at a place."""
        for column in self.table.columns:
            if column.position == position:
                return column
        raise InputError(f"{self.source}: column {position + 1} is empty.")

    def find(self, quantity: Quantity, *, near: Match | None = None) -> Column | None:
        """The best column, with the unit that its header gives."""
        found = self.pick(quantity, near=near)
        return None if found is None else replace(self.at(found.position), unit=found.unit)

    def require(self, quantity: Quantity, *, near: Match | None = None) -> Column:
        """The same, or an error that names the option."""
        if (column := self.find(quantity, near=near)) is None:
            raise self.missing(quantity)
        return column

    def use(self, role: str, column: Column) -> Column:
        """Note a column that was told by its cells."""
        self.picked[role] = Match(UNMATCHED, column.position, column.unit)
        return column

    def unread(self) -> list[Column]:
        """The named columns that have not been picked."""
        taken = {each.position for each in self.picked.values()}
        return [c for c in self.table.columns if c.name and c.position not in taken]


def without_totals(table: Table, labels: Column) -> Table:
    """The table without the row of totals that spreadsheets put last, if its label says so."""
    last = labels.spec.rows[-1]
    if len(table) > 1 and is_total(labels.spec.cells[-1]) and last != labels.spec.named_row:
        return table.select(np.arange(len(table)) < len(table) - 1)
    return table
