"""The equations of the dynamic farm from one tick to the next: inductions, gusts and wakes."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from dynsys.arguments import Floats
from dynsys.jit.kernels import kernel
from windfarm.plants.blocks import Conditions, apply_conditions, pairs_kernel
from windfarm.plants.fluctuations import advance_process, process_at, start_process
from windfarm.plants.nacelles import HEADING, Yawing, direction_at, turn
from windfarm.wakes.model import YAW as YAW_CONTROL
from windfarm.wakes.pairs import Finder, Layout
from windfarm.wakes.rotors import Rotors
from windfarm.wakes.solver import COMMAND, FREE, POWER, SHED_VALUES, SPEED, YAW, Flow, kernels_for
from windfarm.wakes.wake import Deficit

GUST_TIME = 30.0  # the gusts' correlation time in seconds
SLOWEST_TRAVEL = 1.0  # m/s; it bounds how long a wake is remembered
_STREAM = 0  # the gusts' first, of random numbers
#: A turbine that is further out of the wind than a set-point can put it waits for its nacelle.
_WIDEST_YAW = float(YAW_CONTROL.limits[1])


class Motion(NamedTuple):
    """The plant's constants in time."""

    period: float
    follows: float  # the share of its way that an induction goes in a period
    gusts: bool
    slowest: float  # m/s, at which a wake travels


@kernel
def first_gusts(t: float, seed: int, _gusts: Floats) -> None:
    """A draw from the stationary process."""
    start_process(t, seed, _STREAM, GUST_TIME, _gusts)


@kernel
def first_setting(u: Floats, conditions: Conditions, setting: Floats) -> None:
    """The actuators start at rest at the first command."""
    for j in range(u.size):
        setting[j] = min(max(u[j], conditions.least), conditions.most)


@kernel(borrows=True)
def follow_inductions(
    u: Floats, motion: Motion, conditions: Conditions, next_setting: Floats, next_travel: Floats
) -> None:
    """One period. The command is held meanwhile, so the lag is exact."""
    for j in range(u.size):
        command = min(max(u[j], conditions.least), conditions.most)
        move = motion.follows * (command - next_setting[j])
        next_setting[j] += move
        next_travel[j] += abs(move)


@kernel(borrows=True)
def advance(
    t: float,
    z: Floats,
    motion: Motion,
    seed: int,
    next_energy: Floats,
    next__gusts: Floats,
    next__periods: Floats,
) -> None:
    """One period of all but the actuators."""
    for j in range(z.size):
        next_energy[j] += z[j] * motion.period
    if motion.gusts:
        advance_process(t, motion.period, seed, _STREAM, GUST_TIME, next__gusts)
    next__periods[0] += 1


@kernel(borrows=True)
def _misalign(direction: float, nacelles: Floats, work: Floats) -> None:
    for j in range(work.shape[1]):
        yaw = turn(direction - nacelles[HEADING, j])
        if abs(yaw) > _WIDEST_YAW:
            yaw = work[COMMAND, j] = 0.0
        work[YAW, j] = math.radians(yaw)


@cache
def output_for(deficit: Deficit, find: Finder, *, instant: bool) -> Callable[..., None]:
    """The powers and the rotors' wind speeds. Without a lag, the command takes effect at once."""
    solve, pairs_in = kernels_for(deficit).solve, pairs_kernel(find)

    @kernel
    def lagged(
        t: float,
        setting: Floats,
        _gusts: Floats,
        _periods: Floats,
        _variation: Floats,
        _nacelles: Floats,
        layout: Layout,
        rotors: Rotors,
        conditions: Conditions,
        motion: Motion,
        yawing: Yawing,
        work: Floats,
        known: Floats,
        frames: Floats,
        found: Floats,
        indices: Floats,
        geometry: Floats,
        shed: Floats,
        batch: Floats,
        z: Floats,
        speed: Floats,
    ) -> None:
        row = apply_conditions(conditions, t, setting, work)
        direction = direction_at(t, conditions, yawing, _variation)
        if yawing.has_vanes:
            _misalign(direction, _nacelles, work)
        ambient, depth = conditions.turbulences[row], shed.shape[1]
        pairs = pairs_in(layout, direction, ambient, known, frames, found, indices, geometry)
        flow = Flow(pairs, rotors, ambient)
        ticks_per_metre = 1.0 / (max(conditions.speeds[row], motion.slowest) * motion.period)
        if not _periods[0]:  # before the start, the flow is steady
            solve(flow, work, shed, batch, 0, 0.0)
            for j in range(z.size):
                for slot in range(1, depth):
                    for k in range(SHED_VALUES):
                        shed[j, slot, k] = shed[j, 0, k]
        if motion.gusts:
            for j in range(z.size):
                work[FREE, j] *= max(1.0 + ambient * process_at(t, _gusts, j), 0.0)
        solve(flow, work, shed, batch, int(_periods[0]) % depth, ticks_per_metre)
        for j in range(z.size):
            z[j], speed[j] = work[POWER, j], work[SPEED, j]

    @kernel
    def at_once(
        t: float,
        u: Floats,
        _gusts: Floats,
        _periods: Floats,
        _variation: Floats,
        _nacelles: Floats,
        layout: Layout,
        rotors: Rotors,
        conditions: Conditions,
        motion: Motion,
        yawing: Yawing,
        work: Floats,
        known: Floats,
        frames: Floats,
        found: Floats,
        indices: Floats,
        geometry: Floats,
        shed: Floats,
        batch: Floats,
        z: Floats,
        speed: Floats,
    ) -> None:
        lagged(
            t,
            u,
            _gusts,
            _periods,
            _variation,
            _nacelles,
            layout,
            rotors,
            conditions,
            motion,
            yawing,
            work,
            known,
            frames,
            found,
            indices,
            geometry,
            shed,
            batch,
            z,
            speed,
        )

    return at_once if instant else lagged
