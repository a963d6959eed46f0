"""What a block declares. Planning, evaluation and integration read nothing else of it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from dynsys.arguments import Floats, Ints, MatrixLike, Shape, frozen
from dynsys.evaluation.linear import LinearTerm
from dynsys.jit.calls import Call, Cell

Function = Callable[..., object]
Role = Literal["output", "derivative", "update", "initial", "condition", "reset"]
Sparsity = str | Mapping[tuple[str, str], MatrixLike] | None


class Binding(NamedTuple):
    """Where the values of one block lie in one run."""

    clock: Cell
    memory: Floats
    #: The place in ``memory`` of each state, signal and derivative, by the block's own names.
    offsets: Mapping[str, int]
    scratch: Mapping[str, Floats]


class Program(ABC):
    """A function of a block that was traced, and so makes its own call and knows its structure."""

    #: The names that it reads and writes, as a function's arguments would give them.
    arguments: tuple[str, ...]

    @abstractmethod
    def bind(self, binding: Binding) -> Call:
        """The call that runs it."""

    def stiff_states(self, slowest: float) -> tuple[str, ...]:
        """Of a derivative: the states with entries that decay linearly, faster than this rate."""
        return ()

    def stiff_part(self, slowest: float, unknown: Collection[str]) -> "StiffPart":
        """The part that is linear in those entries. Its forcing reads no ``unknown`` signal."""
        raise NotImplementedError


class BoundStiffPart(NamedTuple):
    """The call that fills a part's forcing, and its matrix's stored entries, in one run."""

    call: Call
    forcing: Floats
    entries: Floats


@dataclass(frozen=True, eq=False)
class StiffPart:
    """A part ``matrix @ x + forcing`` of a derivative, where x is some entries of the states."""

    #: For each state, its flat entries in x.
    rows: Mapping[str, Ints]
    #: Holds the matrix, as it is with all links up.
    term: LinearTerm
    switching: bool
    #: What the forcing and the entries depend on.
    reads: tuple[str, ...]
    bind: Callable[[Binding], BoundStiffPart]
    #: The derivative less this part. It needs no scratch array of the block.
    rest: Program


class Equation(NamedTuple):
    """One function of a block, with the names that it reads and writes."""

    role: Role
    function: Function | Program
    arguments: tuple[str, ...]
    reads: tuple[str, ...]
    writes: tuple[str, ...]


class Delay(NamedTuple):
    """Flat entry k of a delayed signal is flat entry ``entries[k]`` of the source, that late."""

    source: str
    entries: Ints
    seconds: Floats


class Bound(NamedTuple):
    """The limits of each flat entry of a state."""

    state: str
    lower: Floats
    upper: Floats


class EventSpec(NamedTuple):
    """An event, whose functions write under `condition_key` and `reset_key`."""

    name: str
    #: Of the condition. With more than one entry, entry k belongs to row k of each state.
    size: int
    condition: Equation
    reset: Equation | None
    #: Those that the reset gives.
    states: tuple[str, ...]
    direction: int
    #: After how many firings the run ends; 0 for never.
    terminal: int
    #: Whether it is one in the style of ``solve_ivp``, on the flat state.
    is_flat: bool = False


#: The results of events are no signals. Their keys start with this, which no argument's name can.
EVENT_PREFIX = "the event "


def condition_key(event: str) -> str:
    """The name of a condition's value."""
    return EVENT_PREFIX + event


def reset_key(event: str, state: str) -> str:
    """The name of the new value that a reset gives to a state."""
    return f"{EVENT_PREFIX}{event}, for {state}"


class Timekeeping(NamedTuple):
    """What a block does with the time, beside what its arguments declare."""

    #: Whether its ``t`` and its breakpoints count from when the loop was started, as for a warm-up.
    from_start: bool = False
    #: In rad/s, of all that it repeats. The default samples keep out of step with these.
    frequencies: tuple[float, ...] = ()


#: Where a pickle keeps it. Sweep stores leave a name with this prefix out of their hashes.
_TIMEKEEPING = "_cached_timekeeping"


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
    bounds: tuple[Bound, ...] = ()
    events: tuple[EventSpec, ...] = ()
    timekeeping: Timekeeping = Timekeeping()  # noqa: RUF009 - a tuple

    def __getstate__(self) -> dict[str, object]:
        """Sweep stores hash this, so a block without bounds and events must not mention them."""
        state = dict(vars(self))
        state[_TIMEKEEPING] = state.pop("timekeeping")
        return {key: each for key, each in state.items() if key not in ("bounds", "events") or each}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        vars(self)["timekeeping"] = vars(self).pop(_TIMEKEEPING, Timekeeping())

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
