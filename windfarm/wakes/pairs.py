"""Which wakes reach which places, for each of some wind directions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats, Ints, SparseMatrix
from dynsys.errors import InputError
from windfarm.site.geometry import FarmSpec
from windfarm.wakes.park_kernels import ABREAST
from windfarm.wakes.wake import Wake

MAX_PAIRS = 20_000_000  # of 48 bytes each, so about a gigabyte
_AT_ONCE = 1_000_000  # places times rotors in one batch, whose arrays then take tens of megabytes
#: The columns of ``Pairs.geometry``: a `Place`, and then the distance downwind in metres.
BEHIND, ASIDE, RADIUS, WEIGHT, DISTANCE = range(5)


class Pairs(NamedTuple):
    """In direction d, entries ``starts[d, j]`` to ``starts[d, j + 1]`` are the wakes at place j."""

    order: Ints  # for each direction, the places from upwind to downwind
    starts: Ints
    sources: Ints
    geometry: Floats


def pairs_of(
    farm: FarmSpec,
    wake: Wake,
    ambient: float,
    directions: Sequence[float],
    points: Floats | None = None,
) -> Pairs:
    """The wakes at the rotors, or at points given as rows east and north."""
    orders, starts, sources, geometry, total = [], [], [], [], 0
    radius = farm.radius if points is None else np.zeros(points.shape[1])
    rows = max(_AT_ONCE // farm.radius.size, 1)
    for direction in directions:
        rotors, places = farm.wind_frame(direction), farm.wind_frame(direction, points)
        counts = [np.array([total])]
        for first in range(0, radius.size, rows):
            part = slice(first, first + rows)
            reached, source, lengths = _reaching(
                rotors, 2 * farm.radius, places[:, part], radius[part], wake, ambient
            )
            counts.append(np.bincount(reached, minlength=radius[part].size))
            sources.append(source)
            geometry.append(lengths)
            total += reached.size
            if total > MAX_PAIRS:
                raise InputError(
                    f"In {len(directions):,} wind direction(s), the wakes reach rotors more than "
                    f"{MAX_PAIRS:,} times. Round the directions, shorten the series, or split the "
                    "farm."
                )
        orders.append(np.argsort(places[0], kind="stable"))
        starts.append(np.cumsum(np.concatenate(counts)))
    return Pairs(np.array(orders), np.array(starts), np.concatenate(sources), np.vstack(geometry))


def _reaching(
    rotors: Floats, diameter: Floats, places: Floats, radius: Floats, wake: Wake, ambient: float
) -> tuple[Ints, Ints, Floats]:
    """The place, the source and the geometry of each wake that the footprint admits."""
    place, source = np.nonzero(places[0][:, None] - rotors[0] > ABREAST)
    metres, size = places[0][place] - rotors[0][source], diameter[source]
    aside = places[1][place] - rotors[1][source]
    lengths = metres / size, aside / size, radius[place] / size
    weight = np.ones(place.size)
    if wake.footprint is not None:
        weight = np.asarray(wake.footprint(*lengths, ambient), np.float64)
    if weight.shape != place.shape or not np.isfinite(weight).all():
        raise InputError(f"The footprint of {wake!r} must return a finite number for each place.")
    kept = np.flatnonzero(weight)
    geometry = np.column_stack([column[kept] for column in (*lengths, weight, metres)])
    return place[kept], source[kept], geometry


def influence_of(pairs: Pairs) -> SparseMatrix:
    """Entry [j, i] is true if i moves j in some direction, also through the turbines between."""
    from scipy import sparse

    size = pairs.order.shape[1]
    union = sparse.eye_array(size, dtype=bool, format="csr")
    for starts in pairs.starts:
        sources = pairs.sources[starts[0] : starts[-1]]
        direct = np.ones(sources.size, bool), sources, starts - starts[0]
        reach = sparse.csr_array(direct, union.shape) + sparse.eye_array(size, dtype=bool)
        while (further := reach @ reach).nnz > reach.nnz:
            reach = further
        union += reach
    return union
