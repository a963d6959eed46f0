"""The memory of one run of a system, and the evaluation of its blocks there."""

import math
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numba import types
from numba.extending import is_jitted
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, Ints, Shape, as_floats, frozen, listing, shaped
from dynsys.errors import InputError, RunError
from dynsys.evaluation import bounds
from dynsys.evaluation.clock import Clock, move_clock, set_time, time_text
from dynsys.evaluation.history import DEGREE, History, Past, constant_pieces, copy_entries
from dynsys.evaluation.implicit import elimination_of, solve_part, solve_term
from dynsys.evaluation.linear import LinearTerm, add_term
from dynsys.evaluation.operations import Operation, source_of
from dynsys.evaluation.plan import Pass, Plan
from dynsys.evaluation.spec import (
    Binding,
    BlockSpec,
    Bound,
    BoundStiffPart,
    Delay,
    Equation,
    Part,
    Program,
    StiffPart,
    condition_key,
    reset_key,
)
from dynsys.jit.calls import Call, Cell, Packed, invoke, unpack
from dynsys.jit.csr import csr_indices
from dynsys.jit.fingerprint import OWN_KERNELS
from dynsys.jit.internals import NumbaError
from dynsys.jit.kernels import FAST_MATH, kernel
from dynsys.jit.packing import declared_type
from dynsys.jit.users_code import called_by

#: The flat state, some states by name, or None for what the blocks declare.
InitialState = ArrayLike | Mapping[str, ArrayLike] | None
RightHandSide = Callable[[float, Floats], Floats]
#: A pass returns 0, this, or the number (from 1) of the call that raised.
NOT_FINITE = -1
#: The jitted functions of each block whose indices have been checked.
_checked: weakref.WeakKeyDictionary[BlockSpec, set[object]] = weakref.WeakKeyDictionary()


@kernel(fastmath=FAST_MATH, borrows=True)
def run_pass(calls: Ints, memory: Floats, rates: Floats) -> int:
    """Make the calls in turn. ``rates`` is the part of ``memory`` that holds the derivative."""
    for i in range(rates.size):
        rates[i] = 0.0
    for k in range(calls.shape[0]):
        if invoke(calls[k, 0], calls[k, 1], 0, 0):
            return k + 1
    probe = 0.0
    for i in range(memory.size):
        probe += memory[i] * 0.0
    return 0 if probe == 0.0 else NOT_FINITE


_VECTOR = types.float64[::1]
#: The types of the calls, the memory, the rates and the clock.
RHS_ARRAYS = (types.int64[:, ::1], _VECTOR, _VECTOR, declared_type(Clock))
_BUNDLE = types.Tuple(RHS_ARRAYS)


@kernel
def _derivative(bundle: int, t: float, x: Floats, out: Floats) -> int:
    calls, memory, rates, clock = unpack(bundle, _BUNDLE)
    set_time(clock, t)
    for i in range(rates.size):
        memory[i] = x[i]
    status = run_pass(calls, memory, rates)
    for i in range(rates.size):
        out[i] = rates[i]
    return status


@kernel
def _clear(places: Ints, memory: Floats) -> None:
    for place in places:
        memory[place] = 0.0


class BoundPass(NamedTuple):
    """Operations, the call for each, and the table of those that `run_pass` takes."""

    operations: list[Operation]
    calls: list[Call]
    table: Ints


class Workspace:
    """Memory laid out as ``[states | signals | derivative]``, with the calls bound to it.

    Its times count from ``epoch``, at which the loop has already run for ``age`` seconds.
    """

    def __init__(
        self, plan: Plan, degree: int = DEGREE, *, epoch: float = 0.0, age: float = 0.0
    ) -> None:
        self.plan = plan
        self._degree = degree
        # The results of events lie behind the memory, where an infinite one is no failure.
        size = plan.width + plan.size
        conditions = sum(event.spec.size for event in plan.events)
        conditions += sum(bound.lower.size for _, bound in plan.bounds)
        self._whole = np.zeros(size + conditions + (plan.size if plan.events else 0))
        self.memory: Floats = self._whole[:size]
        self.rates: Floats = self.memory[plan.width :]
        self.conditions: Floats = self._whole[size : size + conditions]
        #: What the last reset gave, laid out as the flat state.
        self.reset_state: Floats = self._whole[size + conditions :]
        self.stiff_rates = np.zeros(plan.size)
        self.implicit_step = Cell()
        self.clock = Clock(epoch=epoch, age=age, final=np.inf, earliest=-np.inf, latest=np.inf)
        self._absolute = Cell.of(self.clock, "absolute")
        self._since_start = Cell.of(self.clock, "since_start")
        self._scratch = {
            id(part): {key: np.zeros(shape) for key, shape in part.block.scratch.items()}
            for part in plan.parts
        }
        #: The solves for inferred stiff parts. The pass "implicit" takes them when it is bound.
        self.inferred: list[Operation] = []
        self._forcings: dict[StiffPart, BoundStiffPart] = {}
        self._function_calls: dict[tuple[int, int], Call] = {}
        self._passes: dict[Pass, BoundPass] = {}
        self._start_passes: dict[tuple[frozenset[str], frozenset[str]], BoundPass] = {}
        self.rhs = self.bind_rhs(_derivative, plan.size)

    def restart(self, degree: int, *, epoch: float, age: float) -> bool:
        """Make it ready for another run; false if what the last one chose would carry over."""
        if degree != self._degree or self.inferred or self.conditions.size:
            return False
        clock = self.clock
        clock.epoch, clock.age, clock.slack = epoch, age, 0.0
        clock.final, clock.earliest, clock.latest = np.inf, -np.inf, np.inf
        self._whole[:] = 0.0
        return True

    @cached_property
    def history(self) -> History:
        """The past of the signals that are read late."""
        return History(self.plan, self._degree)

    @cached_property
    def limits(self) -> bounds.Limits:
        """Of the bounded continuous states. Their conditions follow those of the events."""
        own = self.plan.bounds
        places = self.plan.places(part.names[bound.state] for part, bound in own)
        lower = np.concatenate([np.zeros(0), *(bound.lower for _, bound in own)])
        upper = np.concatenate([np.zeros(0), *(bound.upper for _, bound in own)])
        conditions = self.conditions[self.conditions.size - places.size :]
        return bounds.untracked(places, lower, upper, conditions)

    @contextmanager
    def linearizing(self, evaluate: Callable[[], object]) -> Iterator[None]:
        """Keep each bounded entry free or held, as it is where ``evaluate`` takes the derivative.

        Differences about that point then do not straddle the jump at a bound.
        """
        if not self.plan.bounds:
            yield
            return
        limits = self.limits
        lower, upper = limits.lower.copy(), limits.upper.copy()
        try:
            limits.holds[:] = bounds.FREE
            evaluate()
            bounds.hold(limits, self.memory, self.rates)
            is_free = limits.holds == bounds.FREE
            limits.lower[is_free], limits.upper[is_free] = -np.inf, np.inf
            yield
        finally:
            limits.lower[:], limits.upper[:], limits.holds[:] = lower, upper, bounds.UNTRACKED

    def view(self, name: str) -> Floats:
        """A state or signal, in place."""
        return self.memory[self.plan.slices[name]].reshape(self.plan.shapes[name])

    def buffers(self) -> dict[str, Floats]:
        """The buffers of the sampled blocks, flat."""
        return {
            part.buffer_name(key): array.ravel()
            for part in self.plan.sampled
            for key, array in self._scratch[id(part)].items()
            if key in part.block.buffers
        }

    def bound(self, kind: Pass) -> BoundPass:
        """A pass, bound to this memory."""
        if kind not in self._passes:
            self._passes[kind] = self._bind_all(self.plan.order(kind, self.inferred))
        return self._passes[kind]

    def calls(self, kind: Pass) -> Ints:
        """The table that `run_pass` takes."""
        return self.bound(kind).table

    def run(self, kind: Pass, t: float) -> int:
        """Make a pass on the memory as it is, and return its status."""
        move_clock(self.clock, t)
        return run_pass(self.calls(kind), self.memory, self.rates)

    def bind_rhs(
        self, derivative: Callable[[int, float, Floats, Floats], int], size: int, *data: object
    ) -> RightHandSide:
        """A right-hand side, which trusts the length of its argument.

        ``derivative`` is a kernel that unpacks `RHS_ARRAYS` and then ``data``.
        """
        arrays = (self.calls("evaluate"), self.memory, self.rates, self.clock)
        bundle, empty = Packed((*arrays, *data)), np.empty

        def rhs(t: float, x: Floats) -> Floats:
            out = empty(size)
            if status := derivative(bundle.address, float(t), x, out):
                raise self.failure("evaluate", status)
            return out

        return rhs

    def set_inputs(self, values: Mapping[str, ArrayLike]) -> None:
        """Hold the open inputs at the given values."""
        if set(values) != set(self.plan.inputs):
            raise InputError(
                f"'{self.plan.name}' needs the inputs [{listing(self.plan.inputs)}], "
                f"got [{listing(values)}]."
            )
        for key, value in values.items():
            self.view(key)[...] = shaped(value, self.plan.shapes[key], f"Input '{key}'")

    def start(self, t: float, given: InitialState = None, past: Past | None = None) -> Floats:
        """The flat initial state, from a flat array, some states by name, or the blocks alone.

        This also gives the held signals their first values, and fills the history.
        """
        plan = self.plan
        if given is not None and not isinstance(given, Mapping):
            x = self._checked_flat(given)
            if not plan.has_memory:
                return x
            given = {key: x[plan.slices[key]].reshape(shape) for key, shape in plan.states.items()}
        given = self._by_state(given or {})
        if unknown := [key for key in given if key not in plan.states]:
            raise InputError(
                f"There is no state {listing(unknown)}; choose from {listing(plan.states)}."
            )
        self.memory[:] = self._fresh()
        move_clock(self.clock, t)
        self._assign(given, given)
        if plan.has_memory:
            self.history.load(
                past.pieces if past else constant_pieces(np.zeros(self.history.width), t)
            )
        bound = self._start_pass(frozenset(past.sources if past else ()), frozenset(given))
        for k, operation in enumerate(bound.operations):
            if operation.role == "look up" and operation.reads:
                self.history.set_constant(source_of(operation), self.view(source_of(operation)))
            if status := run_pass(bound.table[k : k + 1], self.memory, self.rates):
                raise self._failure(bound, status if status == NOT_FINITE else k + 1)
            self._assign(given, operation.writes)
        return self.memory[: plan.size].copy()

    def _by_state(self, given: Mapping[str, ArrayLike]) -> dict[str, ArrayLike]:
        """Initial values under the states' own names, in place of any aliases."""
        aliases = self.plan.aliases.states
        if twice := [f"{key} and {aliases[key]}" for key in given if aliases.get(key) in given]:
            raise InputError(f"{twice[0]} are one state; give its initial value once.")
        return {aliases.get(key, key): value for key, value in given.items()}

    def _start_pass(self, known: frozenset[str], given: frozenset[str]) -> BoundPass:
        if (known, given) not in self._start_passes:
            self._start_passes[known, given] = self._bind_all(self.plan.start_order(known, given))
        return self._start_passes[known, given]

    def _checked_flat(self, given: ArrayLike) -> Floats:
        plan, x = self.plan, np.atleast_1d(as_floats(given, "The initial state"))
        if len(plan.states) == 1 and x.shape in plan.states.values():
            return x.ravel()
        if x.shape != (plan.size,):
            raise InputError(
                f"The initial state has shape {x.shape}, but '{plan.name}' needs "
                f"{(plan.size,)}, or a mapping with any of {listing(plan.states)}."
            )
        return x

    def _fresh(self) -> Floats:
        """The declared states, and the signals as they are, less what an earlier failure left."""
        memory = np.where(np.isfinite(self.memory), self.memory, 0.0)
        memory[: self.plan.size] = self.plan.declared_start()
        return memory

    def _assign(self, given: Mapping[str, ArrayLike], names: Iterable[str]) -> None:
        for key in names:
            if key in given:
                self.view(key)[...] = shaped(
                    given[key], self.plan.shapes[key], f"The initial {key}"
                )

    def failure(self, kind: Pass, status: int) -> BaseException:
        """The exception for a pass that has just returned ``status``."""
        return self._failure(self.bound(kind), status)

    def _failure(self, bound: BoundPass, status: int) -> BaseException:
        operations, calls, _ = bound
        when = f"at t = {time_text(self.clock, self.clock.elapsed)}"
        if status != NOT_FINITE:
            cause = calls[status - 1].error()
            if isinstance(cause, InputError) or not isinstance(cause, Exception):
                return cause
            name = operations[status - 1].part.block.name
            role = operations[status - 1].role
            where = f" in the {role} of an event" if role in ("condition", "reset") else ""
            error = RunError(
                f"Block '{name}' raised{where} {when}: {type(cause).__name__}: {cause}"
            )
            error.__cause__ = cause
            return error
        return RunError(
            f"{self._first_bad_value(operations)} {when}. Check that block's function at those "
            "values; if the states have grown large, the loop is unstable and needs a lower gain."
        )

    def _first_bad_value(self, operations: list[Operation]) -> str:
        places = [
            (part.block.name, f"state '{part.names[key]}'", self.view(part.names[key]))
            for part in self.plan.parts
            for key in part.block.initial_state
        ]
        for operation in operations:
            for key in operation.writes:
                if operation.role in ("derivative", "linear"):
                    what = f"the derivative of '{key}'", self.rates[self.plan.slices[key]]
                else:
                    what = f"signal '{key}'", self.view(key)
                places.append((operation.part.block.name, *what))
        for block, what_, values in places:
            if bad := np.argwhere(~np.isfinite(values)).tolist():
                return f"In block '{block}', {what_}{bad[0]} became {values[tuple(bad[0])]}"
        return "A value stopped being finite"

    def _bind_all(self, operations: list[Operation]) -> BoundPass:
        calls = [self._bind(operation) for operation in operations]
        table = np.array([call.row for call in calls], dtype=np.int64).reshape(-1, 2)
        for operation, call, row in zip(operations, calls, table, strict=True):
            if called_by(call.function):
                block = operation.part.block
                if call.function not in (passed := _checked.setdefault(block, set())):
                    what = f"The {operation.role} function of block '{block.name}'"
                    call.check_first(row, what, partial(passed.add, call.function))
        return BoundPass(operations, calls, table)

    def _bind(self, operation: Operation) -> Call:
        if operation.action is None:
            return Call(_clear, (self.plan.places(operation.writes), self.memory))
        if isinstance(operation.action, Bound):
            return self._bind_bound(operation, operation.action)
        if isinstance(operation.action, Delay):
            return self._bind_delay(operation, operation.action)
        if isinstance(operation.action, LinearTerm):
            return self._bind_term(operation, operation.action)
        if isinstance(operation.action, StiffPart):
            return self._bind_part(operation, operation.action)
        key = id(operation.part), id(operation.action)
        if key not in self._function_calls:  # one call serves every pass that has it
            self._function_calls[key] = self._bind_function(operation.part, operation.action)
        return self._function_calls[key]

    def _bind_function(self, part: Part, equation: Equation) -> Call:
        (block, names), function = part, equation.function
        if isinstance(function, Program):
            return function.bind(self._binding(part))
        is_trusted = is_jitted(function) and function in OWN_KERNELS
        parameters = block.parameters if is_trusted else block.read_only_parameters()
        values = {"t": self._time_of(part), **parameters, **self._scratch.get(id(part), {})}
        for key, (offset, shape) in self._event_results(part).items():
            values[key] = self._whole[offset : offset + math.prod(shape)].reshape(shape)
        for key in equation.arguments:
            if key in block.shapes:
                signal = self.view(names[key]).reshape(block.shapes[key])
                values[key] = signal if is_trusted or key in equation.writes else frozen(signal)
            elif key not in values:
                state = key.removeprefix("d_")
                values[key] = self.rates[self.plan.slices[names[state]]].reshape(
                    block.shapes[state]
                )
        try:
            return Call(function, [values[key] for key in equation.arguments])
        except (NumbaError, TypeError, ValueError) as error:
            raise InputError(
                f"numba cannot compile the {equation.role} function of block '{block.name}'. "
                f"Without the decorator it would run as plain Python.\n{error}"
            ) from error

    def _binding(self, part: Part) -> Binding:
        plan, (block, names) = self.plan, part
        offsets = {key: plan.slices[name].start for key, name in names.items()}
        offsets |= {f"d_{key}": plan.width + offsets[key] for key in block.initial_state}
        offsets |= {key: offset for key, (offset, _) in self._event_results(part).items()}
        return Binding(self._time_of(part), self._whole, offsets, self._scratch.get(id(part), {}))

    def _time_of(self, part: Part) -> Cell:
        return self._since_start if part.block.timekeeping.from_start else self._absolute

    def _event_results(self, part: Part) -> dict[str, tuple[int, Shape]]:
        """Where the conditions and resets of a block's events write, and in which shapes."""
        results: dict[str, tuple[int, Shape]] = {}
        after_conditions = self.memory.size + self.conditions.size
        for _, owner, event, entries in self.plan.events:
            if owner is part:
                results[condition_key(event.name)] = self.memory.size + entries.start, (event.size,)
                for key in event.states:
                    offset = after_conditions + self.plan.slices[part.names[key]].start
                    results[reset_key(event.name, key)] = offset, part.block.shapes[key]
        return results

    def _bind_bound(self, operation: Operation, bound: Bound) -> Call:
        plan, part = self.plan, operation.part
        if part.block.period:
            places = plan.places([part.names[f"next_{bound.state}"]])
            limits = bounds.untracked(places, bound.lower, bound.upper, np.zeros(places.size))
        else:
            first = np.flatnonzero(self.limits.places == plan.slices[part.names[bound.state]].start)
            limits = self.limits.part(slice(first[0], first[0] + bound.lower.size))
        if operation.role == "clip":
            return Call(bounds.clip, (limits, self.memory))
        return Call(bounds.project, (limits, self.memory, self.rates))

    def _bind_part(self, operation: Operation, stiff: StiffPart) -> Call:
        if operation.role == "derivative":
            return stiff.rest.bind(self._binding(operation.part)._replace(scratch={}))
        if operation.role == "forcing":
            self._forcings[stiff] = stiff.bind(self._binding(operation.part))
            return self._forcings[stiff].call
        _, forcing, entries = self._forcings[stiff]
        elimination, matrix = elimination_of(stiff.term), csr_indices(stiff.term.matrix)
        problem = (elimination.structure, matrix, entries, stiff.switching, self.implicit_step)
        factors = np.zeros(elimination.entries), np.zeros(entries.size + 1)
        places = self.plan.solved_places(operation)
        work = np.zeros((3, places.size))
        arrays = (forcing, places, self.memory, self.stiff_rates)
        return Call(solve_part, (*problem, *factors, work, *arrays))

    def _bind_delay(self, operation: Operation, delay: Delay) -> Call:
        out = self.view(operation.writes[0]).ravel()
        if operation.role == "look up":
            return self.history.look_up(operation, self.clock, out)
        source, targets = (
            self.view(source_of(operation)).ravel(),
            np.flatnonzero(delay.seconds == 0),
        )
        return Call(copy_entries, (source, delay.entries[targets], targets, out))

    def _bind_term(self, operation: Operation, term: LinearTerm) -> Call:
        def flat(key: str) -> Floats:
            return self.memory[self.plan.slices[operation.part.names[key]]]

        state, where = flat(term.source or term.state), self.plan.slices[operation.writes[0]]
        entries = flat(term.entries) if term.entries else term.matrix.data
        operand = (state, flat(term.offset or term.state), term.offset_gain)
        work = np.zeros(state.size)
        matrix = csr_indices(term.matrix)
        if operation.role == "linear":
            return Call(add_term, (*matrix, entries, term.gain, *operand, work, self.rates[where]))
        elimination = elimination_of(term)
        factors = np.zeros(elimination.entries), np.zeros(entries.size + 1)
        problem = (elimination.structure, matrix, entries, term.gain, bool(term.entries))
        rate = self.stiff_rates[where]
        return Call(solve_term, (*problem, self.implicit_step, *operand, *factors, work, rate))
