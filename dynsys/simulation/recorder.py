"""After each step of a loop with delays or samples: extend the history, and record the signals.

Signals cannot be worked out afterwards from the states, as they are for an ODE, since the history
that they need is gone by then. Every integrator hands over its step as a polynomial.
"""

from typing import NamedTuple

from dynsys.arguments import Floats, Ints
from dynsys.evaluation.history import BUFFER, piece_at, polynomial_at
from dynsys.evaluation.workspace import run_pass
from dynsys.jit.arrays import add_scaled, copy_into, fill
from dynsys.jit.calls import unpack
from dynsys.jit.kernels import inner, kernel

#: The step is too long for a delay; the history needs room. Either way it must be taken again.
TOO_LONG, HISTORY_FULL = -3, -4
MOST_PIECES = 128  # of one step
SAME_TIME = 1e-13  # a sample this close to the end of a step, relatively, belongs to the next
_SPANNED = 12  # the most pieces that one step may read
_SHORTEST = 1e-10  # piece or step, relative to the time

# Places in `StepRecord.reals` and `.counts`.
START, END, LIMIT = range(3)
STATUS, FAILED_PASS, SAMPLE, UNRESOLVED = range(4)
# Values of FAILED_PASS.
SOURCES, SIGNALS, SAMPLING = range(3)


class StepRecord(NamedTuple):
    """What an integrator and the recorder exchange.

    The state at START + s (END − START) is Σ_p polynomial[p] s^p. LIMIT bounds the next step.
    """

    polynomial: Floats
    reals: Floats
    counts: Ints


class Evaluator(NamedTuple):
    """A workspace's arrays."""

    memory: Floats
    rates: Floats
    clock: Floats
    window: Floats


class Sources(NamedTuple):
    """The signals that are read late: the calls that give them, and how to fit them."""

    calls: Ints
    places: Ints
    shortest: Floats
    handle: Ints
    nodes: Floats
    fit: Floats
    rtol: float
    atol: float
    delays: Floats
    cursors: Ints
    peaks: Floats
    values: Floats
    ends: Floats


@inner
def _evaluate(t: float, calls: Ints, step: StepRecord, space: Evaluator) -> int:
    """Make the calls at a time within the step."""
    s = max((t - step.reals[START]) / (step.reals[END] - step.reals[START]), 0.0)
    for i in range(space.rates.size):
        space.memory[i] = polynomial_at(step.polynomial, i, s)
    space.clock[0] = min(max(t, space.window[0]), space.window[1])
    return run_pass(calls, space.memory, space.rates)


@inner
def _misfit(sources: Sources, column: int, value: float, other: float) -> float:
    """The difference of two values of a source, in units of the tolerance."""
    size = max(abs(value), 1e-2 * sources.peaks[column])
    return abs(value - other) / (sources.atol + sources.rtol * size)


@inner
def _append_exact(step: StepRecord, space: Evaluator, sources: Sources) -> None:
    """States and held signals need no fitting."""
    edges, coefficients, count = unpack(sources.handle[0], BUFFER)
    piece = coefficients[count[0]]
    for column, place in enumerate(sources.places):
        for power in range(len(piece)):
            piece[power, column] = (
                step.polynomial[power, place] if place < space.rates.size else 0.0
            )
        if place >= space.rates.size:
            piece[0, column] = space.memory[place]
        sources.peaks[column] = max(sources.peaks[column], abs(piece[0, column]))
    count[0] += 1
    edges[count[0]] = step.reals[END]


@inner
def _append_fitted(step: StepRecord, space: Evaluator, sources: Sources) -> int:
    """Interpolate the signals, and halve an interval until one more point confirms the fit."""
    edges, coefficients, count = unpack(sources.handle[0], BUFFER)
    values, ends, first = sources.values, sources.ends, count[0]
    ends[0], waiting = step.reals[END], 1
    while waiting:
        start, end, piece = edges[count[0]], ends[waiting - 1], coefficients[count[0]]
        for k, node in enumerate(sources.nodes):
            status = _evaluate(start + node * (end - start), sources.calls, step, space)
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
            step.counts[UNRESOLVED] += 1
        count[0], waiting = count[0] + 1, waiting - 1
        edges[count[0]] = end
    return 0


@inner
def _extrapolation_error(step: StepRecord, sources: Sources, last: int) -> float:
    """How far the values that the step read beyond piece ``last`` were from the true ones."""
    edges, coefficients, count = unpack(sources.handle[0], BUFFER)
    error = 0.0
    for column, delay in enumerate(sources.shortest):
        overlap = step.reals[END] - delay - step.reals[START]
        if overlap > 0.0:
            for share in (0.5, 1.0):
                t = step.reals[START] + share * overlap
                k = piece_at(edges, count[0], t, last + 1)
                true = polynomial_at(
                    coefficients[k], column, (t - edges[k]) / (edges[k + 1] - edges[k])
                )
                read = polynomial_at(
                    coefficients[last], column, (t - edges[last]) / (edges[last + 1] - edges[last])
                )
                error = max(error, _misfit(sources, column, true, read))
    return error


@inner
def _limit_by_detail(step: StepRecord, sources: Sources) -> None:
    """Where the past took many pieces, such as at a pulse, one step must not span it all."""
    edges, _, count = unpack(sources.handle[0], BUFFER)
    for group, delay in enumerate(sources.delays):
        when = step.reals[END] - delay
        k = sources.cursors[group] = piece_at(edges, count[0], when, sources.cursors[group])
        if k + _SPANNED < count[0]:
            reach = max(edges[k + _SPANNED] - when, _SHORTEST * (abs(when) + delay))
            step.reals[LIMIT] = min(step.reals[LIMIT], reach)


@inner
def _extend_history(step: StepRecord, space: Evaluator, sources: Sources, shortest: float) -> int:
    """Append the step, unless it read values within itself that turn out to be wrong."""
    _, coefficients, count = unpack(sources.handle[0], BUFFER)
    before, length = count[0], step.reals[END] - step.reals[START]
    if before + MOST_PIECES > len(coefficients):
        return HISTORY_FULL
    if len(sources.calls):
        status = _append_fitted(step, space, sources)
        if status:
            step.counts[FAILED_PASS] = SOURCES
            return status
    else:
        _append_exact(step, space, sources)
    safe = max(shortest, _SHORTEST * abs(step.reals[END]))
    error = _extrapolation_error(step, sources, before - 1) if length > 1.01 * safe else 0.0
    factor = min(max(0.8 * (error + 1e-10) ** -0.2, 0.1), 2.0)
    step.reals[LIMIT] = max(safe, length * factor)
    if error > 1.0:
        count[0] = before
        return TOO_LONG
    _limit_by_detail(step, sources)
    return 0


@kernel
def record_step(
    step: StepRecord,
    space: Evaluator,
    sources: Sources,
    shortest: float,
    signal_calls: Ints,
    times: Floats,
    samples: Floats,
) -> None:
    """Take a step over from the integrator. STATUS is 0 if it stands."""
    counts, end = step.counts, step.reals[END]
    counts[STATUS] = _extend_history(step, space, sources, shortest) if sources.places.size else 0
    while not counts[STATUS] and counts[SAMPLE] < times.size:
        if times[counts[SAMPLE]] >= end - SAME_TIME * max(abs(end), abs(step.reals[START])):
            break
        counts[STATUS] = _evaluate(times[counts[SAMPLE]], signal_calls, step, space)
        counts[FAILED_PASS] = SIGNALS
        if not counts[STATUS]:
            copy_into(samples[counts[SAMPLE]], space.memory[: samples.shape[1]])
            counts[SAMPLE] += 1
