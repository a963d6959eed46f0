"""Firing the events that are due at a stop: their resets, and all that those set off in turn."""

import ctypes
from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats, Ints
from dynsys.evaluation import bounds
from dynsys.evaluation.clock import set_time
from dynsys.evaluation.workspace import run_pass
from dynsys.jit.arrays import copy_into, fill
from dynsys.jit.calls import invoke
from dynsys.jit.kernels import kernel
from dynsys.jit.packing import struct
from dynsys.simulation.crossings import (
    FROM_ZERO,
    JUMPED,
    NOT_DUE,
    RESOLUTION,
    Entries,
    Log,
    Search,
    checked,
    has_crossed,
    log_firing,
    move_to,
    pass_zero,
)
from dynsys.simulation.discontinuities import SAME_STOP
from dynsys.simulation.recorder import DERIVATIVES, RESETS, Evaluator, StepRecord

#: Statuses of a step: an entry fires without end; its reset gives a value that is not finite.
ACCUMULATES, BAD_RESET = -8, -9
#: How an entry finds its side: it has one; from its value, at the start of a run; from its motion;
#: from that only if it is still at zero, where it fired at the end of the run before.
KNOWN, BY_VALUE, BY_MOTION, BY_MOTION_AT_ZERO = range(4)

#: An entry may fire this often in a row with next to nothing in between. A reset that sets off
#: others, as in a row of colliding balls, takes a few.
_MOST_REPEATS = 30
#: Intervals keep shrinking if they have fallen by the first factor so many times, with no more than
#: the last number of firings in between. One that undoes twice that fall starts the count anew.
_SHORTER, _SHORTENINGS, _STEADY = 0.8, 3, 100
#: Firings within this many resolutions of the time are at one instant.
_INSTANT = 1000
#: A condition has left zero when it has moved this many times as far as it was from there.
_CLEARLY = 4.0

_inner = kernel(no_cpython_wrapper=True, borrows=True)


@struct
class Rounds(ctypes.Structure):
    """A round fires all the entries that are due at one instant."""

    count: int = 0
    rtol: float
    #: How many steps events and bounds have cut short.
    cuts: int = 0
    #: How many times of resets have been put into `Jumps`.
    jumps: int = 0


class Events(NamedTuple):
    """The events of the blocks, which own the first entries."""

    #: For each event: how often it has fired, and after how many it ends the run, if not 0.
    counts: Ints
    terminal: Ints
    #: For each event with a reset: its call, its entries as a range, and its stretch of the next.
    calls: Ints
    entry_ranges: Ints
    pointers: Ints
    #: Each place of the flat state that a reset gives, with the entry that must be due for that.
    places: Ints
    place_entries: Ints
    #: In the workspace, where those calls leave their results.
    new_state: Floats
    #: For each entry: its event; whether that has a reset; how it finds its side.
    owners: Ints
    resets: Ints
    unsure: Ints
    #: For each entry: when and in which round it last fired, and how often in a row in no time.
    last_times: Floats
    last_rounds: Ints
    repeats: Ints
    #: For each entry: its shortest interval of late, how often that fell, and the firings since.
    shortest: Floats
    shortenings: Ints
    steady: Ints


class Jumps(NamedTuple):
    """The times of the latest resets, in a ring; and for each delay, the next that it gives out."""

    times: Floats
    delays: Floats
    cursors: Ints


class Firing(NamedTuple):
    """All that `fire_events` works on, beside the step."""

    space: Evaluator
    derivative_calls: Ints
    condition_calls: Ints
    limits: bounds.Limits
    search: Search
    entries: Entries
    log: Log
    rounds: Rounds
    events: Events
    jumps: Jumps
    x: Floats
    #: Scratch: the derivative of the flat state.
    slopes: Floats


@kernel(borrows=True)
def fire_events(step: StepRecord, firing: Firing) -> None:
    """At ``step.end``, fire what the search has found and what a jump has carried across zero."""
    entries, events, t = firing.entries, firing.events, step.end
    step.was_reset = 0
    if step.is_cut:
        firing.rounds.cuts += 1
    if _evaluate(step, firing):
        return
    for i in range(events.owners.size):
        if events.unsure[i] == BY_VALUE:
            _start(entries, i)
            events.unsure[i] = KNOWN
    if _follow_motion(step, firing):
        return
    while _mark_jumps(t, entries, events.owners.size):
        if _fire_round(step, firing):
            return
    for i in range(events.owners.size, entries.values.size):  # those of the bounds start anew
        entries.values[i], entries.sides[i], entries.due[i] = entries.conditions[i], 1.0, NOT_DUE
    _schedule_jumps(step, firing.rounds, firing.jumps)


@_inner
def _evaluate(step: StepRecord, firing: Firing) -> bool:
    """Decide anew which entries the bounds hold, and get the conditions; true if that fails."""
    space, limits = firing.space, firing.limits
    bounds.release(limits, firing.x)
    copy_into(space.memory[: firing.x.size], firing.x)
    set_time(space.clock, step.end)
    status = run_pass(firing.condition_calls, space.memory, space.rates)
    bounds.hold(limits, space.memory, space.rates)
    step.status = checked(status, step, firing.search, firing.entries)
    return step.status != 0


@_inner
def _start(entries: Entries, i: int) -> None:
    """An entry that starts at zero fires if it leaves in its direction."""
    value = entries.conditions[i]
    entries.values[i] = 0.0 if np.isnan(value) else value
    entries.sides[i] = np.sign(entries.values[i]) if value != 0 else -entries.directions[i]
    if value != 0:
        entries.fires_from_zero[i] = 0


@_inner
def _mark_jumps(t: float, entries: Entries, count: int) -> bool:
    """Whether any of the events' entries is due."""
    any_due = False
    for i in range(count):
        if entries.due[i] == NOT_DUE:
            if has_crossed(entries, i, entries.conditions[i]):
                entries.due[i], entries.due_times[i] = JUMPED, t
            else:
                move_to(entries, i, entries.conditions[i])
        any_due |= entries.due[i] != NOT_DUE
    return any_due


@_inner
def _fire_round(step: StepRecord, firing: Firing) -> bool:
    """Log the entries that are due, make their resets, and give them sides; true on a failure."""
    entries, events = firing.entries, firing.events
    firing.rounds.count += 1
    for i, owner in enumerate(events.owners):
        if entries.due[i] == NOT_DUE:
            continue
        if events.resets[i] and _accumulates(i, step.end, firing):
            firing.search.culprit, step.status = i, ACCUMULATES
            return True
        step.status = log_firing(i, entries.due_times[i], firing.x, firing.search, firing.log)
        if step.status != 0:
            return True
        events.counts[owner] += 1
        if 0 < events.terminal[owner] <= events.counts[owner]:
            step.has_ended = 1

    before, has_changed = entries.inner, False
    copy_into(before, entries.conditions)
    for k in range(len(events.calls)):
        if not _is_due(entries, events.entry_ranges[k, 0], events.entry_ranges[k, 1]):
            continue
        if invoke(events.calls[k, 0], events.calls[k, 1], 0, 0):
            step.status, step.failed_pass = k + 1, RESETS
            return True
        for j in range(events.pointers[k], events.pointers[k + 1]):
            place, entry = events.places[j], events.place_entries[j]
            if entries.due[entry] == NOT_DUE:
                continue
            if not np.isfinite(events.new_state[place]):
                firing.search.culprit, step.status = entry, BAD_RESET
                return True
            firing.x[place] = events.new_state[place]
        has_changed, step.was_reset = True, 1
        bounds.free(firing.limits)  # or a held entry would be put back on its bound
        if _evaluate(step, firing):
            return True

    for i in range(events.owners.size):
        if entries.due[i] != NOT_DUE:
            _take_side(i, before[i], has_changed, entries, events)
    return _follow_motion(step, firing)


@_inner
def _is_due(entries: Entries, first: int, last: int) -> bool:
    for i in range(first, last):  # noqa: SIM110 - numba has no generators here
        if entries.due[i] != NOT_DUE:
            return True
    return False


@_inner
def _accumulates(i: int, t: float, firing: Firing) -> bool:
    """Note a firing. True if the entry's firings can no longer be told apart."""
    entries, events, rounds = firing.entries, firing.events, firing.rounds
    interval, follows_itself = t - events.last_times[i], events.last_rounds[i] == rounds.count - 1
    events.last_times[i], events.last_rounds[i] = t, rounds.count
    _note_interval(events, i, interval)
    never_left = entries.due[i] == FROM_ZERO and entries.excursions[i] == 0
    if never_left and follows_itself and interval < firing.search.spacing:
        return True
    is_below_tolerance = entries.excursions[i] < rounds.rtol * entries.peaks[i]
    if interval <= _INSTANT * RESOLUTION * t or (is_below_tolerance and _is_converging(events, i)):
        events.repeats[i] += 1
    else:
        events.repeats[i] = 0
    return bool(events.repeats[i] > _MOST_REPEATS)


@_inner
def _note_interval(events: Events, i: int, interval: float) -> None:
    events.steady[i] += 1
    if interval < _SHORTER * events.shortest[i]:
        events.shortest[i], events.steady[i] = interval, 0
        events.shortenings[i] += 1
    elif _SHORTER**_SHORTENINGS * interval > 2 * events.shortest[i] or events.steady[i] > _STEADY:
        events.shortest[i], events.steady[i], events.shortenings[i] = interval, 0, 0


@_inner
def _is_converging(events: Events, i: int) -> bool:
    """Whether an entry's intervals keep shrinking. Those of a switch with hysteresis do not."""
    return bool(events.shortenings[i] > _SHORTENINGS)


@_inner
def _take_side(i: int, before: float, has_changed: bool, entries: Entries, events: Events) -> None:
    """After an entry has fired. ``before`` is its value before the resets."""
    value, side = entries.conditions[i], entries.sides[i]
    is_unmoved = value == before or not has_changed
    is_at_zero = is_unmoved or (side * value <= 0 and abs(value) <= abs(before))
    if has_changed and (value == 0 or (is_at_zero and entries.due[i] != JUMPED)):
        events.unsure[i] = BY_MOTION
        entries.due[i], entries.fires_from_zero[i] = NOT_DUE, 0
        return
    pass_zero(entries, i, value)
    if not is_unmoved:
        entries.sides[i] = np.sign(value)


@_inner
def _follow_motion(step: StepRecord, firing: Firing) -> bool:
    """Give each entry that is at zero the side to which it moves; true on a failure.

    The state moves along its tangent, for ever longer times. That shows where a ball goes however
    slow its rebound, which the next step of the integrator may not resolve.
    """
    space, entries, events, x = firing.space, firing.entries, firing.events, firing.x
    waiting = 0
    for unsure in events.unsure:
        if unsure:
            waiting += 1
    if waiting == 0:
        return False
    at_start = entries.ahead
    copy_into(at_start, entries.conditions)
    step.status = run_pass(firing.derivative_calls, space.memory, space.rates)
    if step.status != 0:
        step.failed_pass = DERIVATIVES
        return True
    copy_into(firing.slopes, space.rates)

    moves, spacing = entries.beyond, firing.search.spacing
    fill(moves, 0.0)
    moment = 64 * RESOLUTION * max(step.end, spacing)
    instant = _INSTANT * RESOLUTION * max(abs(space.clock.epoch), _INSTANT * spacing)
    while waiting > 0 and moment <= spacing:
        for j in range(x.size):
            space.memory[j] = x[j] + moment * firing.slopes[j]
        set_time(space.clock, step.end + moment)
        if run_pass(firing.condition_calls, space.memory, space.rates) != 0:
            break  # the tangent has left the functions' domain
        for i, unsure in enumerate(events.unsure):
            move = entries.conditions[i] - at_start[i]
            is_at_zero = unsure == BY_MOTION or at_start[i] == 0 or moment <= instant
            if unsure and is_at_zero and moves[i] == 0 and abs(move) > _CLEARLY * abs(at_start[i]):
                moves[i], waiting = move, waiting - 1
        moment *= 16

    for i, unsure in enumerate(events.unsure):
        if unsure:
            rebounds = moves[i] * entries.sides[i] > 0
            # The integrator's error can end a tiny bounce while it still rises. The reset then
            # turns it the wrong way.
            was_tiny = entries.excursions[i] < np.sqrt(firing.rounds.rtol) * entries.peaks[i]
            if was_tiny and _is_converging(events, i) and moves[i] * entries.sides[i] < 0:
                firing.search.culprit, step.status = i, ACCUMULATES
                return True
            entries.excursions[i] = 0.0 if rebounds else np.inf
            entries.sides[i] = np.sign(moves[i] if moves[i] != 0 else at_start[i])
            if entries.sides[i] == 0:  # it rests, and has fired for this zero
                entries.sides[i] = entries.directions[i]
            entries.values[i], events.unsure[i] = at_start[i], KNOWN
    return _evaluate(step, firing)


@_inner
def _schedule_jumps(step: StepRecord, rounds: Rounds, jumps: Jumps) -> None:
    """Note a reset, and find when one next comes out of a delay.

    Any that the ring has lost are left to the integrator's error control.
    """
    size = jumps.times.size
    if step.was_reset and size > 0:
        jumps.times[rounds.jumps % size] = step.end
        rounds.jumps += 1
    step.extra_stop = np.inf
    for k, delay in enumerate(jumps.delays):
        cursor = max(jumps.cursors[k], rounds.jumps - size)
        while cursor < rounds.jumps:
            arrival = jumps.times[cursor % size] + delay
            if arrival > step.end * (1 + 2 * SAME_STOP):
                step.extra_stop = min(step.extra_stop, arrival)
                break
            cursor += 1
        jumps.cursors[k] = cursor
