"""Extreme eigenvalues of symmetric sparse matrices: dense when small, iterative when large."""

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from dynsys.arguments import Floats, SparseMatrix

#: Up to this many agents a dense decomposition is the faster one.
DENSE = 400


def largest_eigenvalue(matrix: SparseMatrix, *, tolerance: float = 1e-6) -> float:
    """The largest eigenvalue, to a relative ``tolerance``."""
    if matrix.shape[0] <= DENSE:
        return float(np.linalg.eigvalsh(matrix.toarray())[-1])
    if not matrix.count_nonzero():
        return 0.0
    return _lanczos(matrix, tolerance, None)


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
        return shift - _lanczos(_operator(agents, flipped), 1e-10, 30)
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
