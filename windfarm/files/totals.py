"""The row of totals that spreadsheets put below a table, which is no turbine and no sector."""

from dynsys.tables.column import Column
from dynsys.tables.table import Table

_LABELS = {"total", "totals", "grand total", "sum", "all", "mean", "average"}


def without_totals(table: Table, labels: Column) -> Table:
    """The table without a last row that its label marks as a summary."""
    if len(table) > 1 and labels.spec.cells[-1].casefold().rstrip(":") in _LABELS:
        return table.select([True] * (len(table) - 1) + [False])
    return table
