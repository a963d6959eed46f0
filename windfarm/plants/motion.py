"""The equations of the dynamic farm from one tick to the next: actuators, gusts and wakes."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from dynsys.arguments import Floats
from dynsys.jit.draws import normal_pair
from dynsys.jit.kernels import kernel
from windfarm.plants.blocks import Conditions, apply_conditions
from windfarm.wakes.solver import FREE, POWER, SHED_VALUES, SPEED, Flow, kernels_for
from windfarm.wakes.wake import Deficit

#: Gusts are drawn this many seconds apart, and are linear between, whatever the plant's period.
GUST_SPACING = 5.0
GUST_TIME = 30.0  # their correlation time in seconds
SLOWEST_TRAVEL = 1.0  # m/s; it bounds how long a wake is remembered
_CORRELATION = math.exp(-GUST_SPACING / GUST_TIME)  # of a gust with that at the knot before
_ROUNDING = 1e-9  # of the spacing, so that a time on a knot does not fall before it


class Motion(NamedTuple):
    """The plant's constants in time."""

    period: float
    follows: float  # the share of its way that an actuator goes in a period
    largest_move: float  # in a period
    gusts: float  # their deviation, relative to the speed


@kernel(inline="always")
def _knot(t: float) -> int:
    return math.floor(t / GUST_SPACING + _ROUNDING)


@kernel
def _draw(seed: int, knot: int, correlation: float, gusts: Floats) -> None:
    """Move on by one knot of an Ornstein–Uhlenbeck process. Row 1 is the knot ahead."""
    fresh, size = math.sqrt(1.0 - correlation * correlation), gusts.shape[1]
    for j in range(size):
        gusts[0, j] = gusts[1, j]
    for j in range(0, size, 2):
        first, second = normal_pair(seed, knot, j // 2)
        gusts[1, j] = correlation * gusts[0, j] + fresh * first
        if j + 1 < size:
            gusts[1, j + 1] = correlation * gusts[0, j + 1] + fresh * second


@kernel
def first_gusts(t: float, seed: int, _gusts: Floats) -> None:
    """A draw from the stationary process."""
    _draw(seed, _knot(t), 0.0, _gusts)
    _draw(seed, _knot(t) + 1, _CORRELATION, _gusts)


@kernel
def first_setting(u: Floats, conditions: Conditions, setting: Floats) -> None:
    """The actuators start at rest at the first command."""
    for j in range(u.size):
        setting[j] = min(max(u[j], conditions.least), conditions.most)


@kernel
def advance(
    t: float,
    u: Floats,
    z: Floats,
    motion: Motion,
    conditions: Conditions,
    seed: int,
    next_setting: Floats,
    next_travel: Floats,
    next_energy: Floats,
    next__gusts: Floats,
    next__periods: Floats,
) -> None:
    """One period. The command is held meanwhile, so the lag is exact."""
    for j in range(u.size):
        command = min(max(u[j], conditions.least), conditions.most)
        move = motion.follows * (command - next_setting[j])
        move = min(max(move, -motion.largest_move), motion.largest_move)
        next_setting[j] += move
        next_travel[j] += abs(move)
        next_energy[j] += z[j] * motion.period
    if motion.gusts:
        for knot in range(_knot(t), _knot(t + motion.period)):
            _draw(seed, knot + 2, _CORRELATION, next__gusts)
    next__periods[0] += 1


@cache
def output_for(deficit: Deficit, *, instant: bool) -> Callable[..., None]:
    """The powers and the rotors' wind speeds. Without a lag, the command takes effect at once."""
    solve = kernels_for(deficit).solve

    @kernel
    def lagged(
        t: float,
        setting: Floats,
        _gusts: Floats,
        _periods: Floats,
        flow: Flow,
        conditions: Conditions,
        motion: Motion,
        work: Floats,
        shed: Floats,
        z: Floats,
        speed: Floats,
    ) -> None:
        row = apply_conditions(conditions, t, setting, work)
        depth = shed.shape[1]
        direction = conditions.directions[row]
        ticks_per_metre = 1.0 / (max(conditions.speeds[row], SLOWEST_TRAVEL) * motion.period)
        if not _periods[0]:  # before the start, the flow is steady
            solve(flow, direction, work, shed, 0, 0.0)
            for j in range(z.size):
                for slot in range(1, depth):
                    for k in range(SHED_VALUES):
                        shed[j, slot, k] = shed[j, 0, k]
        if motion.gusts:
            share = t / GUST_SPACING - _knot(t)
            for j in range(z.size):
                gust = _gusts[0, j] + share * (_gusts[1, j] - _gusts[0, j])
                work[FREE, j] *= max(1.0 + motion.gusts * gust, 0.0)
        solve(flow, direction, work, shed, int(_periods[0]) % depth, ticks_per_metre)
        for j in range(z.size):
            z[j], speed[j] = work[POWER, j], work[SPEED, j]

    @kernel
    def at_once(
        t: float,
        u: Floats,
        _gusts: Floats,
        _periods: Floats,
        flow: Flow,
        conditions: Conditions,
        motion: Motion,
        work: Floats,
        shed: Floats,
        z: Floats,
        speed: Floats,
    ) -> None:
        lagged(t, u, _gusts, _periods, flow, conditions, motion, work, shed, z, speed)

    return at_once if instant else lagged
