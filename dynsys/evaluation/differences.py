"""Jacobians by central differences."""

from collections.abc import Callable

import numpy as np

from dynsys.arguments import Floats, Ints
from dynsys.errors import RunError

Function = Callable[[Floats], Floats]

_RELATIVE_STEP = 6e-6  # the cube root of the rounding error
_RATIO = 11.3  # no power of two, so that two slopes do not agree by rounding alone
# Relative changes of a slope from one step to the next. At the first the search ends, and a slope
# that changes by more than the second is not trusted over that of the default step.
_AGREED = 1e-6
_CONVERGING = 1e-4
_SHORTER_STEPS = 15  # which reach 1e-16 of the default, the limit of double precision
_LONGER_STEPS = 3  # which reach about 1% of the entry


def default_steps(point: Floats, sizes: Floats | float = 1e-2) -> Floats:
    """A step for each entry of a point, which counts as no smaller than ``sizes``."""
    return _RELATIVE_STEP * np.maximum(np.abs(point), sizes)


def central_change(function: Function, point: Floats, steps: Floats, moved: Ints | int) -> Floats:
    """f(x + h) − f(x − h), where h holds the steps of the entries that are moved."""
    move = np.zeros(point.size)
    move[moved] = steps[moved]
    return function(point + move) - function(point - move)


def differences(function: Function, point: Floats, steps: Floats) -> Floats:
    """The dense Jacobian of a function."""
    if not point.size:
        return np.zeros((function(point).size, 0))
    changes = [central_change(function, point, steps, column) for column in range(point.size)]
    return np.column_stack(changes) / (2 * steps)


def spectral_radius(function: Function, point: Floats, steps: Floats) -> float:
    """About the largest |λ| of the Jacobian, by power iteration; 0 if the function fails there."""
    direction, growths = np.random.default_rng(0).uniform(-1, 1, point.size), []
    try:
        value = function(point)
        for _ in range(8):
            direction = (function(point + steps * direction) - value) / steps
            growths.append(np.abs(direction).max() + 1e-300)
            direction /= growths[-1]
    except RunError:
        return 0.0
    return float(np.exp(np.mean(np.log(growths[2:]))))


def converged_slopes(
    function: Function, point: Floats, slopes: Callable[[Function, Floats], Floats], columns: Ints
) -> Floats:
    """Entries of a Jacobian, each from the step at which another step changes it least.

    The default step is too long for a function that varies on a finer scale, such as that of a
    concentration, and too short for one that hardly varies. ``slopes`` gives the entries for a
    function and some steps, and ``columns`` the column of each.
    """
    undefined, size = np.nan * function(point), np.abs(point)[columns]
    failures = []

    def within_domain(at: Floats) -> Floats:
        try:
            return function(at)
        except RunError as error:
            failures.append(error)
            return undefined

    best = first = slopes(within_domain, default_steps(point))
    least = np.full(size.shape, _CONVERGING)
    for ratio, tries in ((1 / _RATIO, _SHORTER_STEPS), (_RATIO, _LONGER_STEPS)):
        steps, last = default_steps(point), first
        for _ in range(tries):
            steps = ratio * steps
            new = slopes(within_domain, steps)
            change = np.abs(new - last) / np.maximum(np.abs(new), 1e-300)
            # Zero proves nothing while the step could span the whole feature, nor after a slope.
            too_long = (size > 0) & (steps[columns] > size / 10) & (ratio < 1)
            change[(new == 0) & (too_long | (np.abs(best) > 0))] = np.inf
            better = (change < least) & (least > _AGREED)
            best = np.where(better, last if ratio < 1 else new, np.where(np.isnan(best), new, best))
            least, last = np.where(better, change, least), new
            if (least <= _AGREED).all():
                return best
            if ((least <= _AGREED) | (steps[columns] < 1e-9 * size)).all():
                break
    if np.isnan(best).any():
        raise failures[0]
    return best
