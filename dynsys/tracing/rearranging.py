"""The rules for making, indexing and rearranging arrays. Few of them cost a step."""

import math
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from dynsys.tracing import refusals
from dynsys.tracing.elementwise import truth
from dynsys.tracing.selections import Selection
from dynsys.tracing.tape import Op
from dynsys.tracing.trace import active, entries_of, refuse
from dynsys.tracing.traced import (
    ASSIGN,
    LOOK_UP,
    RULES,
    VIEWS,
    Operand,
    Rule,
    Traced,
    assignable,
    changes,
    leaves,
    lift,
    mapped,
    plain,
    rule,
)

#: Functions that only move the entries of their first argument.
MOVING = (
    *(np.reshape, np.ravel, np.transpose, np.matrix_transpose, np.swapaxes, np.moveaxis),
    *(np.squeeze, np.expand_dims, np.broadcast_to, np.flip, np.flipud, np.fliplr, np.rot90),
    *(np.roll, np.tile, np.repeat, np.resize, np.delete, np.take_along_axis, np.copy),
    *(np.diag, np.diagflat, np.diagonal, np.tril, np.triu),
    *(np.split, np.array_split, np.hsplit, np.vsplit),
)
#: Functions that join the arrays that their first argument lists.
JOINING = (np.concatenate, np.stack, np.hstack, np.vstack, np.dstack, np.column_stack, np.block)
_COPYING_PADS = ("constant", "edge", "wrap", "reflect", "symmetric")


def _arrays(entries: Operand, *, is_boolean: bool) -> Operand:
    def array(part: Operand) -> Traced:
        part = np.asarray(part)
        is_new = part.dtype.kind == "f" and part.flags.writeable
        return Traced(part.astype(complex) if is_new else part, is_boolean=is_boolean)

    return mapped(array, entries)


def _moved(function: Rule, array: Operand, /, *args: Operand, **kwargs: Operand) -> Operand:
    if changes((*args, *kwargs.values())):
        return NotImplemented
    given = lift(array)
    moved = function(given.entries, *plain(args), **plain(kwargs))
    return _arrays(moved, is_boolean=given.is_boolean)


def _joined(function: Rule, arrays: Operand, /, *args: Operand, **kwargs: Operand) -> Operand:
    if kwargs.pop("dtype", float) not in (float, np.float64):
        return NotImplemented
    entries = mapped(lambda leaf: lift(leaf).entries, arrays)
    is_boolean = all(lift(leaf).is_boolean for leaf in leaves(arrays))
    return _arrays(function(entries, *args, **kwargs), is_boolean=is_boolean)


def _each(function: Rule, *arrays: Operand, **kwargs: Operand) -> Operand:
    given = [lift(array) for array in arrays]
    results = function(*[array.entries for array in given], **kwargs)
    if not isinstance(results, tuple | list):
        return _arrays(results, is_boolean=given[0].is_boolean)
    pairs = zip(results, given, strict=True)
    return tuple(_arrays(result, is_boolean=array.is_boolean) for result, array in pairs)


RULES.update({function: partial(_moved, function) for function in MOVING})
RULES.update({function: partial(_joined, function) for function in JOINING})
for _function in (np.atleast_1d, np.atleast_2d, np.broadcast_arrays, np.meshgrid):
    RULES[_function] = partial(_each, _function)
VIEWS.update(MOVING, [np.asarray, np.asanyarray, np.atleast_1d, np.atleast_2d])


@rule(np.shape)
def _shape(a: Operand) -> Operand:
    return lift(a).shape


@rule(np.ndim)
def _ndim(a: Operand) -> int:
    return lift(a).ndim


@rule(np.size)
def _size(a: Operand, axis: int | None = None) -> int:
    return int(np.size(lift(a).entries, axis))


@rule(np.isscalar)
def _isscalar(element: Operand) -> bool:
    return isinstance(element, Traced) and not element.shape


@rule(np.real)
def _real(val: Operand) -> Traced:
    return lift(val)


@rule(np.imag)
def _imag(val: Operand) -> Traced:
    return lift(val).imag


@rule(np.asarray, np.asanyarray, np.ascontiguousarray)
def _asarray(a: Operand, dtype: DTypeLike | None = None, **layout: Operand) -> Operand:
    given = lift(a)
    if dtype is None or np.dtype(dtype) in (given.dtype, object):
        return given
    if given.is_constant:
        return assignable(given.known().astype(dtype))
    kind = np.dtype(dtype).kind
    if kind == "b":
        return truth(given)
    if kind == "c":
        return given + 0j
    numbers = Traced(given.entries.copy())
    return numbers if kind == "f" or given.is_boolean else np.trunc(numbers)


@rule(np.array)
def _array(
    a: Operand, dtype: DTypeLike | None = None, *, ndmin: int = 0, **layout: Operand
) -> Operand:
    array = _asarray(a, dtype).copy()
    return array.reshape((1,) * (ndmin - array.ndim) + array.shape)


@rule(np.full)
def _full(shape: Operand, fill_value: Operand, dtype: DTypeLike | None = None) -> Operand:
    return np.broadcast_to(_asarray(fill_value, dtype), plain(shape)).copy()


@rule(np.full_like)
def _full_like(
    a: Operand, fill_value: Operand, dtype: DTypeLike | None = None, *, shape: Operand = None
) -> Operand:
    like = lift(a)
    filled = _full(like.shape if shape is None else shape, fill_value, dtype or like.dtype)
    return assignable(filled.known()) if filled.is_constant else filled


RULES[np.zeros_like] = RULES[np.empty_like] = lambda a, *args, **kwargs: _full_like(
    a, 0, *args, **kwargs
)
RULES[np.ones_like] = lambda a, *args, **kwargs: _full_like(a, 1, *args, **kwargs)


@rule(np.append)
def _append(arr: Operand, values: Operand, axis: int | None = None) -> Operand:
    return _joined(np.concatenate, [lift(arr), lift(values)], axis=axis)


@rule(np.insert)
def _insert(arr: Operand, obj: Operand, values: Operand, axis: int | None = None) -> Traced:
    entries = lift(arr).entries.astype(complex)
    return Traced(np.insert(entries, plain(obj), lift(values).entries, axis))


@rule(np.pad)
def _pad(array: Operand, pad_width: Operand, mode: str = "constant", **options: Operand) -> Operand:
    if mode not in _COPYING_PADS or set(options) - {"constant_values"}:
        return NotImplemented
    values = {key: lift(value).entries for key, value in options.items()}
    pad: Rule = np.pad
    given = lift(array)
    entries = pad(given.entries.astype(complex), plain(pad_width), mode, **values)
    return Traced(entries, is_boolean=given.is_boolean)


@rule(np.fill_diagonal)
def _fill_diagonal(a: Operand, val: Operand) -> None:
    a[(np.arange(min(a.shape)),) * a.ndim] = val


@rule(np.copyto)
def _copyto(dst: Operand, src: Operand, *, where: Operand = True) -> None:
    dst[...] = np.where(where, lift(src), dst)


@rule(np.take)
def _take(a: Operand, indices: Operand, axis: int | None = None, mode: str = "raise") -> Operand:
    if not changes(indices):
        return _moved(np.take, a, indices, axis, mode=mode)
    if axis or mode != "raise":
        return NotImplemented
    return (lift(a).ravel() if axis is None else lift(a))[lift(indices)]


@rule(LOOK_UP)
def _look_up(table: Traced, key: Operand) -> Traced | Selection:
    """Indexing by a mask or whole numbers that change. Outside the table it gives NaN."""
    key = key if isinstance(key, tuple) else (key,)
    moving = {axis: lift(index) for axis, index in enumerate(key) if changes(index)}
    if len(key) == 1 and moving[0].is_boolean:
        return Selection.of(table, moving[0])
    if any(index.is_boolean for index in moving.values()):
        refuse(refusals.SELECTION)
    if any(index is None or index is Ellipsis for index in key):
        raise IndexError("an index that changes cannot stand beside None or an ellipsis")
    # NumPy works out the result's shape, and each entry's place where those indices are zero.
    at_zero = [np.zeros(moving[k].shape, int) if k in moving else key[k] for k in range(len(key))]
    place = lift(np.arange(table.size).reshape(table.shape)[plain(tuple(at_zero))])
    for axis, index in moving.items():
        length, stride = table.shape[axis], math.prod(table.shape[axis + 1 :])
        offsets = _entry_of(lift(np.arange(length) * float(stride)), index)
        place = place + _spread(offsets, table.shape, at_zero, axis)
    return Traced(_entry_of(table, place).entries, is_boolean=table.is_boolean)


@rule(ASSIGN)
def _assigned(array: Traced, key: Operand, value: Operand) -> Operand:
    """The whole array, after an assignment by a mask or whole numbers that change."""
    numbers = np.arange(array.size)
    places = _look_up(lift(numbers.reshape(array.shape)), key)
    if isinstance(places, Selection):
        return np.where(places.mask, places.spread(value), array)
    flat, values = array.ravel(), np.broadcast_to(lift(value), places.shape)
    for place, each in zip(places.ravel(), values.ravel(), strict=True):
        flat = np.where(np.isnan(place), np.nan, np.where(place == numbers, each, flat))
    return flat.reshape(array.shape)


def _spread(values: Traced, shape: tuple[int, ...], key: list[Operand], axis: int) -> Traced:
    """Values that go with the index on an axis, arranged as the result of indexing is."""
    lengths = [values.size if k == axis else length for k, length in enumerate(shape)]
    along_axis = values.entries.reshape([-1 if k == axis else 1 for k in range(len(shape))])
    positions = np.arange(values.size).reshape(values.shape)
    own_key = (*key[:axis], positions, *key[axis + 1 :])
    return Traced(np.asarray(np.broadcast_to(along_axis, lengths)[plain(own_key)]))


def _entry_of(table: Traced, index: Traced) -> Traced:
    trace = active()
    operands = trace.span_of(index.entries), trace.span_of(table.entries)
    return Traced(entries_of(trace.step(Op.TAKE, index.size, operands), index.shape))


@rule(
    np.nonzero,
    np.flatnonzero,
    np.argwhere,
    np.unique,
    np.extract,
    np.compress,
    np.trim_zeros,
    np.setdiff1d,
)
def _of_changing_length(*args: Operand, **kwargs: Operand) -> None:
    refuse(refusals.SELECTION)
