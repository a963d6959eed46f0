"""Signals that are constant over equal slots of time, and random values that depend on the slot.

A value is a hash of the seed, the slot and the entry, so it does not depend on where a solver steps.
"""

from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from dynsys.arguments import Floats, Seed, as_generator
from dynsys.jit.kernels import kernel


def slot_ends(length: float) -> Any:
    """The ``breakpoints`` of a block whose slots have this length."""
    return partial(_multiples, length)


def _multiples(length: float, start: float, end: float) -> Floats:
    return length * np.arange(np.floor(start / length), np.ceil(end / length) + 1)


def slot_seed(seed: Seed) -> int:
    """The integer for `uniform`: the seed itself, or one drawn from the generator."""
    generator = as_generator(seed)
    small = isinstance(seed, Integral) and int(seed) < 2**63
    return int(seed if small else generator.integers(2**63))  # type: ignore[arg-type]


@kernel
def _mix(value: Any) -> Any:
    """The finalizer of SplitMix64 (Steele, Lea and Flood, 2014)."""
    value = np.uint64(value) + np.uint64(0x9E3779B97F4A7C15)
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return value ^ (value >> np.uint64(31))


@kernel
def uniform(seed: int, slot: int, entry: int) -> float:
    """A number in (0, 1), independent for every seed, slot and entry."""
    bits = _mix(_mix(_mix(seed) ^ np.uint64(slot)) ^ np.uint64(entry))
    return (float(bits >> np.uint64(12)) + 0.5) * 2.0**-52
