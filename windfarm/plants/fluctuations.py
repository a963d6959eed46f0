"""Ornstein–Uhlenbeck processes of unit variance that depend on a seed and the time alone.

They are drawn at knots, and are linear between, whatever the plant's period. An array of them has
a column for each process, and rows for the knot behind and the knot ahead.
"""

import math

from dynsys.arguments import Floats
from dynsys.jit.draws import normal_pair
from dynsys.jit.kernels import kernel

SPACING = 5.0  # seconds between knots
_ROUNDING = 1e-9  # of the spacing, so that a time on a knot does not fall before it


@kernel(inline="always")
def _knot(t: float) -> int:
    return math.floor(t / SPACING + _ROUNDING)


@kernel(borrows=True)
def _draw(seed: int, knot: int, stream: int, correlation: float, values: Floats) -> None:
    """Move on by one knot. Each two processes take a stream of random numbers, from this one up."""
    fresh, size = math.sqrt(1.0 - correlation * correlation), values.shape[1]
    for j in range(size):
        values[0, j] = values[1, j]
    for j in range(0, size, 2):
        first, second = normal_pair(seed, knot, stream + j // 2)
        values[1, j] = correlation * values[0, j] + fresh * first
        if j + 1 < size:
            values[1, j + 1] = correlation * values[0, j + 1] + fresh * second


@kernel(borrows=True)
def start_process(t: float, seed: int, stream: int, memory: float, values: Floats) -> None:
    """Draw from the stationary process, whose correlation time is ``memory``."""
    _draw(seed, _knot(t), stream, 0.0, values)
    _draw(seed, _knot(t) + 1, stream, math.exp(-SPACING / memory), values)


@kernel(borrows=True)
def advance_process(
    t: float, period: float, seed: int, stream: int, memory: float, values: Floats
) -> None:
    """From the knots about ``t`` to those about a period later."""
    correlation = math.exp(-SPACING / memory)
    for knot in range(_knot(t), _knot(t + period)):
        _draw(seed, knot + 2, stream, correlation, values)


@kernel(inline="always")
def process_at(t: float, values: Floats, j: int) -> float:
    """The value of process j."""
    share = t / SPACING - _knot(t)
    return float(values[0, j] + share * (values[1, j] - values[0, j]))
