"""The block: named states and signals, and the functions that relate them."""

import dataclasses
import inspect
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Shape, as_count, as_floats, as_number, listing, per_entry, shaped
from dynsys.blocks.event import Event, checked_events, plain_event
from dynsys.blocks.inspection import rebound, uses
from dynsys.blocks.limits import Bounds, checked_bounds, require_within
from dynsys.blocks.system import System
from dynsys.errors import InputError
from dynsys.evaluation.linear import LinearTerm, check_term
from dynsys.evaluation.spec import (
    BlockSpec,
    Delay,
    Equation,
    Function,
    Part,
    Program,
    Role,
    Sparsity,
    SystemSpec,
    Timekeeping,
)

Functions = Function | Sequence[Function | Program]
Shapes = Mapping[str, int | Sequence[int]]
#: A number, an array or a tuple of them; which, only its block knows.
Parameter: TypeAlias = Any
Breakpoints = ArrayLike | Callable[[float, float], ArrayLike]
#: A source and its delays, and for a gather the entries to read.
DelayLike = tuple[str, ArrayLike] | tuple[str, ArrayLike, ArrayLike]


class Block(System):
    """An immutable piece of a dynamical system: continuous, delayed or sampled.

    The contract for its functions:

    1. A function asks for what it needs by the names of its arguments: ``t``, or any state, input,
       delayed signal, parameter, scratch array or buffer. It returns nothing, and fills its
       results in place.
    2. An ``output`` function fills the outputs that it names. It feeds through exactly the inputs
       that it names, and of those the entries that ``sparsity`` allows.
    3. A ``derivative`` function fills ``d_<state>``, which starts at zero. It may read outputs.
    4. An ``initial`` function overwrites the states that it names, once, at the start.
    5. A plain function just runs; a ``numba.njit`` one is called without Python in between.
    6. Other blocks can read every state and output. A name that starts with an underscore is left
       out of results.
    7. A block with a ``period`` runs only at multiples of it, and holds its outputs in between.
       In place of a derivative, an ``update`` function fills ``next_<state>``, which starts as
       the state and takes over one period later: x[k + 1] = f(x[k], u[k]), y[k] = g(x[k], u[k]).

    Parameters
    ----------
    name : str
        The name in messages.
    states : mapping of str to array_like, optional
        The initial value of each state, which also gives its shape.
    inputs, outputs : mapping of str to int or tuple, optional
        The shape of each signal.
    parameters : mapping, optional
        Numbers, arrays and tuples of them. The block keeps copies.
    scratch : mapping of str to int or tuple, optional
        Shapes of work arrays that start at zero and belong to one run.
    output, derivative, update, initial : callable or sequence of callables, optional
        The functions described above.
    linear : sequence of LinearTerm, optional
        Stiff linear parts, added to what ``derivative`` gives.
    sparsity : "diagonal" or mapping, optional
        Which entries of a result depend on which entries of a state or signal, keyed like
        ``("z", "u")`` or ``("d_x", "x")``. A value is a matrix over entries or over agents (the
        first axis), or "diagonal": each agent depends on itself. Pairs left out are dense.
    breakpoints : array_like or callable, optional
        The times at which a function or its slope jumps, or ``breakpoints(start, end)`` that lists
        those in a window. No step crosses one. If a function reads ``t`` and this is left out,
        it is looked at as often as the result's samples are taken; ``[]`` says that there is no
        jump.
    frequency : float, optional
        The fastest oscillation that the block produces, in rad/s. It limits the step.
    rate : float, optional
        A bound in 1/s on how fast ``derivative`` lets the states move, if known. Without it a
        run finds out whether the block is stiff.
    rippling : sequence of str, optional
        States that only filter an oscillating signal. Their default absolute tolerance follows
        the size of that ripple, whatever its unit.
    agents : sequence, optional
        A label for each agent, for results and plots.
    delayed : mapping, optional
        Past values of the block's states, inputs and outputs. ``{"past": ("x", 1.0)}`` names the
        signal x(t − 1); the delay is one number, or one for each agent or entry. With
        ``("x", delays, entries)``, each entry of ``past`` is the flat entry of x that ``entries``
        gives for it, with its own delay.
    period : float, optional
        The sample period, in seconds.
    scales : mapping of str to array_like, optional
        The typical size of a state, of which its default absolute tolerance is a share. Without
        it, a run finds the size of a state that is far below 1.
    buffers : mapping of str to int or tuple, optional
        For a block with a period, shapes of large arrays that it changes in place, such as a ring
        of past values. They start at zero, are not recorded, and are kept for a continued run. A
        function may run twice at one instant, and must then leave a buffer as once would.
    bounds : mapping of str to (lower, upper), optional
        Limits on states: numbers, or one for each agent or entry, and None or infinite for none.
        An entry stays at its bound for as long as its derivative points outward. A sampled block's
        next state is clipped.
    events : sequence of Event, optional
        Conditions on the block's states and signals, at whose zeros a run records the time, resets
        states, or ends. Their functions return their results.

    Examples
    --------
    The lag τ x' = u − x reaches 1 − 1/e of a step after τ seconds:

    >>> import dynsys
    >>> def derivative(x, u, tau, d_x):
    ...     d_x[:] = (u - x) / tau
    >>> lag = dynsys.Block("lag", states={"x": [0.0]}, inputs={"u": 1}, parameters={"tau": 2.0},
    ...                    derivative=derivative)
    >>> print(dynsys.simulate(lag, 2.0, inputs={"u": 1.0})["x"][-1].round(4))
    [0.6321]
    """

    def __init__(
        self,
        name: str,
        *,
        states: Mapping[str, ArrayLike] | None = None,
        inputs: Shapes | None = None,
        outputs: Shapes | None = None,
        parameters: Mapping[str, object] | None = None,
        scratch: Shapes | None = None,
        output: Functions = (),
        derivative: Functions = (),
        initial: Functions = (),
        linear: Sequence[LinearTerm] = (),
        sparsity: Sparsity = None,
        breakpoints: Breakpoints = (),
        frequency: float = 0.0,
        rate: float | None = None,
        rippling: Sequence[str] = (),
        agents: Sequence[Hashable] | None = None,
        delayed: Mapping[str, DelayLike] | None = None,
        period: float | None = None,
        update: Functions = (),
        scales: Mapping[str, ArrayLike] | None = None,
        buffers: Shapes | None = None,
        bounds: Bounds | None = None,
        events: Event | Sequence[Event] = (),
    ) -> None:
        start = {
            key: np.atleast_1d(as_floats(value, f"The initial {key} of {name}"))
            for key, value in (states or {}).items()
        }
        state_shapes = {key: value.shape for key, value in start.items()}
        input_shapes, output_shapes = checked_shapes(inputs), checked_shapes(outputs)
        shapes = {**state_shapes, **input_shapes, **output_shapes}
        delays = {
            key: checked_delay(name, key, each, shapes) for key, each in (delayed or {}).items()
        }
        readable = ["t", *start, *input_shapes, *output_shapes, *delays]
        readable += [*(parameters or ()), *(scratch or ()), *(buffers or ())]
        rates = [f"d_{key}" for key in start]
        period = _checked_period(
            name, period, continuous=bool(derivative or linear), update=bool(update)
        )
        if buffers and not (period and start):
            raise InputError(f"Block '{name}' has buffers, so it needs a period and a state.")
        following = {f"next_{key}": shape for key, shape in state_shapes.items() if period}
        names = [*readable, *rates, *following]
        if twice := sorted({key for key in names if names.count(key) > 1}):
            raise InputError(f"Block '{name}' uses the name {listing(twice)} for two things.")
        extra = {key: shape for key, (_, shape) in delays.items()} | following
        shapes |= extra
        roles: dict[Role, tuple[Functions, list[str]]] = {
            "output": (output, list(output_shapes)),
            "derivative": (derivative, rates),
            "update": (update, list(following)),
            "initial": (initial, list(start)),
        }
        equations = tuple(
            _equation(name, role, function, readable, results, shapes)
            for role, (functions, results) in roles.items()
            for function in ([functions] if callable(functions) else functions)
        )
        written = [key for e in equations if e.role == "output" for key in e.writes]
        if wrong := [key for key in output_shapes if written.count(key) != 1]:
            raise InputError(
                f"Exactly one output function of block '{name}' must name {listing(wrong)}."
            )
        for term in (terms := tuple(linear)):
            check_term(term, name, state_shapes, shapes)
        if not (sparsity is None or sparsity == "diagonal" or isinstance(sparsity, Mapping)):
            raise InputError(f'sparsity must be "diagonal" or a mapping, got {sparsity!r:.60}.')
        for argument, keys in (("rippling", rippling), ("scales", scales or ())):
            if unknown := set(keys) - set(start):
                raise InputError(
                    f"{argument} names {listing(unknown)}, no state of block '{name}'."
                )
        timed = any(_reads_time(equation) for equation in equations if equation.role != "initial")
        unstated = np.inf if any(e.role == "derivative" for e in equations) else 0.0
        limits = checked_bounds(name, bounds, state_shapes)
        set_later = {key for each in equations if each.role == "initial" for key in each.writes}
        for bound in limits:
            if bound.state not in set_later:
                require_within(bound, start[bound.state], bound.state)
        block = BlockSpec(
            name=name,
            initial_state=start,
            outputs=output_shapes | extra,
            shapes=shapes,
            parameters={key: private_copy(value) for key, value in (parameters or {}).items()},
            scratch=checked_shapes(scratch) | checked_shapes(buffers),
            buffers=tuple(buffers or ()),
            equations=equations,
            linear=terms,
            sparsity=sparsity,
            breakpoints=breakpoints
            if callable(breakpoints)
            else as_floats(breakpoints, "breakpoints"),
            frequency=as_number(frequency, "frequency", sign="non-negative"),
            rate=unstated if rate is None else as_number(rate, "rate", sign="non-negative"),
            rippling=tuple(rippling),
            agents=agents,
            delayed={key: delay for key, (delay, _) in delays.items()},
            period=period,
            scales={
                key: as_floats(shaped(size, shapes[key], "scales"), "scales", sign="positive")
                for key, size in (scales or {}).items()
            },
            may_jump=timed and not period and is_undeclared(breakpoints),
            bounds=limits,
            timekeeping=self._timekeeping(),
        )
        if given := checked_events(name, events, period):
            values = block.read_only_parameters()
            own_events = tuple(plain_event(event, start, shapes, values) for event in given)
            block = dataclasses.replace(block, events=own_events)
        parts = (Part(block, {key: f"_{key}" if key in following else key for key in shapes}),)
        listed = output_shapes or state_shapes or extra
        super().__init__(SystemSpec(name, parts, state_shapes, input_shapes, listed))

    def _timekeeping(self) -> Timekeeping:
        """For the toolkit's own subclasses, which have set their attributes by then."""
        return Timekeeping()

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        """The parameters by name, read-only."""
        return MappingProxyType(self.spec.parts[0].block.read_only_parameters())

    def replace(self, **values: object) -> Self:
        """Return this block with other parameters or initial states. Nothing is compiled again.

        All else that it declares stays as it is, such as ``linear``, ``rate`` and ``frequency``.

        Parameters
        ----------
        **values
            The new values by name, each in the shape of the old, or one number for all entries.
        """
        (part,) = self.spec.parts
        old = part.block
        require_replaceable(self.name, values, [*old.parameters, *old.initial_state])
        state = self.__getstate__()
        if set(state) != {"name", "spec"}:
            raise InputError(
                f"A {type(self).__name__} works out more than its parameters from its arguments; "
                "build another one."
            )
        parameters = {
            key: _like(key, values[key], value) if key in values else value
            for key, value in old.parameters.items()
        }
        starts = {
            key: shaped(values[key], start.shape, f"The initial {key}") if key in values else start
            for key, start in old.initial_state.items()
        }
        block = dataclasses.replace(old, parameters=parameters, initial_state=starts)
        other = type(self).__new__(type(self))
        System.__init__(other, self.spec._replace(parts=(Part(block, part.names),)))
        return other


def with_timekeeping(block: Block, timekeeping: Timekeeping) -> System:
    """The block, keeping time in another way."""
    (part,) = block.spec.parts
    own = dataclasses.replace(part.block, timekeeping=timekeeping)
    return System(block.spec._replace(parts=(Part(own, part.names),)))


def require_replaceable(block: str, values: Mapping[str, object], known: list[str]) -> None:
    """Refuse a name that is no parameter or state."""
    if unknown := [key for key in values if key not in known]:
        raise InputError(
            f"Block '{block}' has no parameter or state {listing(unknown)}; "
            f"it has {listing(known, most=30) or 'none'}."
        )


def _like(name: str, value: Parameter, old: Parameter) -> Parameter:
    """A parameter in the shape of the old one, since compiled functions check no index."""
    if isinstance(old, tuple):
        if not (isinstance(value, tuple | list) and len(value) == len(old)):
            raise InputError(f"{name} must be a tuple of {len(old)} items, got {value!r:.60}.")
        items = [_like(name, *pair) for pair in zip(value, old, strict=True)]
        return type(old)(*items) if hasattr(old, "_fields") else tuple(items)
    if not isinstance(old, int | float | np.ndarray):
        return private_copy(value)
    given = np.asarray(value)
    if given.dtype.kind not in "fiubc" or given.shape not in ((), np.shape(old)):
        raise InputError(f"{name} must be numbers of shape {np.shape(old)}, got {value!r:.60}.")
    new = np.full(np.shape(old), given, np.result_type(given.dtype, np.asarray(old).dtype))
    return new if isinstance(old, np.ndarray) else new.item()


def is_undeclared(breakpoints: Breakpoints) -> bool:
    """Whether ``breakpoints`` has been left at its default."""
    return isinstance(breakpoints, tuple) and not breakpoints


def _checked_period(
    block: str, period: float | None, *, continuous: bool, update: bool
) -> float | None:
    if period is None:
        if update:
            raise InputError(f"Block '{block}' has an update function, so it needs a period.")
        return None
    if continuous:
        raise InputError(
            f"Block '{block}' has a period, so its states change by update=, not by a derivative. "
            "Put continuous states in a second block, and connect the two."
        )
    return as_number(period, f"The period of block '{block}'", sign="positive")


def _equation(
    block: str,
    role: Role,
    function: Function | Program,
    readable: list[str],
    results: list[str],
    signals: Mapping[str, Shape],
) -> Equation:
    """What a function reads and writes, from the names of its arguments."""
    subject = f"The {role} function of block '{block}'"
    if isinstance(function, Program):
        arguments = function.arguments
    else:
        arguments = tuple(inspect.signature(getattr(function, "py_func", function)).parameters)
    allowed = dict.fromkeys(readable + results)
    if unknown := [key for key in arguments if key not in allowed]:
        raise InputError(
            f"{subject} asks for {listing(unknown)}; "
            f"its arguments must be among {listing(allowed, most=30)}."
        )
    writes = tuple(key for key in arguments if key in results)
    if not writes:
        raise InputError(
            f"{subject} names no result to fill in; "
            f"give it an argument among: {listing(results) or 'none declared'}."
        )
    if not isinstance(function, Program):
        is_used = uses(function, writes)
        unfilled = rebound(function, writes) if is_used else writes
        fault = "rebinds" if is_used else "never fills in"
        if unfilled:
            raise InputError(
                f"{subject} {fault} {listing(unfilled)}. Write {unfilled[0]}[:] = ...; "
                f"a plain {unfilled[0]} = ... is lost, and so is what the function returns."
            )
    reads = tuple(key for key in arguments if key in signals and key not in writes)
    return Equation(role, function, arguments, reads, writes)


def _reads_time(equation: Equation) -> bool:
    function = equation.function
    return "t" in equation.arguments and (isinstance(function, Program) or uses(function, ["t"]))


def checked_shapes(given: Shapes | None) -> dict[str, Shape]:
    """Each shape as a tuple, with at least one axis."""
    return {
        key: tuple(
            as_count(length, f"The size of {key}", minimum=0)
            for length in np.atleast_1d(shape).tolist() or [1]
        )
        for key, shape in (given or {}).items()
    }


def private_copy(value: Parameter) -> Parameter:
    """A private copy in the types that kernels are compiled for."""
    if isinstance(value, tuple):
        items = [private_copy(item) for item in value]
        return type(value)(*items) if hasattr(value, "_fields") else tuple(items)
    if isinstance(value, np.generic):
        return value.item()
    if not isinstance(value, np.ndarray | list):
        return value
    array = np.array(value, order="C")
    return array.astype(np.float64, copy=False) if array.dtype.kind == "f" else array


def checked_delay(
    block: str, name: str, given: DelayLike, signals: Mapping[str, Shape]
) -> tuple[Delay, Shape]:
    """The delay, and the shape of the signal that it gives."""
    subject = f"'{name}' in block '{block}'"
    if not (isinstance(given, tuple | list) and len(given) in (2, 3) and isinstance(given[0], str)):
        raise InputError(
            f"The delayed signal {subject} must be (source, delay) or (source, delays, entries), "
            f"got {given!r:.60}."
        )
    source, seconds, *gather = given
    if source not in signals:
        raise InputError(
            f"The delayed signal {subject} reads '{source}', which the block does not have; it has "
            f"{listing(signals) or 'nothing'}. Declare another block's signal as an input."
        )
    size = math.prod(signals[source])
    entries = np.atleast_1d(gather[0]) if gather else np.arange(size).reshape(signals[source])
    if entries.size and (
        entries.dtype.kind not in "iu" or entries.min() < 0 or entries.max() >= size
    ):
        raise InputError(
            f"The entries of {subject} must be integers from 0 to {size - 1}, which count through "
            f"'{source}'; got {entries.tolist()!r:.60}."
        )
    delays = per_entry(seconds, entries.shape, f"The delay of {subject}", sign="non-negative")
    return Delay(source, entries.astype(np.int64).ravel(), delays.ravel()), entries.shape
