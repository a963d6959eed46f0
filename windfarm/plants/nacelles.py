"""The wind's direction between the rows of a series, and the nacelles that follow it.

With the series' direction φ₀, a unit Ornstein–Uhlenbeck process v and the yaw set-point u::

    φ = φ₀ + σ v,      τ m' = φ − m                    the wind, and what the vanes make of it
    goal ← m − u       once |m − u − goal| > deadband
    heading → goal     with the actuator's lag, at no more than the yaw rate
    γ = φ − heading                                    the yaw that the rotor meets

Without variation and deadband there is none of this: m = φ, and γ is the actuator's setting.
"""

import math
from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats
from dynsys.blocks.signal import last_before
from dynsys.jit.kernels import kernel
from windfarm.plants.blocks import Conditions
from windfarm.plants.fluctuations import advance_process, process_at, start_process

YAW_RATE = 0.3  # degrees a second, as for the NREL 5 MW reference turbine
#: The correlation time of the variation in seconds: slow enough to turn the wakes of a whole farm,
#: and fast enough to average out within a row of ten minutes.
VARIATION_TIME = 120.0
VANE_TIME = 30.0  # seconds, of the filter on a vane; usual in yaw controllers
_STREAM = -1  # of random numbers; the gusts have those from zero up
#: The rows of the state ``_nacelles``.
HEADING, GOAL = range(2)
NACELLE_ROWS = 2


class Yawing(NamedTuple):
    """The constants of the direction and of the yaw controller. Angles are in degrees."""

    period: float
    follows: float  # the share of its way that a nacelle goes in a period
    deviation: float
    deadband: float
    bias: float
    has_vanes: bool  # else the nacelles follow the wind at once


def state_shapes(turbines: int) -> dict[str, tuple[int, ...]]:
    """What a plant with vanes remembers."""
    return {"_variation": (2, 1), "_vane": (1,), "_nacelles": (NACELLE_ROWS, turbines)}


@kernel(inline="always")
def turn(degrees: float) -> float:
    """The shorter way round, from −180° to 180°."""
    return degrees - 360.0 * math.floor(degrees / 360.0 + 0.5)


@kernel(inline="always")
def _series_direction(conditions: Conditions, t: float) -> float:
    return float(conditions.directions[last_before(conditions.times, t)])


@kernel(borrows=True)
def direction_at(t: float, conditions: Conditions, yawing: Yawing, _variation: Floats) -> float:
    """φ."""
    direction = _series_direction(conditions, t)
    if yawing.deviation:
        direction += yawing.deviation * process_at(t, _variation, 0)
    return direction


@kernel
def face_the_wind(
    t: float,
    conditions: Conditions,
    yawing: Yawing,
    seed: int,
    _variation: Floats,
    _vane: Floats,
    _nacelles: Floats,
) -> None:
    """The vanes and the nacelles start in the wind."""
    start_process(t, seed, _STREAM, VARIATION_TIME, _variation)
    _vane[0] = direction_at(t, conditions, yawing, _variation) % 360.0
    _nacelles[:] = _vane[0]


@kernel(inline="always")
def _target(vane: float, command: float, conditions: Conditions) -> float:
    if not conditions.steers:
        return vane
    return (vane - min(max(command, conditions.least), conditions.most)) % 360.0


@kernel(borrows=True)
def follow_vanes(
    t: float,
    u: Floats,
    conditions: Conditions,
    yawing: Yawing,
    seed: int,
    next_setting: Floats,
    next_travel: Floats,
    next__variation: Floats,
    next__vane: Floats,
    next__nacelles: Floats,
) -> None:
    """One period. Under yaw control, the setting is the nacelle's offset from its vane."""
    direction = direction_at(t, conditions, yawing, next__variation)
    if yawing.deviation:
        advance_process(t, yawing.period, seed, _STREAM, VARIATION_TIME, next__variation)
    if conditions.speeds[last_before(conditions.times, t)] == 0.0:
        return  # a calm has no direction
    smoothing = -math.expm1(-yawing.period / VANE_TIME)
    vane = next__vane[0] = (next__vane[0] + smoothing * turn(direction - next__vane[0])) % 360.0
    largest_move = YAW_RATE * yawing.period
    for j in range(u.size):
        target = _target(vane, u[j], conditions)
        if abs(turn(target - next__nacelles[GOAL, j])) > yawing.deadband:
            next__nacelles[GOAL, j] = target
        move = yawing.follows * turn(next__nacelles[GOAL, j] - next__nacelles[HEADING, j])
        move = min(max(move, -largest_move), largest_move)
        next__nacelles[HEADING, j] += move
        if conditions.steers:
            next_setting[j] = turn(vane - next__nacelles[HEADING, j])
            next_travel[j] += abs(move)


@kernel(borrows=True)
def follow_at_once(
    t: float,
    u: Floats,
    conditions: Conditions,
    yawing: Yawing,
    next_setting: Floats,
    next_travel: Floats,
) -> None:
    """One period of yaw control without vanes. A nacelle turns with the wind, less its offset."""
    tick = np.rint(t / yawing.period)  # so that no turn is lost to rounding, or counted twice
    now = _series_direction(conditions, tick * yawing.period)
    veer = turn(_series_direction(conditions, (tick + 1) * yawing.period) - now)
    largest_move = YAW_RATE * yawing.period
    for j in range(u.size):
        command = min(max(u[j], conditions.least), conditions.most)
        move = yawing.follows * (command - next_setting[j])
        move = min(max(move, -largest_move), largest_move)
        next_setting[j] += move
        next_travel[j] += abs(veer - move)


@kernel(borrows=True)
def measure_direction(
    t: float, conditions: Conditions, yawing: Yawing, _vane: Floats, direction: Floats
) -> None:
    """What each turbine reads."""
    vane = _vane[0] if yawing.has_vanes else _series_direction(conditions, t)
    read = (vane + yawing.bias) % 360.0
    for j in range(direction.size):
        direction[j] = read


@kernel(borrows=True)
def measure_heading(
    t: float,
    setting: Floats,
    conditions: Conditions,
    yawing: Yawing,
    _nacelles: Floats,
    heading: Floats,
) -> None:
    """Where each nacelle truly points."""
    wind = _series_direction(conditions, t)
    for j in range(heading.size):
        points = wind
        if yawing.has_vanes:
            points = _nacelles[HEADING, j]
        elif conditions.steers:
            points = wind - setting[j]
        heading[j] = points - 360.0 * math.floor(points / 360.0)


@kernel
def _travel_without_offset(conditions: Conditions, yawing: Yawing, seed: int, ticks: int) -> float:
    u, setting, travel = np.zeros(1), np.zeros(1), np.zeros(1)
    variation, vane, nacelles = np.zeros((2, 1)), np.zeros(1), np.zeros((NACELLE_ROWS, 1))
    face_the_wind(0.0, conditions, yawing, seed, variation, vane, nacelles)
    for tick in range(ticks):
        t = tick * yawing.period
        if yawing.has_vanes:
            follow_vanes(t, u, conditions, yawing, seed, setting, travel, variation, vane, nacelles)
        else:
            follow_at_once(t, u, conditions, yawing, setting, travel)
    return float(travel[0])


def greedy_travel(conditions: Conditions, yawing: Yawing, seed: int, duration: float) -> float:
    """The degrees that a nacelle turns just to follow the wind, from time zero on."""
    facing = conditions._replace(steers=True, least=0.0, most=0.0)
    return _travel_without_offset(facing, yawing, seed, round(duration / yawing.period))
