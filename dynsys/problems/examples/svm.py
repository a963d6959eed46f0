"""The linear support vector machine, with its data spread over the agents."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from dynsys.arguments import Floats, as_floats, as_number
from dynsys.errors import InputError
from dynsys.problems.cone import NonNegative
from dynsys.problems.constraint import Constraint
from dynsys.problems.data_blocks import Blocks, stack_rows
from dynsys.problems.losses import as_signs
from dynsys.problems.problem import Problem
from dynsys.problems.quadratic import Quadratic
from dynsys.problems.sets import Box


class SVM(Problem):
    """Minimize ‖w‖² / 2 + C Σ ξ_r subject to label_r (wᵀ a_r + b) ≥ 1 − ξ_r and ξ_r ≥ 0.

    Each of the m agents holds ‖w‖² / 2 + m C Σ ξ_r over its own rows. Its x is (w, b, ξ), and the
    slacks ξ are private. Source: Aybat and Yazdandoost Hamedani (2016), section 4.

    Parameters
    ----------
    A : ndarray, shape (agents, rows, features), or a list of matrices
        Each agent's feature rows.
    labels : ndarray, shape (agents, rows), or a list of vectors
        −1 and +1, or 0 and 1.
    penalty : float, optional
        C.
    """

    def __init__(self, A: Blocks, labels: Blocks, *, penalty: float = 2.0) -> None:
        offsets, rows, targets, _ = stack_rows(A, labels, ("A", "labels"))
        counts, self._features = np.diff(offsets), rows.shape[1]
        agents, shared, slacks = len(counts), rows.shape[1] + 1, int(counts.max())
        extended = sparse.hstack([sparse.csr_array(rows), np.ones((len(targets), 1))])
        margins = sparse.csr_array(extended * as_signs(targets)[:, None])
        curvature, linear = np.zeros((2, agents, shared + slacks))
        curvature[:, : shared - 1] = 1.0
        linear[:, shared:] = agents * as_number(penalty, "penalty", sign="positive")
        blocks = [
            sparse.hstack([margins[first : first + count], sparse.eye_array(count, slacks)])
            for first, count in zip(offsets, counts, strict=False)
        ]
        super().__init__(
            Quadratic(curvature, linear),
            regularizer=Box(np.repeat([-np.inf, 0.0], [shared, slacks])),
            constraint=Constraint(
                blocks, [np.ones(n) for n in counts], [NonNegative(n) for n in counts]
            ),
            private=slacks,
        )

    def hyperplane(self, x: ArrayLike) -> tuple[Floats, float]:
        """Return the normal w and the offset b, averaged over the agents.

        Parameters
        ----------
        x : array_like, shape (agents, dimension) or (dimension,)
            The points of all agents, or of one.
        """
        points = np.atleast_2d(as_floats(x, "x"))
        if points.shape[1:] != (self.dimension,):
            raise InputError(f"x has shape {np.shape(x)}, but needs {self.dimension} columns.")
        mean = points.mean(axis=0)
        return mean[: self._features], float(mean[self._features])

    def predict(self, x: ArrayLike, features: ArrayLike) -> Floats:
        """Return the label, −1 or +1, of each row of features.

        Parameters
        ----------
        x : array_like, shape (agents, dimension) or (dimension,)
            The points of all agents, or of one.
        features : array_like, shape (rows, features)
            What to classify.
        """
        rows, (normal, offset) = as_floats(features, "features", ndim=2), self.hyperplane(x)
        if rows.shape[1] != self._features:
            raise InputError(f"features has {rows.shape[1]} columns, but needs {self._features}.")
        return np.where(rows @ normal + offset >= 0, 1.0, -1.0)
