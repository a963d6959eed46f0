"""Quadratic costs, whose gradient and prox are both affine maps."""

from collections.abc import Iterator
from functools import cache, cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, Ints, as_floats, per_agent
from dynsys.errors import InputError
from dynsys.jit.kernels import FAST_MATH, kernel
from dynsys.jit.lanes import add_scaled, lane_width, load, store
from dynsys.problems import symmetric
from dynsys.problems.cost import Cost
from dynsys.problems.routine import Function, Routine, as_points
from dynsys.problems.spec import Cvxpy

_ROUNDING = 1e-10  # the relative error that a Hessian computed in double precision may have


class Quadratic(Cost):
    """f_i(x) = xᵀ H_i x / 2 + c_iᵀ x + constant_i.

    Parameters
    ----------
    hessian : array_like, shape (agents, d, d) or (agents, d)
        The positive semidefinite H_i, or their diagonals. Only the symmetric part counts.
    linear : array_like, shape (agents, d) or (d,), optional
        The c_i.
    constant : float or array_like, shape (agents,), optional
        Added to the values.

    Examples
    --------
    The costs x²/2 − x and 3x²/2 − 7x have their least sum at 8/4:

    >>> import dynsys
    >>> cost = dynsys.costs.Quadratic([[1.0], [3.0]], [[-1.0], [-7.0]])
    >>> print(dynsys.Problem(cost).optimum().x.round(4))
    [2.]
    """

    _is_quadratic = True

    def __init__(
        self, hessian: ArrayLike, linear: ArrayLike = 0.0, *, constant: ArrayLike = 0.0
    ) -> None:
        matrix = as_floats(hessian, "hessian")
        if matrix.ndim not in (2, 3) or matrix.shape[1] != matrix.shape[-1] or not matrix.size:
            raise InputError(
                f"hessian has shape {matrix.shape}; give a matrix for each agent, shape "
                "(agents, d, d), or their diagonals, shape (agents, d)."
            )
        if matrix.ndim == 3:
            matrix = np.ascontiguousarray(matrix + matrix.transpose(0, 2, 1)) / 2
        agents, d = matrix.shape[:2]
        linear = as_points(linear, agents, d, "linear")
        self._store(matrix, linear, per_agent(constant, agents, "constant"))
        values = _eigenvalues(matrix)
        rounding = _rounding_of(hessian, d) * np.abs(values[:, -1:])
        if (wrong := np.flatnonzero(values[:, :1] < -rounding)).size:
            raise InputError(
                f"The cost of agent {wrong[0]} is not convex: its Hessian has the eigenvalue "
                f"{values[wrong[0], 0]:g}. Every Hessian must be positive semidefinite."
            )
        if _rounding_of(hessian, d) > _ROUNDING and matrix.ndim == 3:
            self._matrix = _without_rounding(matrix, rounding)
            values = _eigenvalues(self._matrix)
        self._bounds = extremes(values)

    def _store(self, matrix: Floats, linear: Floats, constant: Floats) -> None:
        self._matrix, self._linear, self._constant = matrix, linear, constant
        self.agents, self.dimension = linear.shape
        self._cached_factors: tuple[Floats, tuple[Floats, Floats]] | None = None

    def _curvatures(self) -> tuple[Floats, Floats]:
        return extremes(_eigenvalues(self._matrix))

    def _take(self, agents: Ints) -> Self:
        parts = (self._matrix, self._linear, self._constant)
        taken: Self = type(self).__new__(type(self))
        taken._store(*(part.take(agents, 0) for part in parts))
        return taken

    def _gradient(self) -> Routine:
        return Routine(_affine(self.dimension, self._matrix.ndim), (self._packed, self._linear))

    @cached_property
    def _packed(self) -> Floats:
        return _packed(self._matrix)

    def _value(self) -> Routine:
        function = _dense_value if self._matrix.ndim == 3 else _diagonal_value
        return Routine(function, (self._matrix, self._linear, self._constant))

    def _prox(self, step: Floats) -> Routine:
        cached = self._cached_factors
        if cached is None or not np.array_equal(cached[0], step):
            if self._matrix.ndim == 2:
                inverse: Floats = 1.0 / (1.0 + step[:, None] * self._matrix)
                shift = inverse * self._linear
            else:
                inverse = np.linalg.inv(np.eye(self.dimension) + step[:, None, None] * self._matrix)
                shift = np.einsum("ijk,ij->ik", inverse, self._linear)
            cached = self._cached_factors = step.copy(), (_packed(inverse), -step[:, None] * shift)
        return Routine(_affine_prox(_affine(self.dimension, self._matrix.ndim)), cached[1])

    def _hessian(self, x: Floats) -> Floats:
        total: Floats = self._matrix.sum(axis=0)
        return total if total.ndim == 2 else np.diag(total)

    def _hessians(self) -> Iterator[tuple[Ints, Floats]]:
        for agents in self._in_groups(np.arange(self.agents)):
            own = self._matrix[agents]
            yield agents, own if own.ndim == 3 else own[:, None] * np.eye(self.dimension)

    def _diagonal(self) -> Floats:
        total: Floats = np.einsum("ij->j" if self._matrix.ndim == 2 else "ijj->j", self._matrix)
        return total

    def _convex(self, cvxpy: Cvxpy, x: Cvxpy) -> Cvxpy:
        rest = cvxpy.sum(cvxpy.multiply(self._linear, x)) + self._constant.sum()
        if self._matrix.ndim == 2:
            return cvxpy.sum_squares(cvxpy.multiply(np.sqrt(self._matrix.clip(0)), x)) / 2 + rest
        from scipy.sparse import block_diag

        values, vectors = np.linalg.eigh(self._matrix)
        roots = block_diag(list(np.sqrt(values.clip(0))[:, :, None] * vectors.transpose(0, 2, 1)))
        return cvxpy.sum_squares(roots @ cvxpy.vec(x, order="C")) / 2 + rest


class UncheckedQuadratic(Quadratic):
    """A quadratic whose Hessians are symmetric and semidefinite by construction."""

    def __init__(self, hessian: Floats, linear: Floats, constant: Floats) -> None:
        self._store(hessian, linear, constant)


def _rounding_of(hessian: ArrayLike, d: int) -> float:
    """How far an eigenvalue may be off, as a share of the largest, in the precision given."""
    kind = np.asarray(hessian).dtype
    return max(_ROUNDING, 4 * np.sqrt(d) * float(np.finfo(kind).eps) if kind.kind == "f" else 0.0)


def _without_rounding(H: Floats, rounding: Floats) -> Floats:
    """If some eigenvalue is negative, the Hessians with those that may be zero made so."""
    values, vectors = np.linalg.eigh(H)
    lost = np.where((values < rounding) & (values[:, :1] < 0), values, 0.0)
    return np.asarray(H - (vectors * lost[:, None]) @ vectors.mT)


def _eigenvalues(H: Floats) -> Floats:
    return np.sort(H) if H.ndim == 2 else np.linalg.eigvalsh(H)


def extremes(values: Floats) -> tuple[Floats, Floats]:
    """The first and last of sorted eigenvalues; what is zero but for rounding becomes zero."""
    least, greatest = values[:, 0], values[:, -1].clip(0)
    return np.where(least > 1e-13 * greatest, least, 0.0), greatest


def _packed(matrices: Floats) -> Floats:
    """In the form that `_affine` reads."""
    is_large = matrices.ndim == 3 and matrices.shape[1] >= symmetric.MIN_TILED_DIMENSION
    return symmetric.tiled(matrices) if is_large else matrices


@cache
def _affine(d: int, axes: int) -> Function:
    """out_i = M_i x_i + c_i, for symmetric M_i."""
    if axes == 3 and d >= symmetric.MIN_TILED_DIMENSION:
        return symmetric.affine(d)
    width = lane_width(d)

    @kernel(fastmath={"contract"})
    def diagonal(data: Any, x: Floats, out: Floats, start: int, stop: int) -> None:
        matrix, shift = data
        for i in range(np.uint64(start), np.uint64(stop)):
            for c in range(d):
                out[i, c] = matrix[i, c] * x[i, c] + shift[i, c]

    @kernel
    def dense(data: Any, x: Floats, out: Floats, start: int, stop: int) -> None:
        matrix, shift = data
        for i in range(start, stop):
            for chunk in range(0, d, width):
                c = min(chunk, d - width)
                total = load(shift, i * d + c, width)
                for j in range(d):
                    row = load(matrix, (i * d + j) * d + c, width)
                    total = add_scaled(total, x[np.uint64(i), j], row)
                store(out, i * d + c, total)

    return dense if axes == 3 else diagonal


@cache
def _affine_prox(affine: Function) -> Function:
    @kernel
    def prox(data: Any, v: Floats, guess: Floats, out: Floats, start: int, stop: int) -> None:
        affine(data, v, out, start, stop)

    return prox


@kernel(fastmath=FAST_MATH)
def _dense_value(data: Any, x: Floats, out: Floats, start: int, stop: int) -> None:
    matrix, linear, constant = data
    for i in range(start, stop):
        total = constant[i]
        for j in range(x.shape[1]):
            row = 0.0
            for c in range(x.shape[1]):
                row += matrix[i, j, c] * x[i, c]
            total += x[i, j] * (0.5 * row + linear[i, j])
        out[i] = total


@kernel(fastmath=FAST_MATH)
def _diagonal_value(data: Any, x: Floats, out: Floats, start: int, stop: int) -> None:
    diagonal, linear, constant = data
    for i in range(start, stop):
        total = constant[i]
        for c in range(x.shape[1]):
            total += x[i, c] * (0.5 * diagonal[i, c] * x[i, c] + linear[i, c])
        out[i] = total
