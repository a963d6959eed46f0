"""Where each state and signal of a system lives, and in which order its functions run."""

import copy
import math
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from dynsys.arguments import Floats, Ints, Shape, listing, with_shapes
from dynsys.errors import InputError
from dynsys.evaluation.linear import spectral_bound
from dynsys.evaluation.operations import Kind, Operation, operations_of, source_of
from dynsys.evaluation.ordering import in_order, needed_for
from dynsys.evaluation.spec import Equation, EventSpec, Part, Program, StiffPart, SystemSpec
from dynsys.evaluation.wirings import wiring_for

#: Which calls to make:
#: "evaluate", the continuous signals and the derivatives;
#: "implicit", the same with the stiff states solved for;
#: "signals", the continuous signals alone, or with a tuple only what those names need;
#: "sample", all signals and then the updates of the sampled blocks;
#: "conditions", those of the events and the bounds, with the signals that any event reads;
#: "resets", one call for each event that has one.
Pass = (
    Literal["evaluate", "implicit", "signals", "sample", "conditions", "resets"] | tuple[str, ...]
)


class PlacedEvent(NamedTuple):
    """An event, its name in results, and where its entries lie among all the conditions."""

    name: str
    part: Part
    spec: EventSpec
    entries: slice


class Plan:
    """The layout ``[states | signals]`` of a system, and what its blocks declare."""

    def __init__(self, system: SystemSpec) -> None:
        system = wiring_for(system)
        self.aliases = system.aliases
        self.name, self.parts, self.inputs = system.name, system.parts, dict(system.inputs)
        self.states = dict(system.states)
        self.shapes: dict[str, Shape] = {**self.states, **self.inputs}
        for block, names in self.parts:
            self.shapes.update({names[key]: shape for key, shape in block.outputs.items()})
        self.recorded = [key for key in self.shapes if key in self.states or key[0] != "_"]
        # A run keeps the first part of the memory, which must also hold what the aliases stand for.
        kept = dict.fromkeys([*self.recorded, *(a.signal for a in self.aliases.signals.values())])
        self.slices: dict[str, slice] = {}
        self.width = 0
        for key in dict.fromkeys([*kept, *self.shapes]):
            self.slices[key] = slice(self.width, self.width + math.prod(self.shapes[key]))
            self.width = self.slices[key].stop
        self.size = sum(math.prod(shape) for shape in self.states.values())
        self.recorded_width = sum(math.prod(self.shapes[key]) for key in kept)
        for key, alias in self.aliases.signals.items():
            start = self.slices[alias.signal].start + alias.start
            self.slices[key] = slice(start, start + math.prod(alias.shape))
            self.shapes[key] = alias.shape
            self.recorded.append(key)
        self.operations = [operation for part in self.parts for operation in operations_of(part)]
        #: The bounds on continuous states.
        self.bounds = [(p, b) for p in self.parts for b in p.block.bounds if not p.block.period]
        self._bounded = {part.names[bound.state] for part, bound in self.bounds}
        own_terms = [(p, term) for p in self.parts for term in p.block.linear if not term.source]
        #: The linear terms that may be solved for: on their own state, which has no bounds.
        self.terms = [(p, t) for p, t in own_terms if p.names[t.state] not in self._bounded]
        self.events = _placed_events(self.parts)
        self.sampled = [part for part in self.parts if part.block.period]
        #: For each signal that is read late, the operations that do so.
        self.look_ups: dict[str, list[Operation]] = {}
        for operation in self._with_role("look up"):
            self.look_ups.setdefault(source_of(operation), []).append(operation)
        self.has_memory = bool(self.sampled or self.look_ups)
        #: Whether any state changes between the instants of the sampled blocks.
        self.is_continuous = bool(self._with_role("derivative", "linear")) or not self.sampled
        self.frequency = max(part.block.frequency for part in self.parts)
        unsolved = [spectral_bound(t) for p, t in own_terms if p.names[t.state] in self._bounded]
        #: A bound in 1/s on the rates of the linear terms on bounded states.
        self.unsolved_stiffness = max(unsolved, default=0.0)
        self.rate = max(part.block.rate for part in self.parts) + self.unsolved_stiffness
        self._orders: dict[Pass, list[Operation]] = {}
        self._start_orders: dict[tuple[frozenset[str], frozenset[str]], list[Operation]] = {}

    def with_events_of(self, observer: Part) -> "Plan":
        """The same plan, with the events of a block that is otherwise no part of it."""
        other = copy.copy(self)
        vars(other).update(events=_placed_events([*self.parts, observer]), _orders={})
        return other

    @property
    def has_resets(self) -> bool:
        """Whether an event can change the state."""
        return any(event.spec.reset for event in self.events)

    @property
    def has_terminal_event(self) -> bool:
        """Whether an event can end the run early."""
        return any(event.spec.terminal for event in self.events)

    @property
    def restarts(self) -> bool:
        """Whether it has samples, delays, resets or bounds, at which an integrator starts again."""
        return self.has_memory or self.has_resets or bool(self.bounds)

    @cached_property
    def stiffness(self) -> float:
        """A bound in 1/s on the rates of the linear terms."""
        return max((spectral_bound(term) for _, term in self.terms), default=0.0)

    def require_closed(self) -> None:
        """Refuse a system with an open input."""
        if self.inputs:
            offered = {key: self.shapes[key] for key in self.recorded if key not in self.inputs}
            raise InputError(
                f"Nothing drives the input {listing(self.inputs)} of '{self.name}'. Connect a "
                "block or a dynsys.Signal to it, or pass inputs=. It needs "
                f"{with_shapes(self.inputs)}, and its blocks offer {with_shapes(offered)}."
            )

    def require_ode(self, consequence: str) -> None:
        """Refuse a system with delays or samples, which is more than its state and the time."""
        if self.sampled:
            block = self.sampled[0].block
            reason = f"block '{block.name}' is sampled every {block.period:g} s"
        elif self.look_ups:
            source, (operation, *_) = next(iter(self.look_ups.items()))
            reason = f"block '{operation.part.block.name}' reads the past of '{source}'"
        else:
            return
        raise InputError(f"'{self.name}' is no ODE, since {reason}. {consequence}")

    def require_no_resets(self) -> None:
        """Refuse to give the derivative alone, where that would lose the resets."""
        for event in self.events:
            if event.spec.reset:
                raise InputError(
                    f"'{self.name}' is no ODE, since its event '{event.name}' resets states. "
                    "Run it with dynsys.simulate."
                )

    def places(self, names: Iterable[str]) -> Ints:
        """Where the entries of some states and signals lie in memory."""
        ranges = [np.arange(self.slices[key].start, self.slices[key].stop) for key in names]
        return np.concatenate([np.zeros(0, np.int64), *ranges])

    def entry_text(self, place: int) -> str:
        """An entry of the flat state, for a message."""
        name = next(key for key in self.states if self.slices[key].stop > place)
        index = np.unravel_index(place - self.slices[name].start, self.states[name])
        return f"'{name}'{list(map(int, index))}"

    def solved_places(self, solve: Operation) -> Ints:
        """Where the entries lie that a solve moves."""
        if not isinstance(solve.action, StiffPart):
            return self.places(solve.writes)
        pairs = zip(solve.writes, solve.action.rows.values(), strict=True)
        return np.concatenate([self.slices[key].start + rows for key, rows in pairs])

    def declared_start(self) -> Floats:
        """The flat state as the blocks declare it, before any initial function."""
        x = np.empty(self.size)
        for block, names in self.parts:
            for key, value in block.initial_state.items():
                x[self.slices[names[key]]] = value.ravel()
        return x

    def order(self, kind: Pass, inferred: Sequence[Operation] = ()) -> list[Operation]:
        """The operations of one pass: signals in order of dependence, then what follows them.

        The pass "implicit" also makes the ``inferred`` solves.
        """
        if kind == "implicit":
            return self._implicit_order(inferred)
        if kind not in self._orders:
            self._orders[kind] = self._explicit_order(kind)
        return self._orders[kind]

    def _explicit_order(self, kind: Pass) -> list[Operation]:
        if kind == "sample":
            signals = self._with_role("output", "look up", "copy")
            updates = self._with_role("update")
            clips = [Operation("clip", p, b, (), ()) for p in self.sampled for b in p.block.bounds]
            return self._at_bounds("clip") + in_order(signals, self.shapes) + updates + clips
        if kind == "signals":
            return self._at_bounds("clip") + in_order(self._continuous_signals(), self.shapes)
        if kind == "evaluate":
            derivatives = self._with_role("derivative") + self._with_role("linear")
            return self.order("signals") + derivatives + self._at_bounds("project")
        if kind == "resets":
            return [_of_event(each, reset) for each in self.events if (reset := each.spec.reset)]
        if kind == "conditions":
            conditions = [_of_event(each, each.spec.condition) for each in self.events]
            return self.order("evaluate" if self.bounds else self._event_reads()) + conditions
        aliases = self.aliases.signals
        names = [aliases[key].signal if key in aliases else key for key in kind]
        return self._at_bounds("clip") + needed_for(names, self.order("signals"))

    def _event_reads(self) -> tuple[str, ...]:
        conditions = [_of_event(each, each.spec.condition) for each in self.events]
        return tuple(key for op in conditions + self.order("resets") for key in op.reads)

    def watched_places(self) -> Ints:
        """Where the states lie that events read, directly or through signals."""
        reads = self._event_reads()
        names = {*reads, *(key for op in self.order(reads) for key in op.reads)}
        return self.places(key for key in self.states if key in names)

    def _at_bounds(self, role: Literal["clip", "project"]) -> list[Operation]:
        return [Operation(role, part, bound, (), ()) for part, bound in self.bounds]

    def _implicit_order(self, inferred: Sequence[Operation]) -> list[Operation]:
        signals, ordered = self._continuous_signals(), []
        derivatives = self._with_role("derivative")
        for operation in in_order([*signals, *self._solves(), *inferred], self.shapes):
            if isinstance(stiff := operation.action, StiffPart):
                ordered.append(operation._replace(role="forcing"))
                own = next(k for k, op in enumerate(derivatives) if op.part is operation.part)
                derivatives[own] = derivatives[own]._replace(action=stiff)
            ordered.append(operation)
        solved = [(op.writes, op.action) for op in ordered if op.role == "solve"]
        explicit = [op for op in self._with_role("linear") if (op.writes, op.action) not in solved]
        ordered += derivatives + explicit
        return self._at_bounds("clip") + ordered + self._at_bounds("project")

    def _continuous_signals(self) -> list[Operation]:
        signals = self._with_role("output", "look up", "copy")
        return [operation for operation in signals if not operation.part.block.period]

    def _solves(self) -> list[Operation]:
        """Each solve takes its state as the last word on it, so a state can have only one."""
        stiff = [term for _, term in self.terms]
        terms = [op for op in self._with_role("linear") if op.action in stiff]
        terms = [op for op in terms if self._bounded.isdisjoint(op.writes)]
        return list({op.writes: op._replace(role="solve") for op in terms}.values())

    @cached_property
    def _traced_derivatives(self) -> list[tuple[Part, Program]]:
        equations = ((part, each) for part in self.parts for each in part.block.equations)
        return [
            (part, each.function)
            for part, each in equations
            if each.role == "derivative" and isinstance(each.function, Program)
        ]

    @property
    def has_traced_derivative(self) -> bool:
        """Whether there may be stiff terms to infer."""
        return bool(self._traced_derivatives)

    def inferred_solves(self, slowest: float) -> list[Operation]:
        """A solve for each traced derivative in which entries decay faster than this rate.

        Where its forcing would need its own result, it does without the signals that it moves.
        """
        before = [*self._continuous_signals(), *self._solves()]
        solves: list[Operation] = []
        for part, program in self._traced_derivatives:
            if not (states := program.stiff_states(slowest)):
                continue
            writes = tuple(part.names[key] for key in states)
            if not self._bounded.isdisjoint(writes):  # a solve would move entries that are held
                continue
            moved = _moved_by(writes, [*before, *solves]) - set(writes)
            for unknown in [], [key for key, name in part.names.items() if name in moved]:
                stiff = program.stiff_part(slowest, unknown)
                reads = tuple(part.names[key] for key in stiff.reads)
                solve = Operation("solve", part, stiff, reads, writes)
                if any(op is solve for op in in_order([*before, *solves, solve], self.shapes)):
                    solves.append(solve)
                    break
        return solves

    def start_order(
        self, known: Collection[str] = (), given: Collection[str] = ()
    ) -> list[Operation]:
        """The operations that give the initial values.

        Unless a signal's past is ``known``, it is its first value, and so the look-up reads that.
        If that value in turn depends on the past, the past is zero. An initial function that
        depends on its own result is left out, if the states that it sets are ``given``.
        """
        key = frozenset(known), frozenset(given)
        if key not in self._start_orders:
            self._start_orders[key] = self._start_order(known, given)
        return self._start_orders[key]

    def _start_order(self, known: Collection[str], given: Collection[str]) -> list[Operation]:
        zero: set[str] = set()
        while True:
            operations = [
                op._replace(reads=(source_of(op),))
                if op.role == "look up" and source_of(op) not in {*known, *zero}
                else op
                for op in self._with_role("output", "look up", "copy") + self._with_role("initial")
            ]
            late = [op for op in operations if op.role == "look up" and op.reads]
            circular = next((op for op in late if _feeds_itself(op, operations)), None)
            if circular is None:
                return in_order(_without_overruled(operations, given), self.shapes)
            zero.add(source_of(circular))

    def _with_role(self, *roles: Kind) -> list[Operation]:
        return [operation for operation in self.operations if operation.role in roles]


def _placed_events(parts: Sequence[Part]) -> list[PlacedEvent]:
    """A name that several blocks use becomes ``"<block>.<name>"``, as that of a signal does."""
    uses = Counter(event.name for part in parts for event in part.block.events)
    labels = Counter(part.block.name for part in parts)
    placed, first = [], 0
    for position, part in enumerate(parts):
        label = part.block.name + (str(position) if labels[part.block.name] > 1 else "")
        for event in part.block.events:
            name = event.name if uses[event.name] == 1 else f"{label}.{event.name}"
            placed.append(PlacedEvent(name, part, event, slice(first, first + event.size)))
            first += event.size
    return placed


def _of_event(event: PlacedEvent, equation: Equation) -> Operation:
    reads = tuple(event.part.names[key] for key in equation.reads)
    return Operation(equation.role, event.part, equation, reads, ())


def _without_overruled(operations: list[Operation], given: Collection[str]) -> list[Operation]:
    def is_overruled(operation: Operation) -> bool:
        return operation.role == "initial" and all(key in given for key in operation.writes)

    return [op for op in operations if not (is_overruled(op) and _feeds_itself(op, operations))]


def _feeds_itself(operation: Operation, operations: list[Operation]) -> bool:
    return bool(_moved_by(operation.writes, operations).intersection(operation.reads))


def _moved_by(names: Iterable[str], operations: list[Operation]) -> set[str]:
    """These names, and all that the operations make depend on them."""
    reached, size = set(names), 0
    while len(reached) > size:
        size = len(reached)
        reached.update(*(op.writes for op in operations if reached.intersection(op.reads)))
    return reached
