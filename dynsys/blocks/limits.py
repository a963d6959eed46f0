"""Checking the ``bounds`` of a block's states."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, Shape, listing, per_entry
from dynsys.errors import InputError
from dynsys.evaluation.spec import Bound

Bounds = Mapping[str, tuple[ArrayLike | None, ArrayLike | None]]
#: An initial value may be this far beyond its bound, relatively, as a rounding error leaves it.
_ROUNDING = 1e-12


def checked_bounds(
    block: str, given: Bounds | None, states: Mapping[str, Shape]
) -> tuple[Bound, ...]:
    """The bounds of each state that has any."""
    if given is None:
        return ()
    if not isinstance(given, Mapping):
        raise InputError(
            f'bounds must name its states, as in {{"x": (0, np.inf)}}; got {given!r:.60}.'
        )
    if unknown := [key for key in given if key not in states]:
        raise InputError(
            f"bounds names {listing(unknown)}, no state of block '{block}'; it has "
            f"{listing(states) or 'none'}. Limit a signal with np.clip."
        )
    bounds = (_checked(key, pair, states[key]) for key, pair in given.items())
    return tuple(each for each in bounds if np.isfinite([each.lower, each.upper]).any())


def _checked(state: str, pair: object, shape: Shape) -> Bound:
    sides = list(pair) if isinstance(pair, tuple | list | np.ndarray) and np.iterable(pair) else []
    if len(sides) != 2:
        raise InputError(f"The bounds of {state} must be (lower, upper), got {pair!r:.60}.")
    given_lower, given_upper = sides
    lower = _side(given_lower, -np.inf, shape, f"The lower bound of {state}")
    upper = _side(given_upper, np.inf, shape, f"The upper bound of {state}")
    if (crossed := np.flatnonzero(lower > upper)).size:
        first = crossed[0]
        raise InputError(
            f"The lower bound of {state}, {lower.flat[first]:g}, is above its upper bound, "
            f"{upper.flat[first]:g}."
        )
    return Bound(state, lower.ravel(), upper.ravel())


def _side(given: object, unbounded: float, shape: Shape, name: str) -> Floats:
    if given is None:
        given = unbounded
    elif isinstance(given, list | tuple):
        given = [unbounded if each is None else each for each in given]
    return per_entry(given, shape, name, infinite=True)


def require_within(bound: Bound, start: Floats, name: str) -> None:
    """Refuse an initial value outside the bounds."""
    values = start.ravel()
    excess = np.maximum(bound.lower - values, values - bound.upper)
    if (outside := np.flatnonzero(excess > _ROUNDING * np.abs(values).max())).size:
        first = outside[0]
        index = list(map(int, np.unravel_index(first, start.shape)))
        raise InputError(
            f"The initial {name}{index} is {values[first]:g}, outside its bounds "
            f"{bound.lower[first]:g} to {bound.upper[first]:g}."
        )
