"""The rules for what works entry by entry."""

import math
from functools import partial, reduce

import numpy as np
from scipy import sparse, special

from dynsys.tracing import refusals
from dynsys.tracing.tape import Op
from dynsys.tracing.trace import active, entries_of, refuse
from dynsys.tracing.traced import (
    RULES,
    Operand,
    Rule,
    Traced,
    apply,
    changes,
    lift,
    lift_dense,
    plain,
    rule,
)

#: Up to here a whole power is a few products, which are faster than the C library's ``pow``.
_LARGEST_EXPANDED_POWER = 16
_COMPARISONS = (Op.LESS, Op.LESS_EQUAL, Op.EQUAL)


def elementwise(op: Op, *operands: Operand, is_boolean: bool = False) -> Traced:
    """One step on operands that are broadcast together."""
    trace, arrays = active(), [lift(operand).entries for operand in operands]
    shape = arrays[0].shape
    for array in arrays:
        if array.shape not in (shape, ()):
            shape = np.broadcast_shapes(shape, array.shape) if shape else array.shape
    if not (size := math.prod(shape)):
        return Traced(np.zeros(shape, complex), is_boolean=is_boolean)
    span = trace.step(op, size, tuple([trace.span_of(array, shape) for array in arrays]))
    return Traced(entries_of(span, shape), is_boolean=is_boolean or op in _COMPARISONS)


def truth(x: Operand) -> Traced:
    """Whether each entry is not zero."""
    x = lift(x)
    return x if x.is_boolean else lift(np.not_equal(x, 0))


@rule(np.where)
def _where(condition: Operand, *choices: Operand) -> Traced:
    if not choices:
        refuse(refusals.SELECTION)
    yes, no = map(lift, choices)
    is_boolean = yes.is_boolean and no.is_boolean
    if changes(condition):
        return elementwise(Op.WHERE, condition, yes, no, is_boolean=is_boolean)
    entries = np.where(plain(condition), yes.entries, no.entries).astype(complex)
    return Traced(entries, is_boolean=is_boolean)


def _without_step(op: Op, x: Traced, y: Traced) -> Traced | None:
    """With the number 0 or 1, a sum or a product is known. A loop over a matrix has many such."""
    for number, other in (x, y), (y, x):
        if not number.shape and number.is_constant:
            value = number.entries.item()
            if op is Op.MULTIPLY and value == 0:
                return Traced(np.zeros(other.shape, complex))
            if (op, value) in ((Op.MULTIPLY, 1), (Op.ADD, 0)):
                return Traced(other.entries.astype(complex))
    return None


def _of_booleans(op: Op, for_booleans: Op) -> Rule:
    """NumPy keeps the result boolean if both operands are."""

    def either(x: Operand, y: Operand) -> Traced:
        x, y = lift(x), lift(y)
        if x.is_boolean and y.is_boolean:
            return elementwise(for_booleans, x, y, is_boolean=True)
        simple = _without_step(op, x, y)
        return elementwise(op, x, y) if simple is None else simple

    return either


_product = _of_booleans(Op.MULTIPLY, Op.MULTIPLY)


def _multiply(x: Operand, y: Operand) -> Operand:
    if isinstance(x, sparse.spmatrix) or isinstance(y, sparse.spmatrix):
        return apply(np.dot, x, y)  # that is what * means to SciPy's matrix classes
    return _product(x, y)


def _power(x: Operand, y: Operand) -> Operand:
    x, y = lift(x), lift(y)
    exponent = float(y) if y.is_constant and not y.shape else math.nan
    if exponent == 0.5:
        return np.sqrt(x)
    if not (exponent.is_integer() and 0 < abs(exponent) <= _LARGEST_EXPANDED_POWER):
        return elementwise(Op.POWER, x, y)
    power = Traced(x.entries.copy())
    for digit in f"{int(abs(exponent)):b}"[1:]:
        power = power * power * x if digit == "1" else power * power
    return power if exponent > 0 else 1 / power


def _not(x: Operand) -> Traced:
    return elementwise(Op.EQUAL, x, 0.0)


def _bitwise(logical: np.ufunc) -> Rule:
    def of_booleans(*operands: Operand) -> Operand:
        if not all(lift(operand).is_boolean for operand in operands):
            raise TypeError("&, |, ^ and ~ need comparisons, each in its own parentheses")
        return logical(*operands)

    return of_booleans


def _logaddexp(x: Operand, y: Operand) -> Operand:
    return np.maximum(x, y) + np.log1p(np.exp(-np.abs(np.subtract(x, y))))


_UFUNCS: dict[np.ufunc, Rule] = {
    **{
        getattr(np, op.name.lower()): partial(elementwise, op)
        for op in Op
        if op >= Op.ADD and op not in (Op.WHERE, Op.ERF)
    },
    np.add: _of_booleans(Op.ADD, Op.MAXIMUM),
    np.multiply: _multiply,
    np.maximum: _of_booleans(Op.MAXIMUM, Op.MAXIMUM),
    np.minimum: _of_booleans(Op.MINIMUM, Op.MINIMUM),
    np.power: _power,
    np.float_power: _power,
    np.square: lambda x: _power(x, 2),
    np.reciprocal: lambda x: 1 / lift(x),
    np.positive: lambda x: lift(x).copy(),
    np.conjugate: lambda x: lift(x).copy(),
    np.absolute: lambda x: x.copy() if x.is_boolean else elementwise(Op.ABSOLUTE, x),
    np.fabs: partial(elementwise, Op.ABSOLUTE),
    np.exp2: lambda x: np.exp(math.log(2) * lift(x)),
    np.ceil: lambda x: -np.floor(-lift(x)),
    np.trunc: lambda x: np.copysign(np.floor(np.abs(x)), x),
    np.divmod: lambda x, y: (np.floor_divide(x, y), np.remainder(x, y)),
    **dict.fromkeys([np.deg2rad, np.radians], lambda x: lift(x) * (math.pi / 180)),
    **dict.fromkeys([np.rad2deg, np.degrees], lambda x: lift(x) * (180 / math.pi)),
    np.greater: lambda x, y: np.less(y, x),
    np.greater_equal: lambda x, y: np.less_equal(y, x),
    np.not_equal: lambda x, y: _not(np.equal(x, y)),
    np.logical_not: _not,
    np.logical_and: lambda x, y: np.minimum(truth(x), truth(y)),
    np.logical_or: lambda x, y: np.maximum(truth(x), truth(y)),
    np.logical_xor: lambda x, y: truth(x) != truth(y),
    np.invert: _bitwise(np.logical_not),
    np.bitwise_and: _bitwise(np.logical_and),
    np.bitwise_or: _bitwise(np.logical_or),
    np.bitwise_xor: _bitwise(np.logical_xor),
    np.isnan: lambda x: np.not_equal(x, x),
    np.isinf: lambda x: np.abs(x) == np.inf,
    np.isfinite: lambda x: np.abs(x) < np.inf,
    np.fmax: lambda x, y: _where(np.isnan(y) | np.greater(x, y), x, y),
    np.fmin: lambda x, y: _where(np.isnan(y) | np.less(x, y), x, y),
    np.heaviside: lambda x, at_zero: _where(np.equal(x, 0), at_zero, (np.sign(x) + 1) / 2),
    np.logaddexp: _logaddexp,
    special.erf: partial(elementwise, Op.ERF),
    special.expit: lambda x: 1 / (1 + np.exp(-lift(x))),
}


def on_lifted(implementation: Rule, *operands: Operand, **options: Operand) -> Operand:
    """Give a ufunc's rule traced or sparse operands. No such rule covers a call with options."""
    if options:
        return NotImplemented
    return implementation(*map(lift_dense, operands))


def _outer(ufunc: np.ufunc, x: Operand, y: Operand) -> Operand:
    x, y = lift(x), lift(y)
    return ufunc(x.reshape(x.shape + (1,) * y.ndim), y)


for _ufunc, _implementation in _UFUNCS.items():
    RULES[_ufunc] = partial(on_lifted, _implementation)
    RULES[_ufunc, "outer"] = partial(_outer, _ufunc)


@rule(np.piecewise)
def _piecewise(x: Operand, condlist: Operand, funclist: Operand) -> Operand:
    x = lift(x)
    conditions = [*map(truth, condlist if isinstance(condlist, list | tuple) else [condlist])]
    if len(funclist) > len(conditions):
        conditions.append(lift(~lift(conditions).any(axis=0)))
    result = Traced(np.zeros(x.shape, complex))
    for condition, piece in zip(conditions, funclist, strict=True):
        result[condition] = piece(x[condition]) if callable(piece) else piece
    return result


@rule("signal.square")
def _square(t: Operand, duty: Operand = 0.5) -> Operand:
    return _where(np.remainder(t, math.tau) < math.tau * duty, 1.0, -1.0)


@rule("signal.sawtooth")
def _sawtooth(t: Operand, width: Operand = 1.0) -> Operand:
    if not (isinstance(width, int | float) and 0 <= width <= 1):
        return NotImplemented
    share = np.remainder(t, math.tau) / math.tau
    if width in (0, 1):
        return 2 * share - 1 if width else 1 - 2 * share
    return 2 * np.minimum(share / width, (1 - share) / (1 - width)) - 1


@rule(np.select)
def _select(condlist: Operand, choicelist: Operand, default: Operand = 0) -> Operand:
    pairs = reversed(list(zip(condlist, choicelist, strict=True)))
    return reduce(lambda rest, pair: _where(*pair, rest), pairs, default)


@rule(np.clip)
def _clip(a: Operand, a_min: Operand = None, a_max: Operand = None, **bounds: Operand) -> Operand:
    low, high = bounds.pop("min", a_min), bounds.pop("max", a_max)
    if bounds:
        return NotImplemented
    raised = lift(a).copy() if low is None else np.maximum(lift(a), lift(low))
    return raised if high is None else np.minimum(raised, lift(high))


@rule(np.round, np.around)
def _round(a: Operand, decimals: int = 0) -> Operand:
    return np.rint(lift(a) * 10.0**decimals) / 10.0**decimals


@rule(np.sinc)
def _sinc(x: Operand) -> Operand:
    angle = math.pi * lift(x)
    return _where(angle == 0, 1.0, np.sin(angle) / angle)


@rule(np.polyval)
def _polyval(p: Operand, x: Operand) -> Operand:
    x = lift(x)
    return reduce(lambda total, coefficient: total * x + coefficient, lift(p), np.zeros(x.shape))


@rule(np.nan_to_num)
def _nan_to_num(x: Operand, copy: bool = True, nan: float = 0.0, **others: Operand) -> Operand:
    if others or not copy:
        return NotImplemented
    largest = np.finfo(np.float64).max
    return _where(np.isnan(lift(x)), nan, _clip(x, -largest, largest))


@rule(np.isclose)
def _isclose(a: Operand, b: Operand, rtol: float = 1e-5, atol: float = 1e-8) -> Operand:
    a, b = lift(a), lift(b)
    return (a == b) | ((np.abs(a - b) <= atol + rtol * np.abs(b)) & np.isfinite(b))


@rule(np.interp)
def _interp(
    x: Operand,
    xp: Operand,
    fp: Operand,
    left: Operand = None,
    right: Operand = None,
    period: float | None = None,
) -> Operand:
    x, knots, values = lift(x), lift(xp), lift(fp)
    if period is not None or knots.ndim != 1 or knots.shape != values.shape or not knots.size:
        return NotImplemented
    trace = active()
    table = trace.span_of(np.concatenate([knots.entries, values.entries]))
    span = trace.step(Op.INTERP, x.size, (trace.span_of(x.entries), table))
    inside = Traced(entries_of(span, x.shape))
    if left is not None:
        inside = _where(x < knots[0], left, inside)
    return inside if right is None else _where(x > knots[-1], right, inside)
