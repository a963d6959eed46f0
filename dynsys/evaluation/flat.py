"""A system as two functions of flat vectors, and its linearization."""

from collections.abc import Iterable, Sequence

import numpy as np

from dynsys.arguments import Floats, listing
from dynsys.errors import InputError
from dynsys.evaluation.differences import converged_slopes, differences
from dynsys.evaluation.plan import Plan
from dynsys.evaluation.spec import SystemSpec
from dynsys.evaluation.workspace import NOT_FINITE, InitialState, Workspace


class FlatSystem:
    """``x' = derivative(t, x, u)`` and ``y = output(t, x, u)``, in a workspace of its own."""

    def __init__(self, system: SystemSpec, outputs: Sequence[str] | None = None) -> None:
        self.space = Workspace(Plan(system))
        self.size = self.space.plan.size
        self.output_names = list(system.outputs if outputs is None else outputs)
        if unknown := [key for key in self.output_names if key not in self.space.plan.recorded]:
            raise InputError(
                f"There is no signal {listing(unknown)}; "
                f"choose from {listing(self.space.plan.recorded)}."
            )
        self.inputs = self.space.plan.places(system.inputs)
        self.outputs = self.space.plan.places(self.output_names)

    def labels(self, names: Iterable[str]) -> list[str]:
        """A label for every entry of the named signals, in python-control's style."""
        sizes = {name: int(np.prod(self.space.plan.shapes[name])) for name in names}
        return [f"{name.replace('.', '_')}[{k}]" for name in sizes for k in range(sizes[name])]

    def state_labels(self) -> list[str]:
        """A label for every entry of the flat state."""
        return self.labels(self.space.plan.states)

    def start(self, t: float, x: InitialState, u: Floats) -> Floats:
        """The flat state, from what is given of it."""
        self.space.memory[self.inputs] = u
        return self.space.start(t, x)

    def derivative(self, t: float, x: Floats, u: Floats) -> Floats:
        """The derivative of the flat state."""
        state = np.array(x, dtype=np.float64).reshape(self.space.plan.size)
        self.space.memory[self.inputs] = u
        return self.space.rhs(t, state)

    def output(self, t: float, x: Floats, u: Floats, *, finite: bool = True) -> Floats:
        """The flat outputs. Only the functions that they need run."""
        self.space.memory[: self.space.plan.size] = x
        self.space.memory[self.inputs] = u
        self._run(tuple(self.output_names), t, finite=finite)
        return self.space.memory[self.outputs]

    def _run(self, names: tuple[str, ...], t: float, *, finite: bool) -> None:
        status = self.space.run(names, t)
        if status and (finite or status != NOT_FINITE):
            raise self.space.failure(names, status)

    def matrices(self, t: float, x: Floats, u: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """A, B, C and D about a point."""

        def both(point: Floats) -> Floats:
            rate = self.derivative(t, point[: x.size], point[x.size :])
            return np.concatenate([rate, self.space.memory[self.outputs]])

        point = np.concatenate([x, u])
        columns = np.broadcast_to(np.arange(point.size), (x.size + self.outputs.size, point.size))
        with self.space.linearizing(lambda: both(point)):
            slopes = converged_slopes(
                both, point, lambda f, steps: differences(f, point, steps), columns
            )
        (a, b), (c, d) = (np.hsplit(rows, [x.size]) for rows in np.vsplit(slopes, [x.size]))
        return a, b, c, d
