"""The largest eigenvalues of a linear map that is known only by its products."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

from dynsys.arguments import Floats, Phasors
from dynsys.errors import RunError

#: How many are sought, unless products are costly.
COUNT = 6
#: Of the Krylov space. With fewer vectors ARPACK restarts often, and can lose one of a cluster.
_DIMENSION = 30


class ClusterError(RunError):
    """The leading eigenvalues lie too close together to be told apart."""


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
