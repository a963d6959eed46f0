"""Which blocks change with the time, found by evaluating each alone at fixed values."""

from collections.abc import Iterable

import numpy as np

from dynsys.arguments import Floats
from dynsys.evaluation.clock import move_clock
from dynsys.evaluation.plan import Pass, Plan
from dynsys.evaluation.spec import Part
from dynsys.evaluation.workspace import Workspace, run_pass

#: Seconds after a start, from microseconds to days. The ratio is irrational, so that no period
#: divides them all.
_OFFSETS = np.append(0.0, 1e-6 * (np.pi / 2) ** np.arange(60))
#: Every value is moved by up to this share, and a zero by this much, so that no product with a
#: zero hides the time.
_MOVE = 1e-2
_FUNCTIONS = ("output", "derivative", "update", "condition")


def reads_time(part: Part) -> bool:
    """Whether a function of the block asks for ``t``, which it need not use."""
    equations = [*part.block.equations, *(event.condition for event in part.block.events)]
    return any("t" in each.arguments for each in equations if each.role != "initial")


class TimeProbe:
    """The results of each block as a function of the time alone, near a state."""

    def __init__(self, plan: Plan, x: Floats, inputs: Floats | float = 0.0, t: float = 0.0) -> None:
        self._space = space = Workspace(plan)
        space.memory[plan.places(plan.inputs)] = inputs
        by_name = {key: x[plan.slices[key]].reshape(shape) for key, shape in plan.states.items()}
        space.start(t, by_name)  # this form also fills in the signals
        move = _MOVE * np.random.default_rng(0).random(space.memory.size)
        self._values = np.where(space.memory == 0, move, space.memory * (1 + move))

    def results(self, part: Part, times: Iterable[float]) -> Floats:
        """A row for each time. A sampled block is evaluated at its nearest instant."""
        space, period = self._space, part.block.period
        passes: list[Pass] = ["sample"] if period else ["evaluate", "conditions"]
        calls = [
            bound.table[k : k + 1]
            for bound in map(space.bound, passes)
            for k, operation in enumerate(bound.operations)
            if operation.part is part and operation.role in _FUNCTIONS
        ]
        rows = []
        for t in times:
            space.memory[:] = self._values
            space.rates[:] = space.conditions[:] = 0.0
            move_clock(space.clock, period * round(t / period) if period else t)
            for call in calls:
                run_pass(call, space.memory[:0], space.rates[:0])
            rows.append(np.append(space.memory, space.conditions))
        return np.nan_to_num(np.array(rows), posinf=0.0, neginf=0.0)

    def is_random(self, part: Part) -> bool:
        """Whether the block gives other results at each call."""
        return not np.array_equal(*self.results(part, (0.0, 0.0)))

    def varies(self, part: Part, start: float) -> bool:
        """Whether the block's results change after a time."""
        if not reads_time(part):
            return False
        times = start + _OFFSETS
        if not callable(part.block.breakpoints):
            times = np.union1d(times, part.block.breakpoints[part.block.breakpoints > start])
        first = self.results(part, [start])
        return any(not np.array_equal(self.results(part, [t]), first) for t in times)
