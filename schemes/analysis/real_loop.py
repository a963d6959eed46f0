"""Whether the real loop, dither and all, does what averaging says."""

import math

import numpy as np

from dynsys.analysis.loop_map import NEAR_ZERO
from dynsys.analysis.runs import TooCostlyError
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
    try:
        with quietly():
            search.require_affordable()
            stability = search.from_start(NEAR_ZERO).stability
    except TooCostlyError:
        return math.inf if search.has_failed else None
    except RunError:
        return math.inf if search.has_failed or search.is_restless else None
    return stability.growth if stability.decays or stability.grows else None


def described(growth: float) -> str:
    """What the real loop does, for a rate above zero."""
    if np.isinf(growth):
        return "a run of the real loop overflows, or never repeats"
    return f"a mode of the real loop grows at {growth:.3g}/s"
