"""Running the sampled blocks at their instants."""

from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats, Ints
from dynsys.evaluation.clock import Clock, set_time, set_window
from dynsys.evaluation.workspace import Workspace, run_pass
from dynsys.jit.arrays import copy_into
from dynsys.jit.calls import invoke
from dynsys.jit.kernels import kernel
from dynsys.simulation.recorder import SAME_TIME, SAMPLING, Evaluator, StepRecord

# A call would copy every array of the records.
_inline = kernel(borrows=True, no_cpython_wrapper=True, forceinline=True)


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


@kernel(borrows=True)
def arrive(
    step: StepRecord, space: Evaluator, clocks: Clocks, x: Floats, fire_events: Ints
) -> None:
    """At a stop, which is the step's end: run the blocks that are due, and then the events.

    ``fire_events`` is a table with one call, or with none if there are no events.
    """
    step.status = 0
    if step.end > 0 or space.clock.final == np.inf:  # else a condition sees the very start
        set_window(space.clock, step.end, np.inf)
    any_due = _mark_due(step.end, space.clock, clocks)
    if any_due:
        for k, place in enumerate(clocks.states):
            if clocks.due[clocks.state_clocks[k]]:
                x[place] = space.memory[clocks.next_states[k]]
        _sample(step, space, clocks, x)
    if step.status != 0 or len(fire_events) == 0:
        return
    invoke(fire_events[0, 0], fire_events[0, 1], 0, 0)
    if any_due and step.was_reset and step.status == 0:  # a sample shows the new values
        _sample(step, space, clocks, x)
        if step.status == 0:
            invoke(fire_events[0, 0], fire_events[0, 1], 0, 0)


def is_tick(clocks: Clocks, clock: Clock) -> Ints:
    """Which clocks tick at the start of a run."""
    ticks = np.rint(clock.epoch / clocks.periods) * clocks.periods
    return np.asarray(np.abs(ticks - clock.epoch) <= clock.slack)


@_inline
def _mark_due(t: float, clock: Clock, clocks: Clocks) -> bool:
    """Whether any clock ticks at this time, and has not done so yet."""
    any_due = False
    for k, period in enumerate(clocks.periods):
        tick = np.rint((clock.epoch + t) / period)
        is_now = abs(tick * period - clock.epoch - t) <= SAME_TIME * t + clock.slack
        clocks.due[k] = is_now and tick > clocks.last_ticks[k]
        if clocks.due[k]:
            clocks.last_ticks[k], any_due = tick, True
    return any_due


@_inline
def _sample(step: StepRecord, space: Evaluator, clocks: Clocks, x: Floats) -> None:
    """Run the blocks that are due: their outputs, and then their updates.

    A block so sees the new outputs of those before it, as in one discrete-time system.
    """
    memory = space.memory
    for k, place in enumerate(clocks.states):
        if clocks.due[clocks.state_clocks[k]]:
            memory[clocks.next_states[k]] = x[place]
    copy_into(memory[: x.size], x)
    set_time(space.clock, step.end)
    step.failed_pass = SAMPLING
    for k, clock in enumerate(clocks.call_clocks):
        runs = clock < 0 or clocks.due[clock] != 0
        if runs and invoke(clocks.calls[k, 0], clocks.calls[k, 1], 0, 0):
            step.status = k + 1
            return
    step.status = run_pass(clocks.calls[:0], memory, space.rates)  # checks for NaN
