"""Which wakes reach which places, in one wind. A plant works them out again when the wind turns."""

import math
from collections.abc import Callable, Iterable
from functools import cache
from typing import NamedTuple, cast

import numba
import numpy as np

from dynsys.arguments import Floats, Ints, SparseMatrix
from dynsys.errors import InputError
from dynsys.jit.kernels import kernel
from windfarm.wakes.park_kernels import ABREAST
from windfarm.wakes.wake import Footprint, is_built_in

MAX_PAIRS = 20_000_000  # of 48 bytes each, so about a gigabyte
#: Candidates that a footprint gets in one call: enough for a farm of 90, and few enough for the
#: processor's cache.
_AT_ONCE = 4096
_USUAL_WAKES = 64  # at a place; a first guess at the room that is needed
#: The columns of ``Pairs.geometry``: a `Place`, and then the distance downwind in metres.
BEHIND, ASIDE, RADIUS, WEIGHT, DISTANCE = range(5)
COLUMNS = 5
#: The rows of an array of rotors or places.
ALONG, ACROSS, SIZE = range(3)

#: ``weigh(behind, aside, radius, ambient, expansion, weight)`` is a footprint as kernels call it.
Weigh = Callable[[Floats, Floats, Floats, float, float, Floats], None]


class Pairs(NamedTuple):
    """Entries ``starts[j]`` to ``starts[j + 1]`` are the wakes at place j."""

    order: Ints  # the rotors from upwind to downwind
    starts: Ints
    sources: Ints
    geometry: Floats


class Layout(NamedTuple):
    """What a footprint needs of a farm and its wake, whatever the wind."""

    offsets: Floats  # rows east and north, from the centre
    radius: Floats
    expansion: float  # of the Park wake


def candidates_shape(turbines: int) -> tuple[int, int]:
    """Of the work array for `Finder`, which holds the candidates of at least one place."""
    return COLUMNS, _AT_ONCE + turbines


@kernel(borrows=True)
def wind_frame(offsets: Floats, radius: Floats, direction: float, frame: Floats) -> None:
    """Fill the rows of an array of places, as `FarmSpec.wind_frame` gives them."""
    angle = math.radians(direction % 360.0)
    sine, cosine = math.sin(angle), math.cos(angle)
    for j in range(radius.size):
        frame[ALONG, j] = -sine * offsets[0, j] - cosine * offsets[1, j]
        frame[ACROSS, j] = cosine * offsets[0, j] - sine * offsets[1, j]
        frame[SIZE, j] = radius[j]


@kernel(borrows=True)
def sort_downwind(frame: Floats, order: Ints, rotors: Floats) -> None:
    """Sort by insertion, which is quick if ``order`` is that of a nearby direction."""
    for rank in range(1, order.size):
        j, to = order[rank], rank
        while to > 0 and frame[ALONG, order[to - 1]] > frame[ALONG, j]:
            order[to] = order[to - 1]
            to -= 1
        order[to] = j
    for rank, j in enumerate(order):
        for row in (ALONG, ACROSS, SIZE):
            rotors[row, rank] = frame[row, j]


@kernel(borrows=True)
def _count_upwind(rotors: Floats, along: float) -> int:
    low, high = 0, rotors.shape[1]
    while low < high:
        middle = (low + high) // 2
        if along - rotors[ALONG, middle] > ABREAST:
            low = middle + 1
        else:
            high = middle
    return low


@kernel(borrows=True, fastmath={"arcp"})
def _add_candidates(rotors: Floats, places: Floats, j: int, found: Floats, filled: int) -> int:
    """Append every rotor upwind of place j, and return their number."""
    along, across, radius = places[ALONG, j], places[ACROSS, j], places[SIZE, j]
    count = _count_upwind(rotors, along)
    behind, aside, size = found[BEHIND, filled:], found[ASIDE, filled:], found[RADIUS, filled:]
    for rank in range(count):
        diameter = 2 * rotors[SIZE, rank]
        behind[rank] = (along - rotors[ALONG, rank]) / diameter
        aside[rank] = (across - rotors[ACROSS, rank]) / diameter
        size[rank] = radius / diameter
    return count


@kernel(borrows=True)
def _keep(
    rotors: Floats, along: float, found: Floats, first: int, count: int, pairs: Pairs, total: int
) -> int:
    """Store those of one place's candidates that have a weight, as far as there is room."""
    order, _, sources, geometry = pairs
    weight = found[WEIGHT, first : first + count]
    for rank in range(count):
        if weight[rank] == 0.0:
            continue
        if total < sources.size:
            sources[total] = order[rank]
            for column in (BEHIND, ASIDE, RADIUS, WEIGHT):
                geometry[total, column] = found[column, first + rank]
            geometry[total, DISTANCE] = along - rotors[ALONG, rank]
        total += 1
    return total


#: ``find(rotors, places, ambient, expansion, found, pairs)`` fills the pairs, whose order must be
#: that of ``rotors``, and returns how many there are. ``found`` is a work array.
Finder = Callable[[Floats, Floats, float, float, Floats, Pairs], int]


@cache
def finder_for(footprint: Footprint | None) -> Finder:
    """The kernel for one wake model's footprint."""
    weigh = _compiled(footprint)

    @kernel
    def find(
        rotors: Floats,
        places: Floats,
        ambient: float,
        expansion: float,
        found: Floats,
        pairs: Pairs,
    ) -> int:
        total = first = 0
        starts = pairs.starts
        starts[0] = 0
        while first < places.shape[1]:
            last, filled = first, 0
            while last < places.shape[1] and filled <= _AT_ONCE:
                count = _add_candidates(rotors, places, last, found, filled)
                starts[last + 1] = count  # for now
                filled += count
                last += 1
            behind, aside = found[BEHIND, :filled], found[ASIDE, :filled]
            weigh(behind, aside, found[RADIUS, :filled], ambient, expansion, found[WEIGHT, :filled])
            filled = 0
            for j in range(first, last):
                count = starts[j + 1]
                total = _keep(rotors, places[ALONG, j], found, filled, count, pairs, total)
                starts[j + 1] = total
                filled += count
            first = last
        return total

    return find


@kernel(borrows=True)
def _everywhere(
    behind: Floats, aside: Floats, radius: Floats, ambient: float, expansion: float, weight: Floats
) -> None:
    for e in range(weight.size):
        weight[e] = 1.0


def _compiled(footprint: Footprint | None) -> Weigh:
    """A built-in footprint is such a kernel already. A user's is called through Python."""
    if footprint is None:
        return _everywhere
    if is_built_in(footprint):
        return cast(Weigh, footprint)

    def checked(behind: Floats, aside: Floats, radius: Floats, ambient: float, out: Floats) -> None:
        weight = np.asarray(footprint(behind.copy(), aside.copy(), radius.copy(), ambient), float)
        if weight.shape != out.shape or not np.isfinite(weight).all():
            raise InputError("The footprint of a wake must return a finite number for each place.")
        out[:] = weight

    def through_python(
        behind: Floats, aside: Floats, radius: Floats, ambient: float, _: float, weight: Floats
    ) -> None:
        with numba.objmode():
            checked(behind, aside, radius, ambient, weight)

    return cast(Weigh, numba.njit(through_python))


def pairs_of(
    layout: Layout, find: Finder, direction: float, ambient: float, points: Floats | None = None
) -> Pairs:
    """The wakes at the rotors, or at points given as rows east and north of the centre."""
    places = np.empty((3, layout.radius.size))
    wind_frame(layout.offsets, layout.radius, direction, places)
    order = np.argsort(places[ALONG], kind="stable")
    rotors = np.ascontiguousarray(places[:, order])
    if points is not None:
        places = np.empty((3, points.shape[1]))
        wind_frame(np.ascontiguousarray(points), np.zeros(points.shape[1]), direction, places)
    found, starts = np.empty(candidates_shape(order.size)), np.empty(places.shape[1] + 1, np.int64)
    room = places.shape[1] * min(order.size, _USUAL_WAKES)
    while True:
        pairs = Pairs(order, starts, np.empty(room, np.int64), np.empty((room, COLUMNS)))
        total = find(rotors, places, ambient, layout.expansion, found, pairs)
        if total <= room:
            return Pairs(order, starts, pairs.sources[:total].copy(), pairs.geometry[:total].copy())
        room = checked_count(total)


def checked_count(pairs: int) -> int:
    """Refuse more pairs than memory may hold."""
    if pairs > MAX_PAIRS:
        raise InputError(
            f"The wakes of this farm may reach rotors over {MAX_PAIRS:,} times. Split the farm."
        )
    return pairs


def influence_of(winds: Iterable[Pairs], size: int) -> SparseMatrix:
    """Entry [j, i] is true if i moves j in one of the winds, also through the turbines between."""
    from scipy import sparse

    union = sparse.eye_array(size, dtype=bool, format="csr")
    for _, starts, sources, _ in winds:
        direct = np.ones(sources.size, bool), sources.copy(), starts.copy()
        reach = sparse.csr_array(direct, union.shape) + sparse.eye_array(size, dtype=bool)
        while (further := reach @ reach).nnz > reach.nnz:
            reach = further
        union += reach
    return union
