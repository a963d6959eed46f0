"""Basis pursuit with the dictionary's columns spread over the agents."""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, as_count, as_floats, as_number
from dynsys.errors import InputError
from dynsys.jit.kernels import kernel
from dynsys.problems.problem import Problem
from dynsys.problems.routine import Function, Routine, as_points
from dynsys.problems.rows import RowCost


@kernel
def _excess(z: float, unused: float, gamma: float) -> float:
    return 0.5 * gamma * max(abs(z) - 1.0, 0.0) ** 2


@kernel
def _shrunk(z: float, unused: float, gamma: float) -> float:
    return gamma * math.copysign(max(abs(z) - 1.0, 0.0), z)


class _Dual(RowCost):
    """f_i(x) = γ ‖shrink(A_iᵀ x)‖² / 2 − bᵀx / m."""

    _kernels = (_excess, _shrunk)

    def __init__(self, columns: list[Floats], b: Floats, gamma: float) -> None:
        super().__init__(columns, [np.zeros(len(block)) for block in columns], 0.0)
        self._parameter, self._curvature_range = gamma, (0.0, gamma)
        self._share = b / len(columns)

    def _second_derivative(self, z: Floats) -> Floats:
        return np.where(np.abs(z) > 1, self._parameter, 0.0)

    def _row_spec(self) -> None:
        """The linear term belongs to no row."""

    def _gradient(self) -> Routine:
        function, data = super()._gradient()
        return Routine(_less_share(function), (self._share, *data))

    def _value(self) -> Routine:
        function, data = super()._value()
        return Routine(_less_product(function), (self._share, *data))

    def primal(self, x: Floats) -> Floats:
        """y, each entry from the row of x of the agent that holds it."""
        z = np.einsum("rc,rc->r", self._rows, np.repeat(x, np.diff(self._offsets), axis=0))
        return np.asarray(self._parameter * (z - z.clip(-1, 1)))


@cache
def _less_share(rows: Function) -> Function:
    @kernel
    def gradient(data: Any, x: Floats, out: Floats, start: int, stop: int) -> None:
        rows(data[1:], x, out, start, stop)
        for i in range(start, stop):
            for c in range(x.shape[1]):
                out[i, c] -= data[0][c]

    return gradient


@cache
def _less_product(rows: Function) -> Function:
    @kernel
    def value(data: Any, x: Floats, out: Floats, start: int, stop: int) -> None:
        rows(data[1:], x, out, start, stop)
        for i in range(start, stop):
            for c in range(x.shape[1]):
                out[i] -= data[0][c] * x[i, c]

    return value


class BasisPursuit(Problem):
    """Minimize ‖y‖₁ + ‖y‖² / (2γ) subject to A y = b, where each agent holds some columns of A.

    The agents agree on the dual variable x, and each recovers its own entries of the signal y.
    Source: Yuan, Ling and Yin (2016), section 3.

    Parameters
    ----------
    A : array_like, shape (measurements, columns)
        The dictionary.
    b : array_like, shape (measurements,)
        The measurements, known to all.
    agents : int, optional
        How many share the columns, in order; by default one agent for each.
    scale : float, optional
        γ. From about ten times the largest entry of y on, the solution minimizes ‖y‖₁ alone. By
        default ten times the largest entry of the least-norm solution.
    """

    def __init__(
        self, A: ArrayLike, b: ArrayLike, *, agents: int | None = None, scale: float | None = None
    ) -> None:
        matrix, target = as_floats(A, "A", ndim=2), as_floats(b, "b", ndim=1)
        if len(target) != len(matrix):
            raise InputError(f"A has {len(matrix)} rows, but b has {len(target)} entries.")
        if scale is None:
            scale = 10 * float(np.abs(np.linalg.lstsq(matrix, target)[0]).max()) or 1.0
        parts = matrix.shape[1] if agents is None else as_count(agents, "agents")
        gamma = as_number(scale, "scale", sign="positive")
        self._dual = _Dual(np.array_split(matrix.T, parts), target, gamma)
        super().__init__(self._dual)

    def signal(self, x: ArrayLike) -> Floats:
        """Return the signal y, each entry from the dual variable of the agent that holds it.

        Parameters
        ----------
        x : array_like, shape (agents, measurements) or (measurements,)
            The dual variable of each agent, or one for all.
        """
        return self._dual.primal(as_points(x, self.agents, self.dimension))
