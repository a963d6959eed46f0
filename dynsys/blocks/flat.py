"""A system as two functions of flat vectors, and its linearization."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from dynsys.arguments import Floats, Ints, listing
from dynsys.blocks.jacobian import RELATIVE_STEP
from dynsys.blocks.system import System
from dynsys.blocks.workspace import Workspace
from dynsys.errors import InputError


class FlatSystem:
    """``x' = derivative(t, x, u)`` and ``y = output(t, x, u)``, in a workspace of its own."""

    def __init__(self, system: System, outputs: Sequence[str] | None = None) -> None:
        self.space = Workspace(system._plan)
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
        slopes = differences(both, point, RELATIVE_STEP * np.maximum(np.abs(point), 1e-2))
        (a, b), (c, d) = (np.hsplit(rows, [x.size]) for rows in np.vsplit(slopes, [x.size]))
        return a, b, c, d


def differences(function: Callable[[Floats], Floats], point: Floats, steps: Floats) -> Floats:
    """The dense Jacobian of a function, by central differences."""
    columns = []
    for k, step in enumerate(steps):
        ahead, behind = point.copy(), point.copy()
        ahead[k] += step
        behind[k] -= step
        columns.append((function(ahead) - function(behind)) / (2 * step))
    return np.column_stack(columns)
