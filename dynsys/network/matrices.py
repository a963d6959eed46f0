"""Square sparse matrices from what a caller passes, and the few things asked of them."""

import numpy as np
from scipy import sparse

from dynsys.arguments import Floats, Ints, MatrixLike, SparseMatrix, as_floats
from dynsys.errors import InputError

#: Sums and mirror entries that differ by less than this share of their size count as equal.
ROUNDING = 1e-10


def as_square(matrix: MatrixLike, name: str) -> SparseMatrix:
    """Return a new, finite, square float64 CSR matrix with sorted columns and no stored zeros."""
    given: SparseMatrix = matrix if sparse.issparse(matrix) else as_floats(matrix, name, ndim=2)
    if given.ndim != 2 or given.shape[0] != given.shape[1] or given.shape[0] == 0:
        raise InputError(f"{name} must be square, with a row per agent; got shape {given.shape}.")
    square = sparse.csr_array(given, copy=True)
    square.data = as_floats(square.data, name)
    square.sum_duplicates()
    square.eliminate_zeros()
    return square


def rows_of(matrix: SparseMatrix) -> Ints:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0], dtype=matrix.indices.dtype), np.diff(matrix.indptr))


def places_of(matrix: SparseMatrix, pairs: Ints) -> Ints:
    """Where some entries, each a row and a column, are stored in a matrix with sorted columns."""
    width = matrix.shape[1]
    stored = rows_of(matrix).astype(np.int64) * width + matrix.indices
    wanted = pairs[:, 0].astype(np.int64) * width + pairs[:, 1]
    return np.asarray(np.searchsorted(stored, wanted))


def with_values(matrix: SparseMatrix, values: Floats) -> SparseMatrix:
    """A matrix that shares the pattern of ``matrix``."""
    return sparse.csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)


def links_of(matrix: SparseMatrix, name: str, *, negated: bool = False) -> SparseMatrix:
    """Drop the diagonal, in place, and check that what remains are positive link strengths."""
    rows = rows_of(matrix)
    matrix.data[rows == matrix.indices] = 0.0
    if negated:
        matrix.data *= -1.0
    if (wrong := np.flatnonzero(matrix.data < 0)).size:
        first, sign = wrong[0], "positive" if negated else "negative"
        raise InputError(
            f"{name} has a {sign} entry at ({rows[first]}, {matrix.indices[first]}); "
            f"off the diagonal none may be {sign}."
        )
    matrix.eliminate_zeros()
    return matrix


def is_symmetric(matrix: SparseMatrix) -> bool:
    """Whether a matrix equals its transpose, in pattern exactly and in values to rounding."""
    mirror = matrix.T.tocsr()
    return (
        np.array_equal(matrix.indptr, mirror.indptr)
        and np.array_equal(matrix.indices, mirror.indices)
        and bool((np.abs(matrix.data - mirror.data) <= ROUNDING * np.abs(matrix.data)).all())
    )


def sums_to_one(matrix: SparseMatrix, axis: int) -> bool:
    """Whether all rows (axis 1) or all columns (axis 0) sum to one."""
    return bool(np.abs(matrix.sum(axis=axis) - 1.0).max() <= ROUNDING)


def read_only(matrix: SparseMatrix) -> SparseMatrix:
    """Guard the values of a matrix that an immutable object hands out."""
    matrix.sum_duplicates()
    matrix.data.flags.writeable = False
    return matrix
