"""Matrices that are known by their products, since those do more than multiply.

A network's matrix sends the factor on its right. But Python groups ``D @ L @ x`` from the left, and
``X @ L`` may as well be a value that is wanted. So a product of two-dimensional factors stays an
`Operator`, and its use decides which it is.
"""

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NoReturn, Self

import numpy as np
from scipy import sparse

from dynsys.arguments import Shape, SparseMatrix
from dynsys.tracing import refusals
from dynsys.tracing.elementwise import on_lifted
from dynsys.tracing.products import sparse_product
from dynsys.tracing.trace import Entries, refuse
from dynsys.tracing.traced import (
    COMPLEX,
    RULES,
    Operand,
    Rule,
    Traced,
    apply,
    changes,
    dispatched,
    is_complex,
    leaves,
    lift,
    lift_dense,
    mapped,
    rule,
)

Product = Callable[[Traced], Operand]


@dataclass(frozen=True)
class LinearMap:
    """How a matrix multiplies a vector or the columns of an array, and how to get its entries."""

    shape: Shape
    times: Product
    transposed_times: Product
    dense: Callable[[], Traced]
    #: Whether a product may send its other factor, so that the grouping matters.
    sends: bool = False
    #: Whether it is, or has as a factor, an array of the agents' values.
    is_value: bool = False

    @classmethod
    def by_products(cls, shape: Shape, times: Product, transposed: Product, *, sends: bool) -> Self:
        """One that is no value. If it sends, its entries would bypass the messages."""

        def dense() -> Traced:
            if sends:
                refuse(refusals.ENTRIES)
            return lift(times(lift(np.eye(shape[1]))))

        return cls(shape, times, transposed, cache(dense), sends)

    @property
    def T(self) -> "LinearMap":
        """The transpose."""
        return replace(
            self,
            shape=self.shape[::-1],
            times=self.transposed_times,
            transposed_times=self.times,
            dense=lambda: self.dense().T,
        )

    def __matmul__(self, x: Traced) -> Traced:
        if self.is_value and not changes(x):
            return lift(self.dense() @ x)
        return lift(self.times(x))


class Operator(Traced):
    """It stays one when transposed, scaled, added or multiplied. Other uses take its entries."""

    is_boolean = False

    def __init__(self, linear_map: LinearMap) -> None:
        self._linear_map = linear_map
        self._entries: Entries | None = None

    @property
    def linear_map(self) -> LinearMap:
        """What it is, unless it `was_assigned_to`."""
        return self._linear_map

    @property
    def entries(self) -> Entries:  # type: ignore[override]
        """A copy, so that an assignment leaves what was made of this operator as it is."""
        if self._entries is None:
            self._entries = self.linear_map.dense().entries.astype(complex)
        return self._entries

    @property
    def shape(self) -> Shape:
        """As for NumPy."""
        return self.linear_map.shape

    @property
    def size(self) -> int:
        """As for NumPy."""
        return self.shape[0] * self.shape[1]

    @property
    def dtype(self) -> np.dtype[np.generic]:
        """As for NumPy."""
        return np.dtype(float)

    @property
    def is_constant(self) -> bool:
        """Its products are made in the run."""
        return False

    @property
    def was_assigned_to(self) -> bool:
        """Whether its entries are no longer those of its linear map."""
        if self._entries is None:
            return False
        return not np.array_equal(self._entries, self.linear_map.dense().entries, equal_nan=True)

    def overwrite(self, result: Operand) -> None:
        """As for `Traced`. The entries are not worked out if nothing has asked for them."""
        if isinstance(result, Operator):
            self._linear_map = result.linear_map
        if self._entries is not None or not isinstance(result, Operator):
            self[...] = result

    def toarray(self) -> "Operator":
        """As for SciPy. It is the same in any format."""
        return Operator(self.linear_map)

    todense = tocsr = tocsc = toarray

    def multiply(self, factor: Operand) -> Operand:
        """As for SciPy."""
        return self * factor

    def call(
        self, key: object, function: Rule, args: tuple[Operand, ...], kwargs: Mapping[str, Operand]
    ) -> Operand:
        """A function of this and other arguments."""
        if any(map(is_complex, leaves(args))):
            return RULES[COMPLEX](key, function, args, kwargs)
        operators = [leaf for leaf in leaves(args) if isinstance(leaf, Operator)]
        if key in _RULES and operators and not any(each.was_assigned_to for each in operators):
            result = _RULES[key](*args, **kwargs)
            if result is not NotImplemented:
                return result
        return dispatched(key, function, mapped(_as_array, args), mapped(_as_array, dict(kwargs)))


class _Transposed(Operator):
    """A view, as in NumPy: a change to either shows in the other."""

    def __init__(self, original: Operator) -> None:
        self._original = original

    @property
    def linear_map(self) -> LinearMap:
        return self._original.linear_map.T

    @property
    def entries(self) -> Entries:  # type: ignore[override]
        return self._original.entries.T

    @property
    def was_assigned_to(self) -> bool:
        return self._original.was_assigned_to

    def overwrite(self, result: Operand) -> None:
        self._original.overwrite(result.T)


def _as_array(leaf: Operand) -> Operand:
    return Traced(leaf.entries) if isinstance(leaf, Operator) else leaf


def network_matrix(
    pattern: SparseMatrix,
    entries: Operand,
    received: Callable[[Traced, bool], Traced],
    *,
    sends: bool,
) -> Operator:
    """A CSR matrix with these entries, which multiplies ``received(x, is_transposed)``."""

    def times(x: Traced) -> Traced:
        return sparse_product(pattern, entries, received(x, False))

    def transposed_times(x: Traced) -> Traced:
        numbers = np.arange(pattern.nnz), pattern.indices, pattern.indptr
        mirror = sparse.csr_array(numbers, pattern.shape).T.tocsr()
        return sparse_product(mirror, lift(entries)[mirror.data], received(x, True))

    return Operator(LinearMap.by_products(pattern.shape, times, transposed_times, sends=sends))


def _as_it_is_now(value: Operand) -> Traced:
    """It is used later, when the function may have assigned to it."""
    entries = lift(value).entries
    return Traced(entries.copy() if entries.flags.writeable else entries)


def _diagonal(entries: Operand) -> LinearMap:
    scales = _as_it_is_now(entries)

    def times(x: Traced) -> Operand:
        return (scales * x.T).T

    shape = len(scales), len(scales)
    return LinearMap(shape, times, times, lambda: lift(np.diag(scales)))


def _map_of(matrix: Operand) -> LinearMap:
    """Any array is taken for values, unless it is sparse, or diagonal and changing."""
    if isinstance(matrix, Operator):
        return matrix.linear_map
    given = matrix if sparse.issparse(matrix) else _as_it_is_now(matrix)
    if changes(given) and given.shape[0] == given.shape[1] > 1:
        diagonal = np.diagonal(given.entries)
        if np.count_nonzero(given.entries) == np.count_nonzero(diagonal):
            return _diagonal(Traced(diagonal))
    return LinearMap(
        given.shape,
        times=partial(apply, np.matmul, given),
        transposed_times=partial(apply, np.matmul, given.T),
        dense=partial(lift, given),
        is_value=not sparse.issparse(given),
    )


def _chained(left: LinearMap, right: LinearMap) -> LinearMap:
    """As a value, it is the rightmost value among its factors, multiplied by the others."""
    chain = LinearMap.by_products(
        (left.shape[0], right.shape[1]),
        lambda x: left @ (right @ x),
        lambda x: right.T @ (left.T @ x),
        sends=left.sends or right.sends,
    )
    if right.is_value:
        return replace(chain, dense=cache(lambda: left @ right.dense()), is_value=True)
    if left.is_value:
        return replace(chain, dense=cache(lambda: (right.T @ left.dense().T).T), is_value=True)
    return chain


def _matmul(a: Operand, b: Operand) -> Operand:
    if not {a.ndim, b.ndim} <= {1, 2}:
        return NotImplemented
    if a.shape[-1] != b.shape[0]:
        raise ValueError(f"shapes {a.shape} and {b.shape} do not fit in a matrix product")
    if b.ndim == 1:
        return a.linear_map @ b
    if a.ndim == 1:
        return b.linear_map.T @ a
    left, right = _map_of(a), _map_of(b)
    if not changes(a):
        left = replace(left, is_value=False)
    chain = _chained(left, right)
    if isinstance(b, Operator) or not right.is_value:
        return Operator(chain)
    return _with_array(chain, b)


def _with_array(product: LinearMap, array: Traced) -> Traced:
    """In ``L @ array @ y``, y may hold the agents' states, or be a gain on what they received.

    An array with fewer columns than rows suggests the second, and a constant one the first.
    """
    is_narrow = array.shape[1] < array.shape[0]
    if changes(array) and (is_narrow or not product.sends):
        return product.dense()
    if product.sends and (changes(array) or is_narrow):
        unclear = partial(_refuse_grouping, refusals.place_now())
        product = replace(product, times=unclear, transposed_times=unclear)
    return Operator(product)


def _refuse_grouping(place: str, x: Traced) -> NoReturn:
    refuse(refusals.GROUPING, place)


def _combined(ufunc: np.ufunc, a: Operand, b: Operand) -> Operand:
    """A sum or a difference."""
    if a.shape != b.shape:
        return NotImplemented
    left, right = _map_of(a), _map_of(b)
    total = LinearMap(
        left.shape,
        times=lambda x: ufunc(left @ x, right @ x),
        transposed_times=lambda x: ufunc(left.T @ x, right.T @ x),
        dense=cache(lambda: lift(ufunc(left.dense(), right.dense()))),
        sends=left.sends or right.sends,
        is_value=all(each.linear_map.is_value for each in (a, b) if isinstance(each, Operator)),
    )
    return Operator(total)


def _multiply(a: Operand, b: Operand) -> Operand:
    """By a number, by one for each row, or by one for each column."""
    matrix, factor = (a, b) if isinstance(a, Operator) else (b, a)
    own, (rows, columns) = matrix.linear_map, matrix.shape
    if isinstance(factor, Operator) or sparse.issparse(factor) or factor.ndim > 2:
        return NotImplemented
    if factor.size == 1:
        return Operator(_scaled(own, _as_it_is_now(factor.reshape(()))))
    if factor.shape == (rows, 1):
        return Operator(_chained(_diagonal(factor.ravel()), own))
    if factor.shape in ((columns,), (1, columns)):
        return Operator(_chained(own, _diagonal(factor.ravel())))
    return NotImplemented


def _scaled(matrix: LinearMap, factor: Traced) -> LinearMap:
    """The factor comes last, so that it is not sent."""
    return replace(
        matrix,
        times=lambda x: factor * matrix.times(x),
        transposed_times=lambda x: factor * matrix.transposed_times(x),
        dense=cache(lambda: lift(factor * matrix.dense())),
    )


def _divide(a: Operand, b: Operand) -> Operand:
    return NotImplemented if isinstance(b, Operator) else _multiply(a, lift(1 / lift(b)))


def _transpose(a: Operator, axes: Operand = None) -> Operand:
    return _Transposed(a) if axes is None else NotImplemented


def _copy(a: Operand, *args: Operand, **options: Operand) -> Operand:
    """A matrix stays one. The copy of a value is a plain array."""
    is_matrix = isinstance(a, Operator) and not a.linear_map.is_value
    return a.toarray() if is_matrix and not (args or options) else NotImplemented


def _sum(a: Operator, axis: int | None = None, *, keepdims: bool = False) -> Operand:
    """Of each row or column, as a product with ones."""
    if a.linear_map.is_value or axis not in (-2, -1, 0, 1):
        return NotImplemented
    matrix = a.linear_map if axis in (1, -1) else a.linear_map.T
    sums = matrix @ lift(np.ones(matrix.shape[1]))
    return np.expand_dims(sums, axis) if keepdims else sums


def _kron(a: Operand, b: Operand, format: str | None = None) -> Operand:
    """As in (L ⊗ I) x, where x has each agent's values in turn."""
    if any(lift_dense(each).ndim != 2 for each in (a, b)):
        return NotImplemented
    if any(each.linear_map.is_value for each in (a, b) if isinstance(each, Operator)):
        return NotImplemented
    outer, inner = _map_of(a), _map_of(b)
    product = LinearMap.by_products(
        (outer.shape[0] * inner.shape[0], outer.shape[1] * inner.shape[1]),
        partial(_kron_times, outer, inner),
        partial(_kron_times, outer.T, inner.T),
        sends=outer.sends or inner.sends,
    )
    return Operator(product)


def _kron_times(outer: LinearMap, inner: LinearMap, x: Traced) -> Operand:
    """Each factor works along one axis of x. The one that sends goes first."""
    grid = x.reshape(outer.shape[1], inner.shape[1], -1)
    steps = [(1, inner), (0, outer)] if inner.sends else [(0, outer), (1, inner)]
    for axis, factor in steps:
        rows = np.moveaxis(grid, axis, 0)
        product = factor @ rows.reshape(len(rows), -1)
        grid = np.moveaxis(product.reshape(-1, *rows.shape[1:]), 0, axis)
    return grid.reshape(-1, *x.shape[1:])


@rule(sparse.diags, sparse.diags_array)
def _diags(
    diagonals: Operand, offsets: Operand = 0, shape: Operand = None, format: str | None = None
) -> Operator:
    entries = lift(diagonals)
    if entries.ndim != 1 or np.any(offsets) or shape not in (None, (len(entries),) * 2):
        raise TypeError("of values that change, only the main diagonal is traced; use np.diag")
    return Operator(_diagonal(entries))


_UFUNCS: dict[np.ufunc, Rule] = {
    np.matmul: _matmul,
    np.add: partial(_combined, np.add),
    np.subtract: partial(_combined, np.subtract),
    np.multiply: _multiply,
    np.divide: _divide,
    np.negative: lambda a: _multiply(a, lift(-1.0)),
    np.positive: Operator.toarray,
}
#: What keeps an operator. Each may return NotImplemented, and then the entries are taken.
_RULES: dict[object, Rule] = {
    **{ufunc: partial(on_lifted, own) for ufunc, own in _UFUNCS.items()},
    **dict.fromkeys([np.dot, np.linalg.matmul], partial(on_lifted, _matmul)),
    **dict.fromkeys([np.kron, sparse.kron], _kron),
    np.transpose: _transpose,
    **dict.fromkeys([np.copy, np.array, np.asarray], _copy),
    np.sum: _sum,
    np.shape: operator.attrgetter("shape"),
    np.ndim: operator.attrgetter("ndim"),
}
