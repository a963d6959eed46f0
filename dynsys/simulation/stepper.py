"""The compiled integrator's inner loop: additive Runge–Kutta steps, adaptive or fixed."""

from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats, Ints
from dynsys.evaluation.workspace import NOT_FINITE, run_pass
from dynsys.jit import lanes
from dynsys.jit.arrays import add_scaled, copy_into, fill
from dynsys.jit.calls import Packed, invoke, unpack
from dynsys.jit.kernels import FAST_MATH, kernel
from dynsys.simulation.recorder import END, HISTORY_FULL, LIMIT, START, STATUS, TOO_LONG, StepRecord
from dynsys.simulation.sampling import MARGIN
from dynsys.simulation.tableaus import EXPLICIT, STAGES, Tableau

STEP_TOO_SMALL = -2
MEMORY_FAILED = -5  # `Memory` has the cause
_FIRST_SHARE, _GROWTH = 12.0, 4.0

# Places in `StepperState.reals` and `.counts`.
TIME, STEP, SEGMENT_START, LAST_STEP, MOST_GAIN = range(5)
STOP, SAMPLE, ACCEPTED, REJECTED, EVALUATIONS, FIRST_STAGE = range(6)
#: What `counts[FIRST_STAGE]` says of a step's first slope: it is yet to be evaluated, it is in
#: place, or it is the last slope of the step before.
UNKNOWN, IN_PLACE, CARRIED = range(3)

# Inlined, since a call would copy every array of the records below.
_inline = kernel(fastmath=FAST_MATH, no_cpython_wrapper=True, forceinline=True, borrows=True)


class WorkspaceArrays(NamedTuple):
    """A workspace's arrays, and the range of the flat state that holds the stiff states."""

    calls: Ints
    memory: Floats
    rates: Floats
    stiff_rates: Floats
    clock: Floats
    window: Floats
    implicit_step: Floats
    first_stiff: int
    last_stiff: int


class StepperState(NamedTuple):
    """All that the loop carries from one call to the next, and where it records."""

    x: Floats
    slopes: Floats
    stiff_slopes: Floats
    work: Floats
    reals: Floats
    counts: Ints
    rtol: float
    atol: Floats
    max_step: float
    times: Floats
    samples: Floats
    adaptive: bool
    continuous: bool  # if not, every state is held, and a step has no stages
    #: With fixed steps: the time constant of the fastest transient that a jump can start.
    transient: float
    #: With fixed steps: the largest error estimate of each entry, and its largest size.
    worst_errors: Floats
    peaks: Floats
    #: The two calls of a `Memory`, and what they work on; no calls for an ODE.
    memory_calls: Ints
    record: StepRecord


@_inline
def _add_slopes(
    out: Floats, x: Floats, h: float, weights: Floats, slopes: Floats, part: slice
) -> None:
    """``out = x + h Σ_j weights[j] slopes[j]`` on a part of the state, in one pass."""
    size, at = out.size, part.start
    while at + 16 <= part.stop:
        total = lanes.load(x, at, 16)
        for j in range(weights.size):
            total = lanes.add_scaled(total, h * weights[j], lanes.load(slopes, j * size + at, 16))
        lanes.store(out, at, total)
        at += 16
    for i in range(at, part.stop):
        value = x[i]
        for j in range(weights.size):
            value += h * weights[j] * slopes[j, i]
        out[i] = value


@_inline
def _stage(k: int, h: float, tableau: Tableau, space: WorkspaceArrays, run: StepperState) -> int:
    """Evaluate stage k; its state is left in the workspace."""
    state, stiff = space.memory[: run.x.size], slice(space.first_stiff, space.last_stiff)
    _add_slopes(state, run.x, h, tableau.explicit[k, :k], run.slopes, slice(0, state.size))
    _add_slopes(state, state, h, tableau.stiff[k, :k], run.stiff_slopes, stiff)
    space.implicit_step[0] = h * tableau.stiff[k, k]
    status = run_pass(space.calls, space.memory, space.rates)
    copy_into(run.slopes[k], space.rates)
    copy_into(run.stiff_slopes[k, stiff], space.stiff_rates[stiff])
    add_scaled(run.slopes[k, stiff], 1.0, space.stiff_rates[stiff])
    run.counts[EVALUATIONS] += 1
    return status


@_inline
def _error(h: float, tableau: Tableau, new: Floats, run: StepperState) -> float:
    """The root-mean-square error estimate of a step, in units of the tolerance."""
    fill(run.work, 0.0)
    _add_slopes(run.work, run.work, h, tableau.error, run.slopes, slice(0, new.size))
    total = 0.0
    for i in range(run.work.size):
        ratio = run.work[i] / (run.atol[i] + run.rtol * max(abs(run.x[i]), abs(new[i])))
        total += ratio * ratio
    return float(np.sqrt(total / max(run.work.size, 1)))


@_inline
def _note_error(new: Floats, run: StepperState) -> None:
    for i in range(new.size):
        run.worst_errors[i] = max(run.worst_errors[i], abs(run.work[i]))
        run.peaks[i] = max(run.peaks[i], abs(new[i]))


@_inline
def _call_memory(k: int, run: StepperState) -> int:
    invoke(run.memory_calls[k, 0], run.memory_calls[k, 1], 0, 0)
    return int(run.record.counts[STATUS])


@_inline
def _hand_over(t: float, h: float, end: float, dense: Floats, run: StepperState) -> int:
    """Give the step to the loop's memory as a polynomial, and return its verdict."""
    polynomial, everything = run.record.polynomial, slice(0, run.x.size)
    if run.continuous:
        fill(polynomial, 0.0)
    copy_into(polynomial[0], run.x)
    for power in range(len(dense) if run.continuous else 0):
        row = polynomial[power + 1]
        _add_slopes(row, row, h, dense[power], run.slopes, everything)
    run.record.reals[START], run.record.reals[END] = t, end
    return _call_memory(0, run)


@_inline
def _step_to(t: float, stop: float, run: StepperState) -> tuple[float, bool]:
    """The next step, and whether it reaches the stop."""
    if not run.adaptive:
        # After a jump the steps start short and grow, or a stiff transient would leave its error.
        first = min(run.max_step, stop - run.reals[SEGMENT_START]) / _FIRST_SHARE
        graded = max(first, run.transient) + (_GROWTH - 1) * (t - run.reals[SEGMENT_START])
        run.reals[STEP] = min(graded, run.max_step)
    wanted = min(run.reals[STEP], run.record.reals[LIMIT])
    pieces = max(np.ceil((stop - t) / wanted - 1e-3), 1.0)
    if run.adaptive:
        # Equal steps to a near stop, so that the last one is no sliver.
        return (stop - t) / pieces if pieces <= 4 else wanted, pieces == 1
    # A step that differs from the last by rounding alone would cost a factorization.
    if abs((stop - t) / pieces - run.reals[LAST_STEP]) > MARGIN * max(abs(t), abs(stop)):
        run.reals[LAST_STEP] = (stop - t) / pieces
    return run.reals[LAST_STEP], pieces == 1


@_inline
def _adapt_step(h: float, error: float, tableau: Tableau, run: StepperState) -> None:
    """Choose the next step, so that its error is a little below the tolerance."""
    reals, factor = run.reals, 0.9 * (error + 1e-10) ** -tableau.exponent
    if not error <= 1.0:
        reals[STEP], reals[MOST_GAIN] = h * (factor if factor > 0.2 else 0.2), 0.01
        return
    if tableau.cautious:
        factor = min(factor, 1.0 + reals[MOST_GAIN])
        reals[MOST_GAIN] = min(1.1 * reals[MOST_GAIN], 4.0)
    elif 0.95 <= factor <= 1.2:
        return  # a new step size costs a factorization, so small gains are passed up
    wanted = h * min(factor, 5.0)
    if factor > 1:  # h may have been cut short by a stop
        wanted = max(wanted, reals[STEP])
    reals[STEP] = min(wanted, run.max_step)


@_inline
def _record(t: float, h: float, until: float, dense: Floats, run: StepperState) -> None:
    """Interpolate the samples that fall in the step from t."""
    while run.counts[SAMPLE] < run.times.size and run.times[run.counts[SAMPLE]] <= until:
        share = (run.times[run.counts[SAMPLE]] - t) / h
        out = run.samples[run.counts[SAMPLE], : run.x.size]
        copy_into(out, run.x)
        for j in range(STAGES):
            weight = 0.0
            for power in range(dense.shape[0] - 1, -1, -1):
                weight = (weight + dense[power, j]) * share
            add_scaled(out, h * weight, run.slopes[j])
        run.counts[SAMPLE] += 1


_MATRIX, _VECTOR = np.zeros((1, 1)), np.zeros(1)
_TABLE, _COUNTS = _MATRIX.astype(np.int64), _VECTOR.astype(np.int64)
#: For a loop without memory: no calls, and no limit on the step.
NO_MEMORY = _TABLE[:0], StepRecord(_MATRIX, np.full(3, np.inf), _COUNTS)
_ARGUMENTS = Packed(
    (
        EXPLICIT,
        WorkspaceArrays(_TABLE, _VECTOR, _VECTOR, _VECTOR, _VECTOR, _VECTOR, _VECTOR, 0, 0),
        StepperState(
            _VECTOR, _MATRIX, _MATRIX, _VECTOR, _VECTOR, _COUNTS,
            0.0, _VECTOR, 0.0, _VECTOR, _MATRIX, True, True, 0.0, _VECTOR, _VECTOR, *NO_MEMORY,
        ),
    )
).type  # fmt: skip


@kernel(borrows=True)
def advance(address: int, stops: Floats, attempts: int) -> int:
    """Try up to ``attempts`` steps through the stops; return 0 or what went wrong."""
    tableau, space, run = unpack(address, _ARGUMENTS)
    reals, counts, new = run.reals, run.counts, space.memory[: run.x.size]
    stages = STAGES if run.continuous else 0
    for _ in range(attempts):
        if counts[STOP] == stops.size:
            break
        t, stop = reals[TIME], stops[counts[STOP]]
        if not run.continuous:
            reals[STEP] = run.max_step
        h, arrives = _step_to(t, stop, run)
        space.window[0] = reals[SEGMENT_START] * (1 + MARGIN * np.sign(t))
        space.window[1] = stop - MARGIN * max(abs(t), abs(stop))
        status = 0
        if run.continuous and counts[FIRST_STAGE] == CARRIED:
            copy_into(run.slopes[0], run.slopes[STAGES - 1])
            copy_into(run.stiff_slopes[0], run.stiff_slopes[STAGES - 1])
        for k in range(0 if counts[FIRST_STAGE] == UNKNOWN else 1, stages):
            space.clock[0] = min(max(t + tableau.nodes[k] * h, space.window[0]), space.window[1])
            status = _stage(k, h, tableau, space, run)
            if status > 0 or (status and (k == 0 or not run.adaptive)):
                return status
            if status:
                break
        counts[FIRST_STAGE] = IN_PLACE
        error = np.inf if status else _error(h, tableau, new, run) if run.continuous else 0.0
        if run.continuous and not run.adaptive:
            _note_error(new, run)
        elif run.adaptive and not error <= 1.0:
            counts[REJECTED] += 1
            _adapt_step(h, error, tableau, run)
            if reals[STEP] < MARGIN * abs(t) + 1e-100:
                return NOT_FINITE if status else STEP_TOO_SMALL
            continue
        end = stop if arrives else t + h
        if run.continuous:
            copy_into(run.work, new)  # recording may use the workspace
        # A step may span a stiff transient if it is fixed, or the first after a jump.
        dense = tableau.dense if run.adaptive and t != reals[SEGMENT_START] else tableau.bounded
        if len(run.memory_calls):
            status = _hand_over(t, h, end, dense, run)
        else:
            _record(t, h, end, dense, run)
        if status == TOO_LONG:
            counts[REJECTED] += 1
            continue
        if status:
            return HISTORY_FULL if status == HISTORY_FULL else MEMORY_FAILED
        reals[TIME] = end
        if run.continuous:
            copy_into(run.x, run.work)
        counts[FIRST_STAGE] = CARRIED
        counts[ACCEPTED] += 1
        if run.adaptive:
            _adapt_step(h, error, tableau, run)
        if arrives:
            reals[SEGMENT_START], counts[FIRST_STAGE] = stop, UNKNOWN
            counts[STOP] += 1
            if len(run.memory_calls) and _call_memory(1, run):
                return MEMORY_FAILED
    return 0
