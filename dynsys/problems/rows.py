"""Costs that sum a loss over each agent's rows of data: what they share."""

import copy
from collections.abc import Iterator
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator, eigsh

from dynsys.arguments import Floats, Ints, SparseMatrix, per_agent
from dynsys.network.spectrum import DENSE
from dynsys.problems import row_kernels
from dynsys.problems.cost import Cost
from dynsys.problems.data_blocks import Blocks, stack_rows
from dynsys.problems.quadratic import extremes
from dynsys.problems.routine import Function, Routine, owners_of, take_runs
from dynsys.problems.row_kernels import Form
from dynsys.problems.spec import Cvxpy, RowSpec


class RowCost(Cost):
    """f_i(x) = Σ_r loss(a_rᵀ x, b_r) + ridge_i ‖x‖² / 2, over the rows r of agent i.

    A subclass gives the kernels ``loss(z, b, parameter)`` and its derivative in z, and the
    second derivative on arrays. The rows stay sparse if they come so.
    """

    _kernels: ClassVar[tuple[Function, Function]]
    _curvature_range: tuple[float, float]
    _parameter = 0.0
    _outputs = 1
    _saturates = False

    def __init__(
        self, A: Blocks, b: Blocks, ridge: ArrayLike, names: tuple[str, str] = ("A", "b")
    ) -> None:
        self._offsets, rows, self._targets, self._labels = stack_rows(A, b, names)
        self._rows: Any = rows
        self.agents, self.dimension = len(self._offsets) - 1, rows.shape[1] * self._outputs
        self._form = Form(rows.shape[1], sparse.issparse(rows), self._outputs)
        self._ridge = per_agent(ridge, self.agents, "ridge", sign="non-negative")

    def _second_derivative(self, z: Floats) -> Floats:
        raise NotImplementedError

    def _convex_loss(self, cvxpy: Cvxpy, z: Cvxpy) -> Cvxpy:
        raise NotImplementedError

    def _vector_kernels(self) -> tuple[Function, Function]:
        return row_kernels.on_vectors(*self._kernels)

    @property
    def _data(self) -> tuple[Any, ...]:
        A, others = self._rows, (self._targets, self._ridge, self._parameter)
        if self._form.is_sparse:
            return self._offsets, A.data, *others, A.indptr, A.indices
        return self._offsets, A, *others

    def _value(self) -> Routine:
        if self._form == Form(self.dimension, False):
            return Routine(row_kernels.dense_value(self._kernels[0], self.dimension), self._data)
        return Routine(row_kernels.value(self._vector_kernels()[0], self._form), self._data)

    def _gradient(self) -> Routine:
        if self._form == Form(self.dimension, False):
            return Routine(row_kernels.dense_gradient(self._kernels[1], self.dimension), self._data)
        return Routine(row_kernels.gradient(self._vector_kernels()[1], self._form), self._data)

    def _row_spec(self) -> RowSpec | None:
        batches = self._batch_gradient, self._batch_lipschitz
        local = self._curvature_at if self._saturates else None
        return RowSpec(self._offsets, self._outputs, *batches, local)

    def _row_curvatures(self, x: Floats) -> Floats:
        return self._second_derivative(self._rows @ x)

    def _curvature_at(self, x: Floats) -> Floats:
        rows = self._rows * np.sqrt(self._row_curvatures(x))[:, None]
        return (
            self._squared_norms(sparse.csr_array(rows) if self._form.is_sparse else rows)[1]
            + self._ridge
        )

    def _batch_gradient(self, remembers: bool) -> Routine:
        slope = self._vector_kernels()[1]
        return Routine(row_kernels.batch_gradient(slope, self._form, remembers), self._data)

    def _batch_lipschitz(self, batch: int) -> Floats:
        """For rows drawn without replacement (Gazagnadou, Gower and Salmon, 2019)."""
        n, longest = np.diff(self._offsets), np.zeros(self.agents)
        np.maximum.at(longest, owners_of(self._offsets), (self._rows**2).sum(axis=1))
        single = self._curvature_range[1] * n * longest + self._ridge
        share = np.maximum(n - batch, 0) / (batch * np.maximum(n - 1, 1))
        return np.asarray(share * single + (1 - share) * self.lipschitz)

    def _blocks(self, rows: Floats) -> Iterator[tuple[Any, Floats, Floats]]:
        """Agents with equally many dense rows, and their blocks as one array."""
        counts = np.diff(self._offsets)
        if counts.min() == counts.max():
            shape = (self.agents, counts[0])
            A = rows.reshape(*shape, self._form.width)
            yield slice(None), A, self._targets.reshape(shape)
            return
        for count in np.unique(counts):
            agents = np.flatnonzero(counts == count)
            own = self._offsets[agents, None] + np.arange(count)
            yield agents, rows[own], self._targets[own]

    def _each_block(self, rows: Floats | SparseMatrix) -> Iterator[Floats | SparseMatrix]:
        return (rows[a:b] for a, b in zip(self._offsets, self._offsets[1:], strict=False))

    def _squared_norms(self, rows: Floats | SparseMatrix) -> tuple[Floats, Floats]:
        """The least and the greatest eigenvalue of each A_iᵀA_i."""
        if self._form.is_sparse:
            return extremes(np.array([_squared_range(A) for A in self._each_block(rows)]))
        least, greatest = np.zeros(self.agents), np.zeros(self.agents)
        for agents, A, _ in self._blocks(rows):
            if A.shape[1] >= A.shape[2]:
                least[agents], greatest[agents] = extremes(np.linalg.eigvalsh(A.mT @ A))
            elif A.shape[1]:
                greatest[agents] = np.linalg.eigvalsh(A @ A.mT)[:, -1]
        return least, greatest

    def _curvatures(self) -> tuple[Floats, Floats]:
        (least, greatest), (low, high) = self._squared_norms(self._rows), self._curvature_range
        return low * least + self._ridge, high * greatest + self._ridge

    def _uncached_copy(self) -> Self:
        other: Self = copy.copy(self)
        for name in vars(self):
            if isinstance(getattr(type(self), name, None), cached_property):
                delattr(other, name)
        return other

    def _take(self, agents: Ints) -> Self:
        taken: Self = self._uncached_copy()
        taken._offsets, rows = take_runs(self._offsets, agents)
        taken._rows = self._rows[rows] if self._form.is_sparse else self._rows.take(rows, 0)
        taken.agents, taken._targets = len(agents), self._targets[rows]
        taken._ridge = self._ridge[agents]
        return taken

    def _pooled(self) -> Self:
        if not self._form.is_sparse:
            return self
        pooled: Self = self._uncached_copy()
        pooled.agents, pooled._offsets = 1, self._offsets[[0, -1]]
        pooled._ridge = self._ridge.sum(keepdims=True)
        return pooled

    def _gram(self, weights: Floats) -> Floats:
        """Aᵀ diag(weights) A."""
        return as_dense(self._rows.T @ (self._rows * weights[:, None]))

    def _hessian(self, x: Floats) -> Floats:
        ridge = self._ridge.sum() * np.eye(self.dimension)
        return np.asarray(self._gram(self._second_derivative(self._rows @ x)) + ridge)

    def _hessians(self) -> Iterator[tuple[Ints, Floats]]:
        if self._form != Form(self.dimension, False):
            yield from super()._hessians()
            return
        counts, identity = np.diff(self._offsets), np.eye(self.dimension)
        weights = self._second_derivative(np.zeros(len(self._targets)))
        for count in np.unique(counts):
            for agents in self._in_groups(np.flatnonzero(counts == count)):
                own = self._offsets[agents, None] + np.arange(count)
                A = self._rows[own]
                ridge = self._ridge[agents, None, None] * identity
                yield agents, A.mT @ (A * weights[own, None]) + ridge

    @cached_property
    def _column_squares(self) -> Floats:
        A = self._rows
        return np.asarray(
            (A**2).sum(axis=0) if self._form.is_sparse else np.einsum("rc,rc->c", A, A)
        )

    def _diagonal(self) -> Floats:
        squares = np.tile(self._column_squares, self._outputs)
        return np.asarray(self._curvature_range[1] * squares + self._ridge.sum())

    def _convex(self, cvxpy: Cvxpy, x: Cvxpy) -> Cvxpy:
        A, width = sparse.block_diag(list(self._each_block(self._rows))), self._form.width
        runs = (x[:, first : first + width] for first in range(0, self.dimension, width))
        z = [A @ cvxpy.vec(run, order="C") for run in runs]
        ridge = cvxpy.sum_squares(cvxpy.multiply(np.sqrt(self._ridge)[:, None], x)) / 2
        return self._convex_loss(cvxpy, cvxpy.vstack(z) if z[1:] else z[0]) + ridge


def as_dense(matrix: Floats | SparseMatrix) -> Floats:
    """For a product that is small."""
    return np.asarray(matrix if isinstance(matrix, np.ndarray) else matrix.toarray())


def _squared_range(A: SparseMatrix) -> tuple[float, float]:
    """The least and the greatest eigenvalue of AᵀA; the least counts as zero if A is large."""
    is_tall = A.shape[0] >= A.shape[1]
    tall = A if is_tall else A.T
    if not A.count_nonzero():
        return 0.0, 0.0
    if tall.shape[1] <= DENSE:
        values = np.linalg.eigvalsh(as_dense(tall.T @ tall))
        return values[0] if is_tall else 0.0, values[-1]
    start = np.random.default_rng(0).standard_normal(tall.shape[1])
    product = aslinearoperator(tall.T) @ aslinearoperator(tall)
    return 0.0, eigsh(product, 1, which="LA", v0=start, tol=1e-10, return_eigenvectors=False)[0]
