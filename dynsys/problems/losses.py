"""Least squares, logistic and Huber costs."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, as_number, listing
from dynsys.errors import InputError
from dynsys.jit.kernels import kernel
from dynsys.problems.data_blocks import Blocks
from dynsys.problems.quadratic import Quadratic, UncheckedQuadratic
from dynsys.problems.routine import Routine
from dynsys.problems.rows import RowCost, as_dense
from dynsys.problems.spec import Cvxpy
from dynsys.problems.wide import wide_prox

#: The most numbers in factors of sparse data; beyond it, a prox is found by iterating.
_MAX_FACTOR_ENTRIES = 2**25


@kernel
def _squared(z: float, b: float, unused: float) -> float:
    return 0.5 * (z - b) * (z - b)


@kernel
def _squared_slope(z: float, b: float, unused: float) -> float:
    return z - b


class LeastSquares(RowCost):
    """f_i(x) = ‖A_i x − b_i‖² / 2 + ridge ‖x‖² / 2.

    Parameters
    ----------
    A : ndarray, shape (agents, rows, d), or a list of matrices
        Each agent's rows; in a list their numbers may differ, and may be zero. Sparse matrices
        stay sparse, and data frames are aligned by their columns.
    b : ndarray, shape (agents, rows), or a list of vectors
        Each agent's measurements.
    ridge : float or array_like, shape (agents,), optional
        The weight of the penalty that each agent adds.

    Examples
    --------
    One agent measures the sum of two unknowns, and the other their difference:

    >>> import dynsys
    >>> cost = dynsys.costs.LeastSquares([[[1.0, 1.0]], [[1.0, -1.0]]], [[3.0], [1.0]])
    >>> print(dynsys.Problem(cost).optimum().x.round(4))
    [2. 1.]
    """

    _kernels = (_squared, _squared_slope)
    _curvature_range = (1.0, 1.0)
    _is_quadratic = True

    def __init__(self, A: Blocks, b: Blocks, *, ridge: ArrayLike = 0.0) -> None:
        super().__init__(A, b, ridge)

    @cached_property
    def _quadratic(self) -> Quadratic:
        m, d = self.agents, self.dimension
        hessian, linear, constant = np.empty((m, d, d)), np.empty((m, d)), np.empty(m)
        for i, block in enumerate(self._each_block(self._rows) if self._form.is_sparse else ()):
            own = self._targets[self._offsets[i] : self._offsets[i + 1]]
            hessian[i], linear[i], constant[i] = (
                as_dense(block.T @ block),
                -own @ block,
                own @ own / 2,
            )
        for agents, A, b in () if self._form.is_sparse else self._blocks(self._rows):
            hessian[agents], linear[agents] = A.mT @ A, -np.einsum("ir,irc->ic", b, A)
            constant[agents] = np.einsum("ir,ir->i", b, b) / 2
        hessian.reshape(m, -1)[:, :: d + 1] += self._ridge[:, None]
        return UncheckedQuadratic(hessian, linear, constant)

    def _gradient(self) -> Routine:
        # AᵀA is the less to read, unless agents have few rows.
        if 2 * len(self._targets) >= self.agents * self.dimension and not self._form.is_sparse:
            return self._quadratic.spec.gradient()
        return super()._gradient()

    def _prox(self, step: Floats) -> Routine:
        by_rows, by_columns = (np.diff(self._offsets) ** 2).sum(), self.agents * self.dimension**2
        if self._form.is_sparse and min(by_rows, by_columns) > _MAX_FACTOR_ENTRIES:
            return super()._prox(step)
        if self.dimension > 32 and by_rows + 2 * self._rows.size < by_columns:
            return wide_prox(self._each_block(self._rows), self._data, self._form, step)
        return self._quadratic.spec.prox(step, None)

    def _second_derivative(self, z: Floats) -> Floats:
        return np.ones_like(z)

    def _convex_loss(self, cvxpy: Cvxpy, z: Cvxpy) -> Cvxpy:
        return cvxpy.sum_squares(z - self._targets) / 2


@kernel
def _logistic(z: float, label: float, unused: float) -> float:
    return max(-label * z, 0.0) + math.log1p(math.exp(-abs(z)))


@kernel
def _logistic_slope(z: float, label: float, unused: float) -> float:
    return -label / (1.0 + math.exp(label * z))


def as_signs(labels: Floats) -> Floats:
    """Return labels as −1 and +1, from that or from 0 and 1."""
    kinds = set(np.unique(labels).tolist())
    if not (kinds <= {-1, 1} or kinds <= {0, 1}):
        raise InputError(
            f"labels must be −1 and +1, or 0 and 1; got {listing(sorted(kinds))}. "
            "costs.Multinomial takes any classes."
        )
    return np.where(labels > 0, 1.0, -1.0)


class Logistic(RowCost):
    """f_i(x) = Σ_r log(1 + exp(−label_r a_rᵀ x)) + ridge ‖x‖² / 2.

    Parameters
    ----------
    A : ndarray, shape (agents, rows, d), or a list of matrices
        Each agent's feature rows, as for `LeastSquares`. Add a column of ones for an intercept.
    labels : ndarray, shape (agents, rows), or a list of vectors
        −1 and +1, or 0 and 1.
    ridge : float or array_like, shape (agents,), optional
        The weight of the penalty that each agent adds. Separable data has no optimum without it.

    Examples
    --------
    Three labels of four are positive, so the best intercept is log 3:

    >>> import numpy as np
    >>> import dynsys
    >>> cost = dynsys.costs.Logistic(np.ones((2, 2, 1)), [[1, 1], [1, -1]])
    >>> print(dynsys.Problem(cost).optimum().x.round(4))
    [1.0986]
    """

    _kernels = (_logistic, _logistic_slope)
    _curvature_range = (0.0, 0.25)
    _saturates = True

    def __init__(self, A: Blocks, labels: Blocks, *, ridge: ArrayLike = 0.0) -> None:
        super().__init__(A, labels, ridge, ("A", "labels"))
        self._targets = as_signs(self._targets)

    def _second_derivative(self, z: Floats) -> Floats:
        tail = np.exp(-np.abs(z))
        curvature: Floats = tail / (1.0 + tail) ** 2
        return curvature

    def _convex_loss(self, cvxpy: Cvxpy, z: Cvxpy) -> Cvxpy:
        return cvxpy.sum(cvxpy.logistic(cvxpy.multiply(-self._targets, z)))


@kernel
def _huber(z: float, b: float, threshold: float) -> float:
    error = abs(z - b)
    return 0.5 * error**2 if error <= threshold else threshold * (error - 0.5 * threshold)


@kernel
def _huber_slope(z: float, b: float, threshold: float) -> float:
    return math.copysign(threshold, z - b) if abs(z - b) > threshold else z - b


class Huber(RowCost):
    """Least squares that grows only linearly in errors beyond a threshold, and so bears outliers.

    A row with the error e = a_rᵀ x − b_r adds e² / 2 if |e| ≤ δ, and else δ (|e| − δ / 2).

    Parameters
    ----------
    A : ndarray, shape (agents, rows, d), or a list of matrices
        Each agent's rows, as for `LeastSquares`.
    b : ndarray, shape (agents, rows), or a list of vectors
        Each agent's measurements.
    threshold : float, optional
        δ, in the units of b.
    ridge : float or array_like, shape (agents,), optional
        Each agent adds ridge ‖x‖² / 2.

    Examples
    --------
    Three agents measure 0 and one 100. The outlier moves the estimate by only δ/3:

    >>> import numpy as np
    >>> import dynsys
    >>> cost = dynsys.costs.Huber(np.ones((4, 1, 1)), [[0.0], [0.0], [0.0], [100.0]])
    >>> print(dynsys.Problem(cost).optimum().x.round(4))
    [0.3333]
    """

    _kernels = (_huber, _huber_slope)
    _curvature_range = (0.0, 1.0)

    def __init__(
        self, A: Blocks, b: Blocks, *, threshold: float = 1.0, ridge: ArrayLike = 0.0
    ) -> None:
        super().__init__(A, b, ridge)
        self._parameter = as_number(threshold, "threshold", sign="positive")

    def _second_derivative(self, z: Floats) -> Floats:
        return (np.abs(z - self._targets) <= self._parameter).astype(np.float64)

    def _convex_loss(self, cvxpy: Cvxpy, z: Cvxpy) -> Cvxpy:
        return cvxpy.sum(cvxpy.huber(z - self._targets, self._parameter)) / 2
