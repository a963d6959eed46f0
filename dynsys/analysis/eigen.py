"""Eigenvalues: the largest of a map that is known by its products, and how far to trust any."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

from dynsys.arguments import Floats, Phasors, SparseMatrix
from dynsys.errors import RunError

#: How many are sought, unless products are costly.
COUNT = 6
#: Of the Krylov space. With fewer vectors ARPACK restarts often, and can lose one of a cluster.
_DIMENSION = 30
#: Beyond this condition number the first-order bound means little, and a trial takes its place.
_ILL_CONDITIONED = 1e6
_NEARLY_PARALLEL = 30.0  # the condition number of some eigenvectors
_LOOSER = 100.0
_TRIAL_ERROR = 1e-13  # a thousand times the rounding


class ClusterError(RunError):
    """The leading eigenvalues lie too close together to be told apart."""


def within_components(matrix: SparseMatrix) -> SparseMatrix:
    """Without the entries between strongly connected components, which move no eigenvalue."""
    entries = sparse.coo_array(matrix)
    _, component = connected_components(matrix != 0, connection="strong")
    is_kept = (component[entries.row] == component[entries.col]) & (entries.data != 0)
    places = entries.row[is_kept], entries.col[is_kept]
    return sparse.csr_array((entries.data[is_kept], places), matrix.shape)


def rounding_error(matrix: Floats, values: Phasors, index: int, condition: float) -> float:
    """How far rounding may have moved one of a matrix's eigenvalues."""
    size = float(np.abs(matrix).max())
    if condition < _ILL_CONDITIONED:
        return float(np.finfo(float).eps * size * condition)
    # Rounding alone would scatter a defective cluster as before, and a larger error further.
    errors = _TRIAL_ERROR * size * np.random.default_rng(0).standard_normal(matrix.shape)
    return float(np.abs(np.linalg.eigvals(matrix + errors) - values[index]).min())


def arnoldi_error(
    product: Callable[[Floats], Floats], values: Phasors, vectors: Phasors, tolerance: float
) -> float:
    """How far the first of `dominant`'s eigenvalues may be off, though its residual is small.

    Far from a normal map, as along a chain, the vectors are nearly parallel. A second run, to a
    looser tolerance, then gives another value.
    """
    if not values.size or np.linalg.cond(vectors) < _NEARLY_PARALLEL:
        return 0.0
    looser = _LOOSER * tolerance
    others, _ = dominant(product, len(vectors), 2, tolerance=looser, most_products=10_000)
    return float(abs(abs(others[0]) - abs(values[0])))


def dominant(
    product: Callable[[Floats], Floats],
    size: int,
    count: int,
    *,
    tolerance: float,
    most_products: int,
) -> tuple[Phasors, Phasors]:
    """Eigenvalues by falling modulus, with both of each conjugate pair, and their unit vectors."""
    start = product(np.random.default_rng(0).standard_normal(size))
    if not start.any():
        return np.zeros(0, complex), np.zeros((size, 0), complex)
    operator, dimension = LinearOperator((size, size), product, dtype=np.float64), _DIMENSION
    restarts = max(most_products // (dimension - count), 1)
    try:
        values, vectors = eigs(
            operator, count, v0=start, ncv=min(dimension, size), tol=tolerance, maxiter=restarts
        )
    except ArpackNoConvergence:
        raise ClusterError(
            f"The slowest modes are so many and so alike that {most_products:,} steps of Arnoldi's "
            "method do not tell them apart. Analyse a smaller loop of the same kind."
        ) from None
    is_single = ~np.isin(values.conj(), values)
    values = np.append(values, values[is_single].conj())
    vectors = np.hstack([vectors, vectors[:, is_single].conj()])
    order = np.lexsort((-values.imag, -np.abs(values)))
    return values[order], vectors[:, order]
