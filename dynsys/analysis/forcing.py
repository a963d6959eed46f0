"""How a loop depends on the time in the end: not at all, with a period, or in some other way."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats, listing
from dynsys.errors import InputError
from dynsys.evaluation.plan import Plan
from dynsys.evaluation.spec import Part
from dynsys.evaluation.time_dependence import TimeProbe, reads_time

#: A common period may hold up to this many of the longest period. A ratio is rational if it is
#: within `_SAME` of such a fraction, which an irrational one is with a chance of about 1e-4.
_MOST_MULTIPLES, _SAME = 3000, 1e-11
_MOST_CYCLES = 1e6  # of the shortest period, since the analysis runs through them a hundred times
#: A period that the user gives may be off by this share, as one of five digits is.
_TYPED = 1e-4
#: Relative to the swing of a block's results: how much they may differ a declared period later.
_REPEATS = 1e-8
#: The shares of a period at which results are compared. The step is the golden ratio.
_PHASES = np.arange(1, 25) * 0.6180339887 % 1
_LATER_PERIODS = (1, 16, 1024)  # a slow decay, or the end of a warm-up, shows only after many
#: A block may start in a way of its own that it does not declare. So many periods are let pass.
_SKIPPED_PERIODS = (0, 1, 4, 16, 64)


class Forcing(NamedTuple):
    """``period`` is None for a loop that does not change with the time from ``start`` on."""

    start: float
    period: float | None


def forcing_of(plan: Plan, x: Floats, given: float | None) -> Forcing:
    """Refuse a loop that has no steady state, since it does not repeat."""
    _refuse_buffers(plan)
    probe, start = TimeProbe(plan, x), _last_change(plan)
    for part in plan.parts:
        if probe.is_random(part):
            raise _random_error(plan, part)
    varying = [part for part in plan.parts if probe.varies(part, start)]
    declared = [period for part in plan.parts for period in _declared_periods(part)]
    if not (varying or declared):
        return Forcing(start, None)
    for part in varying:
        if "seed" in part.block.parameters:
            raise _random_error(plan, part)

    unknown = [part for part in varying if not _declared_periods(part, sampling=False)]
    if given is None:
        found = [_own_period(probe, plan, part, start) for part in unknown]
        period = _common_period(plan, declared + found)
    else:
        period = _fitted(plan, given, declared)
    tolerance = _REPEATS if given is None or declared else 10 * _TYPED
    for skipped in _SKIPPED_PERIODS:
        first = (math.ceil(start / period) + skipped) * period
        odd = [part for part in varying if not _repeats(probe, part, first, period, tolerance)]
        if not odd:
            return Forcing(first, period)
    raise _aperiodic_error(plan, odd[0], period)


def _last_change(plan: Plan) -> float:
    """When the last step, warm-up or outage is over, and has come out of the delays."""
    lists = [part.block.breakpoints for part in plan.parts]
    last = max((each.max(initial=-np.inf) for each in lists if not callable(each)), default=-np.inf)
    if last < 0:
        return 0.0
    delays = [delay.seconds.max() for part in plan.parts for delay in part.block.delayed.values()]
    return float((last + sum(delays)) * (1 + _TYPED) or np.finfo(float).tiny)


def _declared_periods(part: Part, *, sampling: bool = True) -> list[float]:
    block = part.block
    periods = [math.tau / each for each in block.timekeeping.frequencies if each]
    return [*periods, block.period] if sampling and block.period else periods


def _own_period(probe: TimeProbe, plan: Plan, part: Part, start: float) -> float:
    """Of a block that lists none: that of its ``frequency``, or a number of its samples."""
    block = part.block
    if block.period:
        ticks = start + block.period * np.arange(_MOST_MULTIPLES + 1)
        first = probe.results(part, ticks[: _PHASES.size])
        close = _REPEATS * np.ptp(first, axis=0) + _SAME * np.abs(first[0])
        for count, t in enumerate(ticks[1:], start=1):
            is_back = (np.abs(probe.results(part, [t])[0] - first[0]) <= close).all()
            if is_back and _repeats(probe, part, start, count * block.period, _REPEATS):
                return count * block.period
    elif block.frequency and _repeats(probe, part, start, math.tau / block.frequency, _REPEATS):
        return math.tau / block.frequency
    raise InputError(
        f"Block '{block.name}' of '{plan.name}' changes with the time, and declares no period. If "
        "it repeats, give period=. If it comes to rest, put its final value in its place. If it "
        "does neither, the loop has no steady state: simulate it."
    )


def _repeats(probe: TimeProbe, part: Part, start: float, period: float, tolerance: float) -> bool:
    times = start + period * _PHASES
    if part.block.period:  # its first samples are the likeliest to be special
        times = np.append(times, start + part.block.period * np.arange(3))
    first = probe.results(part, times)
    for count in _LATER_PERIODS:
        close = count * (tolerance * np.ptp(first, axis=0) + _SAME * np.abs(first).max(axis=0))
        if (np.abs(probe.results(part, times + count * period) - first) > close).any():
            return False
    return True


def _common_period(plan: Plan, periods: list[float]) -> float:
    distinct = np.unique(periods)
    longest, multiple = float(distinct[-1]), 1
    for ratio in (longest / distinct).tolist():
        fraction = Fraction(ratio).limit_denominator(_MOST_MULTIPLES)
        multiple = math.lcm(multiple, fraction.denominator)
        is_too_long = multiple > _MOST_MULTIPLES or multiple * ratio > _MOST_CYCLES
        if is_too_long or abs(fraction - ratio) > _SAME * ratio:
            raise InputError(
                f"'{plan.name}' never repeats, so it has no periodic steady state: the periods "
                f"{listing(f'{each:.6g}' for each in distinct)} s of its oscillations and samples "
                "have no common multiple of a usable length. Make all frequencies multiples of "
                "one ω₀, as schemes.frequencies does, and 2π/ω₀ a multiple of any sample period; "
                "or simulate it."
            )
    return multiple * longest


def _fitted(plan: Plan, given: float, declared: list[float]) -> float:
    """The multiple of the declared period that the user means."""
    if not declared:
        return given
    common = _common_period(plan, declared)
    period = round(given / common) * common
    if abs(period - given) > _TYPED * given:
        raise InputError(
            f"period={given:g} is no multiple of {common:.10g} s, after which the oscillations and "
            f"samples of '{plan.name}' repeat. Leave period out, or give such a multiple."
        )
    return period


def _refuse_buffers(plan: Plan) -> None:
    for block, _ in plan.sampled:
        if block.buffers:
            raise InputError(
                f"Block '{block.name}' keeps a buffer, which need not repeat when the loop does, "
                "so no steady state can be sought. Simulate the loop, or keep that past in states "
                "or delayed signals."
            )


def _random_error(plan: Plan, part: Part) -> InputError:
    return InputError(
        f"Block '{part.block.name}' is random, so '{plan.name}' has no steady state. Analyse the "
        "loop without its noise, with fixed links and a periodic dither; or simulate it, over "
        "many seeds with dynsys.sweep."
    )


def _aperiodic_error(plan: Plan, part: Part, period: float) -> InputError:
    block = part.block
    if reads_time(part) and block.parameters.get("decay"):
        remedy = "Its amplitude decays: analyse it with decay=0."
    else:
        remedy = "If it has another period, give that as period=, to five digits or more."
    return InputError(
        f"Block '{block.name}' does not repeat after {period:.6g} s, so '{plan.name}' has no "
        f"steady state of that period. {remedy} A loop that never repeats can only be simulated."
    )
