"""The times at which a run must stop: declared jumps, sample instants, and their delayed copies."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import cached_property, partial

import numpy as np

from dynsys.arguments import Floats, as_floats
from dynsys.blocks.slots import slot_ends
from dynsys.errors import InputError
from dynsys.evaluation.clock import MARGIN, Clock
from dynsys.evaluation.operations import delay_of, source_of
from dynsys.evaluation.plan import Plan
from dynsys.evaluation.spec import Part

Times = Callable[[float, float], Floats]

_HIGHEST_ORDER = 4  # a jump in a higher derivative of a signal does not slow a fifth-order method
_MOST_COPIES = 1000  # of jumps that happen once
_MOST_RECURRING = 16  # of each jump that recurs
_BATCH = 1000  # the window in which stops are listed widens until it holds this many
SAME_STOP = 1e-14  # times that differ by no more than this, relatively, are one stop
#: A run through more stops than this would take hours at the least.
_MOST_STOPS = 1e10
#: The shares of a run in which stops are counted, until one holds enough for an estimate.
_TRIAL_SHARES = (2.0**-55, 2.0**-40, 2.0**-25, 2.0**-10)


class Discontinuities:
    """A jump at t comes out of a delay at t + τ, and a derivative smoother for each state between.

    The sharpest copies are tracked. Any others are left to the integrator's error control.
    Times count from the clock's epoch. ``origin`` is when the first of a series of continued runs
    began.
    """

    def __init__(
        self,
        plan: Plan,
        clock: Clock,
        origin: float,
        end: float,
        *,
        recurring: int = _MOST_RECURRING,
    ) -> None:
        self._plan, self._origin, self._end = plan, origin, end
        self._rounding = MARGIN / 2 * abs(clock.epoch)
        #: Each block whose jumps recur, with the times of those.
        self._recurring: list[tuple[Part, Times]] = []
        self._sources: list[Times] = []
        for part in plan.parts:
            declared = part.block.breakpoints
            zero = clock.age if part.block.timekeeping.from_start else clock.epoch
            if callable(declared):
                self._add_recurring(partial(_listed, declared, zero), part, recurring)
            elif declared.size:
                elapsed = declared - zero
                self.add(elapsed[elapsed >= origin], self._results_of(part))
            if part.block.period:
                ticks = partial(_listed, slot_ends(part.block.period), clock.epoch)
                self._add_recurring(ticks, part, recurring)

    @property
    def is_empty(self) -> bool:
        """Whether there is no stop so far."""
        return not self._sources

    def require_feasible(self) -> None:
        """Refuse a run through so many samples or jumps that a period must be mistyped."""
        for (part, _), count in zip(self._recurring, self._counts, strict=True):
            if count > _MOST_STOPS:
                period = part.block.period or self._end / count
                does = "is sampled" if part.block.period else "jumps"
                raise InputError(
                    f"Block '{part.block.name}' {does} every {period:.3g} s, which makes "
                    f"{count:.1e} stops in a run of {self._end:g} s. Is its period in seconds? "
                    f"One run can make {_MOST_STOPS:.0e}."
                )

    @property
    def recurrences(self) -> float:
        """About how many jumps recur in the run, to judge by its start."""
        return max(self._counts, default=0.0)

    @cached_property
    def _counts(self) -> list[float]:
        return [self._count(part, times) for part, times in self._recurring]

    def _count(self, part: Part, times: Times) -> float:
        if part.block.period:
            return self._end / part.block.period
        for share in _TRIAL_SHARES:
            listed = times(0.0, share * self._end)
            count = np.count_nonzero((listed >= 0) & (listed <= share * self._end))
            if count > _BATCH and share * self._end > _BATCH * self._rounding:
                break
        return count / share

    def add(self, times: Floats, orders: dict[str, int]) -> None:
        """Stop at these times, at which the named signals jump in the given derivatives."""
        if not times.size:
            return
        most = max(_MOST_COPIES // times.size, _MOST_RECURRING)
        offsets = self._offsets(orders, most, self._end - times.min())
        every = np.append(times, np.add.outer(offsets, times))
        self._sources.append(lambda start, end: every)

    def between(self, start: float, end: float) -> Floats:
        """The times strictly inside a window, sorted."""
        times = np.concatenate([np.zeros(0), *(source(start, end) for source in self._sources)])
        return np.unique(times[(times > start) & (times < end)])

    def stops(self, start: float, end: float) -> Iterator[Floats]:
        """The times after the start and then the end, in batches of bounded size."""
        last = reached = start
        width = self._end / max(1024, self.recurrences / _BATCH)
        while self._sources and reached < end:
            ahead = min(max(reached + width, np.nextafter(reached, np.inf)), end)
            times = self.between(reached - width / 8, ahead + width / 8)
            times = times[(times > last) & (times <= ahead)]
            close = SAME_STOP * np.abs(times) + self._rounding
            times = times[(np.diff(times, prepend=last) > close) & (end - times > close)]
            if times.size:
                last = times[-1]
                yield times
            reached = ahead
            if times.size < _BATCH:
                width *= 8
        yield np.array([end])

    def _add_recurring(self, times: Times, part: Part, most: int) -> None:
        self._sources.append(times)
        self._recurring.append((part, times))
        for offset in self._offsets(self._results_of(part), most, self._end - self._origin):
            self._sources.append(partial(_shifted, times, offset, self._origin))

    def _results_of(self, part: Part) -> dict[str, int]:
        """The lowest derivative of each of a block's signals and states that can jump."""
        block, names = part
        states = {names[key]: 0 if block.period else 1 for key in block.initial_state}
        return states | {names[key]: 0 for key in block.outputs}

    def _offsets(self, orders: dict[str, int], most: int, span: float) -> list[float]:
        """How much later a jump comes out of the delays, the sharpest first."""
        if not (self._plan.look_ups and orders):
            return []
        successors = self._successors()
        queue = [(order, Fraction(0), name) for name, order in orders.items()]
        heapq.heapify(queue)
        seen, found = set(), {0.0}
        while queue and len(found) <= most:
            order, offset, name = heapq.heappop(queue)
            rounded = float(f"{float(offset):.14g}")
            if (name, rounded) in seen or order > _HIGHEST_ORDER or offset > span:
                continue
            seen.add((name, rounded))
            found.add(float(offset))
            for target, smoothing, delay in successors[name]:
                heapq.heappush(queue, (order + smoothing, offset + delay, target))
        return sorted(found)[1:]

    def _successors(self) -> dict[str, list[tuple[str, int, Fraction]]]:
        """What each signal moves: by how many derivatives more smoothly, and how much later."""
        successors = defaultdict(list)
        for operation in self._plan.operations:
            if operation.part.block.period or operation.role == "initial":
                continue
            if operation.role == "look up":
                seconds = delay_of(operation).seconds
                for delay in np.unique(seconds[seconds > 0])[:_MOST_COPIES].tolist():
                    # Exact sums, so that the thousandth copy is as accurate as the first.
                    successors[source_of(operation)].append(
                        (operation.writes[0], 0, Fraction(delay))
                    )
            smoothing = 1 if operation.role in ("derivative", "linear") else 0
            for source in operation.reads:
                successors[source] += [(key, smoothing, Fraction(0)) for key in operation.writes]
        return successors


def _listed(
    function: Callable[[float, float], object], zero: float, start: float, end: float
) -> Floats:
    """The breakpoints of a block for which the run starts at the time ``zero``."""
    return as_floats(function(zero + start, zero + end), "breakpoints").ravel() - zero


def _shifted(times: Times, offset: float, origin: float, start: float, end: float) -> Floats:
    if end - offset < origin:
        return np.zeros(0)
    earlier = times(max(start - offset, origin), end - offset)
    return earlier[earlier >= origin] + offset
