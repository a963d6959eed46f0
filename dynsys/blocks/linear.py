"""The stiff linear part of a block."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from dynsys.arguments import Floats, Ints, as_floats, as_number
from dynsys.errors import InputError
from dynsys.jit import lanes
from dynsys.jit.kernels import FAST_MATH, kernel

if TYPE_CHECKING:
    from dynsys.blocks.implicit import Elimination


class LinearTerm:
    """A term ``gain · matrix @ (state + offset_gain · offset)`` of a state's derivative.

    The matrix acts on the first axis. The compiled integrator solves for this term when it is
    stiff, without pivoting, which suits Laplacians and other diagonally dominant matrices.

    Parameters
    ----------
    state : str
        The state whose derivative gains the term.
    matrix : array_like or sparse matrix
        A square matrix.
    gain : float, optional
        A factor on the matrix.
    offset : str, optional
        A signal of the state's shape.
    offset_gain : float, optional
        A factor on the offset.
    entries : str, optional
        For a matrix that switches: a signal that holds its stored entries, in sorted CSR order.
        ``matrix`` then gives the pattern and the largest sizes.
    """

    def __init__(
        self,
        state: str,
        matrix: Any,
        *,
        gain: float = 1.0,
        offset: str | None = None,
        offset_gain: float = 1.0,
        entries: str | None = None,
    ) -> None:
        self.state, self.offset, self.entries = state, offset, entries
        self.gain = as_number(gain, "gain")
        self.offset_gain = as_number(offset_gain, "offset_gain") if offset else 0.0
        given = matrix if sparse.issparse(matrix) else as_floats(matrix, "matrix", ndim=2)
        self.matrix = sparse.csr_array(given, dtype=np.float64, copy=True)
        self.matrix.sum_duplicates()
        as_floats(self.matrix.data, "matrix")
        # Gershgorin's bound on the eigenvalues.
        self._radius = abs(self.gain) * float(abs(self.matrix).sum(axis=1).max(initial=0.0))

    def __repr__(self) -> str:
        return f"<LinearTerm of '{self.state}': {self.matrix.shape}, {self.matrix.nnz} entries>"

    def _check(
        self, block: str, states: Mapping[str, tuple[int, ...]], all_: Mapping[str, tuple[int, ...]]
    ) -> None:
        if self.state not in states:
            raise InputError(f"A linear term names '{self.state}', no state of block '{block}'.")
        shape = states[self.state]
        if self.matrix.shape != (shape[0], shape[0]):
            raise InputError(
                f"A linear term of block '{block}' has a matrix of shape {self.matrix.shape}, "
                f"but '{self.state}' needs {(shape[0], shape[0])}."
            )
        for key, needed in ((self.offset, shape), (self.entries, (self.matrix.nnz,))):
            if key and all_.get(key) != needed:
                raise InputError(f"Block '{block}' needs a signal '{key}' of shape {needed}.")

    @cached_property
    def _elimination(self) -> "Elimination":
        from dynsys.blocks.implicit import Elimination

        return Elimination(self.matrix)


def csr_indices(matrix: Any) -> tuple[Ints, Ints]:
    """A CSR matrix's row pointers and columns, unsigned so that kernels skip the sign test."""
    return matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint32)


@kernel(fastmath=FAST_MATH)
def add_term(
    pointers: Ints,
    columns: Ints,
    entries: Floats,
    gain: float,
    state: Floats,
    offset: Floats,
    offset_gain: float,
    work: Floats,
    rate: Floats,
) -> None:
    """``rate += gain · A (state + offset_gain · offset)`` on flat (agents, d) arrays."""
    for k in range(state.size):
        work[k] = state[k] + offset_gain * offset[k]
    add_product(pointers, columns, entries, gain, work, rate)


@kernel(fastmath=FAST_MATH)
def add_product(
    pointers: Ints, columns: Ints, entries: Floats, gain: float, x: Floats, out: Floats
) -> None:
    """``out += gain · A x`` for a CSR matrix and flat (rows, d) arrays."""
    rows = pointers.size - 1
    d = np.uint64(out.size // rows)
    one, four = np.uint64(1), np.uint64(4)
    for i in range(rows):
        c, row = np.uint64(0), np.uint64(i) * d
        while c + four <= d:  # four columns at a time stay in registers
            total, k, end = lanes.filled(0.0, 4), pointers[i], pointers[i + 1]
            while k < end:
                term = lanes.load(x, np.int64(columns[k] * d + c), 4)
                total, k = lanes.add_scaled(total, entries[k], term), k + one
            at = np.int64(row + c)
            lanes.store(out, at, lanes.add_scaled(lanes.load(out, at, 4), gain, total))
            c += four
        while c < d:
            s0, k, end = 0.0, pointers[i], pointers[i + 1]
            while k < end:  # rows are short: a `for` would be vectorized, at a loss
                s0 += entries[k] * x[columns[k] * d + c]
                k += one
            out[row + c] += gain * s0
            c += one
