"""The rules for sums, means, extremes, norms and differences along axes."""

import math
from functools import partial

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from dynsys.tracing.elementwise import truth
from dynsys.tracing.tape import Op
from dynsys.tracing.trace import active, entries_of
from dynsys.tracing.traced import RULES, Operand, Traced, apply, lift, rule

Axes = int | tuple[int, ...] | None
_OF_NOTHING = {Op.SUM: 0.0, Op.PROD: 1.0}


def _reduced(
    op: Op, a: Operand, axis: Axes = None, *, keepdims: bool = False, **others: Operand
) -> Operand:
    if others.pop("dtype", None) not in (None, float, np.float64) or others:
        return NotImplemented
    array, trace = lift(a), active()
    axes = normalize_axis_tuple(tuple(range(array.ndim)) if axis is None else axis, array.ndim)
    kept = [k for k in range(array.ndim) if k not in axes]
    lengths = [1 if k in axes else length for k, length in enumerate(array.shape)]
    shape = tuple(lengths if keepdims else [lengths[k] for k in kept])
    if not array.size:
        return Traced(np.full(shape, _OF_NOTHING[op], complex))
    rows, size = trace.span_of(array.entries.transpose(*kept, *axes)), math.prod(shape)
    span = trace.step(op, size, (rows,), width=array.size // size)
    return Traced(entries_of(span, shape), is_boolean=array.is_boolean and op in (Op.MAX, Op.MIN))


def _by_ufunc(op: Op, array: Operand, axis: Axes = 0, **options: Operand) -> Operand:
    return _reduced(op, array, axis, **options)


for _op, _ufunc, _functions in (
    (Op.SUM, np.add, [np.sum]),
    (Op.PROD, np.multiply, [np.prod]),
    (Op.MAX, np.maximum, [np.max, np.amax]),
    (Op.MIN, np.minimum, [np.min, np.amin]),
):
    RULES.update(dict.fromkeys(_functions, partial(_reduced, _op)))
    RULES[_ufunc, "reduce"] = partial(_by_ufunc, _op)

RULES[np.any] = lambda a, *args, **kwargs: _reduced(Op.MAX, truth(a), *args, **kwargs)
RULES[np.all] = lambda a, *args, **kwargs: _reduced(Op.MIN, truth(a), *args, **kwargs)
RULES[np.count_nonzero] = lambda a, *args, **kwargs: _reduced(Op.SUM, truth(a), *args, **kwargs)


@rule(np.ptp)
def _ptp(a: Operand, axis: Axes = None, *, keepdims: bool = False) -> Operand:
    array = lift(a)
    return array.max(axis, keepdims=keepdims) - array.min(axis, keepdims=keepdims)


@rule(np.mean)
def _mean(a: Operand, axis: Axes = None, **options: Operand) -> Operand:
    array = lift(a)
    total = _reduced(Op.SUM, array, axis, **options)
    return total if total is NotImplemented else total / (array.size // total.size)


@rule(np.average)
def _average(a: Operand, axis: Axes = None, weights: Operand = None, **others: Operand) -> Operand:
    if weights is None:
        return _mean(a, axis, **others)
    array, shares = lift(a), lift(weights)
    if others or (shares.shape != array.shape and not isinstance(axis, int)):
        return NotImplemented
    if isinstance(axis, int) and shares.shape != array.shape:
        array, axis = apply(np.moveaxis, array, axis, -1), -1
    return (array * shares).sum(axis) / shares.sum(axis)


@rule(np.var)
def _var(a: Operand, axis: Axes = None, *, ddof: int = 0, keepdims: bool = False) -> Operand:
    array = lift(a)
    squares = ((array - array.mean(axis, keepdims=True)) ** 2).sum(axis, keepdims=keepdims)
    return squares / (array.size // squares.size - ddof)


@rule(np.std)
def _std(a: Operand, axis: Axes = None, **options: Operand) -> Operand:
    return np.sqrt(_var(a, axis, **options))


@rule(np.linalg.norm)
def _norm(x: Operand, ord: Operand = None, axis: Axes = None, keepdims: bool = False) -> Operand:
    array = lift(x)
    is_of_vectors = isinstance(axis, int) or (axis is None and array.ndim == 1)
    if ord in (None, "fro") or (is_of_vectors and ord == 2):
        return np.sqrt((array * array).sum(axis, keepdims=keepdims))
    if not is_of_vectors or ord == 0:
        return NotImplemented
    sizes = abs(array)
    if math.isinf(ord):
        return _reduced(Op.MAX if ord > 0 else Op.MIN, sizes, axis, keepdims=keepdims)
    return (sizes**ord).sum(axis, keepdims=keepdims) ** (1 / ord)


@rule(np.cumsum)
def _cumsum(a: Operand, axis: int | None = None) -> Traced:
    entries, trace = lift(a).entries, active()
    rows = entries.ravel() if axis is None else np.moveaxis(entries, axis, -1)
    span = trace.step(Op.CUMSUM, rows.size, (trace.span_of(rows),), width=rows.shape[-1])
    return Traced(np.moveaxis(entries_of(span, rows.shape), -1, axis or 0))


RULES[np.add, "accumulate"] = lambda array, axis=0: _cumsum(array, axis)


@rule(np.diff)
def _diff(
    a: Operand, n: int = 1, axis: int = -1, prepend: Operand = None, append: Operand = None
) -> Operand:
    array = lift(a)
    edge = [1 if k == axis % array.ndim else length for k, length in enumerate(array.shape)]
    parts = [lift(part) for part in (prepend, array, append) if part is not None]
    parts = [part if part.shape else apply(np.broadcast_to, part, edge) for part in parts]
    rows = apply(np.moveaxis, apply(np.concatenate, parts, axis), axis, 0)
    for _ in range(n):
        rows = rows[1:] != rows[:-1] if rows.is_boolean else rows[1:] - rows[:-1]
    return np.moveaxis(rows, 0, axis)


@rule(np.trace)
def _trace(a: Operand, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Operand:
    return lift(a).diagonal(offset, axis1, axis2).sum(-1)


def _first_extreme(op: Op, a: Operand, axis: int | None = None) -> Operand:
    rows = lift(a).ravel() if axis is None else apply(np.moveaxis, a, axis, -1)
    count = rows.shape[-1]
    is_extreme = rows == _reduced(op, rows, -1, keepdims=True)
    return np.where(is_extreme, np.arange(count), count).min(-1)


RULES[np.argmax] = partial(_first_extreme, Op.MAX)
RULES[np.argmin] = partial(_first_extreme, Op.MIN)
