"""The general solver as a block whose wakes follow at once, and what the dynamic plant shares."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats, Shape
from dynsys.blocks.block import Block
from dynsys.blocks.signal import last_before
from dynsys.jit.kernels import kernel
from windfarm.site.series import Schedule
from windfarm.wakes.pairs import (
    COLUMNS,
    DISTANCE,
    Finder,
    Layout,
    Pairs,
    candidates_shape,
    checked_count,
    influence_of,
    sort_downwind,
    wind_frame,
)
from windfarm.wakes.physics import Physics
from windfarm.wakes.rotors import Rotors, greedy_induction
from windfarm.wakes.solver import (
    COMMAND,
    FREE,
    POWER,
    ROWS,
    SHED_VALUES,
    YAW,
    Flow,
    batch_shape,
    kernels_for,
)
from windfarm.wakes.wake import Deficit

#: Up to so many different winds, a plant looks at the wakes of each when it is built, which takes
#: about a second. With more, it allows for a wake between any two turbines.
MOST_WINDS_SURVEYED = 2000


class Conditions(NamedTuple):
    """A `Schedule` and a control, as kernels read them."""

    times: Floats
    directions: Floats
    speeds: Floats
    turbulences: Floats
    outages: Floats
    steers: bool
    greedy: float  # the induction under yaw control
    least: float  # where the actuators saturate
    most: float


def conditions_of(physics: Physics, schedule: Schedule) -> Conditions:
    """A schedule without turbulence of its own gets that of the physics."""
    wind = schedule.wind
    turbulence = physics.arguments["turbulence"] if wind.turbulence is None else wind.turbulence
    least, most = physics.control.limits
    return Conditions(
        wind.time.copy(),
        wind.direction.copy(),
        wind.speed.copy(),
        np.full(wind.time.size, turbulence),
        schedule.outages,
        steers=physics.control.steers,
        greedy=greedy_induction(physics.farm),
        least=float(least),
        most=float(most),
    )


class Extent(NamedTuple):
    """The most that the wakes of any of a plant's winds come to."""

    pairs: int
    metres: float  # from a rotor to one in its wake


def few_winds(conditions: Conditions) -> Floats | None:
    """Rows of each different direction and turbulence; None if they are too many to survey."""
    winds = np.unique(conditions.directions + 1j * conditions.turbulences)
    return np.column_stack([winds.real, winds.imag]) if winds.size <= MOST_WINDS_SURVEYED else None


def extent_of(physics: Physics, winds: Floats | None) -> Extent:
    """In the winds of `few_winds`, or without them in any."""
    if winds is None:
        size = physics.farm.radius.size
        metres = 2 * float(np.hypot(*physics.farm.offsets).max())
        return Extent(checked_count(size * (size - 1) // 2), metres)
    count, metres = 0, 0.0
    for direction, ambient in winds:
        geometry = physics.pairs(direction, ambient).geometry
        count = max(count, len(geometry))
        metres = max(metres, geometry[:, DISTANCE].max(initial=0.0))
    return Extent(count, metres)


def flow_scratch(size: int, extent: Extent) -> dict[str, Shape]:
    """The work arrays of the solver, and those in which `pairs_kernel` keeps the present wakes."""
    room = max(extent.pairs, 1)
    return {
        "work": (ROWS, size),
        "batch": batch_shape(size),
        "known": (3,),  # whether the pairs are known, and for which direction and turbulence
        "frames": (2, 3, size),  # the turbines as listed, and from upwind to downwind
        "found": candidates_shape(size),
        "indices": (2 * size + 1 + room,),
        "geometry": (room, COLUMNS),
    }


@cache
def pairs_kernel(find: Finder) -> Callable[..., Pairs]:
    """Returns the pairs of a wind, which are worked out again only if that has changed."""

    @kernel
    def pairs_in(
        layout: Layout,
        direction: float,
        ambient: float,
        known: Floats,
        frames: Floats,
        found: Floats,
        indices: Floats,
        geometry: Floats,
    ) -> Pairs:
        size, integers = layout.radius.size, indices.view(np.int64)
        order, starts = integers[:size], integers[size : 2 * size + 1]
        pairs = Pairs(order, starts, integers[2 * size + 1 :], geometry)
        if not known[0]:
            for j in range(size):
                order[j] = j
        elif known[1] == direction and known[2] == ambient:
            return pairs
        wind_frame(layout.offsets, layout.radius, direction, frames[0])
        sort_downwind(frames[0], order, frames[1])
        if find(frames[1], frames[0], ambient, layout.expansion, found, pairs) > len(geometry):
            raise ValueError("A wake's footprint must give the same for the same arguments.")
        known[0], known[1], known[2] = 1.0, direction, ambient
        return pairs

    return pairs_in


@kernel(inline="always")
def apply_conditions(conditions: Conditions, t: float, setting: Floats, work: Floats) -> int:
    """Fill the rows of ``work`` that the solver is given, and return the row of the wind series."""
    row, outages = last_before(conditions.times, t), conditions.outages
    for j in range(setting.size):
        value = min(max(setting[j], conditions.least), conditions.most)
        work[FREE, j] = conditions.speeds[row]
        work[COMMAND, j] = conditions.greedy if conditions.steers else value
        work[YAW, j] = math.radians(value) if conditions.steers else 0.0
        if outages[0, j] <= t < outages[1, j]:
            work[COMMAND, j] = 0.0
    return row


def static_block(physics: Physics, schedule: Schedule) -> Block:
    """From the set-points ``u`` to the powers ``z``."""
    conditions, size = conditions_of(physics, schedule), physics.farm.radius.size
    winds, sparsity = few_winds(conditions), None
    if winds is not None:
        sparsity = {("z", "u"): influence_of((physics.pairs(*wind) for wind in winds), size)}
    return Block(
        "wind farm",
        inputs={"u": size},
        outputs={"z": size},
        parameters={"layout": physics.layout, "rotors": physics.rotors, "conditions": conditions},
        scratch={**flow_scratch(size, extent_of(physics, winds)), "shed": (size, 1, SHED_VALUES)},
        output=_output_for(physics.wake.deficit, physics.finder, timed=bool(schedule.changes.size)),
        sparsity=sparsity,
        breakpoints=schedule.changes,
    )


@cache
def _output_for(deficit: Deficit, find: Finder, *, timed: bool) -> Callable[..., None]:
    """A steady block must not read the time, or it would count as one that may jump."""
    solve, pairs_in = kernels_for(deficit).solve, pairs_kernel(find)

    @kernel
    def changing(
        t: float,
        u: Floats,
        layout: Layout,
        rotors: Rotors,
        conditions: Conditions,
        work: Floats,
        known: Floats,
        frames: Floats,
        found: Floats,
        indices: Floats,
        geometry: Floats,
        shed: Floats,
        batch: Floats,
        z: Floats,
    ) -> None:
        row = apply_conditions(conditions, t, u, work)
        direction, ambient = conditions.directions[row], conditions.turbulences[row]
        pairs = pairs_in(layout, direction, ambient, known, frames, found, indices, geometry)
        solve(Flow(pairs, rotors, ambient), work, shed, batch, 0, 0.0)
        for j in range(z.size):
            z[j] = work[POWER, j]

    @kernel
    def steady(
        u: Floats,
        layout: Layout,
        rotors: Rotors,
        conditions: Conditions,
        work: Floats,
        known: Floats,
        frames: Floats,
        found: Floats,
        indices: Floats,
        geometry: Floats,
        shed: Floats,
        batch: Floats,
        z: Floats,
    ) -> None:
        changing(
            0.0,
            u,
            layout,
            rotors,
            conditions,
            work,
            known,
            frames,
            found,
            indices,
            geometry,
            shed,
            batch,
            z,
        )

    return changing if timed else steady
