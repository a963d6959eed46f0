"""Kernels for what agents draw. A draw depends on the seed, the iteration and the agent alone.

A ``key`` is the stream's seed, the clock, the draw's number in its rule, and the agents' places.
"""

from typing import Any

import numpy as np

from discrete.engine.driver import ITERATION
from discrete.engine.messages import SLOTS
from dynsys.arguments import Floats, Ints
from dynsys.jit.draws import normal, uniform
from dynsys.jit.kernels import kernel

#: What a stream of numbers serves. The links have the run's own seed.
RULES, BATCHES, DELAYS, COMPRESSION = range(1, 5)


def stream(seed: int, purpose: int) -> int:
    """The seed of draws that are independent of those for other purposes."""
    return (seed + purpose * 0x2545F4914F6CDD1D) % 2**63


@kernel
def fill_uniform(key: Any, each: bool, out: Floats, start: int, stop: int) -> None:
    """A number in (0, 1): one for ``each`` agent, or the same for all."""
    seed, clock, draw, places = key
    for i in range(start, stop):
        place = places[i] if each else 0
        out[i, 0] = uniform(seed, clock[ITERATION] * SLOTS + draw, place)


@kernel
def fill_normal(key: Any, out: Floats, start: int, stop: int) -> None:
    """Standard normal numbers."""
    seed, clock, draw, places = key
    for i in range(start, stop):
        for c in range(out.shape[1]):
            out[i, c] = normal(seed, clock[ITERATION] * SLOTS + draw, places[i] * out.shape[1] + c)


@kernel
def choose_rows(key: Any, offsets: Ints, taken: Any, chosen: Ints, start: int, stop: int) -> None:
    """A uniform subset of each agent's rows, by Floyd's method. ``taken`` is left all zero."""
    seed, clock, draw, places = key
    slot = clock[ITERATION] * SLOTS + draw
    for i in range(start, stop):
        first, rows = offsets[i], offsets[i + 1] - offsets[i]
        size = min(rows, chosen.shape[1])
        for j in range(size):
            last = rows - size + j
            row = first + np.int64(uniform(seed, slot, (places[i] << 32) + j) * (last + 1))
            chosen[i, j] = first + last if taken[row] or size == rows else row
            taken[chosen[i, j]] = 1
        for j in range(size):
            taken[chosen[i, j]] = 0
