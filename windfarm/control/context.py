"""What a turbine makes of its measurements: where its next neighbour stands, and where north is.

The next neighbour, x diameters downwind and y to the left, has the least x (1 + y²/2). A wake is
steered to either side alike, so the context holds y times a ``side`` of ±1, by which the table's
yaw is multiplied too. A turbine's shelter, from 0 to 1, says how squarely it stands behind others.

A turbine has the least wind when it stands straight behind another. So the turbines pool their
speeds by the angle at which they seem to stand, and the middle of the dip is the error in north.
"""

import math
from typing import NamedTuple

import numpy as np

import dynsys
from dynsys.arguments import Floats, Ints
from dynsys.jit.kernels import kernel
from windfarm.plants.nacelles import turn
from windfarm.site.farm import Farm

#: The columns of the context. Lengths are in diameters of the turbine itself.
ASIDE, BEHIND, SPEED, SHELTER = range(4)
COLUMNS = 4
#: A turbine moves those in a cone of half-width D + 0.12 x. The nearest few have nearly all of that
#: effect, and each more adds the noise of its gusts.
MOVED = 3
_HALF_WIDTH, _SPREAD, _LENGTH = 1.0, 0.12, 22.0
_SHELTERING = 5.0  # diameters, up to which a turbine straight upwind gives full shelter
_SPEED_AVERAGING = 300.0  # seconds: ten times as long as a gust lasts
_DIRECTION_AVERAGING = 120.0  # seconds; a wake could not be steered after any faster turn

#: The rows of ``_dip``, which has a column for each degree of bearing.
_SPEEDS, _COUNTS = range(2)
_WIDEST_BEARING = 25  # degrees: an error of 15°, and half of a dip
_NEAR_PAIR = 10.0  # diameters, beyond which a wake is too faint to show where north is
_NORTH_INTERVAL = 3600.0  # seconds in which the turbines pool their reports
_NORTH_MEMORY = 60 * 86400.0  # seconds
_FEWEST_SECONDS = 4 * 3600.0  # of all pairs together, at each bearing, before the dip is read
_SHALLOWEST_DIP = 0.03  # of the free wind speed; a wake within 10 D takes several times as much


class _Neighbours(NamedTuple):
    """Entries ``starts[i]`` to ``starts[i + 1]`` are the turbines near i, the nearest first."""

    starts: Ints
    others: Ints
    east: Floats  # from i, in its diameters
    north: Floats


class Reach(NamedTuple):
    """The extent of the table, in diameters."""

    across: float  # a turbine changes sides once its neighbour is this far on the other
    aside: float
    nearest: float  # the first knot behind, which also serves any turbine that is nearer
    behind: float


class _Sampling(NamedTuple):
    """The period, and the share of a mean that one sample makes up."""

    period: float
    of_speed: float
    of_direction: float


def context_block(farm: Farm, reach: Reach, period: float) -> dynsys.Block:
    """From ``direction`` and ``speed`` to ``context``, ``moves``, ``_side`` and ``north``."""
    size = farm.turbines
    shares = (-math.expm1(-period / each) for each in (_SPEED_AVERAGING, _DIRECTION_AVERAGING))
    sampling = _Sampling(period, *shares)
    return dynsys.Block(
        "context",
        states={
            "context": np.full((size, COLUMNS), -1.0),  # off the table until the first sample
            "moves": np.full((size, MOVED), -1.0),
            "north": 0.0,
            "_side": np.ones(size),
            "_mean_direction": np.zeros(size),
            "_dip": np.zeros((2, 2 * _WIDEST_BEARING + 1)),
            "_samples": 0.0,
        },
        inputs={"direction": size, "speed": size},
        outputs={"_corrected": size},
        parameters={"neighbours": _neighbours_of(farm), "reach": reach, "sampling": sampling},
        output=_correct,
        update=_observe,
        period=period,
    )


def _neighbours_of(farm: Farm) -> _Neighbours:
    from scipy.spatial import KDTree

    points = farm.spec.offsets.T
    near = KDTree(points).query_ball_point(points, _LENGTH * farm.diameter)
    own = np.repeat(np.arange(farm.turbines), [len(each) for each in near])
    others = np.concatenate(near).astype(np.int64)
    east, north = (points[others] - points[own]).T / farm.diameter[own]
    order = np.lexsort([np.hypot(east, north), own])
    starts = np.searchsorted(own, np.arange(farm.turbines + 1))
    return _Neighbours(starts, others[order], east[order], north[order])


@kernel(borrows=True)
def _correct(direction: Floats, north: Floats, _corrected: Floats) -> None:
    for i in range(direction.size):
        _corrected[i] = direction[i] - north[0]


@kernel(borrows=True)
def _observe(
    direction: Floats,
    speed: Floats,
    neighbours: _Neighbours,
    reach: Reach,
    sampling: _Sampling,
    next_context: Floats,
    next_moves: Floats,
    next_north: Floats,
    next__side: Floats,
    next__mean_direction: Floats,
    next__dip: Floats,
    next__samples: Floats,
) -> None:
    next__samples[0] += 1
    at_first = 1.0 / next__samples[0]  # the mean of all samples so far
    of_speed, of_direction = max(sampling.of_speed, at_first), max(sampling.of_direction, at_first)
    for i in range(speed.size):
        next_context[i, SPEED] += of_speed * (speed[i] - next_context[i, SPEED])
        next__mean_direction[i] += of_direction * turn(direction[i] - next__mean_direction[i])
        angle = math.radians(next__mean_direction[i] - next_north[0])
        _look_downwind(i, angle, neighbours, reach, next_context[i], next_moves[i], next__side)
    _add_to_dip(direction, speed, neighbours, next_context, sampling.period, next__dip)
    if next__samples[0] % math.ceil(_NORTH_INTERVAL / sampling.period) == 0:
        next_north[0] = _middle_of_dip(next__dip, next_north[0])


@kernel(borrows=True)
def _look_downwind(
    i: int,
    angle: float,
    neighbours: _Neighbours,
    reach: Reach,
    context: Floats,
    moves: Floats,
    side: Floats,
) -> None:
    """Without a next neighbour, the context is off the table."""
    starts, others, east, north = neighbours
    sine, cosine = math.sin(angle), math.cos(angle)
    least, moved, aside, behind, shelter = np.inf, 0, 0.0, -1.0, 0.0
    for e in range(starts[i], starts[i + 1]):
        x = -sine * east[e] - cosine * north[e]
        y = cosine * east[e] - sine * north[e]
        half_width = _HALF_WIDTH + _SPREAD * abs(x)
        if abs(y) > max(reach.aside, half_width):
            continue
        if x <= 0.0:
            if x < 0.0 and abs(y) < half_width:
                shelter += (1 - abs(y) / half_width) * _SHELTERING / max(-x, _SHELTERING)
            continue
        if abs(y) <= reach.aside and x <= reach.behind and x * (1 + y * y / 2) < least:
            least, aside, behind = x * (1 + y * y / 2), y, max(x, reach.nearest)
        if moved < moves.size:
            moves[moved] = others[e]
            moved += 1
    for entry in range(moved, moves.size):
        moves[entry] = -1.0
    if side[i] * aside < -reach.across:
        side[i] = -side[i]
    context[ASIDE], context[BEHIND] = side[i] * aside, behind
    context[SHELTER] = min(shelter, 1.0)


@kernel(borrows=True)
def _add_to_dip(
    direction: Floats,
    speed: Floats,
    neighbours: _Neighbours,
    context: Floats,
    interval: float,
    dip: Floats,
) -> None:
    """Each turbine's speed over the fastest one's, by the bearing of the nearest turbine upwind."""
    starts, _, east, north = neighbours
    free, widest = 0.0, math.tan(math.radians(_WIDEST_BEARING))
    for i in range(speed.size):
        free = max(free, context[i, SPEED])
    if free <= 0.0:
        return
    sine = cosine = 0.0
    for i in range(speed.size):
        if i == 0 or direction[i] != direction[i - 1]:
            angle = math.radians(direction[i])
            sine, cosine = math.sin(angle), math.cos(angle)
        for e in range(starts[i], starts[i + 1]):
            upwind = sine * east[e] + cosine * north[e]
            aside = sine * north[e] - cosine * east[e]
            if upwind * upwind + aside * aside > _NEAR_PAIR**2:
                break
            if abs(aside) < widest * upwind:
                column = round(math.degrees(math.atan(aside / upwind))) + _WIDEST_BEARING
                dip[_SPEEDS, column] += interval * min(speed[i] / free, 2.0)
                dip[_COUNTS, column] += interval
                break


@kernel(borrows=True)
def _middle_of_dip(dip: Floats, before: float) -> float:
    """The centroid of its deeper half; or the earlier estimate, while too little is known."""
    columns, lowest, highest = dip.shape[1], np.inf, 0.0
    for column in range(columns):
        for row in (_SPEEDS, _COUNTS):
            dip[row, column] *= math.exp(-_NORTH_INTERVAL / _NORTH_MEMORY)
    for column in range(columns):
        if dip[_COUNTS, column] < _FEWEST_SECONDS:
            return before
        ratio = dip[_SPEEDS, column] / dip[_COUNTS, column]
        lowest, highest = min(lowest, ratio), max(highest, ratio)
    if highest - lowest < _SHALLOWEST_DIP:
        return before
    moment = area = 0.0
    for column in range(columns):
        depth = max((lowest + highest) / 2 - dip[_SPEEDS, column] / dip[_COUNTS, column], 0.0)
        moment += depth * (column - _WIDEST_BEARING)
        area += depth
    return moment / area
