"""The one kernel that plays any tape.

A tape has a row ``(op, size, out, a, b, c)`` for each step. All values live in one array, ``work``,
whose places are called slots. A step fills the ``size`` slots from ``out`` on. Unless its `Op`
says otherwise, it works entry by entry on as many slots from ``a``, ``b`` and ``c`` on. All of
these numbers are unsigned, which spares every access numba's test for a negative index.
"""

import math
from enum import IntEnum, auto

import numpy as np

from dynsys.arguments import Floats, Ints
from dynsys.jit import elementary
from dynsys.jit.calls import invoke
from dynsys.jit.kernels import FAST_MATH, kernel

Code = int | np.int64
Unsigned = np.uint64

_inline = kernel(fastmath={"contract"}, no_cpython_wrapper=True, forceinline=True, borrows=True)
_called = kernel(fastmath={"contract"}, no_cpython_wrapper=True, borrows=True)
_ONE = np.uint64(1)
#: This slot holds no value. After a call has raised, it tells which.
FAILED_CALL = 0


class Op(IntEnum):
    """What a step does. Those without a comment do what NumPy's function of that name does."""

    #: Known numbers, which are in place before the tape runs.
    CONSTANT = auto()
    #: The time.
    CLOCK = auto()
    #: Copy from ``memory[a:]``; copy to ``memory[out:]``.
    LOAD = auto()
    STORE = auto()
    #: Copy the slots ``indices[a:]``; copy the one slot ``a``.
    GATHER = auto()
    REPEAT = auto()
    #: A sparse matrix in CSR form, with the entries ``work[a:]`` and the row pointers
    #: ``indices[b:]``, times the slots. Its columns are ``indices[c:]``.
    SPARSE_PRODUCT = auto()
    #: The matrix ``work[a:]`` times the matrix ``work[b:]``, whose shape is ``indices[c:]``.
    DENSE_PRODUCT = auto()
    #: Along each row of the matrix ``work[a:]``, which has ``b`` columns.
    SUM = auto()
    PROD = auto()
    MAX = auto()
    MIN = auto()
    CUMSUM = auto()
    #: ``np.interp`` of ``work[a:]`` in the table ``work[b:]``: ``c`` knots, and then their values.
    INTERP = auto()
    #: The entries with the indices ``work[a:]`` of the ``c`` numbers ``work[b:]``; NaN outside.
    TAKE = auto()
    #: Make ``calls[a]``.
    CALL = auto()

    ADD = auto()
    SUBTRACT = auto()
    MULTIPLY = auto()
    DIVIDE = auto()
    NEGATIVE = auto()
    ABSOLUTE = auto()
    SIGN = auto()
    SQRT = auto()
    FLOOR = auto()
    MINIMUM = auto()
    MAXIMUM = auto()
    LESS = auto()
    LESS_EQUAL = auto()
    EQUAL = auto()
    WHERE = auto()

    SIN = auto()
    COS = auto()
    EXP = auto()
    LOG = auto()
    TANH = auto()
    ARCTAN = auto()
    POWER = auto()

    # The rest are left to the C library, one entry at a time.
    RINT = auto()
    TAN = auto()
    ARCSIN = auto()
    ARCCOS = auto()
    SINH = auto()
    COSH = auto()
    ARCSINH = auto()
    ARCCOSH = auto()
    ARCTANH = auto()
    EXPM1 = auto()
    LOG1P = auto()
    LOG2 = auto()
    LOG10 = auto()
    CBRT = auto()
    ERF = auto()
    ARCTAN2 = auto()
    HYPOT = auto()
    COPYSIGN = auto()
    FMOD = auto()
    REMAINDER = auto()
    FLOOR_DIVIDE = auto()


@kernel(fastmath={"contract"}, borrows=True)
def play(t: float, tape: Ints, indices: Ints, calls: Ints, memory: Floats, work: Floats) -> None:
    """Take the steps in turn. It raises if one of the ``calls`` has."""
    for step in range(len(tape)):
        op, size, out = np.int64(tape[step, 0]), tape[step, 1], tape[step, 2]
        a, b, c = tape[step, 3], tape[step, 4], tape[step, 5]
        if size == 1 and Op.ADD <= op <= Op.WHERE:
            work[out] = _arithmetic(op, work[a], work[b], work[c])
        elif size == 1 and op == Op.LOAD:
            work[out] = memory[a]
        elif size == 1 and op == Op.STORE:
            memory[out] = work[a]
        elif op == Op.ADD:
            _each(Op.ADD, size, out, a, b, c, work)
        elif op == Op.SUBTRACT:
            _each(Op.SUBTRACT, size, out, a, b, c, work)
        elif op == Op.MULTIPLY:
            _each(Op.MULTIPLY, size, out, a, b, c, work)
        elif op == Op.DIVIDE:
            _each(Op.DIVIDE, size, out, a, b, c, work)
        elif op == Op.NEGATIVE:
            _each(Op.NEGATIVE, size, out, a, b, c, work)
        elif op == Op.ABSOLUTE:
            _each(Op.ABSOLUTE, size, out, a, b, c, work)
        elif op == Op.SIGN:
            _each(Op.SIGN, size, out, a, b, c, work)
        elif op == Op.SQRT:
            _each(Op.SQRT, size, out, a, b, c, work)
        elif op == Op.FLOOR:
            _each(Op.FLOOR, size, out, a, b, c, work)
        elif op == Op.MINIMUM:
            _each(Op.MINIMUM, size, out, a, b, c, work)
        elif op == Op.MAXIMUM:
            _each(Op.MAXIMUM, size, out, a, b, c, work)
        elif op == Op.LESS:
            _each(Op.LESS, size, out, a, b, c, work)
        elif op == Op.LESS_EQUAL:
            _each(Op.LESS_EQUAL, size, out, a, b, c, work)
        elif op == Op.EQUAL:
            _each(Op.EQUAL, size, out, a, b, c, work)
        elif op == Op.WHERE:
            _each(Op.WHERE, size, out, a, b, c, work)
        elif op == Op.CLOCK:
            work[out] = t
        elif op == Op.LOAD:
            for i in range(size):
                work[out + i] = memory[a + i]
        elif op == Op.STORE:
            for i in range(size):
                memory[out + i] = work[a + i]
        elif op == Op.GATHER:
            for i in range(size):
                work[out + i] = work[indices[a + i]]
        elif op == Op.REPEAT:
            value = work[a]
            for i in range(size):
                work[out + i] = value
        elif op == Op.SPARSE_PRODUCT:
            _sparse_product(size, out, a, b, c, indices, work)
        elif op == Op.DENSE_PRODUCT:
            inner, columns = np.uint64(indices[c]), np.uint64(indices[c + _ONE])
            _dense_product(size, out, a, b, inner, columns, work)
        elif op <= Op.CUMSUM:
            _along_rows(op, size, out, a, b, work)
        elif op <= Op.TAKE:
            _look_up(op, size, out, a, b, c, work)
        elif op == Op.CALL:
            if invoke(calls[a, 0], calls[a, 1], 0, 0):
                work[FAILED_CALL] = a
                raise RuntimeError
        else:
            _elementary(op, size, out, a, b, work)


@kernel(inline="always", borrows=True)
def _each(
    op: Code, size: Unsigned, out: Unsigned, a: Unsigned, b: Unsigned, c: Unsigned, work: Floats
) -> None:
    """Inlined with a constant ``op``, this is one plain loop, which the compiler vectorizes."""
    for i in range(size):
        work[out + i] = _arithmetic(op, work[a + i], work[b + i], work[c + i])


@_inline
def _arithmetic(op: Code, x: float, y: float, z: float) -> float:
    """NaN passes through as it does in NumPy."""
    if op == Op.ADD:
        return x + y
    if op == Op.SUBTRACT:
        return x - y
    if op == Op.MULTIPLY:
        return x * y
    if op == Op.DIVIDE:
        return x / y
    if op == Op.NEGATIVE:
        return -x
    if op == Op.ABSOLUTE:
        return abs(x)
    if op == Op.SIGN:
        return 1.0 if x > 0 else -1.0 if x < 0 else abs(x)
    if op == Op.SQRT:
        return math.sqrt(x)
    if op == Op.FLOOR:
        return float(np.floor(x))
    if op == Op.MINIMUM:
        return x if (x < y) | (x != x) else y
    if op == Op.MAXIMUM:
        return x if (x > y) | (x != x) else y
    if op == Op.LESS:
        return 1.0 if x < y else 0.0
    if op == Op.LESS_EQUAL:
        return 1.0 if x <= y else 0.0
    if op == Op.EQUAL:
        return 1.0 if x == y else 0.0
    return y if x != 0 else z


@_called
def _elementary(
    op: Code, size: Unsigned, out: Unsigned, a: Unsigned, b: Unsigned, work: Floats
) -> None:
    """The C library does what the vectorized functions cannot, and any entry beyond their range."""
    beyond = False
    if op == Op.SIN or op == Op.COS:
        quarter_turns = 1 if op == Op.COS else 0
        for i in range(size):
            x = work[a + i]
            beyond |= not abs(x) <= elementary.LARGEST_ANGLE
            work[out + i] = elementary.sine(x, quarter_turns)
    elif op == Op.EXP:
        for i in range(size):
            x = work[a + i]
            beyond |= not abs(x) <= elementary.LARGEST_EXPONENT
            work[out + i] = elementary.exp(x)
    elif op == Op.LOG:
        for i in range(size):
            x = work[a + i]
            beyond |= not ((x >= elementary.SMALLEST_NORMAL) & (x < np.inf))
            work[out + i] = elementary.log(x)
    elif op == Op.TANH:
        for i in range(size):
            x = work[a + i]
            beyond |= x != x
            work[out + i] = elementary.tanh(x)
    elif op == Op.ARCTAN:
        for i in range(size):
            work[out + i] = elementary.arctan(work[a + i])
    else:
        beyond = True
    if beyond:
        k = np.uint64(0)
        while k < size:
            work[out + k] = _by_library(op, work[a + k], work[b + k])
            k += _ONE


@kernel(no_cpython_wrapper=True, borrows=True)
def _by_library(op: Code, x: float, y: float) -> float:
    if op == Op.SIN:
        return math.sin(x)
    if op == Op.COS:
        return math.cos(x)
    if op == Op.EXP:
        return math.exp(x)
    if op == Op.LOG:
        return math.log(x)
    if op == Op.TANH:
        return math.tanh(x)
    if op == Op.POWER:
        return math.pow(x, y)
    if op == Op.RINT:
        return float(np.rint(x))
    if op == Op.TAN:
        return math.tan(x)
    if op == Op.ARCSIN:
        return math.asin(x)
    if op == Op.ARCCOS:
        return math.acos(x)
    if op == Op.SINH:
        return math.sinh(x)
    if op == Op.COSH:
        return math.cosh(x)
    if op == Op.ARCSINH:
        return math.asinh(x)
    if op == Op.ARCCOSH:
        return math.acosh(x)
    if op == Op.ARCTANH:
        return math.atanh(x)
    if op == Op.EXPM1:
        return math.expm1(x)
    if op == Op.LOG1P:
        return math.log1p(x)
    if op == Op.LOG2:
        return float(np.log2(x))
    if op == Op.LOG10:
        return math.log10(x)
    if op == Op.CBRT:
        return float(np.cbrt(x))
    if op == Op.ERF:
        return math.erf(x)
    if op == Op.ARCTAN2:
        return math.atan2(x, y)
    if op == Op.HYPOT:
        return math.hypot(x, y)
    if op == Op.COPYSIGN:
        return math.copysign(x, y)
    if op == Op.FMOD:
        return float(np.fmod(x, y))
    if op == Op.REMAINDER:
        return float(np.remainder(x, y))
    return float(np.rint((x - np.remainder(x, y)) / y))  # FLOOR_DIVIDE; x / y may round up


@_called
def _sparse_product(
    size: Unsigned,
    out: Unsigned,
    entries: Unsigned,
    pointers: Unsigned,
    columns: Unsigned,
    indices: Ints,
    work: Floats,
) -> None:
    k = np.uint64(0)
    for i in range(size):
        total, end = 0.0, np.uint64(indices[pointers + i + _ONE])
        while k < end:  # rows are short: a `for` would be vectorized, at a loss
            total += work[entries + k] * work[indices[columns + k]]
            k += _ONE
        work[out + i] = total


@kernel(fastmath=FAST_MATH, no_cpython_wrapper=True, borrows=True)
def _dense_product(
    size: Unsigned,
    out: Unsigned,
    left: Unsigned,
    right: Unsigned,
    inner: Unsigned,
    columns: Unsigned,
    work: Floats,
) -> None:
    for i in range(size // columns):
        row, target = left + i * inner, out + i * columns
        if columns == 1:
            total = 0.0
            for k in range(inner):
                total += work[row + k] * work[right + k]
            work[target] = total
            continue
        for j in range(columns):
            work[target + j] = 0.0
        for k in range(inner):
            factor, source = work[row + k], right + k * columns
            for j in range(columns):
                work[target + j] += factor * work[source + j]


@kernel(fastmath=FAST_MATH, no_cpython_wrapper=True, borrows=True)
def _along_rows(
    op: Code, size: Unsigned, out: Unsigned, a: Unsigned, width: Unsigned, work: Floats
) -> None:
    for i in range(size // width if op == Op.CUMSUM else size):
        row, total = a + i * width, 0.0
        if op == Op.CUMSUM:
            for k in range(width):
                total += work[row + k]
                work[out + i * width + k] = total
            continue
        if op == Op.SUM:
            for k in range(width):
                total += work[row + k]
        else:
            pairwise = Op.MULTIPLY if op == Op.PROD else Op.MAXIMUM if op == Op.MAX else Op.MINIMUM
            total = work[row]
            for k in range(_ONE, width):
                total = _arithmetic(pairwise.value, total, work[row + k], 0.0)
        work[out + i] = total


@_called
def _look_up(
    op: Code,
    size: Unsigned,
    out: Unsigned,
    a: Unsigned,
    table: Unsigned,
    count: Unsigned,
    work: Floats,
) -> None:
    for i in range(size):
        x = work[a + i]
        if op == Op.INTERP:
            work[out + i] = _interpolated(x, table, count, work)
        elif -float(count) <= x < count:
            work[out + i] = work[table + np.uint64(x + count if x < 0 else x)]
        else:
            work[out + i] = np.nan


@_inline
def _interpolated(x: float, knots: Unsigned, count: Unsigned, work: Floats) -> float:
    low, high = knots, knots + count - _ONE
    if x != x:
        return x
    if x < work[low]:
        return float(work[low + count])
    if x >= work[high]:
        return float(work[high + count])
    while high - low > _ONE:
        middle = (low + high) >> _ONE
        if work[middle] <= x:
            low = middle
        else:
            high = middle
    slope = (work[high + count] - work[low + count]) / (work[high] - work[low])
    return float(work[low + count] + slope * (x - work[low]))
