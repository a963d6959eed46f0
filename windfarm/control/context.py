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
    """The extent of the table. Lengths are in diameters."""

    across: float  # a turbine changes sides once its neighbour is this far on the other
    aside: float
    nearest: float  # the first knot behind, which also serves any turbine that is nearer
    behind: float
    slowest: float  # m/s, between which wakes are deep enough to show north
    fastest: float


def context_block(farm: Farm, reach: Reach, period: float) -> dynsys.Block:
    """From ``direction`` and ``speed`` to ``context``, ``moves``, ``_side`` and ``north``."""
    size = farm.turbines
    return dynsys.Block(
        "context",
        states={
            "north": 0.0,
            "_last_side": np.ones(size),
            "_mean_speed": np.zeros(size),  # off the table until the first sample
            "_dip": np.zeros((2, 2 * _WIDEST_BEARING + 1)),
            "_samples": 0.0,
        },
        inputs={"direction": size, "speed": size},
        outputs={
            "context": (size, COLUMNS),
            "moves": (size, MOVED),
            "_side": size,
            "_corrected": size,
        },
        parameters={"neighbours": _neighbours_of(farm), "reach": reach, "interval": period},
        output=_look_about,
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
def _look_about(
    direction: Floats,
    north: Floats,
    _last_side: Floats,
    _mean_speed: Floats,
    neighbours: _Neighbours,
    reach: Reach,
    context: Floats,
    moves: Floats,
    _side: Floats,
    _corrected: Floats,
) -> None:
    """The direction is not averaged any further, since each second of delay costs energy."""
    for i in range(direction.size):
        _corrected[i], _side[i] = direction[i] - north[0], _last_side[i]
        angle = math.radians(_corrected[i])
        _look_downwind(i, angle, neighbours, reach, context[i], moves[i], _side)
        context[i, SPEED] = _mean_speed[i]


@kernel(borrows=True)
def _observe(
    direction: Floats,
    speed: Floats,
    _side: Floats,
    neighbours: _Neighbours,
    reach: Reach,
    interval: float,
    next_north: Floats,
    next__last_side: Floats,
    next__mean_speed: Floats,
    next__dip: Floats,
    next__samples: Floats,
) -> None:
    next__samples[0] += 1
    # At first, the mean of all samples so far.
    share = max(-math.expm1(-interval / _SPEED_AVERAGING), 1.0 / next__samples[0])
    for i in range(speed.size):
        next__last_side[i] = _side[i]
        next__mean_speed[i] += share * (speed[i] - next__mean_speed[i])
    _add_to_dip(direction, speed, neighbours, reach, interval, next__dip)
    if next__samples[0] % math.ceil(_NORTH_INTERVAL / interval) == 0:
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
    reach: Reach,
    interval: float,
    dip: Floats,
) -> None:
    """Each turbine's speed over the fastest one's, by the bearing of the nearest turbine upwind."""
    starts, _, east, north = neighbours
    free, widest = 0.0, math.tan(math.radians(_WIDEST_BEARING))
    for each in speed:
        free = max(free, each)
    if not reach.slowest <= free <= reach.fastest:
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
                dip[_SPEEDS, column] += interval * speed[i] / free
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
