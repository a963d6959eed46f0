"""How long the averaged loop takes to converge, from a few damped Newton steps by probes."""

import numpy as np

from dynsys.arguments import Floats
from dynsys.errors import warn
from schemes.tuning.curvature import Probes

_NEWTON_STEPS = 16
_CLOSE = 0.01  # of a parameter's range


def transient_time(probes: Probes, start: Floats, curvature: Floats) -> float:
    """The time that θ' = −slope / curvature needs to get close to where it rests.

    The gain suits the steepest place. Where the cost is flatter, or the way is long, θ is slow.
    """
    point = probes.inside(start)
    cost, total, width = probes.cost(point), np.zeros(start.size), probes.width
    for step in range(_NEWTON_STEPS):
        slope, own = probes.differences(point)
        move = -slope / (np.maximum(own, np.abs(slope) / (width * 2.0 ** (step - 1))) + 1e-300)
        for _ in range(6):
            if (lower := probes.cost(ahead := probes.inside(point + move))) < cost:
                break
            move /= 2
        else:
            break
        moved = np.abs(ahead - point)
        if (moved <= _CLOSE * width).all():
            break
        # The last step to a minimum closes in exponentially, and one down a slope at an even pace.
        time = moved * curvature / (np.abs(slope) + 1e-300)
        quadratic_share = np.clip(own * moved / (np.abs(slope) + 1e-300), 0.0, 1.0)
        closing = np.log(np.maximum(moved / (_CLOSE * width), 1.0))
        # A parameter that hardly matters yet will get its slope as the others move.
        gains = np.abs(slope) * moved
        counts = (closing > 0) & (gains >= 0.02 * gains.max())
        total += counts * time * np.maximum(quadratic_share * closing, 1.0)
        point, cost = ahead, lower
    if (np.abs(point - start) > 1e4 * width).any():
        warn(
            "The plant's measurements keep improving far from theta0, so θ will run away. Check "
            "maximize=, or give bounds.",
            RuntimeWarning,
        )
        return 0.0
    return float(total.max())
