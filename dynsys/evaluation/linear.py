"""The stiff linear part of a block."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from dynsys.arguments import Floats, Ints, MatrixLike, Shape, as_floats, as_number
from dynsys.errors import InputError
from dynsys.jit.csr import add_product
from dynsys.jit.kernels import FAST_MATH, kernel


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
    source : str, optional
        A signal for the matrix to act on in place of the state, such as the state's past value.
        Such a term is never solved for.
    """

    def __init__(
        self,
        state: str,
        matrix: MatrixLike,
        *,
        gain: float = 1.0,
        offset: str | None = None,
        offset_gain: float = 1.0,
        entries: str | None = None,
        source: str | None = None,
    ) -> None:
        self.state, self.offset, self.entries, self.source = state, offset, entries, source
        self.gain = as_number(gain, "gain")
        self.offset_gain = as_number(offset_gain, "offset_gain") if offset else 0.0
        given = matrix if sparse.issparse(matrix) else as_floats(matrix, "matrix", ndim=2)
        self.matrix = sparse.csr_array(given, dtype=np.float64, copy=True)
        self.matrix.sum_duplicates()
        as_floats(self.matrix.data, "matrix")

    def __repr__(self) -> str:
        return f"<LinearTerm of '{self.state}': {self.matrix.shape}, {self.matrix.nnz} entries>"


def check_term(
    term: LinearTerm, block: str, states: Mapping[str, Shape], signals: Mapping[str, Shape]
) -> None:
    """Refuse a term that does not fit the states and signals of its block."""
    if term.state not in states:
        raise InputError(f"A linear term names '{term.state}', no state of block '{block}'.")
    shape = states[term.state]
    if term.matrix.shape != (shape[0], shape[0]):
        raise InputError(
            f"A linear term of block '{block}' has a matrix of shape {term.matrix.shape}, "
            f"but '{term.state}' needs {(shape[0], shape[0])}."
        )
    read = (term.offset, shape), (term.source, shape), (term.entries, (term.matrix.nnz,))
    for key, needed in read:
        if key and signals.get(key) != needed:
            raise InputError(f"Block '{block}' needs a signal '{key}' of shape {needed}.")


def spectral_bound(term: LinearTerm) -> float:
    """Gershgorin's bound on the eigenvalues of a term."""
    matrix = term.matrix
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    return abs(term.gain) * float(np.bincount(rows, np.abs(matrix.data)).max(initial=0.0))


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
