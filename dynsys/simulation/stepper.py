"""The compiled integrator's inner loop: additive Runge–Kutta steps, adaptive or fixed.

`advance` chooses a step's length, evaluates its stages and estimates its error. A step that meets
the tolerance goes to `_observe`, as a `Step`, and the state then moves to its end.
"""

import ctypes
from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats
from dynsys.evaluation.clock import MARGIN, Clock, set_time, set_window
from dynsys.evaluation.workspace import NOT_FINITE, run_pass
from dynsys.jit import lanes
from dynsys.jit.arrays import add_scaled, copy_into, fill
from dynsys.jit.calls import invoke
from dynsys.jit.kernels import FAST_MATH, kernel
from dynsys.jit.packing import IntMatrix, Matrix, Vector, declared_type, struct, unpack
from dynsys.simulation.discontinuities import SAME_STOP
from dynsys.simulation.job import STEPS_PER_PEAK
from dynsys.simulation.recorder import HISTORY_FULL, TOO_LONG, StepRecord
from dynsys.simulation.tableaus import Tableau

#: What `advance` returns, beside 0, `HISTORY_FULL` and the status of a pass that failed.
STEP_TOO_SMALL = -2
FORCED_TOO_FAR = -10  # a step of the shortest length erred by more than `Errors.most_forced`
MEMORY_FAILED = -5  # `Memory` has the cause
#: A step's first slope is yet to be evaluated, is in place, or is the last of the step before.
UNKNOWN, IN_PLACE, CARRIED = range(3)

# Step control, as in Hairer, Nørsett and Wanner, *Solving Ordinary Differential Equations I*,
# section II.4: aim a little below the tolerance, and bound the change from one step to the next.
_SAFETY, _LEAST_FACTOR, _MOST_FACTOR = 0.9, 0.2, 5.0
# The rest were found by trial.
#: A change of the step within these factors is passed up, since it would cost a factorization.
_KEPT_FROM, _KEPT_TO = 0.95, 1.2
#: The relative growth that a cautious pair allows: at first, and after a rejection. With each
#: accepted step it recovers by a factor.
FIRST_GROWTH, _GROWTH_AFTER_REJECTION, _GROWTH_RECOVERY = 0.2, 0.01, 1.1
#: After a jump the first fixed step is this many times shorter, and each next so much longer.
_GRADED_DIVISOR, _GRADED_FACTOR = 12.0, 4.0
#: A stop within this many steps is reached in equal ones, so that the last is no sliver.
_EQUAL_STEPS = 4
#: A step may be this much longer than wanted, relatively, if that saves a further one.
_STRETCH = 1e-3

#: Hermite's cubic errs by a seventh of that in an end slope, and the bounded dense output by up to
#: ten tolerances. From here on the latter is the better.
_BENT_SLOPE = 70.0
#: The share of the coarse estimate's square in DOP853's error (Hairer, Nørsett and Wanner, II.10).
_COARSE_SHARE = 0.01

_LANES, _FEW_LANES = 16, 4

# Inlined, since a call would copy every array of the records below.
_inline = kernel(fastmath=FAST_MATH, no_cpython_wrapper=True, forceinline=True, borrows=True)
# For times that are compared with a stop, and so must be rounded as they are written.
_inline_exact = kernel(fastmath=False, no_cpython_wrapper=True, forceinline=True, borrows=True)


class Settings(NamedTuple):
    """What is fixed for a run."""

    adaptive: bool
    #: If not, every state is held, and a step has no stages.
    continuous: bool
    rtol: float
    max_step: float
    #: Once a run chatters, a step this short is taken whatever its error; else zero.
    shortest_step: float
    #: With fixed steps: the time constant of the fastest transient that a jump can start.
    transient: float


@struct
class State(ctypes.Structure):
    """The numbers that the loop carries from one step, and one call, to the next."""

    time: float
    #: The start of the run, or the last stop that it passed.
    segment_start: float
    #: The index of the stop ahead.
    next_stop: int = 0
    #: The length to try next, before it is fitted to a stop or a delay.
    wanted_step: float
    last_fixed_step: float = 0.0
    longest_step: float = 0.0
    #: How much a cautious pair's step may grow at once, relatively.
    most_growth: float = 0.0
    #: `UNKNOWN`, `IN_PLACE` or `CARRIED`.
    first_slope: int = 0
    #: How far stiff terms have bent the slopes at the ends of the last steps, in tolerances a step.
    end_slope_error: float = 0.0
    #: How many samples have been recorded, unless a memory records them.
    filled: int
    accepted: int = 0
    rejected: int = 0
    #: Those of the accepted steps that missed the tolerance, at the shortest length.
    forced: int = 0
    evaluations: int = 0


class Stages(NamedTuple):
    """The flat state at both ends of a step, and its derivative at each stage."""

    x: Vector
    #: The same array as ``x`` if every state is held.
    new_x: Vector
    slopes: Matrix
    #: The part of ``slopes`` that comes from the stiff terms.
    stiff_slopes: Matrix


class Errors(NamedTuple):
    """For each entry of the flat state."""

    atol: Vector
    #: Of the step being tried.
    estimate: Vector
    #: The largest estimate with which a step is forced.
    most_forced: Vector
    #: The entry's largest size so far.
    peaks: Vector
    #: Of the steps that are fixed or forced: the largest estimate so far, and the sum of all.
    worst: Vector
    total: Vector
    #: With fixed steps: the largest `_last_stage_error` so far.
    worst_in_last_stage: Vector


class WorkspaceArrays(NamedTuple):
    """A workspace's arrays, and the range of the flat state that holds the stiff states."""

    calls: IntMatrix
    memory: Vector
    rates: Vector
    stiff_rates: Vector
    clock: Clock
    implicit_step: Vector
    first_stiff: int
    last_stiff: int


class Samples(NamedTuple):
    """The times to record, and a row for each that starts with the flat state."""

    times: Vector
    rows: Matrix
    #: Scratch: the weight of each slope in one sample.
    weights: Vector


class MemoryCalls(NamedTuple):
    """The calls of a `Memory`, and what they work on. For an ODE the tables are empty."""

    after_step: IntMatrix
    at_stop: IntMatrix
    record: StepRecord
    polynomial: Matrix


class Stepper(NamedTuple):
    """All that `advance` works on."""

    tableau: Tableau
    space: WorkspaceArrays
    settings: Settings
    state: State
    stages: Stages
    errors: Errors
    samples: Samples
    memory: MemoryCalls


class Step(NamedTuple):
    """A step that has met the tolerance, with its dense output.

    The state at ``start + s length`` is ``x + length Σ_p s^(p + 1) dense[p] @ slopes``.
    """

    start: float
    #: At a stop, exactly the stop; ``start + length`` may differ from it by rounding.
    end: float
    length: float
    x: Floats
    new_x: Floats
    slopes: Floats
    dense: Floats


STEPPER_TYPE = declared_type(Stepper)


@kernel(borrows=True)
def advance(address: int, stops: Floats, attempts: int) -> int:
    """Try up to ``attempts`` steps through the stops; return 0 or what went wrong.

    ``address`` is that of a packed `Stepper`.
    """
    tableau, space, settings, state, stages, errors, samples, memory = unpack(address, STEPPER_TYPE)
    for _ in range(attempts):
        if state.next_stop == stops.size:
            break
        t, stop = state.time, stops[state.next_stop]
        is_listed = memory.record.extra_stop >= stop * (1 - SAME_STOP)
        if not is_listed:
            stop = memory.record.extra_stop
        h, arrives = _step_towards(stop, memory.record.limit, settings, state)
        end = stop if arrives else t + h
        set_window(space.clock, state.segment_start, stop)

        error, is_forced = 0.0, False
        if settings.continuous:
            status, error = _try_step(
                h, end, tableau, space, settings, state, stages, errors, samples
            )
            if status == NOT_FINITE and settings.adaptive and state.first_slope != UNKNOWN:
                error = np.inf  # a shorter step may stay where the functions are finite
            elif status != 0:
                return status
            is_forced = 1.0 < error < np.inf and h <= settings.shortest_step * (1 + 2 * _STRETCH)
            if is_forced and _errs_too_far(errors):
                return FORCED_TOO_FAR
            if settings.adaptive and not (error <= 1.0 or is_forced):
                state.rejected += 1
                _adapt_step(h, error, tableau.exponent, tableau.cautious, settings, state)
                if state.wanted_step < MARGIN * t + 1e-100:
                    return NOT_FINITE if status == NOT_FINITE else STEP_TOO_SMALL
                continue

        may_span_transient = not settings.adaptive or t == state.segment_start
        has_bent_slopes = state.end_slope_error > _BENT_SLOPE
        dense = tableau.bounded if may_span_transient or has_bent_slopes else tableau.dense
        step = Step(t, end, h, stages.x, stages.new_x, stages.slopes, dense)
        status = _observe(step, settings, state, samples, memory)
        if status == TOO_LONG:
            state.rejected += 1
            continue
        if status != 0:
            return HISTORY_FULL if status == HISTORY_FULL else MEMORY_FAILED

        is_cut = memory.record.is_cut != 0
        state.time = memory.record.end if is_cut else end
        state.accepted += 1
        state.longest_step = max(state.longest_step, h)
        if settings.continuous:
            if not is_cut:
                copy_into(stages.x, stages.new_x)
            state.first_slope = CARRIED
            is_uncontrolled = is_forced or not settings.adaptive
            if is_uncontrolled or state.accepted % STEPS_PER_PEAK == 1:
                _note_sizes(stages.x, errors, is_uncontrolled)
            if is_forced:
                state.forced += 1
            if settings.adaptive:
                _adapt_step(h, error, tableau.exponent, tableau.cautious, settings, state)
        if arrives and is_listed and state.time == end:
            state.next_stop += 1
        if arrives or is_cut:
            state.segment_start = state.time
            state.first_slope = UNKNOWN
            if len(memory.at_stop) > 0:
                invoke(memory.at_stop[0, 0], memory.at_stop[0, 1], 0, 0)
                if memory.record.status != 0:
                    return MEMORY_FAILED
                if memory.record.has_ended:
                    break
    return 0


@_inline
def _errs_too_far(errors: Errors) -> bool:
    excess = 0.0
    for i in range(errors.estimate.size):
        excess = max(excess, abs(errors.estimate[i]) - errors.most_forced[i])
    return excess > 0


@_inline
def _note_sizes(x: Floats, errors: Errors, is_uncontrolled: bool) -> None:
    for i in range(x.size):
        errors.peaks[i] = max(errors.peaks[i], abs(x[i]))
    if is_uncontrolled:
        for i in range(x.size):
            errors.worst[i] = max(errors.worst[i], abs(errors.estimate[i]))
            errors.total[i] += abs(errors.estimate[i])


@_inline
def _observe(
    step: Step, settings: Settings, state: State, samples: Samples, memory: MemoryCalls
) -> int:
    """The one place that sees every step, before the state moves on; 0 if the step stands.

    It may use the workspace. After any other status the run is still at the step's start.
    """
    if len(memory.after_step) == 0:
        while state.filled < samples.times.size and samples.times[state.filled] <= step.end:
            _interpolate(
                step, samples.times[state.filled], samples.weights, samples.rows[state.filled]
            )
            state.filled += 1
        return 0
    # A memory takes the dense output as a polynomial, and records the samples itself.
    if settings.continuous:
        fill(memory.polynomial, 0.0)
        for power in range(len(step.dense)):
            row = memory.polynomial[power + 1]
            _add_slopes(row, row, step.length, step.dense[power], step.slopes, slice(0, row.size))
    copy_into(memory.polynomial[0], step.x)
    memory.record.start, memory.record.end = step.start, step.end
    invoke(memory.after_step[0, 0], memory.after_step[0, 1], 0, 0)
    return memory.record.status


@_inline
def _interpolate(step: Step, t: float, weights: Floats, out: Floats) -> None:
    """Fill the start of ``out`` with the state at a time within the step."""
    share, size, count = (t - step.start) / step.length, step.x.size, step.dense.shape[1]
    for j in range(count):
        weights[j] = 0.0
    for power in range(len(step.dense) - 1, -1, -1):
        for j in range(count):
            weights[j] = (weights[j] + step.dense[power, j]) * share
    _add_slopes(out[:size], step.x, step.length, weights[:count], step.slopes, slice(0, size))


@_inline
def _step_towards(
    stop: float, limit: float, settings: Settings, state: State
) -> tuple[float, bool]:
    """The length of the next step, and whether it reaches the stop."""
    t = state.time
    if not settings.adaptive:
        # After a jump the steps start short and grow, or a stiff transient would leave its error.
        first = min(settings.max_step, stop - state.segment_start) / _GRADED_DIVISOR
        graded = max(first, settings.transient) + (_GRADED_FACTOR - 1) * (t - state.segment_start)
        state.wanted_step = min(graded, settings.max_step)
    elif not settings.continuous:
        state.wanted_step = settings.max_step
    wanted = min(state.wanted_step, limit)
    steps_left = max(np.ceil((stop - t) / wanted - _STRETCH), 1.0)
    equal_step, arrives = (stop - t) / steps_left, steps_left == 1
    if settings.adaptive:
        return (equal_step if steps_left <= _EQUAL_STEPS else wanted), arrives
    # A step that differs from the last by rounding alone would cost a factorization.
    if abs(equal_step - state.last_fixed_step) > MARGIN * max(abs(t), abs(stop)):
        state.last_fixed_step = equal_step
    return state.last_fixed_step, arrives


@_inline_exact
def _try_step(
    h: float,
    end: float,
    tableau: Tableau,
    space: WorkspaceArrays,
    settings: Settings,
    state: State,
    stages: Stages,
    errors: Errors,
    samples: Samples,
) -> tuple[int, float]:
    """Fill in the slopes and the new state. Return 0 or a failed pass's status, and the error."""
    slopes, stiff_slopes, last = stages.slopes, stages.stiff_slopes, tableau.error.size - 1
    x, stiff = space.memory[: stages.x.size], slice(space.first_stiff, space.last_stiff)
    stiff_rates, error = space.stiff_rates[stiff], 0.0
    if state.first_slope == CARRIED:
        copy_into(slopes[0], slopes[last])
        copy_into(stiff_slopes[0, stiff], stiff_slopes[last, stiff])
        state.first_slope = IN_PLACE
    for k in range(0 if state.first_slope == UNKNOWN else 1, tableau.nodes.size):
        t = state.time + tableau.nodes[k] * h
        set_time(space.clock, t)
        _add_slopes(x, stages.x, h, tableau.explicit[k, :k], slopes, slice(0, x.size))
        if stiff_rates.size:
            _add_slopes(x, x, h, tableau.stiff[k, :k], stiff_slopes, stiff)
            space.implicit_step[0] = h * tableau.stiff[k, k]
        status = run_pass(space.calls, space.memory, space.rates)
        copy_into(slopes[k], space.rates)
        if stiff_rates.size:
            copy_into(stiff_slopes[k, stiff], stiff_rates)
            add_scaled(slopes[k, stiff], 1.0, stiff_rates)
        state.evaluations += 1
        if status != 0:
            return status, error
        state.first_slope = IN_PLACE
        if k == last - 1:
            copy_into(stages.new_x[stiff], x[stiff])
        if k == last:
            unsolved, bend = _last_stage_error(h, x, last, stiff, settings, stages, errors)
            state.end_slope_error = max(bend, state.end_slope_error / 2)
            copy_into(stages.new_x, x)
            error = max(_estimate_error(h, tableau, settings, stages, errors), unsolved)
            is_sampled = state.filled < samples.times.size and samples.times[state.filled] <= end
            if not (error <= 1.0 and is_sampled):
                break
    return 0, error


@_inline
def _last_stage_error(
    h: float, x: Floats, last: int, stiff: slice, settings: Settings, stages: Stages, errors: Errors
) -> tuple[float, float]:
    """What the implicit pair's own estimate misses in the new state and its slope, in its units.

    Its new state ``x`` is its last solved stage, still in ``new_x``, plus a sum of explicit slopes.
    A stiff mode would have undone that sum, so as much of it as the slope then opposes is error.
    """
    of_state = of_slope = 0.0
    for i in range(stiff.start, stiff.stop):
        opposed = h * abs(stages.slopes[last, i] - stages.slopes[last - 1, i])
        error = min(abs(x[i] - stages.new_x[i]), opposed)
        errors.worst_in_last_stage[i] = max(errors.worst_in_last_stage[i], error)
        tolerance = errors.atol[i] + settings.rtol * max(abs(stages.x[i]), abs(x[i]))
        of_state += (error / tolerance) ** 2
        of_slope += (opposed / tolerance) ** 2
    count = max(x.size, 1)
    return float(np.sqrt(of_state / count)), float(np.sqrt(of_slope / count))


@_inline
def _estimate_error(
    h: float, tableau: Tableau, settings: Settings, stages: Stages, errors: Errors
) -> float:
    """The root-mean-square error estimate of a step, in units of the tolerance."""
    fine = _mean_square(h, tableau.error, settings, stages, errors)
    if tableau.coarse_error.size == 0 or fine == 0.0:
        return float(np.sqrt(fine))
    coarse = _mean_square(h, tableau.coarse_error, settings, stages, errors)
    return float(fine / np.sqrt(fine + _COARSE_SHARE * coarse))


@_inline
def _mean_square(
    h: float, weights: Floats, settings: Settings, stages: Stages, errors: Errors
) -> float:
    x, new_x, estimate = stages.x, stages.new_x, errors.estimate
    fill(estimate, 0.0)
    _add_slopes(estimate, estimate, h, weights, stages.slopes, slice(0, x.size))
    total = 0.0
    for i in range(x.size):
        ratio = estimate[i] / (errors.atol[i] + settings.rtol * max(abs(x[i]), abs(new_x[i])))
        total += ratio * ratio
    return total / max(x.size, 1)


@_inline
def _adapt_step(
    h: float, error: float, exponent: float, cautious: bool, settings: Settings, state: State
) -> None:
    """Choose the next step, so that its error is a little below the tolerance."""
    factor = _SAFETY * (error + 1e-10) ** -exponent
    if not error <= 1.0:  # written so that an error of NaN gives the least factor
        state.wanted_step = h * (factor if factor > _LEAST_FACTOR else _LEAST_FACTOR)
        if error < np.inf:
            state.wanted_step = max(state.wanted_step, settings.shortest_step)
        state.most_growth = _GROWTH_AFTER_REJECTION
        return
    if cautious:
        factor = min(factor, 1.0 + state.most_growth)
        state.most_growth = min(_GROWTH_RECOVERY * state.most_growth, _MOST_FACTOR - 1)
    elif _KEPT_FROM <= factor <= _KEPT_TO:
        return
    wanted = h * min(factor, _MOST_FACTOR)
    if factor > 1:  # h may have been cut short by a stop
        wanted = max(wanted, state.wanted_step)
    state.wanted_step = min(max(wanted, settings.shortest_step), settings.max_step)


@_inline
def _add_slopes(
    out: Floats, x: Floats, h: float, weights: Floats, slopes: Floats, part: slice
) -> None:
    """``out = x + h Σ_j weights[j] slopes[j]`` on a part of the state, in one pass."""
    size, at = out.size, part.start
    while at + _LANES <= part.stop:
        total = lanes.load(x, at, _LANES)
        for j in range(weights.size):
            if weights[j] != 0.0:
                slope = lanes.load(slopes, j * size + at, _LANES)
                total = lanes.add_scaled(total, h * weights[j], slope)
        lanes.store(out, at, total)
        at += _LANES
    while at + _FEW_LANES <= part.stop:
        few = lanes.load(x, at, _FEW_LANES)
        for j in range(weights.size):
            few = lanes.add_scaled(
                few, h * weights[j], lanes.load(slopes, j * size + at, _FEW_LANES)
            )
        lanes.store(out, at, few)
        at += _FEW_LANES
    for i in range(at, part.stop):
        value, j = x[i], 0
        while j < weights.size:  # a `for` would be vectorized, at a loss
            value += h * weights[j] * slopes[j, i]
            j += 1
        out[i] = value
