"""Solving ``(I − c A) s = r`` for a linear term, inside the compiled integrator.

SuperLU chooses the order of elimination and finds the fill once. The numbers are factored here,
since they change with every new step size.
"""

from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from dynsys.arguments import Floats, Ints, SparseMatrix
from dynsys.evaluation.linear import LinearTerm, add_term
from dynsys.jit.arrays import fill
from dynsys.jit.csr import add_product, csr_indices
from dynsys.jit.kernels import kernel


def _symmetric_pattern(matrix: SparseMatrix) -> SparseMatrix:
    """The symmetric pattern of a matrix, with its diagonal."""
    ones = sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
    return (ones + ones.T + sparse.eye_array(matrix.shape[0])).tocsr()


def band_order(matrix: SparseMatrix) -> tuple[Ints, Ints]:
    """An order that brings a CSR matrix near its diagonal, and how far each row then reaches."""
    links = _symmetric_pattern(matrix)
    order = reverse_cuthill_mckee(links, symmetric_mode=True).astype(np.int64)
    links = links[order][:, order]
    return order, np.arange(order.size) - np.minimum.reduceat(links.indices, links.indptr[:-1])


class Elimination:
    """The pattern of the LU factors of ``I − c A``, in a fill-reducing order."""

    def __init__(self, matrix: SparseMatrix) -> None:
        links, size = _symmetric_pattern(matrix), matrix.shape[0]
        # A barely dominant M-matrix: no entry of its factors cancels or underflows.
        model = sparse.diags_array(links.sum(axis=1) + 1e-9) - links
        factors = splu(
            model.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
        )
        place = factors.perm_c.astype(np.int64)
        order = np.argsort(place)
        filled = _symmetric_pattern((abs(factors.L) + links[order][:, order]).tocsr())
        filled.sort_indices()
        rows = np.repeat(np.arange(size), np.diff(filled.indptr))
        keys = rows * size + filled.indices
        given = np.repeat(place, np.diff(matrix.indptr)) * size + place[matrix.indices]
        diagonal = np.flatnonzero(rows == filled.indices)
        self.structure = (
            *csr_indices(filled),
            diagonal.astype(np.uint64),
            np.searchsorted(keys, given).astype(np.uint64),
            order.astype(np.uint64),
        )
        self.entries = int(filled.nnz)
        self.factor_work = float(np.sum((filled.indptr[1:] - diagonal) ** 2.0))


_ELIMINATIONS: WeakKeyDictionary[LinearTerm, Elimination] = WeakKeyDictionary()


def elimination_of(term: LinearTerm) -> Elimination:
    """That of a term's matrix, found once for all runs."""
    if term not in _ELIMINATIONS:
        _ELIMINATIONS[term] = Elimination(term.matrix)
    return _ELIMINATIONS[term]


@kernel(borrows=True)
def _factor(
    structure: tuple[Ints, ...], entries: Floats, c: float, lu: Floats, row: Floats
) -> None:
    """Row-wise LU of ``I − c A``; the diagonal holds the reciprocal pivots."""
    pointers, columns, diagonal, places, _ = structure
    fill(lu, 0.0)
    for k in range(entries.size):
        lu[places[k]] = -c * entries[k]
    for i in range(diagonal.size):
        for k in range(pointers[i], pointers[i + 1]):
            row[columns[k]] = lu[k]
        row[i] += 1.0
        for k in range(pointers[i], diagonal[i]):
            j = columns[k]
            row[j] *= lu[diagonal[j]]
            for m in range(diagonal[j] + np.uint64(1), pointers[j + 1]):
                row[columns[m]] -= row[j] * lu[m]
        row[i] = 1.0 / row[i]
        for k in range(pointers[i], pointers[i + 1]):
            lu[k] = row[columns[k]]


@kernel(fastmath={"contract"}, forceinline=True, borrows=True)
def _less_products(
    total: float,
    lu: Floats,
    columns: Ints,
    x: Floats,
    first: np.int64,
    end: np.int64,
    way: np.int64,
) -> float:
    """``total − Σ lu[k] x[columns[k]]``, with k going up or down from ``first`` to ``end``.

    Two sums halve the time that each addition waits for the one before.
    """
    other, k = 0.0, first
    while (end - k) * way > 1:
        one, two = np.uint64(k), np.uint64(k + way)
        other += lu[one] * x[columns[one]]
        total -= lu[two] * x[columns[two]]
        k += 2 * way
    total -= other
    if k != end:
        total -= lu[np.uint64(k)] * x[columns[np.uint64(k)]]
    return total


@kernel(fastmath={"contract"}, borrows=True)
def solve_term(
    structure: tuple[Ints, ...],
    matrix: tuple[Ints, Ints],
    entries: Floats,
    gain: float,
    switching: bool,
    step: float,
    state: Floats,
    offset: Floats,
    offset_gain: float,
    lu: Floats,
    factored: Floats,
    work: Floats,
    rate: Floats,
) -> None:
    """Move ``state`` by ``step`` times the term's value at the new state; store that in ``rate``.

    ``factored`` remembers the entries and, last, the step for which ``lu`` holds.
    """
    if step == 0.0:
        fill(rate, 0.0)
        add_term(matrix[0], matrix[1], entries, gain, state, offset, offset_gain, work, rate)
        return
    _keep_factored(structure, entries, gain, switching, step, lu, factored, work)
    for k in range(state.size):  # `rate` holds the right-hand side, and then the change
        rate[k] = state[k] + offset_gain * offset[k]
    _substitute(structure, lu, work, rate, True)
    inverse = 1.0 / step
    for k in range(state.size):
        state[k] += rate[k]
        rate[k] *= inverse


@kernel(fastmath={"contract"}, borrows=True)
def solve_part(
    structure: tuple[Ints, ...],
    matrix: tuple[Ints, Ints],
    entries: Floats,
    switching: bool,
    step: float,
    lu: Floats,
    factored: Floats,
    work: Floats,
    forcing: Floats,
    places: Ints,
    memory: Floats,
    stiff_rates: Floats,
) -> None:
    """The same for ``A x + forcing``, where x is at some places of the memory.

    It solves for the rate and not for the new x, which rounding in a large forcing would spoil.
    """
    x, rate = work[0], work[1]
    for k in range(places.size):
        x[k], rate[k] = memory[places[k]], forcing[k]
    add_product(matrix[0], matrix[1], entries, 1.0, x, rate)
    if step != 0.0:
        _keep_factored(structure, entries, 1.0, switching, step, lu, factored, work[2])
        _substitute(structure, lu, work[2], rate, False)
    for k in range(places.size):
        memory[places[k]] += step * rate[k]
        stiff_rates[places[k]] = rate[k]


@kernel(forceinline=True, borrows=True)
def _keep_factored(
    structure: tuple[Ints, ...],
    entries: Floats,
    gain: float,
    switching: bool,
    step: float,
    lu: Floats,
    factored: Floats,
    work: Floats,
) -> None:
    stale = factored[-1] != step
    if switching:
        for k in range(entries.size):
            stale |= factored[k] != entries[k]
            factored[k] = entries[k]
    if stale:
        _factor(structure, entries, step * gain, lu, work)
        factored[-1] = step


@kernel(fastmath={"contract"}, forceinline=True, borrows=True)
def _substitute(
    structure: tuple[Ints, ...], lu: Floats, work: Floats, given: Floats, as_change: bool
) -> None:
    """Put the solution, or its difference from the right-hand side, in place of that."""
    pointers, columns, diagonal, _, order = structure
    size = order.size
    up = np.int64(1)  # with the literals 1 and −1, `_less_products` would be compiled twice
    d = np.uint64(given.size // size)
    for c in range(d):
        for i in range(size):
            first, pivot = np.int64(pointers[i]), np.int64(diagonal[i])
            work[i] = _less_products(given[order[i] * d + c], lu, columns, work, first, pivot, up)
        for back in range(size):
            row, following = np.uint64(size - 1 - back), np.uint64(size - back)
            last, pivot = np.int64(pointers[following]) - 1, np.int64(diagonal[row])
            # Downwards, the newest unknown comes last, which shortens the chain of waits.
            total = _less_products(work[row], lu, columns, work, last, pivot, -up)
            work[row] = total * lu[diagonal[row]]
            at = order[row] * d + c
            given[at] = work[row] - given[at] if as_change else work[row]
