"""The steps that a traced function has asked for, and which of them a result needs."""

from array import array
from bisect import bisect_right
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats, Ints, Shape
from dynsys.jit.arrays import LINE
from dynsys.tracing.tape import FAILED_CALL, Op

#: The name under which the time is a source.
TIME = "t"
NO_SLOTS = np.zeros(0, np.int64)
_NO_VALUES = np.zeros(0)


class Span(NamedTuple):
    """Consecutive slots within the result of one node."""

    node: int
    start: int
    size: int

    @property
    def slots(self) -> Ints:
        """Their numbers."""
        return np.arange(self.start, self.start + self.size)

    @property
    def where(self) -> slice:
        """Their place in an array with an entry for each slot."""
        return slice(self.start, self.start + self.size)


class Callee(NamedTuple):
    """What a step calls, as ``function(data, *operands, result, 0, rows)``.

    Each of the result's ``rows`` equal parts depends on the same part of each operand alone.
    """

    function: Callable[..., object]
    data: tuple[object, ...]
    #: Of the operands, and then of the result.
    shapes: tuple[Shape, ...]
    rows: int = 1
    #: If the callee jumps at some times, a last operand holds the time, and goes first in ``data``.
    times: Floats | None = None


class Node(NamedTuple):
    """One step. `Op` tells what it does with its operands."""

    op: Op
    result: Span
    operands: tuple[Span, ...]
    #: The nodes that it reads.
    parents: tuple[int, ...]
    #: The states, signals and time that it depends on.
    sources: frozenset[str]
    #: What a gather copies, or the columns of a sparse product.
    slots: Ints = NO_SLOTS
    pointers: Ints = NO_SLOTS
    #: The length of the rows that are reduced, or the inner length of a dense product.
    width: int = 0
    callee: Callee | None = None
    values: Floats = _NO_VALUES


class Graph:
    """Nodes in the order in which they were made. Each has slots of its own for its result."""

    def __init__(self, nodes: Iterable[Node] = ()) -> None:
        self.nodes = list(nodes)
        self._starts = array("q", [node.result.start for node in self.nodes])
        #: How many slots are taken.
        self.size = self.nodes[-1].result.where.stop if self.nodes else FAILED_CALL + 1

    def next_span(self, size: int) -> Span:
        """The slots for the result of the next node. A long one starts on a cache line."""
        start = self.size if size < LINE else -(-self.size // LINE) * LINE
        return Span(len(self.nodes), start, size)

    def append(self, node: Node) -> None:
        """Add a node whose result is the `next_span`."""
        self.nodes.append(node)
        self._starts.append(node.result.start)
        self.size = node.result.start + node.result.size

    def owner(self, slot: int) -> int:
        """The node whose result holds a slot."""
        return bisect_right(self._starts, slot) - 1

    def owners(self, slots: Ints) -> Ints:
        """The same for many."""
        return np.searchsorted(np.frombuffer(self._starts, np.int64), slots, side="right") - 1

    def needed_for(self, results: Iterable[Span]) -> list[int]:
        """The nodes on which some results depend, in order."""
        pending = [span.node for span in results]
        needed = set(pending)
        while pending:
            for parent in self.nodes[pending.pop()].parents:
                if parent not in needed:
                    needed.add(parent)
                    pending.append(parent)
        return sorted(needed)

    def loads(self) -> dict[str, Span]:
        """The slots of each source."""
        loading = (node for node in self.nodes if node.op in (Op.LOAD, Op.CLOCK))
        return {name: node.result for node in loading for name in node.sources}

    def constants(self, elsewhere: float) -> Floats:
        """A value for each slot: that of the constants, and ``elsewhere`` in all others."""
        values = np.full(self.size, elsewhere)
        for node in self.nodes:
            if node.op is Op.CONSTANT:
                values[node.result.where] = node.values
        return values

    def has_steps_of(self, other: "Graph") -> bool:
        """Whether the two differ at most in the values of their constants."""
        return len(self.nodes) == len(other.nodes) and all(
            _step(own) == _step(theirs) for own, theirs in zip(self.nodes, other.nodes, strict=True)
        )


def _step(node: Node) -> tuple[object, ...]:
    callee = node.callee and node.callee.function
    return node.op, node.result, node.operands, node.width, node.slots.tobytes(), callee
