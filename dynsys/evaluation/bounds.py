"""Bounds on states, as projected dynamics: an entry at a bound stays there while pushed outward.

Functions see the state clipped to its bounds. In a run, an entry is either free or held, so the
derivative has no jump within a step. Reaching a bound and leaving it are located as events are,
from a condition for each entry that is positive until then.
"""

from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats, Ints
from dynsys.jit.kernels import kernel

#: What holds an entry. Outside a run nothing keeps track, and each evaluation decides anew.
FREE, AT_LOWER, AT_UPPER, UNTRACKED = range(4)
#: Added to the push on a held entry, so that a push of zero does not release it.
_TINY = 1e-300


class Limits(NamedTuple):
    """For each entry of some bounded states."""

    #: In the flat state.
    places: Ints
    lower: Floats
    upper: Floats
    #: How far a free entry may pass its bound before it is held. Without that, an entry that rests
    #: at its bound would be held and released at every rounding error.
    margins: Floats
    holds: Ints
    conditions: Floats

    def part(self, entries: slice) -> "Limits":
        """Some of the entries, in place."""
        return Limits._make(array[entries] for array in self)


@kernel(borrows=True)
def clip(limits: Limits, memory: Floats) -> None:
    """Before a pass. The condition of a free entry is its distance from the nearer bound."""
    for k, place in enumerate(limits.places):
        value, lower, upper = memory[place], limits.lower[k], limits.upper[k]
        limits.conditions[k] = min(value - lower, upper - value) + limits.margins[k]
        if value < lower or limits.holds[k] == AT_LOWER:
            memory[place] = lower
        elif value > upper or limits.holds[k] == AT_UPPER:
            memory[place] = upper


@kernel(borrows=True, no_cpython_wrapper=True)
def _hold_for(limits: Limits, k: int, value: float, rate: float) -> int:
    if value <= limits.lower[k] and (rate < 0 or limits.lower[k] == limits.upper[k]):
        return AT_LOWER
    if value >= limits.upper[k] and rate > 0:
        return AT_UPPER
    return FREE


@kernel(borrows=True)
def project(limits: Limits, memory: Floats, rates: Floats) -> None:
    """After the derivatives. The condition of a held entry is the rate that pushes it outward."""
    for k, place in enumerate(limits.places):
        hold = limits.holds[k]
        if hold == UNTRACKED:
            hold = _hold_for(limits, k, memory[place], rates[place])
        if hold != FREE:
            limits.conditions[k] = (rates[place] if hold == AT_UPPER else -rates[place]) + _TINY
            if limits.lower[k] == limits.upper[k]:  # nothing releases it
                limits.conditions[k] = 1.0
            rates[place] *= 0.0  # a NaN stays one


@kernel(borrows=True)
def free(limits: Limits) -> None:
    """Let go of every entry."""
    for k in range(limits.holds.size):
        limits.holds[k] = FREE


@kernel(borrows=True)
def release(limits: Limits, x: Floats) -> None:
    """Free every entry, and put it on its bound if it was held or has passed that."""
    clip(limits, x)
    free(limits)


@kernel(borrows=True)
def hold(limits: Limits, memory: Floats, rates: Floats) -> None:
    """After an evaluation with every entry free, hold those that are pushed outward."""
    for k, place in enumerate(limits.places):
        limits.holds[k] = _hold_for(limits, k, memory[place], rates[place])
    project(limits, memory, rates)


def untracked(places: Ints, lower: Floats, upper: Floats, conditions: Floats) -> Limits:
    """The limits of a workspace that no run has taken over."""
    holds = np.full(places.size, UNTRACKED, np.int64)
    return Limits(places, lower, upper, np.zeros(places.size), holds, conditions)
