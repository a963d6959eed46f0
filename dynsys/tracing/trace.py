"""A trace under way: it turns requests into nodes, and knows where entries lie.

The entries of a traced array are complex numbers. The imaginary part is the slot that will hold
the entry, or zero for a constant, whose value is then the real part. NumPy itself can therefore
index, stack and assign them, mixed with plain numbers, and none of that costs a step.
"""

import math
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NoReturn

import numpy as np
from numpy.typing import NDArray

from dynsys.arguments import Floats, Ints, Shape
from dynsys.errors import InputError
from dynsys.tracing import refusals
from dynsys.tracing.graph import NO_SLOTS, TIME, Callee, Graph, Node, Span
from dynsys.tracing.program import values_at
from dynsys.tracing.tape import Op

Entries = NDArray[np.number | np.bool_]

_NO_SOURCES: frozenset[str] = frozenset()
_active: ContextVar["Trace"] = ContextVar("trace")


class UntraceableError(InputError):
    """The function does what a trace would freeze. The message is one of `refusals`."""

    def __init__(self, reason: str, place: str = "") -> None:
        super().__init__(reason)
        #: The user's line.
        self.place = place or refusals.place_now()


class Trace:
    """Builds a graph. A step that is asked for twice is made once.

    With ``expected``, the `requests` of an earlier trace, it refuses the first that differs.
    """

    def __init__(self, graph: Graph | None = None, expected: Sequence[Hashable] = ()) -> None:
        self.graph = graph or Graph()
        self.requests: dict[Hashable, Span] = {}
        #: A typical value of each source, for a function that must be tried to learn its shape.
        self.samples: dict[str, Floats] = {}
        #: The first refusal. It stands even if the function catches it.
        self.refusal: UntraceableError | None = None
        self._expected = expected

    @contextmanager
    def activated(self) -> Iterator[None]:
        """Have this thread's traced arrays add their steps here."""
        token = _active.set(self)
        try:
            yield
        finally:
            _active.reset(token)

    def source(self, name: str, sample: Floats) -> Span:
        """The slots of a state, a signal or the time."""
        request = Op.CLOCK if name == TIME else Op.LOAD, name
        if request not in self.requests:
            self.samples[name] = sample
            span = self.graph.next_span(sample.size)
            self._append(request, Node(request[0], span, (), (), frozenset({name})))
        return self.requests[request]

    def sample_of(self, span: Span) -> Floats:
        """The values in some slots, when the sources are at their samples."""
        return values_at(self.graph, [span], self.samples)[span.where].copy()

    def constant(self, values: Entries | float) -> Span:
        """Slots that hold these numbers."""
        flat = np.array(values, np.float64).ravel()
        request = Op.CONSTANT, flat.tobytes()
        if request not in self.requests:
            span = self.graph.next_span(flat.size)
            self._append(request, Node(Op.CONSTANT, span, (), (), _NO_SOURCES, values=flat))
        return self.requests[request]

    def step(
        self,
        op: Op,
        size: int,
        operands: tuple[Span, ...],
        *,
        slots: Ints = NO_SLOTS,
        pointers: Ints = NO_SLOTS,
        width: int = 0,
        callee: Callee | None = None,
    ) -> Span:
        """The slots of a step's result. `Node` describes the arguments."""
        graph = self.graph
        distinction = len(graph.nodes) if callee else width  # no two calls are taken for equal
        request = op, size, operands, distinction, slots.tobytes(), pointers.tobytes()
        if (span := self.requests.get(request)) is not None:
            return span
        parents = {operand.node for operand in operands}
        if slots.size:
            parents.update(np.unique(graph.owners(slots)).tolist())
        sources = _NO_SOURCES.union(*[graph.nodes[parent].sources for parent in parents])
        span = graph.next_span(size)
        node = Node(op, span, operands, tuple(parents), sources, slots, pointers, width, callee)
        self._append(request, node)
        return span

    def _append(self, request: Hashable, node: Node) -> None:
        place = len(self.requests)
        if self._expected and request not in self._expected[place : place + 1]:
            refuse(refusals.UNREPEATABLE)
        self.requests[request] = node.result
        self.graph.append(node)

    def slots_of(self, entries: Entries) -> Ints:
        """The slot of each entry, flat. Constants are given some."""
        flat = entries.ravel()
        slots = flat.imag.astype(np.int64)
        if not slots.all():
            known = slots == 0
            slots[known] = self.constant(flat.real[known]).slots
        return slots

    def span_of(self, entries: Entries, shape: Shape | None = None) -> Span:
        """Consecutive slots with the entries, broadcast to ``shape``; copied there if need be."""
        size = entries.size if shape is None else math.prod(shape)
        if entries.size == 1:
            return self._repeated(complex(entries.item()), size)
        if shape is not None and shape != entries.shape:
            entries = np.broadcast_to(entries, shape)
        if not has_slots(entries):
            return self.constant(entries.real)
        slots = self.slots_of(entries)
        first, last = int(slots[0]), int(slots[-1])
        owner = self.graph.owner(first)
        is_one_result = last - first == size - 1 and owner == self.graph.owner(last)
        if is_one_result and (slots[1:] > slots[:-1]).all():
            return Span(owner, first, size)
        return self.step(Op.GATHER, size, (), slots=slots)

    def _repeated(self, entry: complex, size: int) -> Span:
        slot = int(entry.imag)
        if not slot:
            return self.constant(entry.real if size == 1 else np.full(size, entry.real))
        single = Span(self.graph.owner(slot), slot, 1)
        return single if size == 1 else self.step(Op.REPEAT, size, (single,))


def has_slots(entries: Entries) -> bool:
    """Whether any entry changes during the run."""
    if entries.dtype.kind != "c":
        return False
    return bool(entries.item().imag if entries.size == 1 else np.count_nonzero(entries.imag))


def entries_of(span: Span, shape: Shape) -> Entries:
    """The entries of an array that lies in these slots."""
    if not shape:
        return np.array(span.start * 1j)
    return (span.slots * 1j).reshape(shape)


def active() -> Trace:
    """The trace under way in this thread."""
    if (trace := _active.get(None)) is None:
        raise InputError(
            "This value was kept from the tracing of a function, and holds no numbers. Return it "
            "as an output, and read it from the result."
        )
    return trace


def refuse(reason: str, place: str = "") -> NoReturn:
    """Stop the trace, for what the user does at that place or else at the present one."""
    trace, error = active(), UntraceableError(reason, place)
    trace.refusal = trace.refusal or error
    raise error
