"""A system as two functions of flat vectors, and its linearization."""

from collections.abc import Iterable, Sequence

import numpy as np

from dynsys.arguments import Floats, Ints, listing
from dynsys.errors import InputError
from dynsys.evaluation.differences import default_steps, differences
from dynsys.evaluation.plan import Plan
from dynsys.evaluation.spec import SystemSpec
from dynsys.evaluation.workspace import Workspace


class FlatSystem:
    """``x' = derivative(t, x, u)`` and ``y = output(t, x, u)``, in a workspace of its own."""

    def __init__(self, system: SystemSpec, outputs: Sequence[str] | None = None) -> None:
        self.space = Workspace(Plan(system))
        self.output_names = list(system.outputs if outputs is None else outputs)
        if unknown := [key for key in self.output_names if key not in self.space.plan.recorded]:
            raise InputError(
                f"There is no signal {listing(unknown)}; "
                f"choose from {listing(self.space.plan.recorded)}."
            )
        self.inputs, self.outputs = self._places(system.inputs), self._places(self.output_names)

    def _places(self, names: Iterable[str]) -> Ints:
        everywhere = np.arange(self.space.plan.width)
        return np.concatenate(
            [everywhere[:0], *(everywhere[self.space.plan.slices[n]] for n in names)]
        )

    def labels(self, names: Iterable[str]) -> list[str]:
        """A label for every entry of the named signals, in python-control's style."""
        sizes = {name: int(np.prod(self.space.plan.shapes[name])) for name in names}
        return [f"{name.replace('.', '_')}[{k}]" for name in sizes for k in range(sizes[name])]

    def derivative(self, t: float, x: Floats, u: Floats) -> Floats:
        """The derivative of the flat state."""
        state = np.array(x, dtype=np.float64).reshape(self.space.plan.size)
        self.space.memory[self.inputs] = u
        return self.space.rhs(t, state)

    def output(self, t: float, x: Floats, u: Floats) -> Floats:
        """The flat outputs."""
        self.derivative(t, x, u)
        return self.space.memory[self.outputs]

    def matrices(self, t: float, x: Floats, u: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """A, B, C and D about a point."""

        def both(point: Floats) -> Floats:
            rate = self.derivative(t, point[: x.size], point[x.size :])
            return np.concatenate([rate, self.space.memory[self.outputs]])

        point = np.concatenate([x, u])
        slopes = differences(both, point, default_steps(point))
        (a, b), (c, d) = (np.hsplit(rows, [x.size]) for rows in np.vsplit(slopes, [x.size]))
        return a, b, c, d
