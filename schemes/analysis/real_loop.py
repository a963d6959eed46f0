"""Whether the real loop, dither and all, does what averaging says."""

import math

import numpy as np

from dynsys.analysis.loop_map import NEAR_ZERO
from dynsys.analysis.runs import ChatterError, TooCostlyError
from dynsys.analysis.search import Search, quietly
from dynsys.errors import InputError, RunError
from schemes.experiments.probing import Plant, closed_loop
from schemes.seeking.base import Seeker

#: The work that a verdict may take, in seconds as the analysis counts them.
_MOST_SECONDS = 4.0


def growth_rate(plant: Plant, scheme: Seeker) -> float | None:
    """The real part of the loop's rightmost exponent; infinite if a run overflows or never repeats.

    None if that cannot be had: under noise, without a common period, or in a loop too costly.
    """
    try:
        search = Search(
            closed_loop(plant, scheme, scheme.theta0.shape), None, None, None, _MOST_SECONDS
        )
    except InputError:
        return None
    stability = None
    with quietly():
        try:
            search.require_affordable()
        except (TooCostlyError, ChatterError):
            return None
        except RunError:
            return math.inf
        try:
            stability = search.from_start(NEAR_ZERO).stability
        except TooCostlyError:
            pass
        except RunError:
            if search.is_restless:
                return math.inf
    if stability and stability.grows:
        return stability.growth
    if search.has_failed:  # even if it has a stable orbit, which it does not reach
        return math.inf
    return stability.growth if stability and stability.decays else None


def described(growth: float) -> str:
    """What the real loop does, for a rate above zero."""
    if np.isinf(growth):
        return "a run of the real loop overflows, or never repeats"
    return f"a mode of the real loop grows at {growth:.3g}/s"
