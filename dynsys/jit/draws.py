"""Random numbers that are a hash of a seed, a slot and an entry.

They do not depend on the order in which they are asked for, so every solver, algorithm, thread
and process sees the same ones.
"""

import math
from typing import Any

import numpy as np

from dynsys.arguments import Floats, Seed, as_generator
from dynsys.jit.kernels import kernel


def as_key(seed: Seed) -> int:
    """The integer for `uniform`: the seed itself, or one drawn from the generator."""
    generator = as_generator(seed)
    if isinstance(seed, int | np.integer) and seed < 2**63:
        return int(seed)
    return int(generator.integers(2**63))


@kernel(forceinline=True)
def _mix(value: Any) -> Any:
    """The finalizer of SplitMix64 (Steele, Lea and Flood, 2014)."""
    value = np.uint64(value) + np.uint64(0x9E3779B97F4A7C15)
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return value ^ (value >> np.uint64(31))


@kernel(forceinline=True)
def uniform(seed: int, slot: int, entry: int) -> float:
    """A number in (0, 1), independent for every seed, slot and entry."""
    bits = _mix(_mix(_mix(seed) ^ np.uint64(slot)) ^ np.uint64(entry))
    return (float(bits >> np.uint64(12)) + 0.5) * 2.0**-52


@kernel
def normal(seed: int, slot: int, entry: int) -> float:
    """A standard normal number, by Box–Muller, independent of `uniform` at any entry ≥ 0."""
    radius = math.sqrt(-2.0 * math.log(uniform(seed, slot, -2 * entry - 1)))
    return radius * math.cos(2.0 * math.pi * uniform(seed, slot, -2 * entry - 2))


@kernel(forceinline=True)
def slot_at(t: float, hold: float) -> int:
    """The slot of a held signal. A time that is a slot's start but for rounding belongs to it.

    The allowance is less than the margin that integrators keep before a jump.
    """
    slots = t / hold
    return math.floor(slots + 5e-16 * abs(slots))


@kernel(borrows=True)
def hold_normal(
    t: float, hold: float, seed: int, first: int, deviation: Floats, noise: Floats, drawn: Floats
) -> None:
    """Fill ``noise`` with the draws of the entries from ``first`` on, anew every ``hold`` seconds.

    ``drawn`` starts as two zeros, and remembers whether, and for which slot, that has been done.
    """
    slot = slot_at(t, hold)
    if not drawn[0] or drawn[1] != slot:
        drawn[0], drawn[1] = True, slot
        for k in range(noise.size):
            noise[k] = deviation[k] * normal(seed, slot, first + k)


@kernel(forceinline=True)
def normal_pair(seed: int, slot: int, entry: int) -> tuple[float, float]:
    """Two independent standard normal numbers, by Marsaglia's polar method, which is faster."""
    bits = _mix(_mix(_mix(seed) ^ np.uint64(slot)) ^ ~np.uint64(entry))
    while True:
        bits = _mix(bits)
        x = (float(bits >> np.uint64(32)) + 0.5) * 2.0**-31 - 1.0
        y = (float(bits & np.uint64(0xFFFFFFFF)) + 0.5) * 2.0**-31 - 1.0
        square = x * x + y * y
        if square < 1.0:
            scale = math.sqrt(-2.0 * math.log(square) / square)
            return x * scale, y * scale
