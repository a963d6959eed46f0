"""Conic constraints, with a block of rows for each agent."""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from dynsys.arguments import Floats, Ints, SparseMatrix
from dynsys.errors import InputError
from dynsys.jit.kernels import kernel
from dynsys.network.spectrum import largest_eigenvalue
from dynsys.problems.cone import Cone, factors_of, polar_routine
from dynsys.problems.data_blocks import Blocks, stack_rows
from dynsys.problems.routine import Routine, as_points, owners_of, take_runs
from dynsys.problems.spec import ConstraintSpec


class Constraint:
    """A_i x − b_i ∈ K_i, known to agent i alone.

    As the ``coupling`` of a `Problem` it stands for Σ_i (A_i x_i − b_i) ∈ K, with one cone for all.

    Parameters
    ----------
    A : ndarray, shape (agents, rows, d), or a list of matrices
        The A_i. In a list they may be sparse, and may differ in their rows, down to none.
    b : ndarray, shape (agents, rows), or a list of vectors
        The b_i.
    cone : Cone or list of Cone
        K_i, the same for all agents or one for each.

    Attributes
    ----------
    agents, dimension : int
        The number of agents, and of components of x.

    Examples
    --------
    Both agents want x near 0, but one knows that x ≥ 1 and the other that x ≥ 2:

    >>> from dynsys import Problem, cones, costs
    >>> floors = cones.Constraint([[[1.0]], [[1.0]]], [[1.0], [2.0]], cones.NonNegative(1))
    >>> problem = Problem(costs.Quadratic([[1.0], [1.0]]), constraint=floors)
    >>> print(problem.optimum().x.round(4))
    [2.]
    """

    def __init__(
        self, A: Blocks | Sequence[SparseMatrix], b: Blocks, cone: Cone | Sequence[Cone]
    ) -> None:
        self._offsets, rows, self._b, _ = stack_rows(A, b)
        self._matrix = sparse.csr_array(rows)
        self.agents, self.dimension = len(self._offsets) - 1, self._matrix.shape[1]
        self._cones: list[Any] = (
            list(cone) if isinstance(cone, list | tuple) else [cone] * self.agents
        )
        if len(self._cones) != self.agents or not all(isinstance(k, Cone) for k in self._cones):
            raise InputError(
                f"cone must be a cone such as cones.NonNegative(3), or a list of {self.agents}, "
                f"one per agent; got {cone!r:.80}."
            )
        for i, (rows_i, k) in enumerate(zip(np.diff(self._offsets), self._cones, strict=True)):
            if rows_i != k.size:
                raise InputError(f"A[{i}] has {rows_i} rows, but its cone {k!r} needs {k.size}.")

    @property
    def spec(self) -> ConstraintSpec[Self]:
        """Internal: what solvers need of it."""
        return ConstraintSpec(
            self._offsets,
            self._b,
            residual=lambda: Routine(_residual, self._data),
            adjoint=lambda: Routine(_adjoint, self._data),
            polar=lambda: self._polar,
            norms=lambda: self._norms,
            take=self._take,
            matrix=self._block_diagonal,
            factors=lambda: factors_of(self._cones),
            cones=self._cones,
        )

    @cached_property
    def _data(self) -> tuple[Any, ...]:
        A = self._matrix
        return self._offsets, A.indptr.astype(np.int64), A.indices.astype(np.int64), A.data, self._b

    @cached_property
    def _polar(self) -> Routine:
        return polar_routine(self._cones)

    @cached_property
    def _norms(self) -> Floats:
        blocks = (self._matrix[a:b] for a, b in zip(self._offsets, self._offsets[1:], strict=False))
        return np.sqrt([max(largest_eigenvalue(A @ A.T), 0.0) if A.nnz else 0.0 for A in blocks])

    def violation(self, x: ArrayLike) -> Floats:
        """Return the distance of A_i x_i − b_i from K_i for each agent.

        Parameters
        ----------
        x : array_like, shape (agents, d) or (d,)
            A point for each agent, or one for all.
        """
        points = as_points(x, self.agents, self.dimension)
        residual = self.spec.residual().evaluate(self.agents, points, shape=self._b.shape)
        outside = self._polar.evaluate(self.agents, residual, shape=self._b.shape)
        return norm_by_agent(self._offsets, outside)

    def _take(self, agents: Ints) -> Self:
        taken: Self = copy.copy(self)
        for cached in ("_data", "_polar", "_norms"):
            vars(taken).pop(cached, None)
        taken._offsets, rows = take_runs(self._offsets, agents)
        taken._matrix, taken._b = self._matrix[rows], self._b[rows]
        taken.agents, taken._cones = len(agents), [self._cones[i] for i in agents]
        return taken

    def _block_diagonal(self) -> SparseMatrix:
        A, d = self._matrix, self.dimension
        owners = owners_of(self._offsets)[owners_of(A.indptr)]
        shape = A.shape[0], self.agents * d
        return sparse.csr_array((A.data, owners * d + A.indices, A.indptr), shape)

    def __repr__(self) -> str:
        return f"Constraint({self.agents} agents, {len(self._b)} rows, dimension {self.dimension})"


def norm_by_agent(offsets: Ints, stacked: Floats) -> Floats:
    """The norm of each agent's part of a stacked vector."""
    return np.sqrt(np.bincount(owners_of(offsets), stacked**2, len(offsets) - 1))


@kernel(fastmath={"contract"})
def _residual(data: Any, x: Floats, out: Floats, start: int, stop: int) -> None:
    offsets, starts, columns, values, b = data
    for i in range(start, stop):
        point = x[i]
        for r in range(offsets[i], offsets[i + 1]):
            total = -b[r]
            for entry in range(np.uint64(starts[r]), np.uint64(starts[r + 1])):
                total += values[entry] * point[np.uint64(columns[entry])]
            out[r] = total


@kernel(fastmath={"contract"})
def _adjoint(data: Any, theta: Floats, out: Floats, start: int, stop: int) -> None:
    offsets, starts, columns, values, _ = data
    for i in range(start, stop):
        total = out[i]
        for c in range(len(total)):
            total[c] = 0.0
        for r in range(offsets[i], offsets[i + 1]):
            if theta[r] != 0.0:  # most inequalities are slack
                for entry in range(np.uint64(starts[r]), np.uint64(starts[r + 1])):
                    total[np.uint64(columns[entry])] += values[entry] * theta[r]
