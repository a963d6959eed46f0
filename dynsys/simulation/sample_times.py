"""The times at which a run is recorded."""

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, as_floats
from dynsys.errors import InputError
from dynsys.evaluation.plan import Plan

_INTERVALS, _FEWEST_INTERVALS = 2000, 20
_RECORDED_VALUES = 1e7  # the default sampling thins out to stay near this
#: An oscillation that the samples show with c cycles errs in its mean by 1 / (π c) of its
#: amplitude at most. Fewer cycles than this count as in step with them.
_FEWEST_CYCLES = 4.0
#: So many further counts of samples are tried.
_CHOICES = 64
#: Up to this many frequencies, their sums and differences are looked at too.
_FEW_FREQUENCIES = 16


def default_intervals(plan: Plan) -> int:
    """How many intervals the default samples have, unless that is in step with an oscillation."""
    count = _RECORDED_VALUES / (plan.recorded_width or 1) - 1
    return int(min(max(count, _FEWEST_INTERVALS), _INTERVALS))


def sample_times(t_eval: ArrayLike | None, start: float, end: float, plan: Plan) -> Floats:
    """Those given, checked; or even ones."""
    if t_eval is None:
        return np.linspace(start, end, _unaliased(plan, end - start) + 1)
    times = as_floats(np.atleast_1d(t_eval), "t_eval", ndim=1)
    if not times.size or np.any(np.diff(times) <= 0):
        raise InputError("t_eval must hold at least one time, in increasing order.")
    slack = 1e-12 * (end - start) + 2 * np.spacing(max(abs(start), abs(end)))
    if times[0] < start - slack or times[-1] > end + slack:
        raise InputError(
            f"t_eval runs from {times[0]:g} to {times[-1]:g}, outside {start:g} to {end:g}."
        )
    return times.clip(start, end)


def _unaliased(plan: Plan, span: float) -> int:
    """A number of intervals with which no oscillation of the blocks looks like a constant."""
    intervals = default_intervals(plan)
    blocks = [part.block for part in plan.parts]
    known = [each for block in blocks for each in (block.frequency, *block.timekeeping.frequencies)]
    if 2 * max(known) * span / (2 * np.pi) < intervals - _FEWEST_CYCLES:
        return intervals
    cycles = np.unique(known) * span / (2 * np.pi)
    # A cost that is quadratic in the oscillations has these.
    if cycles.size <= _FEW_FREQUENCIES:
        products = np.append(np.add.outer(cycles, cycles), np.subtract.outer(cycles, cycles))
    else:
        products = 2 * cycles
    cycles = np.append(cycles, products)

    def slowest_alias(count: int) -> float:
        fast = cycles[cycles > count / 2]
        return float(np.abs(fast - count * np.rint(fast / count)).min(initial=np.inf))

    if slowest_alias(intervals) >= _FEWEST_CYCLES:
        return intervals
    # A count with a small factor would show only a few phases, and so miss the peaks.
    counts = range(intervals + 1, intervals + _CHOICES)
    primes = [count for count in counts if np.all(count % np.arange(2, count))]
    return max(primes, key=slowest_alias)
