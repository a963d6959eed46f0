"""The Jacobian of a system: its pattern from what the blocks declare, its values by differences."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from dynsys.arguments import Floats, Ints, MatrixLike, Shape, SparseMatrix
from dynsys.errors import InputError
from dynsys.evaluation.differences import central_changes, default_steps
from dynsys.evaluation.linear import LinearTerm
from dynsys.evaluation.plan import Operation, Plan


class SparseJacobian:
    """Holds a system's pattern, and the groups of columns that share no row."""

    def __init__(self, plan: Plan) -> None:
        identity = sparse.eye_array(plan.size, format="csr")
        depends = {key: identity[plan.slices[key]] for key in plan.states}
        rates = {key: 0 * rows for key, rows in depends.items()}
        for operation in plan.order("evaluate"):
            for target, source, pattern in _dependencies(operation):
                if source in depends and depends[source].nnz:
                    into = depends if operation.role == "output" else rates
                    reach = pattern() @ depends[source]
                    into[target] = into[target] + reach if target in into else reach
        rows = sparse.vstack(list(rates.values())) if rates else identity
        self.pattern = sparse.csc_array(rows > 0, dtype=np.float64)
        self.pattern.sort_indices()

    @cached_property
    def _groups(self) -> Ints:
        size = self.pattern.shape[0]
        if self.pattern.nnz > size**2 / 4:
            return np.arange(size)
        conflicts = (self.pattern.T @ self.pattern).tocsr()
        groups = np.full(size, size)
        for j in range(size):
            taken = groups[conflicts.indices[conflicts.indptr[j] : conflicts.indptr[j + 1]]]
            free = np.ones(taken.size + 1, dtype=bool)
            free[taken[taken <= min(taken.size, size - 1)]] = False
            groups[j] = free.argmax()
        return groups

    def evaluate(self, rhs: Callable[[float, Floats], Floats], t: float, x: Floats) -> SparseMatrix:
        """The Jacobian of ``rhs`` at ``(t, x)``."""
        groups, result, steps = self._groups, self.pattern.copy(), default_steps(x)
        changes = central_changes(partial(rhs, t), x, steps, groups)
        columns = np.repeat(np.arange(x.size), np.diff(result.indptr))
        result.data = changes[groups[columns], result.indices] / (2 * steps[columns])
        return result


def _dependencies(operation: Operation) -> list[tuple[str, str, Callable[[], SparseMatrix]]]:
    """Each result and source, with a function that builds the pattern between them."""
    block, names = operation.part
    if isinstance(operation.action, LinearTerm):
        term = operation.action
        width = math.prod(block.shapes[term.state][1:])
        spread = sparse.kron(abs(term.matrix), sparse.eye_array(width), format="csr")
        sources = [key for key in (term.state, term.offset) if key]
        return [(operation.writes[0], names[key], lambda: spread) for key in sources]

    def builder(result: str, source: str) -> Callable[[], SparseMatrix]:
        declared = block.sparsity
        given = declared.get((result, source)) if isinstance(declared, Mapping) else declared
        shape = block.shapes[result if operation.role == "output" else result.removeprefix("d_")]
        label = f"({result}, {source}) in block '{block.name}'"
        return lambda: _pattern(given, shape, block.shapes[source], label)

    return [
        (target, names[source], builder(result, source))
        for result, target in zip(operation.action.writes, operation.writes, strict=True)
        for source in operation.action.reads
    ]


def _pattern(given: MatrixLike, rows: Shape, columns: Shape, label: str) -> SparseMatrix:
    full = (math.prod(rows), math.prod(columns))
    if given is None or (isinstance(given, str) and rows[0] != columns[0]):
        return sparse.csr_array(np.ones(full))
    matrix = sparse.eye_array(rows[0]) if isinstance(given, str) else abs(sparse.csr_array(given))
    if matrix.shape == full:
        return matrix.tocsr()
    if matrix.shape != (rows[0], columns[0]):
        raise InputError(f"The sparsity of {label} has shape {matrix.shape}; {full} is needed.")
    return sparse.kron(matrix, np.ones((full[0] // rows[0], full[1] // columns[0])), format="csr")
