"""After each step of a loop with a memory: extend the history, find events, record the signals.

Signals cannot be worked out afterwards from the states, as they are for an ODE, since the history
that they need is gone by then. Every integrator hands over its step as a polynomial.
"""

import ctypes
from typing import NamedTuple

from dynsys.arguments import Floats, Ints
from dynsys.evaluation.clock import Clock, set_time
from dynsys.evaluation.history import BUFFER, piece_at, polynomial_at
from dynsys.evaluation.workspace import run_pass
from dynsys.jit.arrays import add_scaled, copy_into, fill
from dynsys.jit.calls import invoke
from dynsys.jit.kernels import FAST_MATH, kernel
from dynsys.jit.packing import struct, unpack

#: The step is too long for a delay or a bound; the history needs room. It must be taken again.
TOO_LONG, HISTORY_FULL = -3, -4
MOST_PIECES = 128  # of one step
SAME_TIME = 1e-13  # a sample this close to the end of a step, relatively, belongs to the next
_SPANNED = 12  # the most pieces that one step may read
_SHORTEST = 1e-10  # piece or step, relative to the time
_SMALLEST_SIZE = 1e-2  # of a source's peak; near a zero, the tolerance is relative to this

#: The passes that can fail.
SOURCES, SIGNALS, SAMPLING, DERIVATIVES, CONDITIONS, RESETS = range(6)

_inner = kernel(fastmath=FAST_MATH, no_cpython_wrapper=True, borrows=True)


@struct
class StepRecord(ctypes.Structure):
    """What an integrator and the recorder exchange."""

    #: From the integrator: the step's interval. At a stop, ``end`` is the time.
    start: float = 0
    end: float = 0
    #: From the recorder: the longest step to try next.
    limit: float
    #: 0, `TOO_LONG`, `HISTORY_FULL`, or the status of the pass ``failed_pass``.
    status: int = 0
    failed_pass: int = 0
    #: How many samples have been recorded.
    filled: int = 0
    #: How many pieces of the history miss the tolerance.
    unresolved: int = 0
    #: Whether an event cuts the step short, and when. ``end`` and the state are then moved there.
    is_cut: int = 0
    event_time: float = 0
    #: At a stop: whether a reset has just changed the state, and whether an event ends the run.
    was_reset: int = 0
    has_ended: int = 0
    #: Where the integrator must stop next: a reset's jump comes out of a delay, or a bound is met.
    extra_stop: float


class Evaluator(NamedTuple):
    """A workspace's arrays, and the state within the step."""

    memory: Floats
    rates: Floats
    clock: Clock
    #: The state at start + s (end − start) is Σ_p polynomial[p] s^p.
    polynomial: Floats


class Sources(NamedTuple):
    """The signals that are read late: the calls that give them, and how to fit them."""

    calls: Ints
    #: For each entry of a source: its place in the workspace, and the shortest delay that reads it.
    places: Ints
    shortest: Floats
    #: Holds the address of the history's buffer, which moves when it grows.
    handle: Ints
    #: Where in a piece to evaluate (the last node checks the fit), and the matrix that fits.
    nodes: Floats
    fit: Floats
    rtol: float
    atol: float
    #: The distinct delays, and the piece that each read last.
    delays: Floats
    cursors: Ints
    #: The largest size of each entry so far.
    peaks: Floats
    #: Scratch: the values at the nodes, and a stack of the ends of intervals yet to be fitted.
    values: Floats
    ends: Floats


@kernel(fastmath={"contract"}, no_cpython_wrapper=True, borrows=True)
def state_at(t: float, step: StepRecord, polynomial: Floats, out: Floats) -> None:
    """Fill the start of ``out`` with the state at a time within the step."""
    s, size = max((t - step.start) / (step.end - step.start), 0.0), polynomial.shape[1]
    for i in range(size):
        out[i] = polynomial[-1, i]
    for power in range(len(polynomial) - 2, -1, -1):
        row = polynomial[power]
        for i in range(size):
            out[i] = out[i] * s + row[i]


@_inner
def evaluate_at(t: float, calls: Ints, step: StepRecord, space: Evaluator) -> int:
    """Make the calls at a time within the step."""
    state_at(t, step, space.polynomial, space.memory)
    set_time(space.clock, t)
    return run_pass(calls, space.memory, space.rates)


@_inner
def _misfit(sources: Sources, column: int, value: float, other: float) -> float:
    """The difference of two values of a source, in units of the tolerance."""
    size = max(abs(value), _SMALLEST_SIZE * sources.peaks[column])
    return abs(value - other) / (sources.atol + sources.rtol * size)


@_inner
def _append_exact(step: StepRecord, space: Evaluator, sources: Sources) -> None:
    """States and held signals need no fitting."""
    edges, coefficients, count = unpack(sources.handle[0], BUFFER)
    piece = coefficients[count[0]]
    for column, place in enumerate(sources.places):
        is_state = place < space.rates.size
        for power in range(len(piece)):
            piece[power, column] = space.polynomial[power, place] if is_state else 0.0
        if not is_state:
            piece[0, column] = space.memory[place]
        sources.peaks[column] = max(sources.peaks[column], abs(piece[0, column]))
    count[0] += 1
    edges[count[0]] = step.end


@_inner
def _append_fitted(step: StepRecord, space: Evaluator, sources: Sources) -> int:
    """Interpolate the signals, and halve an interval until one more point confirms the fit."""
    edges, coefficients, count = unpack(sources.handle[0], BUFFER)
    values, ends, first = sources.values, sources.ends, count[0]
    ends[0], waiting = step.end, 1
    while waiting:
        start, end, piece = edges[count[0]], ends[waiting - 1], coefficients[count[0]]
        for k, node in enumerate(sources.nodes):
            status = evaluate_at(start + node * (end - start), sources.calls, step, space)
            if status:
                return status
            for column, place in enumerate(sources.places):
                values[k, column] = space.memory[place]
                sources.peaks[column] = max(sources.peaks[column], abs(space.memory[place]))
        fill(piece, 0.0)
        copy_into(piece[0], values[0])
        for k in range(1, len(piece)):
            add_scaled(values[k], -1.0, values[0])  # so that a constant stays exact
            for power in range(1, len(piece)):
                add_scaled(piece[power], sources.fit[power, k], values[k])
        error = 0.0
        for column in range(sources.places.size):
            fitted = polynomial_at(piece, column, sources.nodes[-1])
            error = max(error, _misfit(sources, column, values[-1, column], fitted))
        if error > 1.0 and end - start > _SHORTEST * max(abs(end), 1e-9):
            if count[0] - first + waiting < MOST_PIECES:
                ends[waiting], waiting = (start + end) / 2, waiting + 1
                continue
            step.unresolved += 1
        count[0], waiting = count[0] + 1, waiting - 1
        edges[count[0]] = end
    return 0


@_inner
def _extrapolation_error(step: StepRecord, sources: Sources, last: int) -> float:
    """How far the values that the step read beyond piece ``last`` were from the true ones."""
    edges, coefficients, count = unpack(sources.handle[0], BUFFER)
    error = 0.0
    for column, delay in enumerate(sources.shortest):
        overlap = step.end - delay - step.start
        if overlap > 0.0:
            for share in (0.5, 1.0):
                t = step.start + share * overlap
                k = piece_at(edges, count[0], t, last + 1)
                true = polynomial_at(
                    coefficients[k], column, (t - edges[k]) / (edges[k + 1] - edges[k])
                )
                read = polynomial_at(
                    coefficients[last], column, (t - edges[last]) / (edges[last + 1] - edges[last])
                )
                error = max(error, _misfit(sources, column, true, read))
    return error


@_inner
def _limit_by_detail(step: StepRecord, sources: Sources) -> None:
    """Where the past took many pieces, such as at a pulse, one step must not span it all."""
    edges, _, count = unpack(sources.handle[0], BUFFER)
    for group, delay in enumerate(sources.delays):
        when = step.end - delay
        k = sources.cursors[group] = piece_at(edges, count[0], when, sources.cursors[group])
        if k + _SPANNED < count[0]:
            reach = max(edges[k + _SPANNED] - when, _SHORTEST * (abs(when) + delay))
            step.limit = min(step.limit, reach)


@_inner
def _extend_history(step: StepRecord, space: Evaluator, sources: Sources, shortest: float) -> int:
    """Append the step, unless it read values within itself that turn out to be wrong."""
    _, coefficients, count = unpack(sources.handle[0], BUFFER)
    before, length = count[0], step.end - step.start
    if before + MOST_PIECES > len(coefficients):
        return HISTORY_FULL
    if len(sources.calls):
        status = _append_fitted(step, space, sources)
        if status:
            step.failed_pass = SOURCES
            return status
    else:
        _append_exact(step, space, sources)
    safe = max(shortest, _SHORTEST * abs(step.end))
    error = _extrapolation_error(step, sources, before - 1) if length > 1.01 * safe else 0.0
    # The usual step control, for an error of fifth order in the length.
    factor = min(max(0.8 * (error + 1e-10) ** -0.2, 0.1), 2.0)
    step.limit = max(safe, length * factor)
    if error > 1.0:
        count[0] = before
        return TOO_LONG
    _limit_by_detail(step, sources)
    return 0


@_inner
def _cut_history(sources: Sources, t: float) -> None:
    """Drop what lies beyond a time within the last step."""
    edges, coefficients, count = unpack(sources.handle[0], BUFFER)
    while edges[count[0] - 1] >= t:
        count[0] -= 1
    last = count[0] - 1
    share, factor = (t - edges[last]) / (edges[last + 1] - edges[last]), 1.0
    for power in range(1, coefficients.shape[1]):
        factor *= share
        for column in range(coefficients.shape[2]):
            coefficients[last, power, column] *= factor
    edges[last + 1] = t


@kernel(borrows=True)
def record_step(
    step: StepRecord,
    space: Evaluator,
    sources: Sources,
    shortest: float,
    approach_bound: Ints,
    find_event: Ints,
    signal_calls: Ints,
    times: Floats,
    samples: Floats,
    x: Floats,
) -> None:
    """Take a step over from the integrator. Its status is 0 if it stands.

    ``approach_bound`` and ``find_event`` each hold one call, or none without events and bounds.
    """
    step.is_cut = step.status = 0
    if len(approach_bound) > 0:
        invoke(approach_bound[0, 0], approach_bound[0, 1], 0, 0)
    if step.status == 0 and sources.places.size:
        step.status = _extend_history(step, space, sources, shortest)
    if step.status == 0 and len(find_event) > 0:
        invoke(find_event[0, 0], find_event[0, 1], 0, 0)
    end = step.event_time if step.is_cut else step.end
    until = end - SAME_TIME * end - (space.clock.slack if end >= space.clock.latest else 0.0)
    while step.status == 0 and step.filled < times.size and times[step.filled] < until:
        step.status = evaluate_at(times[step.filled], signal_calls, step, space)
        step.failed_pass = SIGNALS
        if step.status == 0:
            copy_into(samples[step.filled], space.memory[: samples.shape[1]])
            step.filled += 1
    if step.is_cut and step.status == 0:
        state_at(end, step, space.polynomial, x)
        step.end = end
        if sources.places.size:
            _cut_history(sources, end)
