"""How long the averaged loop takes to converge, from a few damped Newton steps by probes."""

import numpy as np

from dynsys.arguments import Floats
from schemes.tuning.slopes import Slopes
from schemes.tuning.survey import RUNAWAY, warn_of_runaway

_NEWTON_STEPS = 16
_CLOSE = 0.01  # of a parameter's scale
_RIPPLE = 1e-4  # likewise


def way_down(slopes: Slopes, curvature: Floats) -> tuple[float, Floats, Floats]:
    """The time that θ' = −slope / curvature needs to get close to its rest; that; its pressure.

    The gain suits the steepest place. Where the cost is flatter, or the way is long, θ is slow.
    """
    request, width = slopes.probes.request, slopes.width
    point, total = slopes.inside(request.start), np.zeros(width.size)
    for step in range(_NEWTON_STEPS):
        slope, own = slopes(point)
        move = -slope / (np.maximum(own, np.abs(slope) / (width * 2.0 ** (step - 1))) + 1e-300)
        ahead = _damped(slopes, point, move)
        moved = np.abs(ahead - point)
        chance = 2 * slopes.probes.error / (slopes.step * curvature + 1e-300)
        if (moved <= _CLOSE * width + chance).all():
            break
        # The last step to a minimum closes in exponentially, and one down a slope at an even pace.
        time = moved * curvature / (np.abs(slope) + 1e-300)
        # From a maximum θ leaves exponentially, once its ripple has moved it off the very top.
        growth = (-own).clip(0) + 1e-300
        offset = np.maximum(np.abs(slope), growth * _RIPPLE * width) + 1e-300
        leaving = np.log1p(moved * growth / offset) * curvature / np.where(own < 0, growth, 1.0)
        time = np.where((own < 0) & (offset > 2 * np.abs(slope)), leaving, time)
        quadratic_share = np.clip(own * moved / (np.abs(slope) + 1e-300), 0.0, 1.0)
        closing = np.log(np.maximum(moved / (_CLOSE * width), 1.0))
        # A parameter that hardly matters yet will get its slope as the others move.
        gains = np.abs(slope) * moved
        counts = (closing > 0) & (request.is_game | (gains >= 0.02 * gains.max()))
        total += counts * time * np.maximum(quadratic_share * closing, 1.0)
        point = ahead
    if (np.abs(point - request.start) > RUNAWAY * width).any():
        warn_of_runaway()
        return 0.0, request.start, np.zeros(width.size)
    # The probes keep away from the bounds, so the last stretch to one is extrapolated.
    slope, own = slopes(point)
    beyond = point - slope / (np.maximum(own, np.abs(slope) / width) + 1e-300)
    pinned = slopes.inside(beyond) != beyond
    pinned &= np.abs(slopes.inside(beyond) - point) <= _CLOSE * width
    optimum = np.where(pinned, beyond, point).clip(request.lower, request.upper)
    on_bound = pinned & (optimum != beyond)
    pressure = on_bound * np.abs(slope + own.clip(0) * (optimum - point)) / curvature
    return float(total.max()), optimum, pressure


def _damped(slopes: Slopes, point: Floats, move: Floats) -> Floats:
    """A part of a move that lowers the cost; in a game, whose agents all move, half of it."""
    probes = slopes.probes
    if probes.request.is_game:
        return slopes.inside(point + move / 2)
    for halvings in range(6):
        ahead = slopes.inside(point + move / 2**halvings)
        here, there = probes.values([point, ahead])[:, 0]
        if there < here:
            return ahead
    return point
