"""Costs that sum a loss over each agent's rows of data: what they share."""

import copy
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, Ints, as_floats, per_agent
from dynsys.errors import InputError
from dynsys.jit.kernels import FAST_MATH, kernel
from dynsys.problems.cost import Cost
from dynsys.problems.quadratic import extremes
from dynsys.problems.routine import Function, Routine, offsets_of, take_runs
from dynsys.problems.spec import Cvxpy

#: A matrix or a vector for each agent: stacked, or in a list if their lengths differ.
Blocks = ArrayLike | Sequence[ArrayLike]


def stack_rows(
    matrices: Any, vectors: Any, names: tuple[str, str] = ("A", "b")
) -> tuple[Ints, Floats, Floats]:
    """Stack the agents' blocks (A_i, b_i); returns the offsets, all rows and all targets."""
    first, second = names
    if isinstance(matrices, np.ndarray) and matrices.dtype != object:
        rows, targets = as_floats(matrices, first), as_floats(vectors, second)
        if rows.ndim != 3 or not rows.shape[0] * rows.shape[2]:
            raise InputError(
                f"{first} has shape {rows.shape}; it must be (agents, rows, d), or a list with a "
                f"matrix for each agent. numpy.array_split({first}, agents) shares out one matrix."
            )
        if targets.shape != rows.shape[:2]:
            raise InputError(
                f"{second} has shape {targets.shape}, but {first} of shape {rows.shape} needs "
                f"{rows.shape[:2]}."
            )
        offsets = np.arange(len(rows) + 1, dtype=np.int64) * rows.shape[1]
        return offsets, rows.reshape(-1, rows.shape[2]), targets.ravel()
    if not (hasattr(matrices, "__len__") and hasattr(vectors, "__len__") and len(matrices)):
        raise InputError(f"{first} and {second} must each hold a block for each agent.")
    if len(matrices) != len(vectors):
        raise InputError(f"{first} has {len(matrices)} agents, but {second} has {len(vectors)}.")
    blocks = [as_floats(block, f"{first}[{i}]", ndim=2) for i, block in enumerate(matrices)]
    values = [as_floats(block, f"{second}[{i}]", ndim=1) for i, block in enumerate(vectors)]
    for i, (block, value) in enumerate(zip(blocks, values, strict=True)):
        if block.shape != (needed := (len(value), max(blocks[0].shape[1], 1))):
            raise InputError(
                f"{first}[{i}] has shape {block.shape}, but needs {needed}: a row for each entry "
                f"of {second}[{i}], and the same columns for every agent."
            )
    return offsets_of([len(value) for value in values]), np.vstack(blocks), np.concatenate(values)


class RowCost(Cost):
    """f_i(x) = Σ_r loss(a_rᵀ x, b_r) + ridge_i ‖x‖² / 2, over the rows r of agent i.

    A subclass gives the kernels ``loss(z, b, parameter)`` and its derivative in z, and the
    second derivative on arrays.
    """

    _kernels: ClassVar[tuple[Function, Function]]
    _curvature_range: tuple[float, float]
    _parameter = 0.0

    def __init__(
        self, A: Blocks, b: Blocks, ridge: ArrayLike, names: tuple[str, str] = ("A", "b")
    ) -> None:
        self._offsets, self._rows, self._targets = stack_rows(A, b, names)
        self.agents, self.dimension = len(self._offsets) - 1, self._rows.shape[1]
        self._ridge = per_agent(ridge, self.agents, "ridge", sign="non-negative")

    def _second_derivative(self, z: Floats) -> Floats:
        raise NotImplementedError

    def _convex_loss(self, cvxpy: Cvxpy, z: Cvxpy) -> Cvxpy:
        raise NotImplementedError

    @property
    def _data(self) -> tuple[Any, ...]:
        return self._offsets, self._rows, self._targets, self._ridge, self._parameter

    def _value(self) -> Routine:
        return Routine(_value(self._kernels[0], self.dimension), self._data)

    def _gradient(self) -> Routine:
        return Routine(_gradient(self._kernels[1], self.dimension), self._data)

    def _blocks(self) -> Iterator[tuple[Any, Floats, Floats]]:
        """Agents with equally many rows, and their blocks as one array."""
        counts = np.diff(self._offsets)
        if counts.min() == counts.max():
            shape = (self.agents, counts[0])
            A = self._rows.reshape(*shape, self.dimension)
            yield slice(None), A, self._targets.reshape(shape)
            return
        for count in np.unique(counts):
            agents = np.flatnonzero(counts == count)
            rows = self._offsets[agents, None] + np.arange(count)
            yield agents, self._rows[rows], self._targets[rows]

    def _curvatures(self) -> tuple[Floats, Floats]:
        least, greatest = np.zeros(self.agents), np.zeros(self.agents)
        for agents, A, _ in self._blocks():
            if A.shape[1] >= self.dimension:
                least[agents], greatest[agents] = extremes(np.linalg.eigvalsh(A.mT @ A))
            elif A.shape[1]:
                greatest[agents] = np.linalg.eigvalsh(A @ A.mT)[:, -1]
        low, high = self._curvature_range
        return low * least + self._ridge, high * greatest + self._ridge

    def _take(self, agents: Ints) -> Self:
        taken: Self = copy.copy(self)
        for cached in ("_bounds", "_quadratic"):
            vars(taken).pop(cached, None)
        taken._offsets, rows = take_runs(self._offsets, agents)
        taken._rows, taken._targets = self._rows.take(rows, 0), self._targets[rows]
        taken.agents, taken._ridge = len(agents), self._ridge[agents]
        return taken

    def _hessian(self, x: Floats) -> Floats:
        weighted = self._second_derivative(self._rows @ x)[:, None] * self._rows
        hessian: Floats = self._rows.T @ weighted + self._ridge.sum() * np.eye(self.dimension)
        return hessian

    def _convex(self, cvxpy: Cvxpy, x: Cvxpy) -> Cvxpy:
        from scipy.sparse import block_diag

        z = block_diag(np.split(self._rows, self._offsets[1:-1])) @ cvxpy.vec(x, order="C")
        ridge = cvxpy.sum_squares(cvxpy.multiply(np.sqrt(self._ridge)[:, None], x)) / 2
        return self._convex_loss(cvxpy, z) + ridge


@cache
def _value(loss: Function, d: int) -> Function:
    @kernel(fastmath=FAST_MATH)
    def value(data: Any, x: Floats, out: Floats, start: int, stop: int) -> None:
        offsets, A, b, ridge, parameter = data
        for i in range(np.uint64(start), np.uint64(stop)):
            total = 0.0
            for c in range(d):
                total += 0.5 * ridge[i] * x[i, c] ** 2
            for r in range(np.uint64(offsets[i]), np.uint64(offsets[i + np.uint64(1)])):
                z = 0.0
                for c in range(d):
                    z += A[r, c] * x[i, c]
                total += loss(z, b[r], parameter)
            out[i] = total

    return value


@cache
def _gradient(slope: Function, d: int) -> Function:
    @kernel(fastmath=FAST_MATH)
    def gradient(data: Any, x: Floats, out: Floats, start: int, stop: int) -> None:
        offsets, A, b, ridge, parameter = data
        one, four = np.uint64(1), np.uint64(4)
        for i in range(np.uint64(start), np.uint64(stop)):
            for c in range(d):
                out[i, c] = ridge[i] * x[i, c]
            first, end = np.uint64(offsets[i]), np.uint64(offsets[i + one])
            while d > 8 and first + four <= end:  # four long rows share each pass over x and out
                p, q, r, s = first, first + one, first + one + one, first + four - one
                zp = zq = zr = zs = 0.0
                for c in range(d):
                    zp, zq = zp + A[p, c] * x[i, c], zq + A[q, c] * x[i, c]
                    zr, zs = zr + A[r, c] * x[i, c], zs + A[s, c] * x[i, c]
                zp, zq = slope(zp, b[p], parameter), slope(zq, b[q], parameter)
                zr, zs = slope(zr, b[r], parameter), slope(zs, b[s], parameter)
                for c in range(d):
                    out[i, c] += zp * A[p, c] + zq * A[q, c] + zr * A[r, c] + zs * A[s, c]
                first += four
            for row in range(first, end):
                z = 0.0
                for c in range(d):
                    z += A[row, c] * x[i, c]
                z = slope(z, b[row], parameter)
                for c in range(d):
                    out[i, c] += z * A[row, c]

    return gradient
