"""A cost that changes with time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, cached_property
from typing import Any, Self

import numpy as np
from numba.extending import is_jitted, overload
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, Ints, as_floats, frozen
from dynsys.errors import InputError
from dynsys.jit.kernels import kernel
from dynsys.problems.cost import Cost
from dynsys.problems.routine import Function, Routine
from dynsys.problems.spec import Moments, RowSpec


class Moving(Cost):
    """A cost whose data changes with time. Each of its costs holds until the next one's time.

    Time is in iterations for `discrete.solve`, and in seconds for a flow. The iteration that ends
    at k uses the cost of time k. Methods such as `gradient` give that of time zero; `Problem.at`
    gives any other. Costs of one kind and shape run compiled, and share the data that is equal.

    Parameters
    ----------
    costs : iterable of Cost, or callable
        With the same agents and dimension. Or ``costs(t)``, which is called once for each time.
    times : array_like, optional
        When each takes over, in increasing order; by default 0, 1, 2, ….

    Attributes
    ----------
    times : ndarray
        As given.
    """

    def __init__(
        self, costs: Iterable[Cost] | Callable[[float], Cost], times: ArrayLike | None = None
    ) -> None:
        given = None if times is None else as_floats(times, "times", ndim=1)
        if callable(costs) and given is not None:
            costs = map(costs, given.tolist())
        if not isinstance(costs, Iterable):
            raise InputError("Moving takes a list of costs, or a function of time and times=.")
        self._costs: list[Cost] = []
        for cost in costs:
            self._append(cost)
        self.times = frozen(np.arange(len(self._costs), dtype=float) if given is None else given)
        if not 0 < len(self._costs) == len(self.times) or (np.diff(self.times) <= 0).any():
            raise InputError(
                f"times must increase, with one for each cost; got {len(self.times)} for "
                f"{len(self._costs)} costs."
            )
        first = self._costs[0]
        self.agents, self.dimension, self._labels = first.agents, first.dimension, first.spec.labels
        self._has_value = all(cost.spec.has_value for cost in self._costs)

    def _append(self, cost: Cost) -> None:
        if not isinstance(cost, Cost) or isinstance(cost, Moving):
            raise InputError(f"Moving needs a fixed cost at each time, got {cost!r:.60}.")
        for last in self._costs[-1:]:
            if (cost.agents, cost.dimension) != (last.agents, last.dimension):
                raise InputError(f"Cost {len(self._costs)} is {cost!r}, but the last was {last!r}.")
            if cost.spec.labels != last.spec.labels:
                raise InputError(f"Cost {len(self._costs)} has other columns or classes.")
            cost.spec.share_data(last)
        self._costs.append(cost)

    def _moments(self) -> Moments[Any]:
        return Moments(self.times, self._costs)

    @cached_property
    def _gradients(self) -> Routine:
        return _over_time(self.times, [cost.spec.gradient() for cost in self._costs])

    @cached_property
    def _values(self) -> Routine:
        return _over_time(self.times, [cost.spec.value() for cost in self._costs])

    def _gradient(self) -> Routine:
        return self._gradients

    def _value(self) -> Routine:
        return self._values

    def _prox(self, step: Floats) -> Routine:
        return self._composite_prox(step, None)

    def _composite_prox(self, step: Floats, regularizer: Routine | None) -> Routine:
        return _over_time(self.times, [cost.spec.prox(step, regularizer) for cost in self._costs])

    def _curvatures(self) -> tuple[Floats, Floats]:
        least = np.min([cost.strong_convexity for cost in self._costs], axis=0)
        return least, np.max([cost.lipschitz for cost in self._costs], axis=0)

    def _hessian(self, x: Floats) -> Floats:
        return self._costs[0].spec.hessian(x)

    def _hessians(self) -> Iterator[tuple[Ints, Floats]]:
        return self._costs[0].spec.hessians()

    def _typical_curvature(self) -> Floats:
        return np.asarray(np.max([cost.spec.typical_curvature() for cost in self._costs], axis=0))

    @cached_property
    def _own_code(self) -> tuple[bool, tuple[Function, ...]]:
        specs = [cost.spec for cost in self._costs]
        functions = tuple(function for spec in specs for function in spec.functions)
        return all(spec.knows_lipschitz for spec in specs), functions

    def _knows_lipschitz(self) -> bool:
        return self._own_code[0]

    def _users_functions(self) -> tuple[Function, ...]:
        return self._own_code[1]

    def _confined(self, prox: Routine) -> Self:
        confined = [cost.spec.confined(prox) for cost in self._costs]
        if all(new is old for new, old in zip(confined, self._costs, strict=True)):
            return self
        return type(self)(confined, self.times)

    def _diagonal(self) -> Floats:
        return self._costs[0].spec.diagonal()

    def _is_smooth(self) -> bool:
        return self._always_smooth

    @cached_property
    def _always_smooth(self) -> bool:
        return all(cost.spec.is_smooth() for cost in self._costs)

    def _is_random(self, x: Floats) -> bool:
        return self._costs[0].spec.is_random(x)

    def _row_spec(self) -> RowSpec | None:
        return self._rows

    @cached_property
    def _rows(self) -> RowSpec | None:
        """Batches need as many rows at each agent at all times."""
        each = [rows for cost in self._costs if (rows := cost.spec.rows)]
        if len({rows.offsets.tobytes() for rows in each}) != 1 or len(each) < len(self._costs):
            return None
        return each[0]._replace(
            gradient=lambda remembers: _over_time(
                self.times, [r.gradient(remembers) for r in each]
            ),
            lipschitz=lambda batch: np.max([rows.lipschitz(batch) for rows in each], axis=0),
            curvature_at=None,
        )

    def _take(self, agents: Ints) -> Self:
        return type(self)((cost.spec.take(agents) for cost in self._costs), self.times)

    def __reduce__(self) -> tuple[type[Self], tuple[list[Cost], Floats]]:
        return type(self), (self._costs, self.times)

    def __repr__(self) -> str:
        return f"Moving({self._costs[0]!r} at {len(self.times):,} times)"


def at_time(routine: Routine, clock: Ints, ahead: int) -> Routine:
    """A routine of `Moving` that holds at the time ``clock[0] + ahead``."""
    _, times, *stacks = routine.data
    return Routine(routine.function, (clock, times - ahead, *stacks))


def _over_time(times: Floats, routines: Sequence[Routine]) -> Routine:
    """Its data is the time now, the times, and each part of the routines' data, stacked."""
    clock = np.zeros(1), np.array(times)
    kinds = {(function, *map(np.shape, data)) for function, data in routines}
    if len(kinds) == 1 and is_jitted(routines[0].function):
        parts = zip(*(routine.data for routine in routines), strict=True)
        return Routine(_of_moment(routines[0].function), (*clock, *map(_stacked, parts)))

    def call(data: Any, *arguments: Any) -> None:
        function, own = routines[Moments(data[1], routines).place(data[0][0])]
        function(own, *arguments)

    return Routine(call, clock)


def _stacked(parts: Sequence[Floats | float]) -> Floats:
    """With one row only if nothing changes."""
    is_fixed = all(part is parts[0] or np.array_equal(part, parts[0]) for part in parts)
    return np.array(parts[:1] if is_fixed else parts)


def _rows_at(stacks: tuple[Floats, ...], row: int) -> tuple[Floats, ...]:
    return tuple(stack[min(row, len(stack) - 1)] for stack in stacks)


@overload(_rows_at)
def _compiled_rows_at(stacks, row):  # type: ignore[no-untyped-def]
    if not len(stacks):
        return lambda stacks, row: ()
    return lambda stacks, row: (stacks[0][min(row, len(stacks[0]) - 1)], *_rows_at(stacks[1:], row))


@cache
def _of_moment(function: Function) -> Function:
    @kernel
    def call(data: Any, *arguments: Any) -> None:
        now, times = data[0][0], data[1]
        low, high = 0, len(times)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if times[middle] <= now else (low, middle)
        function(_rows_at(data[2:], low), *arguments)

    return call
