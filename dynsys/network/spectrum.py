"""Extreme eigenvalues of symmetric sparse matrices: dense when small, iterative when large."""

import numpy as np
from scipy import sparse
from scipy.linalg import eigvalsh_tridiagonal
from scipy.sparse import linalg

from dynsys.arguments import Floats, SparseMatrix

#: Up to this many agents a dense decomposition is the faster one.
DENSE = 400
#: Restarted Lanczos needs more than this only where eigenvalues crowd, as on a long ring.
_RESTARTS = 30


def largest_eigenvalue(matrix: SparseMatrix, *, tolerance: float = 1e-6) -> float:
    """The largest eigenvalue, to a relative ``tolerance``."""
    if matrix.shape[0] <= DENSE:
        return float(np.linalg.eigvalsh(matrix.toarray())[-1])
    if not matrix.count_nonzero():
        return 0.0
    try:
        return _lanczos(matrix, tolerance, _RESTARTS)
    except linalg.ArpackNoConvergence:
        return _edge_of_spectrum(matrix, tolerance)


def _edge_of_spectrum(matrix: SparseMatrix, tolerance: float) -> float:
    """The largest eigenvalue by plain Lanczos, where others are too close to tell it apart.

    ARPACK waits for the eigenvector, which takes the more steps the larger the matrix is. The value
    alone errs by about 1/k² after k steps, whatever the gap (Kuczyński and Woźniakowski, 1992).
    """
    vector = np.random.default_rng(0).standard_normal(matrix.shape[0])
    vector /= np.linalg.norm(vector)
    previous = np.zeros_like(vector)
    diagonal: list[float] = []
    beside = [0.0]
    value, next_check = -np.inf, 32
    while True:
        following = matrix @ vector - beside[-1] * previous
        diagonal.append(float(following @ vector))
        following -= diagonal[-1] * vector
        beside.append(float(np.linalg.norm(following)))
        if len(diagonal) == next_check or beside[-1] == 0:
            before, value = value, eigvalsh_tridiagonal(diagonal, beside[1:-1])[-1]
            if value - before <= tolerance * abs(value) or beside[-1] == 0:
                return float(value)
            next_check *= 2
        previous, vector = vector, following / beside[-1]


def second_smallest_eigenvalue(laplacian: SparseMatrix) -> float:
    """λ₂ of a symmetric matrix; if large, of a connected one whose smallest pair is (0, 1)."""
    agents = laplacian.shape[0]
    if agents <= DENSE:
        return float(np.linalg.eigvalsh(laplacian.toarray())[1]) if agents > 1 else 0.0
    shift = 2.0 * float(laplacian.diagonal().max())

    def flipped(x: Floats) -> Floats:
        y: Floats = shift * x - laplacian @ x
        return np.asarray(y - y.mean())

    try:
        return shift - _lanczos(_operator(agents, flipped), 1e-10, _RESTARTS)
    except linalg.ArpackNoConvergence:
        pass
    # Lanczos stalls on graphs with a small gap, and those are the ones that factor with little
    # fill. Grounding one agent makes the matrix definite.
    grounded = linalg.splu(sparse.csc_array(laplacian)[1:, 1:], permc_spec="MMD_AT_PLUS_A")

    def inverse(x: Floats) -> Floats:
        y: Floats = np.append(0.0, grounded.solve((x - x.mean())[1:]))
        return np.asarray(y - y.mean())

    return 1.0 / _lanczos(_operator(agents, inverse), 1e-10, None)


def averages(weights: SparseMatrix) -> bool:
    """Whether the powers of a matrix whose rows and columns sum to one tend to the mean."""
    agents = weights.shape[0]
    if agents <= 5 * DENSE:
        return bool(np.abs(np.linalg.eigvals(weights.toarray() - 1 / agents)).max() < 1 - 1e-12)
    squared = _operator(agents, lambda x: weights.T @ (weights @ x) - x.mean())
    return _lanczos(squared, 1e-10, None) < 1


def _operator(size: int, product: object) -> SparseMatrix:
    return linalg.LinearOperator((size, size), matvec=product, dtype=np.float64)


def _lanczos(operator: SparseMatrix, tolerance: float, restarts: int | None) -> float:
    start = np.random.default_rng(0).standard_normal(operator.shape[0])
    values = linalg.eigsh(
        operator,
        1,
        which="LA",
        v0=start,
        tol=tolerance,
        maxiter=restarts,
        return_eigenvectors=False,
    )
    return float(values[0])
