"""Which turbine wakes which, and how strongly, at one wind direction."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dynsys.arguments import Floats
from dynsys.errors import InputError
from windfarm.layouts.farm import Farm
from windfarm.park import kernels
from windfarm.park.kernels import Indices

#: The most wakes on rotors that a plant may hold, at 12 bytes each.
MOST_WAKES = 50_000_000


class Coupling(NamedTuple):
    """The squared wake weights, as the rows of a sparse matrix; see ``kernels``."""

    starts: Indices
    sources: Indices
    weights: Floats


def wind_frame(farm: Farm, direction: float, points: Floats | None = None) -> Floats:
    """Rows of distances along and across the wind, of the turbines or of other (2, n) points."""
    angle = math.radians(direction % 360.0)
    sine, cosine = math.sin(angle), math.cos(angle)
    offsets = farm._offsets if points is None else points - farm._centre
    frame: Floats = np.array([[-sine, -cosine], [cosine, -sine]]).dot(offsets)
    return frame


def couple(farm: Farm, direction: float, expansion: float) -> Coupling:
    """Work out the coupling of a farm for wind from ``direction``, in degrees."""
    frame = wind_frame(farm, direction)
    geometry = frame[0], frame[1], farm._radius, expansion
    starts = np.empty(farm.turbines + 1, np.uint32)
    count = kernels.count_wakes(*geometry, starts)
    if count > MOST_WAKES:
        raise InputError(
            f"At {direction:g}° the wakes of this farm reach rotors {count:,} times; the limit is "
            f"{MOST_WAKES:,}. Split the farm, or check wake_expansion ({expansion:g})."
        )
    sources, weights = np.empty(count + 1, np.uint32), np.empty(count)
    kernels.weigh_wakes(*geometry, sources, weights)
    return Coupling(starts, sources[:count], weights)


def without_wakes_of(coupling: Coupling, stopped: Sequence[int]) -> Coupling:
    """The same coupling, but these turbines cast no wake."""
    silent = np.isin(coupling.sources, stopped)
    return coupling._replace(weights=np.where(silent, 0.0, coupling.weights))


def pattern(couplings: Sequence[Coupling]) -> Any:
    """Which inductions each turbine's power depends on, under any of the couplings."""
    from scipy import sparse

    turbines = couplings[0].starts.size - 1
    union = sparse.eye_array(turbines, dtype=bool, format="csr")
    for starts, sources, _ in couplings:
        union += sparse.csr_array((np.ones(sources.size, bool), sources, starts), union.shape)
    return union
