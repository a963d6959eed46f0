"""The general solver as a block whose wakes follow at once, and what the dynamic plant shares."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats, Ints
from dynsys.blocks.block import Block
from dynsys.blocks.signal import last_before
from dynsys.jit.kernels import kernel
from windfarm.site.series import Schedule
from windfarm.wakes.pairs import influence_of
from windfarm.wakes.physics import Physics
from windfarm.wakes.rotors import greedy_induction
from windfarm.wakes.solver import COMMAND, FREE, POWER, ROWS, SHED_VALUES, YAW, Flow, kernels_for
from windfarm.wakes.wake import Deficit


class Conditions(NamedTuple):
    """A `Schedule` and a control, as kernels read them."""

    times: Floats
    directions: Ints  # for each row, which of the flow's
    speeds: Floats
    outages: Floats
    steers: bool
    greedy: float  # the induction under yaw control
    least: float  # where the actuators saturate
    most: float


def flow_and_conditions(physics: Physics, schedule: Schedule) -> tuple[Flow, Conditions]:
    """The wakes of each direction in the schedule, and when which applies."""
    wind = schedule.wind
    distinct, directions = np.unique(wind.direction, return_inverse=True)
    least, most = physics.control.limits
    conditions = Conditions(
        wind.time,
        directions,
        wind.speed,
        schedule.outages,
        steers=physics.control.steers,
        greedy=greedy_induction(physics.farm),
        least=float(least),
        most=float(most),
    )
    return physics.flow(distinct.tolist()), conditions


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
    flow, conditions = flow_and_conditions(physics, schedule)
    size = physics.farm.radius.size
    return Block(
        "wind farm",
        inputs={"u": size},
        outputs={"z": size},
        parameters={"flow": flow, "conditions": conditions},
        scratch={"work": (ROWS, size), "shed": (size, 1, SHED_VALUES)},
        output=_output_for(physics.wake.deficit, timed=bool(schedule.changes.size)),
        sparsity={("z", "u"): influence_of(flow.pairs)},
        breakpoints=schedule.changes,
    )


@cache
def _output_for(deficit: Deficit, *, timed: bool) -> Callable[..., None]:
    """A steady block must not read the time, or it would count as one that may jump."""
    solve = kernels_for(deficit).solve

    @kernel
    def changing(
        t: float,
        u: Floats,
        flow: Flow,
        conditions: Conditions,
        work: Floats,
        shed: Floats,
        z: Floats,
    ) -> None:
        row = apply_conditions(conditions, t, u, work)
        solve(flow, conditions.directions[row], work, shed, 0, 0.0)
        for j in range(z.size):
            z[j] = work[POWER, j]

    @kernel
    def steady(
        u: Floats, flow: Flow, conditions: Conditions, work: Floats, shed: Floats, z: Floats
    ) -> None:
        changing(0.0, u, flow, conditions, work, shed, z)

    return changing if timed else steady
