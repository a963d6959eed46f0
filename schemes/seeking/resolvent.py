"""Solving (s I − A) x = b for many s at once."""

import numpy as np
from scipy import linalg

from dynsys.arguments import Floats, Phasors


class Resolvent:
    """Holds a Schur form of A, which unlike its eigenvectors exists for every matrix."""

    def __init__(self, matrix: Floats) -> None:
        self._coupled = not np.array_equal(matrix, matrix.T)
        if self._coupled:
            self._triangle, self._basis = linalg.schur(matrix, output="complex")
            self._poles = np.diag(self._triangle)
        else:
            self._poles, self._basis = np.linalg.eigh(matrix)

    def __call__(self, s: Phasors, columns: Phasors) -> Phasors:
        """Column l of the result is (s_l I − A)⁻¹ times column l."""
        x = (self._basis.conj().T @ columns).astype(complex)
        if self._coupled:
            for i in reversed(range(len(x))):
                x[i] = (x[i] + self._triangle[i, i + 1 :] @ x[i + 1 :]) / (s - self._poles[i])
        else:
            x /= s - self._poles[:, None]
        return np.asarray(self._basis @ x)
