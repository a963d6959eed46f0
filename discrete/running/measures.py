"""Kernels that measure a run. Each adds this process's part to a sum."""

from functools import cache
from typing import Any

import numpy as np

from discrete.engine.driver import ITERATION, ROW
from dynsys.arguments import Floats, Ints
from dynsys.jit.kernels import FAST_MATH, kernel
from dynsys.problems.routine import Function

_BLOCK = 256  # rows that stay in cache for every column


@kernel(fastmath=FAST_MATH, borrows=True)
def squares(a: Floats) -> float:
    """Σ a², over a vector."""
    total = 0.0
    for k in range(len(a)):
        total += a[k] * a[k]
    return total


@kernel(fastmath=FAST_MATH, borrows=True)
def squared_distance(a: Floats, b: Floats) -> float:
    """Σ (a − b)², over two vectors."""
    total = 0.0
    for k in range(len(a)):
        total += (a[k] - b[k]) ** 2
    return total


@cache
def scatter(d: int, shared: int) -> tuple[Function, Function]:
    """Kernels for the sums of the columns, and the squares about their mean and the optimum."""

    @kernel(borrows=True)
    def column_sums(x: Floats, sums: Floats) -> None:
        for c in range(shared):
            sums[c] = 0.0
        for first in range(0, len(x), _BLOCK):
            last = first + _BLOCK if first + _BLOCK < len(x) else len(x)
            for c in range(shared):
                total, i = 0.0, first
                while i < last:  # a `for` would be unrolled, which is slow to compile
                    total += x[np.uint64(i), c]
                    i += 1
                sums[c] += total

    @kernel(fastmath=FAST_MATH, borrows=True)
    def spread(x: Floats, sums: Floats, agents: int, optimum: Floats, where: Any) -> None:
        table, clock, column = where
        disagreement = distance = 0.0
        each, weight = np.uint64(len(optimum) > 1), 1.0 / agents
        for i in range(np.uint64(len(x))):
            for c in range(shared):
                disagreement += (x[i, c] - sums[c] * weight) ** 2
            for c in range(d):
                distance += (x[i, c] - optimum[i * each, c]) ** 2
        table[clock[ROW], column] += disagreement
        table[clock[ROW], column + 1] += distance

    return column_sums, spread


@kernel(fastmath=FAST_MATH, borrows=True)
def add_column(values: Floats, squared: bool, where: Any) -> None:
    """Add the first column, or its squares."""
    table, clock, column = where
    total = 0.0
    for i in range(len(values)):
        total += values[i, 0] ** 2 if squared else values[i, 0]
    table[clock[ROW], column] += total


@kernel(borrows=True)
def add_change(now: Floats, before: Floats, where: Any) -> None:
    """Add the squared change of a state."""
    table, clock, column = where
    table[clock[ROW], column] += squared_distance(now, before)


@kernel(borrows=True)
def keep_row(values: Any, clock: Ints, rows: Any) -> None:
    """Copy a vector to the row being recorded."""
    row = rows[clock[ROW]]
    for k in range(len(values)):
        row[k] = values[k]


@kernel(borrows=True)
def running_mean(total: Floats, x: Floats, clock: Ints, out: Floats, start: int, stop: int) -> None:
    """The mean of the iterates so far; before the first, the start."""
    source, factor = (total, 1.0 / clock[ITERATION]) if clock[ITERATION] else (x, 1.0)
    for i in range(np.uint64(start), np.uint64(stop)):
        for c in range(np.uint64(x.shape[1])):
            out[i, c] = factor * source[i, c]
