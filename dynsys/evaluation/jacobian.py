"""The Jacobian of a system: its pattern from what the blocks declare, its values by differences."""

from functools import cached_property, partial

import numpy as np
from scipy import sparse

from dynsys.arguments import Floats, Ints, SparseMatrix
from dynsys.evaluation.capacity import entries_fit, product_entries, require_fit
from dynsys.evaluation.differences import Function, central_change, converged_slopes
from dynsys.evaluation.operations import dependencies, pattern
from dynsys.evaluation.plan import Plan
from dynsys.evaluation.workspace import RightHandSide

_NONE = np.zeros(0, np.int64)


def pattern_of(plan: Plan, inputs: Ints = _NONE, outputs: Ints = _NONE) -> SparseMatrix:
    """Which rates, and then which ``outputs``, depend on which states, and then ``inputs``.

    Both are places in the plan's memory.
    """
    places = np.append(np.arange(plan.size), inputs)
    columns = np.arange(places.size)
    own = sparse.csr_array((np.ones(places.size), (places, columns)), (plan.width, places.size))
    names = [key for key in plan.slices if key not in plan.aliases.signals]
    depends = {key: own[plan.slices[key]] for key in names}
    rates = {key: 0 * depends[key] for key in plan.states}
    for operation in plan.order("evaluate"):
        into = rates if operation.role in ("derivative", "linear") else depends
        for target, source in dependencies(operation):
            if depends[source].nnz:
                direct = pattern(operation, target, source).tocsr()
                require_fit(product_entries(direct, depends[source].tocsr()))
                into[target] = into[target] + direct @ depends[source]
    rows = [own[:0], *rates.values()]
    if outputs.size:
        rows.append(sparse.vstack(list(depends.values()), format="csr")[outputs])
    return sparse.csc_array(sparse.vstack(rows) > 0, dtype=np.float64)


class SparseJacobian:
    """Holds a pattern, and the groups of columns that share no row."""

    def __init__(self, pattern: SparseMatrix) -> None:
        self.pattern = pattern
        self.pattern.sort_indices()
        self._columns = np.repeat(np.arange(pattern.shape[1]), np.diff(pattern.indptr))

    @cached_property
    def _groups(self) -> Ints:
        rows, size = self.pattern.shape
        is_dense = self.pattern.nnz > rows * size / 4
        if is_dense or not entries_fit(product_entries(self.pattern.T, self.pattern.tocsr())):
            return np.arange(size)
        conflicts = (self.pattern.T @ self.pattern).tocsr()
        groups = np.full(size, size)
        for j in range(size):
            taken = groups[conflicts.indices[conflicts.indptr[j] : conflicts.indptr[j + 1]]]
            free = np.ones(taken.size + 1, dtype=bool)
            free[taken[taken <= min(taken.size, size - 1)]] = False
            groups[j] = free.argmax()
        return groups

    @cached_property
    def _by_group(self) -> list[tuple[Ints, Ints]]:
        """The columns of each group, and its stored entries."""

        def split(groups: Ints) -> list[Ints]:
            counts = np.bincount(groups, minlength=self.group_count)
            return np.split(np.argsort(groups, kind="stable"), np.cumsum(counts)[:-1])

        return list(zip(split(self._groups), split(self._groups[self._columns]), strict=True))

    @property
    def group_count(self) -> int:
        """A Jacobian takes two evaluations for each."""
        return int(self._groups.max(initial=0)) + 1

    def evaluate(self, rhs: RightHandSide, t: float, x: Floats, steps: Floats) -> SparseMatrix:
        """The Jacobian for a solver, by differences of these steps."""
        return self._matrix(self._slopes(x, partial(rhs, t), steps))

    def converged(self, rhs: RightHandSide, t: float, x: Floats) -> SparseMatrix:
        """The Jacobian, with steps that have been checked against others."""
        slopes = partial(self._slopes, x)
        return self._matrix(converged_slopes(partial(rhs, t), x, slopes, self._columns))

    def _slopes(self, x: Floats, function: Function, steps: Floats) -> Floats:
        entries = np.empty(self.pattern.nnz)
        for columns, stored in self._by_group:
            change = central_change(function, x, steps, columns)
            entries[stored] = change[self.pattern.indices[stored]]
        return np.asarray(entries / (2 * steps[self._columns]))

    def _matrix(self, entries: Floats) -> SparseMatrix:
        matrix = self.pattern.copy()
        matrix.data = entries
        return matrix


def column_by_column(function: Function, x: Floats, steps: Floats) -> SparseMatrix:
    """The Jacobian without a pattern. It holds the entries that are not zero, while those fit."""
    rows, entries, pointers = [], [], [0]
    for column in range(x.size):
        change = central_change(function, x, steps, column)
        rows.append(np.flatnonzero(change))
        entries.append(change[rows[-1]] / (2 * steps[column]))
        pointers.append(pointers[-1] + rows[-1].size)
        require_fit(pointers[-1])
    stored = np.concatenate(entries), np.concatenate(rows), pointers
    return sparse.csc_array(stored, shape=(x.size, x.size))
