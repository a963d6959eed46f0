"""Jacobians by central differences."""

from collections.abc import Callable

import numpy as np

from dynsys.arguments import Floats, Ints

_RELATIVE_STEP = 6e-6  # the cube root of the rounding error


def default_steps(point: Floats) -> Floats:
    """A step for each entry of a point."""
    return _RELATIVE_STEP * np.maximum(np.abs(point), 1e-2)


def central_changes(
    function: Callable[[Floats], Floats], point: Floats, steps: Floats, groups: Ints
) -> Floats:
    """Row g is f(x + h) − f(x − h), where h holds the steps of the entries in group g."""
    moves = (steps * (groups == group) for group in range(groups.max(initial=0) + 1))
    return np.array([function(point + move) - function(point - move) for move in moves])


def differences(function: Callable[[Floats], Floats], point: Floats, steps: Floats) -> Floats:
    """The dense Jacobian of a function."""
    changes = central_changes(function, point, steps, np.arange(point.size))
    return np.ascontiguousarray(changes.T / (2 * steps))
