"""The rules for products of vectors and matrices, and for sums by index."""

import math
import operator
from functools import partial, reduce

import numpy as np
from scipy import sparse

from dynsys.arguments import Floats, SparseMatrix
from dynsys.jit.kernels import kernel
from dynsys.tracing.calls import call
from dynsys.tracing.tape import Op
from dynsys.tracing.trace import active, entries_of
from dynsys.tracing.traced import (
    RULES,
    Operand,
    Traced,
    apply,
    changes,
    lift,
    lift_dense,
    plain,
    rule,
)

#: A dense product takes an entry about four times as fast as a sparse one does.
_SPARSE_SHARE = 0.25


def sparse_product(pattern: SparseMatrix, entries: Operand, x: Traced) -> Traced:
    """A CSR matrix with these stored entries, which may be traced, times a vector or a matrix."""
    if x.ndim not in (1, 2) or len(x) != pattern.shape[1]:
        raise ValueError(f"a matrix of shape {pattern.shape} cannot multiply shape {x.shape}")
    shape, stored = (pattern.shape[0], *x.shape[1:]), lift(entries).entries
    if not (pattern.nnz and x.size):
        return Traced(np.zeros(shape, complex))
    if (columns := math.prod(shape[1:])) > 1:
        numbers = (np.arange(1, pattern.nnz + 1), pattern.indices, pattern.indptr)
        numbered = sparse.csr_array(numbers, pattern.shape)
        pattern = sparse.kron(numbered, sparse.eye_array(columns, dtype=int, format="csr"), "coo")
        pattern = pattern.tocsr()
        pattern.eliminate_zeros()
        stored = stored[pattern.data - 1]
    trace = active()
    span = trace.step(
        Op.SPARSE_PRODUCT,
        math.prod(shape),
        (trace.span_of(stored),),
        slots=trace.slots_of(x.entries)[pattern.indices],
        pointers=pattern.indptr.astype(np.int64),
    )
    return Traced(entries_of(span, shape))


def _as_sparse(matrix: Operand) -> SparseMatrix | None:
    """The matrix in CSR form, if it is constant and mostly zero."""
    if sparse.issparse(matrix):
        return sparse.csr_array(matrix) if matrix.format != "csr" else matrix
    if matrix.ndim == 2 and matrix.is_constant:
        values = matrix.known()
        if np.count_nonzero(values) < _SPARSE_SHARE * values.size:
            return sparse.csr_array(values.astype(np.float64))
    return None


@rule(np.matmul, np.linalg.matmul)
def _matmul(a: Operand, b: Operand) -> Operand:
    a, b = lift_dense(a), lift_dense(b)
    if not (a.ndim and b.ndim) or a.shape[-1] != b.shape[-2 if b.ndim > 1 else 0]:
        raise ValueError(f"shapes {a.shape} and {b.shape} do not fit in a matrix product")
    if max(a.ndim, b.ndim) > 2:
        a, b = lift(a), lift(b)
        if b.ndim == 1:
            return (a * b).sum(-1)
        return ((a[..., None] if a.ndim > 1 else a[:, None]) * _rows_of(a, b)).sum(-2)
    if (matrix := _as_sparse(a)) is not None:
        return sparse_product(matrix, matrix.data, b)
    if (matrix := _as_sparse(b)) is not None:
        return _matmul(matrix.T, a.T).T
    shape, trace = a.shape[:-1] + b.shape[1:], active()
    if not (a.size and b.size):
        return Traced(np.zeros(shape, complex))
    operands = trace.span_of(a.entries), trace.span_of(b.entries)
    span = trace.step(Op.DENSE_PRODUCT, math.prod(shape), operands, width=len(b))
    product = Traced(entries_of(span, shape))
    return product > 0 if a.is_boolean and b.is_boolean else product


def _rows_of(a: Traced, b: Traced) -> Operand:
    """A stack of matrices b, with an axis for the rows of a if that has any."""
    return b[..., None, :, :] if a.ndim > 1 else b


@rule(np.dot)
def _dot(a: Operand, b: Operand) -> Operand:
    a, b = lift_dense(a), lift_dense(b)
    if not (a.ndim and b.ndim):
        return lift(a) * lift(b)
    return _matmul(a, b) if b.ndim <= 2 else _tensordot(a, b, ([-1], [-2]))


@rule(np.tensordot)
def _tensordot(a: Operand, b: Operand, axes: Operand = 2) -> Operand:
    a, b = lift(a), lift(b)
    left, right = (range(-axes, 0), range(axes)) if isinstance(axes, int) else axes
    left, right = np.atleast_1d(left).tolist(), np.atleast_1d(right).tolist()
    count = len(left)
    a, b = np.moveaxis(a, left, range(-count, 0)), np.moveaxis(b, right, range(count))
    inner = math.prod(b.shape[:count])
    product = _matmul(a.reshape(-1, inner), b.reshape(inner, -1))
    return product.reshape(a.shape[: a.ndim - count] + b.shape[count:])


RULES[np.inner] = lambda a, b: _dot(a, lift(b).T) if lift(b).ndim <= 2 else NotImplemented
RULES[np.vdot] = lambda a, b: _matmul(lift(a).ravel(), lift(b).ravel())
RULES[np.outer] = lambda a, b: lift(a).reshape(-1, 1) * lift(b).ravel()
RULES[np.vecdot] = lambda a, b, axis=-1: (lift(a) * lift(b)).sum(axis)


@rule(np.kron, sparse.kron)
def _kron(a: Operand, b: Operand, format: str | None = None) -> Traced:
    a, b = lift(a), lift(b)
    ndim = max(a.ndim, b.ndim)
    outer, inner = ((1,) * (ndim - each.ndim) + each.shape for each in (a, b))
    spread_a = a.reshape([k for length in outer for k in (length, 1)])
    spread_b = b.reshape([k for length in inner for k in (1, length)])
    return lift((spread_a * spread_b).reshape(np.multiply(outer, inner, dtype=int).tolist()))


@rule(np.cross)
def _cross(a: Operand, b: Operand, **axes: Operand) -> Operand:
    a, b = lift(a), lift(b)
    if axes or a.shape[-1] != 3 or b.shape[-1] != 3:
        return NotImplemented
    following, previous = [1, 2, 0], [2, 0, 1]
    return a[..., following] * b[..., previous] - a[..., previous] * b[..., following]


@rule(np.einsum)
def _einsum(subscripts: Operand, *operands: Operand, optimize: Operand = False) -> Operand:
    is_logical = all(lift(operand).is_boolean for operand in operands)
    if not isinstance(subscripts, str) or "." in subscripts or is_logical:
        return NotImplemented
    terms, arrow, result = subscripts.replace(" ", "").partition("->")
    letters = sorted(set(terms) - {","})
    kept = list(result) if arrow else [each for each in letters if terms.count(each) == 1]
    order = kept + [each for each in letters if each not in kept]
    factors = []
    for term, operand in zip(terms.split(","), operands, strict=True):
        own = "".join(each for each in order if each in term)
        entries = np.asarray(np.einsum(f"{term}->{own}", lift(operand).entries))  # only a view
        factors.append(Traced(entries[tuple(slice(None) if k in own else None for k in order)]))
    return reduce(operator.mul, factors).sum(tuple(range(len(kept), len(order))))


def _summed_into(size: int, places: Operand, values: Traced) -> Traced:
    """For each of ``size`` places, the sum of the values that go there."""
    places = np.ravel(places)
    ones = (np.ones(places.size), (places, np.arange(places.size)))
    matrix = sparse.csr_array(ones, (size, places.size))
    return sparse_product(matrix, matrix.data, values.ravel())


@rule(np.bincount)
def _bincount(x: Operand, weights: Operand = None, minlength: int = 0) -> Operand:
    if changes(x):
        return NotImplemented
    places = np.asarray(plain(x))
    return _summed_into(max(places.max(initial=-1) + 1, minlength), places, lift(weights))


def _at(ufunc: np.ufunc, a: Operand, indices: Operand, b: Operand) -> None:
    places = np.arange(a.size).reshape(a.shape)[plain(indices)]
    values = apply(np.broadcast_to, lift(b), np.shape(places))
    a[...] = ufunc(a, _summed_into(a.size, places, values).reshape(a.shape))


RULES[np.add, "at"] = partial(_at, np.add)
RULES[np.subtract, "at"] = partial(_at, np.subtract)


@rule(np.linalg.inv)
def _inv(a: Operand) -> Operand:
    return _solve(a, np.eye(lift(a).shape[-1]))


@rule(np.linalg.solve)
def _solve(a: Operand, b: Operand) -> Operand:
    a, b = lift(a), lift(b)
    if a.ndim < 2 or not b.ndim or {a.shape[-2], b.shape[-2:][0]} != {a.shape[-1]}:
        raise ValueError(f"shapes {a.shape} and {b.shape} do not make a linear system")
    if b.ndim == 1:
        return _solve(a, b[:, None])[..., 0]
    if a.is_constant:
        return _matmul(np.linalg.inv(a.known()), b)
    stack = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    parts = [np.broadcast_to(each, stack + each.shape[-2:]) for each in (a, b)]
    systems = np.concatenate(parts, axis=-1).reshape(-1, a.shape[-1], a.shape[-1] + b.shape[-1])
    solved = call(_eliminate, (), [lift(systems)], systems.shape, rows=len(systems))
    return solved[..., a.shape[-1] :].reshape(stack + b.shape[-2:])


@kernel(borrows=True)
def _eliminate(data: tuple[()], systems: Floats, solved: Floats, start: int, stop: int) -> None:
    """Gauss–Jordan elimination of each [A | B], with partial pivoting.

    The systems are small, such as a mass matrix, for which a call to LAPACK takes far longer.
    """
    size, width = systems.shape[1:]
    for s in range(start, stop):
        m = solved[s]
        for i in range(size):
            for j in range(width):
                m[i, j] = systems[s, i, j]
        for k in range(size):
            best = k
            for i in range(k + 1, size):
                if abs(m[i, k]) > abs(m[best, k]):
                    best = i
            pivot = m[best, k]
            for j in range(k, width):
                value = m[best, j] / pivot
                m[best, j] = m[k, j]
                m[k, j] = value
            for i in range(size):
                factor = m[i, k]
                if i != k:
                    for j in range(k, width):
                        m[i, j] -= factor * m[k, j]
