"""Matrices that are known only by their products, since those do more than multiply."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from dynsys.arguments import Shape, SparseMatrix
from dynsys.tracing.phasors import Phasor
from dynsys.tracing.products import sparse_product
from dynsys.tracing.traced import Operand, Traced, apply, lift, lift_dense

Product = Callable[[Traced], Operand]


class Operator:
    """It can be transposed, scaled, added to a matrix, and multiplied with ``@``."""

    __array_ufunc__ = None  # arrays then leave their operators to this

    def __init__(self, shape: Shape, times: Product, transposed_times: Product) -> None:
        self.shape, self._times, self._transposed_times = shape, times, transposed_times

    def sum(self, axis: int) -> Operand:
        """Of each row or column, which sends nothing."""
        return (self if axis in (1, -1) else self.T) @ np.ones(self.shape[axis])

    @property
    def T(self) -> "Operator":
        """The transpose."""
        return Operator(self.shape[::-1], self._transposed_times, self._times)

    def __matmul__(self, x: Operand) -> Operand:
        if isinstance(x, Phasor):
            return Phasor(self @ x.real, self @ x.imag)
        if isinstance(x, Operator) or sparse.issparse(x):
            other = _as_operator(x)
            shape = self.shape[0], other.shape[1]
            return Operator(shape, lambda v: self @ (other @ v), lambda v: other.T @ (self.T @ v))
        given = lift(x)
        if given.is_constant and given.shape == (self.shape[1],) * 2:
            return _SquareProduct(self @ _as_operator(given), self._times(given))
        return self._times(given)

    dot = __matmul__

    def __rmatmul__(self, x: Operand) -> Operand:
        if sparse.issparse(x) or (
            not isinstance(x, Phasor) and lift(x).ndim == 2 and lift(x).is_constant
        ):
            return _as_operator(x) @ self
        return (self.T @ x.T).T

    def __mul__(self, factor: Operand) -> "Operator":
        if isinstance(factor, Operator) or lift(factor).size != 1:
            raise TypeError("a network's matrix can be scaled by one number; write k * (L @ x)")
        return Operator(self.shape, lambda x: factor * (self @ x), lambda x: factor * (self.T @ x))

    __rmul__ = __mul__

    def __truediv__(self, divisor: Operand) -> "Operator":
        return self.__mul__(1 / divisor)

    def __neg__(self) -> "Operator":
        return self * -1.0

    def __add__(self, matrix: Operand) -> "Operator":
        other = _as_operator(matrix)
        if other.shape != self.shape:
            raise ValueError(f"matrices of shapes {self.shape} and {other.shape} cannot be added")
        return Operator(
            self.shape, lambda x: self @ x + other @ x, lambda x: self.T @ x + other.T @ x
        )

    __radd__ = __add__

    def __sub__(self, matrix: Operand) -> "Operator":
        return self + -_as_operator(matrix)

    def __rsub__(self, matrix: Operand) -> "Operator":
        return -self + _as_operator(matrix)

    def __getattr__(self, name: str) -> Operand:
        if name.startswith("_"):
            raise AttributeError(name)
        raise AttributeError(f"the matrices of this network have no {name}; {_BY_PRODUCTS}")

    def __getitem__(self, key: Operand) -> Operand:
        raise TypeError(f"the matrices of this network cannot be indexed; {_BY_PRODUCTS}")


class _SquareProduct(Traced):
    """An operator times a square constant: a value, unless it then multiplies as a matrix.

    In that case the other factor must still be sent.
    """

    def __init__(self, operator: Operator, value: Traced) -> None:
        super().__init__(value.entries)
        self._operator = operator

    def __matmul__(self, x: Operand) -> Operand:
        return self._operator @ x

    dot = __matmul__

    def __mul__(self, factor: Operand) -> Operand:
        value = Traced(self.entries) * factor
        return value if np.ndim(factor) else _SquareProduct(self._operator * factor, value)

    __rmul__ = __mul__

    def __neg__(self) -> Operand:
        return self * -1.0


_BY_PRODUCTS = "they switch or carry messages, so use them as in network.laplacian @ x"


def _as_operator(matrix: Operand) -> Operator:
    if isinstance(matrix, Operator):
        return matrix
    given = lift_dense(matrix)
    if given.ndim != 2:
        raise ValueError(f"a matrix is needed here, got shape {given.shape}")
    return Operator(
        given.shape, lambda x: apply(np.matmul, given, x), lambda x: apply(np.matmul, given.T, x)
    )


def matrix_operator(
    pattern: SparseMatrix, entries: Operand, prepare: Callable[[Traced, bool], Traced]
) -> Operator:
    """A CSR matrix with these entries, which multiplies ``prepare(x, is_transposed)``."""

    def transposed_times(x: Traced) -> Traced:
        numbers = np.arange(pattern.nnz), pattern.indices, pattern.indptr
        mirror = sparse.csr_array(numbers, pattern.shape).T.tocsr()
        return sparse_product(mirror, lift(entries)[mirror.data], prepare(x, True))

    return Operator(
        pattern.shape,
        lambda x: sparse_product(pattern, entries, prepare(x, False)),
        transposed_times,
    )
