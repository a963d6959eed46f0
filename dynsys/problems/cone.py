"""Closed convex cones, and the projection onto their polars."""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, Ints, as_count, as_floats
from dynsys.errors import InputError
from dynsys.jit.kernels import kernel
from dynsys.problems.routine import Function, Routine, offsets_of
from dynsys.problems.spec import Cvxpy

ZERO, NON_NEGATIVE, SECOND_ORDER, SEMIDEFINITE = range(4)


class Cone:
    """A closed convex cone K. ``first * second`` is the product of two.

    Attributes
    ----------
    size : int
        The number of components of its points.

    Examples
    --------
    One equation and two inequalities:

    >>> from dynsys import cones
    >>> cone = cones.Zero(1) * cones.NonNegative(2)
    >>> print(cone.project([5.0, -1.0, 2.0]))
    [0. 0. 2.]
    """

    _factors: tuple[tuple[int, int], ...]
    _argument: object

    @property
    def spec(self) -> tuple[tuple[int, int], ...]:
        """Internal: the kind and size of each factor."""
        return self._factors

    @property
    def size(self) -> int:
        """The number of components of its points."""
        return sum(size for _, size in self._factors)

    def project(self, v: ArrayLike) -> Floats:
        """Return the nearest point of the cone.

        Parameters
        ----------
        v : array_like, shape (size,)
            A point.
        """
        return as_floats(v, "v") - self.project_polar(v)

    def project_polar(self, v: ArrayLike) -> Floats:
        """Return the nearest point of the polar cone {θ : θᵀw ≤ 0 for all w in K}.

        Parameters
        ----------
        v : array_like, shape (size,)
            A point.
        """
        point = as_floats(v, "v")
        if point.shape != (self.size,):
            raise InputError(f"v has shape {point.shape}, but {self!r} needs ({self.size},).")
        return polar_routine([self]).evaluate(1, point, shape=point.shape)

    def __mul__(self, other: "Cone") -> "Product":
        return Product(self, other)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._argument})"


class Zero(Cone):
    """The cone {0}, for equations A x = b.

    Parameters
    ----------
    size : int
        The number of equations.
    """

    def __init__(self, size: int) -> None:
        self._argument, self._factors = size, ((ZERO, as_count(size, "size", minimum=0)),)


class NonNegative(Cone):
    """The non-negative orthant, for inequalities A x ≥ b.

    Parameters
    ----------
    size : int
        The number of inequalities.
    """

    def __init__(self, size: int) -> None:
        self._argument, self._factors = size, ((NON_NEGATIVE, as_count(size, "size", minimum=0)),)


class SecondOrder(Cone):
    """The points (t, u) with ‖u‖ ≤ t.

    Parameters
    ----------
    size : int
        The number of components, t included.

    Examples
    --------
    >>> import dynsys
    >>> cone = dynsys.cones.SecondOrder(3)
    >>> print(cone.project([1.0, 3.0, 4.0]).round(4))
    [3.  1.8 2.4]
    """

    def __init__(self, size: int) -> None:
        self._argument, self._factors = size, ((SECOND_ORDER, as_count(size, "size")),)


class Semidefinite(Cone):
    """Symmetric positive semidefinite matrices, each flattened to order² components.

    Parameters
    ----------
    order : int
        The number of rows of the matrix.
    """

    def __init__(self, order: int) -> None:
        self._argument, self._factors = order, ((SEMIDEFINITE, as_count(order, "order") ** 2),)


class Product(Cone):
    """Several cones, each for the next run of components.

    Parameters
    ----------
    *cones : Cone
        The factors, in order.
    """

    def __init__(self, *cones: Cone) -> None:
        if not all(isinstance(cone, Cone) for cone in cones):
            raise InputError(f"Product takes cones, such as cones.Zero(2); got {cones!r:.80}.")
        self._argument = ", ".join(map(repr, cones))
        self._factors = tuple(factor for cone in cones for factor in cone.spec)


def factors_of(cones: list[Cone]) -> Ints:
    """The kind and the size of each factor, in a row."""
    return np.array([f for cone in cones for f in cone.spec], np.int64).reshape(-1, 2)


def in_cones(cvxpy: Cvxpy, v: Cvxpy, factors: Ints) -> list[Cvxpy]:
    """CVXPY's constraints that keep a vector in the product of these factors."""
    kinds, sizes = factors.T
    kinds = np.where((kinds != ZERO) & (sizes <= 1), NON_NEGATIVE, kinds)
    of_row, offsets = np.repeat(kinds, sizes), offsets_of(sizes)
    constraints = []
    if (equations := np.flatnonzero(of_row == ZERO)).size:
        constraints.append(v[equations] == 0)
    if (inequalities := np.flatnonzero(of_row == NON_NEGATIVE)).size:
        constraints.append(v[inequalities] >= 0)
    for k in np.flatnonzero(kinds >= SECOND_ORDER):
        part = v[offsets[k] : offsets[k + 1]]
        if kinds[k] == SECOND_ORDER:
            constraints.append(cvxpy.norm(part[1:]) <= part[0])
        else:
            matrix = cvxpy.Variable((math.isqrt(sizes[k]),) * 2, PSD=True)
            constraints.append(part == cvxpy.vec(matrix, order="C"))
    return constraints


def polar_routine(cones: list[Cone]) -> Routine:
    """A routine that projects the agents' stacked rows, shape (rows,), onto the polar cones."""
    factors = factors_of(cones)
    kinds: Ints = factors[:, 0].copy()
    first = offsets_of([len(cone.spec) for cone in cones])
    if (kinds < SECOND_ORDER).all():
        ceilings = np.repeat(np.where(kinds == ZERO, np.inf, 0.0), factors[:, 1])
        return Routine(_below_ceilings, (offsets_of(factors[:, 1])[first], ceilings))
    matrices = _negative_part if SEMIDEFINITE in kinds else _no_matrices
    return Routine(_polar(matrices), (first, kinds, offsets_of(factors[:, 1])))


@kernel(borrows=True)
def _below_ceilings(data: Any, v: Floats, out: Floats, start: int, stop: int) -> None:
    """For equations and inequalities alone."""
    offsets, ceilings = data
    for r in range(np.uint64(offsets[start]), np.uint64(offsets[stop])):
        out[r] = ceilings[r] if v[r] > ceilings[r] else v[r]


@kernel
def _no_matrices(v: Floats, out: Floats) -> None:
    """Spares problems without a semidefinite cone the compiling of an eigensolver."""


@kernel
def _negative_part(v: Floats, out: Floats) -> None:
    n = round(math.sqrt(len(v)))
    symmetric, finite = np.empty((n, n)), True
    for entry in range(n * n):
        row, column = divmod(entry, n)
        symmetric[row, column] = (v[entry] + v[column * n + row]) / 2
        out[entry], finite = v[entry], finite and abs(v[entry]) < 1e300
    if finite:
        values, vectors = np.linalg.eigh(symmetric)
        for j in range(n):
            for entry in range(n * n if values[j] > 0 else 0):
                out[entry] -= values[j] * vectors[entry // n, j] * vectors[entry % n, j]


@cache
def _polar(matrices: Function) -> Function:
    @kernel
    def polar(data: Any, v: Floats, out: Floats, start: int, stop: int) -> None:
        first, kinds, rows = data
        for factor in range(first[start], first[stop]):
            part, into = v[rows[factor] : rows[factor + 1]], out[rows[factor] : rows[factor + 1]]
            if kinds[factor] == SEMIDEFINITE:
                matrices(part, into)
            elif kinds[factor] == SECOND_ORDER:
                t, norm = part[0], 0.0
                for r in range(1, len(part)):
                    norm += part[r] ** 2
                norm = math.sqrt(norm)
                share = 0.0 if norm <= t else 1.0 if norm <= -t else (1.0 - t / norm) / 2
                for r in range(1, len(part)):
                    into[r] = share * part[r]
                into[0] = t if norm <= -t else -share * norm
            else:
                ceiling = np.inf if kinds[factor] == ZERO else 0.0
                for r in range(len(part)):
                    into[r] = ceiling if part[r] > ceiling else part[r]

    return polar
