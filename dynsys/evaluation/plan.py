"""Where each state and signal of a system lives, and in which order its functions run."""

import itertools
import math
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Literal, NamedTuple

import numpy as np

from dynsys.arguments import Floats, Shape, as_floats, listing
from dynsys.errors import InputError
from dynsys.evaluation.linear import LinearTerm, spectral_bound
from dynsys.evaluation.spec import Equation, Part, SystemSpec

#: "start" also runs the initial functions; "implicit" also solves for the stiff states.
Pass = Literal["evaluate", "start", "implicit"]


class Operation(NamedTuple):
    """One call in a pass, with what it reads and writes under the system's names."""

    role: str
    part: Part
    action: Equation | LinearTerm
    reads: tuple[str, ...]
    writes: tuple[str, ...]


class Plan:
    """The layout ``[states | signals]`` of a system, and what its blocks declare."""

    def __init__(self, system: SystemSpec) -> None:
        self.name, self.parts, self.inputs = system.name, system.parts, dict(system.inputs)
        self.states = dict(system.states)
        self.shapes: dict[str, Shape] = {**self.states, **self.inputs}
        for block, names in self.parts:
            self.shapes.update({names[key]: shape for key, shape in block.outputs.items()})
        self.recorded = [key for key in self.shapes if key in self.states or key[0] != "_"]
        self.slices: dict[str, slice] = {}
        self.width = 0
        for key in dict.fromkeys([*self.recorded, *self.shapes]):
            self.slices[key] = slice(self.width, self.width + math.prod(self.shapes[key]))
            self.width = self.slices[key].stop
        self.size = sum(math.prod(shape) for shape in self.states.values())
        self.recorded_width = sum(math.prod(self.shapes[key]) for key in self.recorded)
        self.terms = [(part, term) for part in self.parts for term in part.block.linear]
        self.frequency = max(part.block.frequency for part in self.parts)
        self.rate = max(part.block.rate for part in self.parts)

    @cached_property
    def stiffness(self) -> float:
        """A bound in 1/s on the rates of the linear terms."""
        return max((spectral_bound(term) for _, term in self.terms), default=0.0)

    def require_closed(self) -> None:
        """Refuse a system with an open input."""
        if self.inputs:
            raise InputError(
                f"Nothing drives the input {listing(self.inputs)} of '{self.name}'. Connect a "
                "block or a dynsys.Signal to it, or pass inputs= to simulate."
            )

    def declared_start(self) -> Floats:
        """The flat state as the blocks declare it, before any initial function."""
        x = np.empty(self.size)
        for block, names in self.parts:
            for key, value in block.initial_state.items():
                x[self.slices[names[key]]] = value.ravel()
        return x

    def breakpoints(self, start: float, end: float) -> Floats:
        """The declared discontinuities strictly inside a window, sorted."""
        declared = [part.block.breakpoints for part in self.parts]
        listed = [each(start, end) if callable(each) else each for each in declared]
        times = np.concatenate([as_floats(each, "breakpoints").ravel() for each in listed])
        return np.unique(times[(times > start) & (times < end)])

    def order(self, kind: Pass) -> list[Operation]:
        """The operations of one pass: signals in order of dependence, then derivatives."""
        signals = self._operations("output") + (
            self._operations("initial") if kind == "start" else []
        )
        solves = [self._term_operation("solve", *pair) for pair in self.terms if kind == "implicit"]
        # Each solve takes its state as the last word on it, so a state can have only one.
        solves = list({operation.writes: operation for operation in solves}.values())
        while True:
            operations = signals + solves
            writer = {key: k for k, operation in enumerate(operations) for key in operation.writes}
            needs = {
                k: [writer[n] for n in s.reads if n in writer] for k, s in enumerate(operations)
            }
            try:
                ordered = [operations[k] for k in TopologicalSorter(needs).static_order()]
                break
            except CycleError as error:
                cycle = error.args[1]
                if max(cycle) < len(signals):
                    raise _loop_error([operations[k] for k in cycle], kind) from None
                # A stiff term whose offset depends on its own state stays explicit.
                del solves[max(cycle) - len(signals)]
        solved = {(operation.writes, id(operation.action)) for operation in solves}
        terms = [self._term_operation("linear", *pair) for pair in self.terms]
        explicit = [
            operation
            for operation in terms
            if (operation.writes, id(operation.action)) not in solved
        ]
        return ordered if kind == "start" else ordered + self._operations("derivative") + explicit

    def _operations(self, role: str) -> list[Operation]:
        """A derivative is said to write its states."""
        prefix = len("d_") if role == "derivative" else 0
        return [
            Operation(
                role,
                part,
                equation,
                tuple(part.names[key] for key in equation.reads),
                tuple(part.names[key[prefix:]] for key in equation.writes),
            )
            for part in self.parts
            for equation in part.block.equations
            if equation.role == role
        ]

    def _term_operation(self, role: str, part: Part, term: LinearTerm) -> Operation:
        reads = tuple(part.names[key] for key in (term.offset, term.entries) if key)
        return Operation(role, part, term, reads, (part.names[term.state],))


def _loop_error(cycle: list[Operation], kind: Pass) -> InputError:
    links = [
        f"'{before.part.block.name}' -> {next(key for key in before.writes if key in after.reads)}"
        for before, after in itertools.pairwise(cycle)
    ]
    path = " -> ".join([*links, f"'{cycle[0].part.block.name}'"])
    if kind == "start":
        return InputError(f"The initial states depend on each other: {path}. Give one a value.")
    return InputError(
        f"Algebraic loop: {path}. Each of these blocks passes its input straight to its output. "
        "Put a state in the loop, such as plants.Lag."
    )
