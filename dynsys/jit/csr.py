"""Products with sparse matrices, in kernels."""

import numpy as np

from dynsys.arguments import Floats, Ints, SparseMatrix
from dynsys.jit import lanes
from dynsys.jit.kernels import FAST_MATH, kernel


def csr_indices(matrix: SparseMatrix) -> tuple[Ints, Ints]:
    """A CSR matrix's row pointers and columns, unsigned so that kernels skip the sign test."""
    return matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint32)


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
