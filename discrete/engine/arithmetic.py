"""Kernels for what agents compute on their own.

``offsets`` tells where each agent's rows start; it is empty if each has exactly one.
"""

from functools import cache
from typing import Any

import numpy as np

from dynsys.arguments import Floats, Ints
from dynsys.jit.kernels import kernel
from dynsys.jit.lanes import add_scaled, filled, load, store
from dynsys.problems.routine import Function


@kernel(forceinline=True, borrows=True)
def rows_of_agents(offsets: Ints, start: int, stop: int) -> tuple[int, int]:
    return (offsets[start], offsets[stop]) if offsets.size else (start, stop)


@cache
def _weighted_sum(count: int, width: int) -> Function:
    @kernel(forceinline=True, borrows=True)
    def write(factors: Floats, row: int, terms: Any, at: int, out: Floats) -> None:
        total = filled(0.0, width)
        for t in range(count):
            total = add_scaled(total, factors[np.uint64(row), t], load(terms[t], at, width))
        store(out, at, total)

    return write


def combination(count: int, columns: int, by_row: bool) -> Function:
    """out = Σ_t factors[row, t] · terms[t], with one row of factors unless ``by_row``."""
    return _by_rows(count, columns) if by_row else _for_all_rows(count)


@cache
def _for_all_rows(count: int) -> Function:
    """One kernel serves every width. Every run needs some, so it calls no `_weighted_sum`,
    which would be one more to compile."""

    @kernel(borrows=True)
    def alike(
        offsets: Ints, factors: Floats, terms: Any, out: Floats, start: int, stop: int
    ) -> None:
        first, last = rows_of_agents(offsets, start, stop)
        at, end = first * out.shape[1], last * out.shape[1]
        while at + 8 <= end:
            eight = filled(0.0, 8)
            for t in range(count):
                eight = add_scaled(eight, factors[0, t], load(terms[t], at, 8))
            store(out, at, eight)
            at += 8
        while at < end:
            one = filled(0.0, 1)
            for t in range(count):
                one = add_scaled(one, factors[0, t], load(terms[t], at, 1))
            store(out, at, one)
            at += 1

    return alike


@cache
def _by_rows(count: int, columns: int) -> Function:
    rest = columns % 8
    wide, narrow = _weighted_sum(count, 8), _weighted_sum(count, rest or 1)

    @kernel(borrows=True)
    def each(
        offsets: Ints, factors: Floats, terms: Any, out: Floats, start: int, stop: int
    ) -> None:
        first, last = rows_of_agents(offsets, start, stop)
        for row in range(first, last):
            for c in range(0, columns - rest, 8):
                wide(factors, row, terms, row * columns + c, out)
            if rest:
                narrow(factors, row, terms, (row + 1) * columns - rest, out)

    return each


@cache
def entrywise(operation: str, left: int, right: int) -> Function:
    """out = a ∘ b, for operands with these numbers of columns; a single column is repeated."""
    columns = max(left, right)
    code = ("+", "*", "/", "**", "max", "min", "%", "<", "<=", "==").index(operation)

    @kernel
    def apply(offsets: Ints, a: Floats, b: Floats, out: Floats, start: int, stop: int) -> None:
        first, last = rows_of_agents(offsets, start, stop)
        base = exponent = power = np.nan
        for i in range(np.uint64(first), np.uint64(last)):
            for c in range(columns):
                u, v = a[i, c if left > 1 else 0], b[i, c if right > 1 else 0]
                if code == 3:
                    if u != base or v != exponent:  # agents mostly raise the same clock
                        base, exponent, power = u, v, u**v
                    out[i, c] = power
                elif code < 3:
                    out[i, c] = u + v if code == 0 else u * v if code == 1 else u / v
                elif code < 6:
                    out[i, c] = v if (u < v if code == 4 else u > v) else u
                elif code == 6:
                    out[i, c] = u % v
                else:
                    out[i, c] = u < v if code == 7 else u <= v if code == 8 else u == v

    return apply


@kernel
def row_sums(offsets: Ints, x: Floats, out: Floats, start: int, stop: int) -> None:
    """Fill a column with the sum of each row."""
    first, last = rows_of_agents(offsets, start, stop)
    for i in range(first, last):
        total = 0.0
        for c in range(x.shape[1]):
            total += x[i, c]
        out[i, 0] = total


@kernel
def mark_positive(offsets: Ints, values: Floats, out: Floats, start: int, stop: int) -> None:
    """Fill a column with 1 where a vector is above zero."""
    first, last = rows_of_agents(offsets, start, stop)
    for i in range(first, last):
        out[i, 0] = values[i] > 0


@kernel
def fill_iteration(clock: Ints, out: Floats, start: int, stop: int) -> None:
    """Fill a column with the iteration."""
    for i in range(start, stop):
        out[i, 0] = clock[0]


@kernel
def pick(values: Floats, places: Ints, out: Floats, start: int, stop: int) -> None:
    """Fill a column with this process's part of a vector over all agents."""
    for i in range(start, stop):
        out[i, 0] = values[places[i]]


@kernel
def sample(
    samples: Floats, clock: Ints, ahead: int, places: Ints, out: Floats, start: int, stop: int
) -> None:
    """Fill in the sample that is ``ahead`` of the iteration; the last one holds."""
    now = samples[min(clock[0] + ahead, len(samples) - 1)]
    for i in range(start, stop):
        for c in range(out.shape[1]):
            out[i, c] = now[places[i], c]
