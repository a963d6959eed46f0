"""Running the sampled blocks at their instants."""

from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats, Ints
from dynsys.evaluation.workspace import Workspace, run_pass
from dynsys.jit.arrays import copy_into
from dynsys.jit.calls import invoke
from dynsys.jit.kernels import kernel
from dynsys.simulation.recorder import SAME_TIME, SAMPLING, Evaluator, StepRecord

MARGIN = 2e-15  # how far, relative to the time, evaluations keep from a discontinuity


class Clocks(NamedTuple):
    """One clock for each sampled block. Clock k ticks at the multiples of ``periods[k]``."""

    periods: Floats
    last_ticks: Floats
    due: Ints
    calls: Ints
    call_clocks: Ints  # −1 for the calls of continuous blocks
    #: For each entry of a discrete state: its place, that of its next value, and its clock.
    states: Ints
    next_states: Ints
    state_clocks: Ints


def clocks_of(space: Workspace) -> Clocks:
    """The clocks of a workspace, none of which has ticked."""
    plan, bound = space.plan, space.bound("sample")
    clock = {id(part): k for k, part in enumerate(plan.sampled)}
    pairs = [
        (part.names[key], part.names[f"next_{key}"], k)
        for k, part in enumerate(plan.sampled)
        for key in part.block.initial_state
    ]
    return Clocks(
        np.array([part.block.period for part in plan.sampled], np.float64),
        np.full(len(clock), -np.inf),
        np.zeros(len(clock), np.int64),
        bound.table,
        np.array([clock.get(id(operation.part), -1) for operation in bound.operations], np.int64),
        plan.places(state for state, _, _ in pairs),
        plan.places(following for _, following, _ in pairs),
        np.array([k for state, _, k in pairs for _ in plan.places([state])], np.int64),
    )


def is_tick(clocks: Clocks, t: float) -> Ints:
    """Which clocks tick at a time."""
    return np.asarray(
        np.abs(np.rint(t / clocks.periods) * clocks.periods - t) <= SAME_TIME * abs(t)
    )


@kernel(borrows=True)
def sample(step: StepRecord, space: Evaluator, clocks: Clocks, x: Floats) -> None:
    """At the step's end, run the blocks that are due: new states, then outputs, then updates.

    A block so sees the new outputs of those before it, as in one discrete-time system.
    """
    t, memory, any_due = step.end, space.memory, False
    step.status = 0
    for k, period in enumerate(clocks.periods):
        tick = np.rint(t / period)
        clocks.due[k] = tick > clocks.last_ticks[k] and abs(tick * period - t) <= SAME_TIME * abs(t)
        if clocks.due[k]:
            clocks.last_ticks[k], any_due = tick, True
    if not any_due:
        return
    for k, place in enumerate(clocks.states):
        if clocks.due[clocks.state_clocks[k]]:
            x[place] = memory[clocks.next_states[k]]
    copy_into(memory[: x.size], x)
    space.clock[0] = space.window[0] = t + MARGIN * abs(t)
    space.window[1] = np.inf
    step.failed_pass = SAMPLING
    for k, clock in enumerate(clocks.call_clocks):
        runs = clock < 0 or clocks.due[clock] != 0
        if runs and invoke(clocks.calls[k, 0], clocks.calls[k, 1], 0, 0):
            step.status = k + 1
            return
    step.status = run_pass(clocks.calls[:0], memory, space.rates)  # checks for NaN
