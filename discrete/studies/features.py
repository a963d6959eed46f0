"""From a table's columns to a matrix of features and a target."""

import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dynsys.arguments import Floats, SparseMatrix, listing
from dynsys.errors import InputError, warn
from dynsys.tables.column import Column
from dynsys.tables.numbers import is_missing
from dynsys.tables.table import Table

_MAX_CATEGORIES = 50  # in a column of text; with more it holds names or remarks


class Samples(NamedTuple):
    """A row of features and a target, which may be text, for each sample."""

    names: list[str]
    features: Floats | SparseMatrix
    targets: NDArray[Any]


def samples_of(
    table: Table, target: str | None, exclude: Sequence[str], categories: Sequence[str]
) -> Samples:
    """Numbers are features as they are. Categories become a column of 0 and 1 for each but one."""
    if target is None:
        raise InputError(
            f"Say what to predict: --target with a name, a number or 'last'. {table!r}"
        )
    aim = _column(table, target)
    left_out = {aim.position, *(_column(table, name).position for name in exclude)}
    coded = {_column(table, name).position for name in categories}
    others = [column for column in table.columns if column.position not in left_out]
    used = [c for c in others if c.position in coded or _is_feature(c, table.has_header)]
    if not used:
        raise InputError(f"{table.source} has no numeric column beside {_name(aim)!r}.")
    if skipped := [_name(column) for column in others if column not in used]:
        warn(
            "Columns without a name, mostly empty, or of text that is no category are left out: "
            f"{listing(skipped)}.",
            UserWarning,
        )
    if text := [_name(c) for c in used if not c.is_numeric and c.position not in coded]:
        warn(
            f"Columns of text are taken as categories, and add features: {listing(text)}. "
            "Confirm that with --categorical, or leave them out with --exclude.",
            UserWarning,
        )
    gaps = {_name(column): _gaps(column) for column in (*used, aim)}
    if (incomplete := np.any(list(gaps.values()), axis=0)).all():
        raise InputError(f"{table.source} has an empty cell in every row; try --exclude.")
    if incomplete.any():
        warn(
            f"{incomplete.sum():,} of {len(table):,} rows have a missing cell, and are dropped. "
            f"Gaps are in: {listing(name for name, rows in gaps.items() if rows.any())}.",
            UserWarning,
        )
    whole = {column.position: column for column in table.select(~incomplete).columns}
    features = [
        feature
        for column in used
        for feature in _features(whole[column.position], is_coded=column.position in coded)
    ]
    if not features:
        raise InputError(f"{table.source} has no column that varies beside {_name(aim)!r}.")
    names, values = zip(*features, strict=True)
    aim = whole[aim.position]
    targets = aim.numbers() if aim.is_numeric else _labels(aim)
    return Samples(list(names), np.column_stack(values), targets)


def _column(table: Table, name: str) -> Column:
    """By its name, or else by its number from one."""
    numbered = {str(column.position + 1): column for column in table.columns}
    return (
        table.find(name) or (numbered | {"last": table.columns[-1]}).get(name) or table.column(name)
    )


def _name(column: Column) -> str:
    return column.name or f"column {column.position + 1}"


def _gaps(column: Column) -> NDArray[np.bool_]:
    """Among categories, None is one of them."""
    marks = {cell for cell in set(column.spec.cells) if is_missing(cell)}
    if not column.is_numeric:
        marks = {cell for cell in marks if cell.casefold() != "none"}
    return np.array([cell in marks for cell in column.spec.cells])


def _is_feature(column: Column, has_header: bool) -> bool:
    if (has_header and not column.name) or _gaps(column).mean() > 0.5:
        return False
    cells = column.spec.cells
    return column.is_numeric or 1 < len(set(cells)) <= min(_MAX_CATEGORIES, len(cells) / 2)


def _labels(column: Column) -> NDArray[np.str_]:
    """Words that differ only in case, or by a final period, take their commonest spelling."""
    cells, usual, spelling = column.text(), dict[str, str](), {}
    for cell, _ in Counter(cells).most_common():
        plain = unicodedata.normalize("NFKC", cell).rstrip(".")
        spelling[cell] = usual.setdefault(plain.casefold() if len(plain) > 2 else plain, cell)
    if odd := [cell for cell in spelling if spelling[cell] != cell]:
        warn(f"{column.where()}: {odd[0]!r:.40} counts as {spelling[odd[0]]!r:.40}.", UserWarning)
    return np.array([spelling[cell] for cell in cells])


def _features(column: Column, *, is_coded: bool) -> list[tuple[str, Floats]]:
    if column.is_numeric and not is_coded:
        return [(_name(column), column.numbers())]
    cells = _labels(column)
    if (kinds := np.unique(cells)).size > 20 * _MAX_CATEGORIES:
        raise InputError(f"{column.where()} has {kinds.size:,} categories, which is too many.")
    return [(f"{_name(column)}={kind}", (cells == kind).astype(np.float64)) for kind in kinds[1:]]
