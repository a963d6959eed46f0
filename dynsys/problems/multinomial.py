"""Logistic regression with several classes."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from dynsys.arguments import Floats, listing
from dynsys.errors import InputError
from dynsys.jit.kernels import kernel
from dynsys.problems.data_blocks import Blocks
from dynsys.problems.routine import Function
from dynsys.problems.rows import RowCost
from dynsys.problems.spec import Cvxpy


@kernel(forceinline=True)
def _log_sum_exp(z: Floats) -> float:
    top, total = z[0], 0.0
    for score in z:
        top = max(top, score)
    for score in z:
        total += math.exp(score - top)
    return float(top + math.log(total))


@kernel
def _cross_entropy(z: Floats, label: float, unused: float) -> float:
    return float(_log_sum_exp(z) - z[int(label)])


@kernel
def _cross_entropy_slopes(z: Floats, label: float, unused: float) -> None:
    normalizer = _log_sum_exp(z)
    for k in range(len(z)):
        z[k] = math.exp(z[k] - normalizer) - (1.0 if k == label else 0.0)


class Multinomial(RowCost):
    """f_i(X) = Σ_r [log Σ_k exp(a_rᵀ X_k) − a_rᵀ X_label] + ridge ‖X‖² / 2.

    x is X row by row, so ``x.reshape(len(cost.classes), -1)`` has a row for each class.

    Parameters
    ----------
    A : ndarray, shape (agents, rows, features), or a list of matrices
        Each agent's feature rows, as for `LeastSquares`. Add a column of ones for the intercepts.
    labels : ndarray, shape (agents, rows), or a list of vectors
        Numbers or strings.
    ridge : float or array_like, shape (agents,), optional
        The weight of the penalty that each agent adds. Without it the optimum is not unique.
    classes : array_like, optional
        All the classes, where the labels do not show each, as on one MPI rank.

    Attributes
    ----------
    classes : ndarray
        As given, or else the labels in sorted order.
    """

    _kernels = (_cross_entropy, _cross_entropy_slopes)
    _curvature_range = (0.0, 0.5)
    _saturates = True

    def __init__(
        self, A: Blocks, labels: Blocks, *, ridge: ArrayLike = 0.0, classes: ArrayLike | None = None
    ) -> None:
        try:
            given = [np.asarray(block).tolist() for block in labels]  # type: ignore[union-attr]
            found = {label for block in given for label in block}
            known = sorted(found) if classes is None else list(np.asarray(classes).tolist())
        except (TypeError, ValueError):
            raise InputError(
                "labels must hold a vector for each agent, all numbers or all strings."
            ) from None
        if classes is None and (odd := {k for k in found if isinstance(k, float) and k % 1 > 0}):
            raise InputError(
                f"labels has {len(found)} values such as {min(odd):g}, which look like "
                "measurements; costs.LeastSquares fits those. If they are classes, give classes=."
            )
        place = {label: k for k, label in enumerate(known) if label == label}
        if odd := found - set(place):
            raise InputError(f"labels has {listing(map(repr, odd))}, which is no class.")
        if len(place) < max(len(known), 2):
            raise InputError(f"There must be two or more different classes; got {listing(known)}.")
        self.classes, self._outputs = np.array(known), len(known)
        codes = [[place[label] for label in block] for block in given]
        super().__init__(A, codes, ridge, ("A", "labels"))
        self._labels = (*self._labels, *known)

    def _vector_kernels(self) -> tuple[Function, Function]:
        return self._kernels

    def _chances(self, x: Floats) -> Floats:
        return np.asarray(special.softmax(self._rows @ x.reshape(self._outputs, -1).T, axis=1).T)

    def _row_curvatures(self, x: Floats) -> Floats:
        """Gershgorin's bound on diag(p) − p pᵀ, and its largest p if that is less."""
        chance = self._chances(x)
        return np.asarray(np.minimum((2 * chance * (1 - chance)).max(axis=0), chance.max(axis=0)))

    def _hessian(self, x: Floats) -> Floats:
        chance = self._chances(x)
        blocks = [
            [self._gram(p * ((1.0 if k == j else 0.0) - q)) for j, q in enumerate(chance)]
            for k, p in enumerate(chance)
        ]
        return np.asarray(np.block(blocks) + self._ridge.sum() * np.eye(self.dimension))

    def _convex_loss(self, cvxpy: Cvxpy, z: Cvxpy) -> Cvxpy:
        is_label = np.arange(self._outputs)[:, None] == self._targets
        return cvxpy.sum(cvxpy.log_sum_exp(z, axis=0)) - cvxpy.sum(cvxpy.multiply(is_label, z))
