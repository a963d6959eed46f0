"""Where each state and signal of a system lives, and in which order its functions run."""

import itertools
import math
from graphlib import CycleError, TopologicalSorter
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from dynsys.arguments import Floats
from dynsys.blocks.linear import LinearTerm
from dynsys.blocks.system import Part, Shape, System
from dynsys.errors import InputError

if TYPE_CHECKING:
    from dynsys.blocks.block import Equation

#: "start" also runs the initial functions; "implicit" also solves for the stiff states.
Pass = Literal["evaluate", "start", "implicit"]


class Step(NamedTuple):
    """One call in a pass, with what it reads and writes under the system's names."""

    role: str
    part: Part
    action: "Equation | LinearTerm"
    reads: tuple[str, ...]
    writes: tuple[str, ...]


class Plan:
    """The layout ``[states | signals]`` of a system, and what its blocks declare."""

    def __init__(self, system: System) -> None:
        self.name, self.parts, self.inputs = system.name, system._parts, dict(system.inputs)
        self.states = dict(system.states)
        self.shapes: dict[str, Shape] = {**self.states, **self.inputs}
        for block, names in self.parts:
            self.shapes.update({names[key]: shape for key, shape in block._signals.items()})
        self.recorded = [key for key in self.shapes if key in self.states or key[0] != "_"]
        self.slices: dict[str, slice] = {}
        self.width = 0
        for key in dict.fromkeys([*self.recorded, *self.shapes]):
            self.slices[key] = slice(self.width, self.width + math.prod(self.shapes[key]))
            self.width = self.slices[key].stop
        self.size = sum(math.prod(shape) for shape in self.states.values())
        self.recorded_width = sum(math.prod(self.shapes[key]) for key in self.recorded)
        self.terms = [(part, term) for part in self.parts for term in part.block._linear]
        self.frequency = max(part.block._frequency for part in self.parts)
        self.rate = max(part.block._rate for part in self.parts)
        self.stiffness = max((term._radius for _, term in self.terms), default=0.0)

    def declared_start(self) -> Floats:
        """The flat state as the blocks declare it, before any initial function."""
        x = np.empty(self.size)
        for block, names in self.parts:
            for key, value in block._start.items():
                x[self.slices[names[key]]] = value.ravel()
        return x

    def breakpoints(self, start: float, end: float) -> Floats:
        """The declared discontinuities strictly inside a window, sorted."""
        times = np.concatenate([part.block._breakpoints_in(start, end) for part in self.parts])
        return np.unique(times[(times > start) & (times < end)])

    def order(self, kind: Pass) -> list[Step]:
        """The steps of one pass: signals in order of dependence, then derivatives."""
        signals = self._steps("output") + (self._steps("initial") if kind == "start" else [])
        solves = [self._term_step("solve", *pair) for pair in self.terms if kind == "implicit"]
        # Each solve takes its state as the last word on it, so a state can have only one.
        solves = list({step.writes: step for step in solves}.values())
        while True:
            steps = signals + solves
            writer = {key: k for k, step in enumerate(steps) for key in step.writes}
            needs = {k: [writer[n] for n in s.reads if n in writer] for k, s in enumerate(steps)}
            try:
                ordered = [steps[k] for k in TopologicalSorter(needs).static_order()]
                break
            except CycleError as error:
                cycle = error.args[1]
                if max(cycle) < len(signals):
                    raise _loop_error([steps[k] for k in cycle], kind) from None
                # A stiff term whose offset depends on its own state stays explicit.
                del solves[max(cycle) - len(signals)]
        solved = {(step.writes, id(step.action)) for step in solves}
        terms = [self._term_step("linear", *pair) for pair in self.terms]
        explicit = [step for step in terms if (step.writes, id(step.action)) not in solved]
        return ordered if kind == "start" else ordered + self._steps("derivative") + explicit

    def _steps(self, role: str) -> list[Step]:
        """A derivative step is said to write its states."""
        prefix = len("d_") if role == "derivative" else 0
        return [
            Step(
                role,
                part,
                equation,
                tuple(part.names[key] for key in equation.reads),
                tuple(part.names[key[prefix:]] for key in equation.writes),
            )
            for part in self.parts
            for equation in part.block._equations
            if equation.role == role
        ]

    def _term_step(self, role: str, part: Part, term: LinearTerm) -> Step:
        reads = tuple(part.names[key] for key in (term.offset, term.entries) if key)
        return Step(role, part, term, reads, (part.names[term.state],))


def _loop_error(cycle: list[Step], kind: Pass) -> InputError:
    links = [
        f"'{step.part.block.name}' -> {next(key for key in step.writes if key in after.reads)}"
        for step, after in itertools.pairwise(cycle)
    ]
    path = " -> ".join([*links, f"'{cycle[0].part.block.name}'"])
    if kind == "start":
        return InputError(f"The initial states depend on each other: {path}. Give one a value.")
    return InputError(
        f"Algebraic loop: {path}. Each of these blocks passes its input straight to its output. "
        "Put a state in the loop, such as plants.Lag."
    )
