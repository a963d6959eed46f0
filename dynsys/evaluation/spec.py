"""What a block declares. Planning, evaluation and integration read nothing else of it."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from dynsys.arguments import Floats, Ints, MatrixLike, Shape, frozen
from dynsys.evaluation.linear import LinearTerm

Function = Callable[..., object]
Role = Literal["output", "derivative", "update", "initial"]
Sparsity = str | Mapping[tuple[str, str], MatrixLike] | None


class Equation(NamedTuple):
    """One function of a block, with the names that it reads and writes."""

    role: Role
    function: Function
    arguments: tuple[str, ...]
    reads: tuple[str, ...]
    writes: tuple[str, ...]


class Delay(NamedTuple):
    """Flat entry k of a delayed signal is flat entry ``entries[k]`` of the source, that late."""

    source: str
    entries: Ints
    seconds: Floats


@dataclass(frozen=True, eq=False)
class BlockSpec:
    """The checked arguments of `Block`, which describes them, under the block's own names."""

    name: str
    initial_state: Mapping[str, Floats]
    outputs: Mapping[str, Shape]  # with the delayed signals and the next states
    shapes: Mapping[str, Shape]  # of every state, input and output
    parameters: Mapping[str, object]
    scratch: Mapping[str, Shape]  # with the buffers
    buffers: tuple[str, ...]
    equations: tuple[Equation, ...]
    linear: tuple[LinearTerm, ...]
    sparsity: Sparsity
    breakpoints: Floats | Callable[[float, float], object]
    frequency: float
    rate: float  # infinite if unknown
    rippling: tuple[str, ...]
    agents: Sequence[Hashable] | None
    delayed: Mapping[str, Delay]
    period: float | None
    scales: Mapping[str, Floats]
    #: Whether a function reads the time, and the block has not said where it jumps.
    may_jump: bool

    def read_only_parameters(self) -> dict[str, object]:
        """The parameters as users' code gets them."""
        return {
            key: frozen(value) if isinstance(value, np.ndarray) else value
            for key, value in self.parameters.items()
        }


class Part(NamedTuple):
    """A block, and what its states and signals are called in the system around it."""

    block: BlockSpec
    names: Mapping[str, str]

    def buffer_name(self, buffer: str) -> str:
        """As saved runs have it: after the block's first state, whose name is unique."""
        first_state = next(iter(self.block.initial_state))
        return f"{self.names[first_state]}:{buffer}"


class Alias(NamedTuple):
    """Consecutive flat entries of a state or signal, from ``start`` on."""

    signal: str
    start: int
    shape: Shape


class Aliases(NamedTuple):
    """Further names: for reading states and signals, and for giving initial states."""

    signals: Mapping[str, Alias]
    states: Mapping[str, str]


class SystemSpec(NamedTuple):
    """Blocks wired by name, and the shapes of the states, open inputs and listed outputs.

    Sweep stores hash these fields, so a new one would make every stored sweep look out of date.
    """

    name: str
    parts: tuple[Part, ...]
    states: Mapping[str, Shape]
    inputs: Mapping[str, Shape]
    outputs: Mapping[str, Shape]

    @property
    def provided(self) -> dict[str, Shape]:
        """The states and signals that another system may read."""
        return {
            names[key]: block.shapes[key]
            for block, names in self.parts
            for key in (*block.initial_state, *block.outputs)
        }

    @property
    def signals(self) -> dict[str, Shape]:
        """The open inputs, and all that is provided."""
        return {**self.inputs, **self.provided}

    @property
    def wirings(self) -> tuple["SystemSpec", ...]:
        """The ways in which it can be wired: one, or with python-control systems maybe two."""
        return (self,)

    @property
    def aliases(self) -> Aliases:
        """The names that it takes over from a wiring that was not chosen."""
        return Aliases({}, {})
