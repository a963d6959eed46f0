"""Finding, within a step, the first time at which a condition crosses zero.

Each entry of each condition is on a *side* of zero, and fires when it reaches zero from there in
its direction. Just after it has fired it is at zero but for rounding, and its side is the one to
which it moves. It then fires again only once it has gone further beyond.

The conditions are sampled on the step's dense output, more closely where two crossings could lie
between samples. A crossing is then bracketed by the Illinois method, to the rounding of the time.
The event is at the bracket's later end, so that a reset sees the condition crossed.
"""

import ctypes
from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats, Ints
from dynsys.evaluation.workspace import run_pass
from dynsys.jit.arrays import copy_into
from dynsys.jit.calls import invoke
from dynsys.jit.kernels import kernel
from dynsys.jit.packing import struct
from dynsys.simulation.recorder import (
    CONDITIONS,
    SAME_TIME,
    Evaluator,
    StepRecord,
    evaluate_at,
    state_at,
)

#: Statuses of a step, beside those of the recorder: a condition is NaN; the log cannot grow.
NOT_A_NUMBER, LOG_FAILED = -6, -7
#: Why an entry is due: it is not; it crossed within a step; it left zero again without having been
#: back on its side; a jump carried it across.
NOT_DUE, CROSSED, FROM_ZERO, JUMPED = range(4)
#: How closely a time is located, relatively: four roundings.
RESOLUTION = 4 * float(np.finfo(np.float64).eps)

#: Where in an interval its inner sample lies. The golden section is in step with no round period.
_INNER = (3 - 5**0.5) / 2
#: A parabola strays from its chord by little more than at the inner sample, and a kink by at most
#: 2.6 times as much. An entry further from zero than this many such bends does not reach it.
_BENDS_TO_ZERO = 4.0
#: An entry whose bend is below this share of its change is monotone. That of s² is 0.24.
_MONOTONE = 1 / 8
#: An entry starts at zero if it is within this share of its change.
_AT_ZERO = 1e-3
#: A firing is uncertain if the state's error moves the condition by this share of its swing.
_UNCERTAIN = 0.02
#: So it is if that error moves its time by this many rtol of the run so far: 1e-4 by default.
_MISTIMED = 1e4
#: For each spacing. Halving down to the resolution takes about 40, so a few jumps stay within it.
_MOST_HALVINGS = 400

_inner = kernel(no_cpython_wrapper=True, borrows=True)
# For one entry. A call would copy every array of `Entries`.
_inline = kernel(no_cpython_wrapper=True, borrows=True, forceinline=True)


@struct
class Search(ctypes.Structure):
    """What is carried from one step to the next."""

    #: The longest interval between samples of the conditions, and the one to try next.
    spacing: float
    width: float
    #: How many rows of the log are in use.
    logged: int = 0
    #: The entry that a failure is about.
    culprit: int = 0
    #: An entry that varied too quickly to follow, or −1; and when.
    unresolved: int
    unresolved_at: float = 0.0
    #: The first entry to fire within the reach of the integrator's error, or −1; and when.
    uncertain: int
    uncertain_at: float = 0.0
    #: How many of the entries are those of an `Event`.
    named: int


class Entries(NamedTuple):
    """For each entry of each condition. Those of the bounds come last."""

    #: In the workspace, where the pass "conditions" leaves them.
    conditions: Floats
    directions: Floats
    #: Whether the integration must stop when it fires, and whether it is one of ``solve_ivp``'s.
    interrupts: Ints
    is_flat: Ints
    #: 1, −1, or 0 while it has been at zero only.
    sides: Floats
    #: At the time that the search has reached.
    values: Floats
    #: With side 0: whether leaving zero either way fires it, as at the start of ``solve_ivp``.
    fires_from_zero: Ints
    due: Ints
    due_times: Floats
    #: The furthest that it has been from zero: in the run, since it last crossed zero, and on its
    #: side since it rebounded.
    peaks: Floats
    swings: Floats
    excursions: Floats
    #: Scratch: the values at the inner sample, at the last one, and beyond a crossing.
    inner: Floats
    ahead: Floats
    beyond: Floats


class Accuracy(NamedTuple):
    """What is needed to judge the error of a step's dense output."""

    derivative_calls: Ints
    rtol: float
    atol: Floats


class Log(NamedTuple):
    """A row for each firing. ``drain`` is a table with the one call that empties it."""

    times: Floats
    entries: Ints
    #: The flat state then, if any event needs it; else no columns.
    states: Floats
    drain: Ints


@_inline
def has_crossed(entries: Entries, i: int, value: float) -> bool:
    """Whether an entry fires on its way to this value."""
    side, before = entries.sides[i], entries.values[i]
    if side == 0:
        return entries.fires_from_zero[i] != 0 and abs(value) > 0
    if side * entries.directions[i] > 0:
        return False
    if side * before > 0:
        return bool(side * value <= 0)
    return bool(side * value < 2 * side * before)


@_inline
def move_to(entries: Entries, i: int, value: float) -> None:
    """Note a value at which an entry has not fired."""
    side = entries.sides[i]
    is_armed = side != 0 and side * entries.directions[i] <= 0
    if np.isnan(value):  # a function for solve_ivp may be undefined for a while
        entries.sides[i], entries.values[i], entries.fires_from_zero[i] = 0.0, 0.0, 0
        return
    if is_armed and side * value <= 0:
        return
    if value != 0:
        entries.sides[i] = np.sign(value)
    elif side != 0 and entries.values[i] != 0:  # back at zero, from where it may leave again
        entries.sides[i] = -side
    entries.values[i] = value
    if abs(value) < np.inf:
        entries.peaks[i] = max(entries.peaks[i], abs(value))
        entries.swings[i] = max(entries.swings[i], abs(value))
    entries.excursions[i] = max(entries.excursions[i], side * value)


@_inline
def pass_zero(entries: Entries, i: int, value: float) -> None:
    """Note that an entry has fired, and goes on to the other side."""
    side = entries.sides[i]
    entries.sides[i] = -side if side != 0 else np.sign(value)
    entries.values[i], entries.due[i], entries.fires_from_zero[i] = value, NOT_DUE, 0
    entries.excursions[i] = np.inf


@_inner
def log_firing(i: int, t: float, x: Floats, search: Search, log: Log) -> int:
    """Add a row; return 0 or `LOG_FAILED`."""
    if search.logged == log.times.size and invoke(log.drain[0, 0], log.drain[0, 1], 0, 0):
        return LOG_FAILED
    log.times[search.logged], log.entries[search.logged] = t, i
    copy_into(log.states[search.logged], x[: log.states.shape[1]])
    search.logged += 1
    return 0


@_inner
def checked(status: int, step: StepRecord, search: Search, entries: Entries) -> int:
    """The status of the pass "conditions", or else `NOT_A_NUMBER` if one of those is."""
    step.failed_pass = CONDITIONS
    if status != 0:
        return status
    for i, value in enumerate(entries.conditions):
        if np.isnan(value) and not entries.is_flat[i]:
            search.culprit = i
            return NOT_A_NUMBER
    return 0


@kernel(borrows=True)
def find_event(
    step: StepRecord,
    space: Evaluator,
    calls: Ints,
    search: Search,
    entries: Entries,
    log: Log,
    accuracy: Accuracy,
) -> None:
    """Log the events that need no stop, up to the first that does. That one cuts the step."""
    t, halvings, counted_until = step.start, 0, step.start + search.spacing
    shortest = 1000 * RESOLUTION * step.end
    while t < step.end:
        if t >= counted_until:
            halvings, counted_until = 0, t + search.spacing
        width = max(search.width, shortest)
        ahead = step.end if t + 1.25 * width >= step.end else t + width
        inner = t + _INNER * (ahead - t)
        if _sample(inner, entries.inner, step, space, calls, search, entries):
            return
        if _sample(ahead, entries.ahead, step, space, calls, search, entries):
            return

        doubtful = _may_hide_crossings(entries, 1.0)
        if doubtful >= 0 and ahead - t > 2 * shortest:
            if halvings < _MOST_HALVINGS:
                search.width, halvings = (ahead - t) / 2, halvings + 1
                continue
            search.unresolved, search.unresolved_at = doubtful, t
        # Widening only what is well resolved keeps the samples from falling in step with a wave.
        may_widen = width < search.spacing and ahead - t > 0.99 * width
        if may_widen and (doubtful >= 0 or _may_hide_crossings(entries, 2.0) < 0):
            search.width = min(2 * width, search.spacing)

        if _first_crossing(entries, entries.inner) >= 0:
            copy_into(entries.beyond, entries.inner)
            t = _locate(t, inner, step, space, calls, search, entries)
        else:
            _move_all(entries, entries.inner)
            if _first_crossing(entries, entries.ahead) < 0:
                _move_all(entries, entries.ahead)
                t = ahead
                continue
            copy_into(entries.beyond, entries.ahead)
            t = _locate(inner, ahead, step, space, calls, search, entries)
        if step.status != 0:
            return

        if search.named > 0 and search.uncertain < 0:
            _judge_firings(t, ahead, step, space, calls, search, entries, accuracy)
        if _any_interrupts(entries):
            # What is left of the step must not be a sliver, on which no solver could start.
            step.event_time = step.end if step.end - t <= SAME_TIME * step.end else t
            step.is_cut = 1
            return
        state_at(t, step, space.polynomial, space.memory)
        for i in range(entries.due.size):
            if entries.due[i] != NOT_DUE:
                step.status = log_firing(i, entries.due_times[i], space.memory, search, log)
                pass_zero(entries, i, entries.beyond[i])
                if step.status != 0:
                    return


@_inner
def _sample(
    t: float,
    out: Floats,
    step: StepRecord,
    space: Evaluator,
    calls: Ints,
    search: Search,
    entries: Entries,
) -> bool:
    """Fill ``out`` with the conditions at a time; true if that fails."""
    step.status = checked(evaluate_at(t, calls, step, space), step, search, entries)
    copy_into(out, entries.conditions)
    return step.status != 0


@_inner
def _may_hide_crossings(entries: Entries, widening: float) -> int:
    """An entry that could cross zero and come back in an interval so much wider; else −1."""
    for i in range(entries.values.size):
        first, inner, last = entries.values[i], entries.inner[i], entries.ahead[i]
        bend = widening**2 * abs(inner - first - _INNER * (last - first))
        if not np.inf > _BENDS_TO_ZERO * bend > min(abs(first), abs(inner), abs(last)):
            continue
        change = abs(last - first)
        meets_zero = (first > 0) != (last > 0) or min(abs(first), abs(last)) <= _AT_ZERO * change
        if not (meets_zero and bend <= _MONOTONE * widening * change):
            return i
    return -1


@_inner
def _first_crossing(entries: Entries, values: Floats) -> int:
    """Of the entries that fire on their way to these values, the first on straight lines; or −1."""
    first, least = -1, np.inf
    for i, value in enumerate(values):
        if has_crossed(entries, i, value):
            share = entries.values[i] / (entries.values[i] - value)
            if first < 0 or share < least:
                first, least = i, share
    return first


@_inner
def _move_all(entries: Entries, values: Floats) -> None:
    for i, value in enumerate(values):
        move_to(entries, i, value)


@_inner
def _any_interrupts(entries: Entries) -> bool:
    for i, due in enumerate(entries.due):  # noqa: SIM110 - numba has no generators here
        if due != NOT_DUE and entries.interrupts[i]:
            return True
    return False


@_inner
def _judge_firings(
    t: float,
    ahead: float,
    step: StepRecord,
    space: Evaluator,
    calls: Ints,
    search: Search,
    entries: Entries,
    accuracy: Accuracy,
) -> None:
    """Note an entry that is due, and that the dense output's error could have made so or mistimed.

    That error is about the step times the defect in the slope, and within the tolerance. ``ahead``
    is the time of ``entries.ahead``.
    """
    if evaluate_at(t, accuracy.derivative_calls, step, space) != 0:
        return
    polynomial, length = space.polynomial, step.end - step.start
    s = (t - step.start) / length
    for j in range(space.rates.size):
        change = 0.0
        for power in range(len(polynomial) - 1, 0, -1):
            change = change * s + power * polynomial[power, j]
        tolerance = accuracy.atol[j] + accuracy.rtol * abs(space.memory[j])
        space.memory[j] += min(max(length * space.rates[j] - change, -tolerance), tolerance)
    if run_pass(calls, space.memory, space.rates) != 0:
        return
    for i in range(search.named):
        if entries.due[i] == CROSSED:
            error = abs(entries.conditions[i] - entries.beyond[i])
            # A condition that jumps is far from zero on both sides, and either may be met.
            is_smooth = abs(entries.beyond[i] - entries.values[i]) < error / 2
            is_doubtful = error > _UNCERTAIN * entries.swings[i]
            rise = abs(entries.ahead[i] - entries.beyond[i])
            is_mistimed = 0 < _MISTIMED * accuracy.rtol * step.end * rise < error * (ahead - t)
            if is_smooth and (is_doubtful or is_mistimed) and search.uncertain < 0:
                search.uncertain, search.uncertain_at = i, t
            entries.swings[i] = 0.0


@_inner
def _locate(
    low: float,
    high: float,
    step: StepRecord,
    space: Evaluator,
    calls: Ints,
    search: Search,
    entries: Entries,
) -> float:
    """Narrow a bracket, mark the entries that are due at its later end, and return that."""
    resolution, weight, last_moved = RESOLUTION * step.end, 1.0, 0
    trials, checked_width = 0, high - low
    while high - low > resolution:
        i = _first_crossing(entries, entries.beyond)
        before, after = entries.values[i], entries.beyond[i]
        share = before / (before - weight * after)
        trials += 1
        is_slow = False
        if trials % 4 == 0:  # as at a jump, or where the condition rests at zero
            is_slow, checked_width = high - low > checked_width / 4, high - low
        if is_slow or not (entries.sides[i] * before > 0 and 0 < share <= 1):
            share = 0.5
        t = min(max(low + share * (high - low), low + resolution / 2), high - resolution / 2)
        if _sample(t, entries.inner, step, space, calls, search, entries):
            return t
        moved = -1 if _first_crossing(entries, entries.inner) < 0 else 1
        if moved < 0:
            _move_all(entries, entries.inner)
            low = t
        else:
            copy_into(entries.beyond, entries.inner)
            high = t
        # The end that stays counts for half as much each time.
        weight = weight * 2.0**moved if moved == last_moved else 1.0
        last_moved = moved

    for i, value in enumerate(entries.beyond):
        if not has_crossed(entries, i, value):
            move_to(entries, i, value)
        elif entries.sides[i] * entries.values[i] > 0:
            entries.due[i], entries.due_times[i] = CROSSED, high
        else:
            entries.due[i], entries.due_times[i] = FROM_ZERO, low
    return high
