"""Events, and the checks and calls that make one a part of a block."""

import inspect
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from numbers import Integral

import numpy as np
from numba.extending import is_jitted
from numpy.typing import ArrayLike

from dynsys import walker
from dynsys.arguments import Floats, Shape, fits, listing
from dynsys.blocks.storing import store
from dynsys.errors import InputError
from dynsys.evaluation.spec import Equation, EventSpec, condition_key, reset_key
from dynsys.jit.kernels import kernel


@dataclass(frozen=True, eq=False)
class Event:
    """Something that happens when a condition crosses zero. Give it to a block as ``events=``.

    A condition with an entry for each agent fires for each alone, and the reset then changes only
    that agent's rows. It also fires when a jump, a sample or a reset carries it across zero. A
    condition that starts beyond zero has not crossed it.

    Parameters
    ----------
    name : str
        Its name in messages, and in a result's ``events``.
    condition : callable
        It returns a number, or one for each agent. It asks for what it needs by the names of its
        arguments: ``t``, or any of the block's states, inputs, outputs, delayed signals and
        parameters.
    reset : callable, optional
        It asks in the same way, and returns a dict with the new values of some states.
    direction : {0, 1, -1}, optional
        Fire on any crossing, only on a rising one, or only on a falling one.
    terminal : bool or int, optional
        End the run when it fires, after the reset; or when it has fired that many times.

    Examples
    --------
    A ball falls for 1 s, and each bounce keeps half of its speed:

    >>> import dynsys
    >>> def fall(h, v):
    ...     return {"d_h": v, "d_v": -10.0}
    >>> bounce = dynsys.Event("bounce", lambda h: h, reset=lambda v: {"v": -v / 2}, direction=-1)
    >>> ball = dynsys.Equations(fall, states={"h": 5.0, "v": 0.0}, events=[bounce])
    >>> print(dynsys.simulate(ball, 2.6).events["bounce"].t.round(4))
    [1.  2.  2.5]
    """

    name: str
    condition: Callable[..., ArrayLike]
    _: KW_ONLY
    reset: Callable[..., Mapping[str, ArrayLike]] | None = None
    direction: int = 0
    terminal: bool | int = False

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and self.name):
            raise InputError(f"An Event takes its name first, got {self.name!r:.60}.")
        if not callable(self.condition):
            raise InputError(
                f"The condition of event '{self.name}' must be a function, "
                f"got {self.condition!r:.60}."
            )
        if not (self.reset is None or callable(self.reset)):
            raise InputError(
                f"The reset of event '{self.name}' must be a function that returns a dict, such as "
                f'lambda: {{"x": 0.0}}; got {self.reset!r:.60}.'
            )
        if not (np.isscalar(self.direction) and self.direction in (0, 1, -1)):
            raise InputError(
                f"The direction of event '{self.name}' must be 1 (rising), -1 (falling) or 0 "
                f"(both), got {self.direction!r:.60}."
            )
        if not (isinstance(self.terminal, Integral | np.bool_) and self.terminal >= 0):
            raise InputError(
                f"terminal must be True, False or a count for event '{self.name}', "
                f"got {self.terminal!r:.60}."
            )


def checked_events(block: str, given: Event | Iterable[Event], period: float | None) -> list[Event]:
    """The ``events`` of a block, as a list."""
    events = list(given) if isinstance(given, Iterable) else [given]
    if wrong := [each for each in events if not isinstance(each, Event)]:
        raise InputError(
            f"The events of block '{block}' must be dynsys.Event(name, condition), "
            f"got {wrong[0]!r:.60}."
        )
    names = [event.name for event in events]
    if twice := sorted({name for name in names if names.count(name) > 1}):
        raise InputError(f"Block '{block}' has two events called {listing(twice)}.")
    if events and period:
        raise InputError(
            f"Block '{block}' has a period, so it changes only at its samples, and has no events. "
            "Write a reset into its next state, with np.where. To record or to stop on its "
            "signals, pass the event to simulate."
        )
    return events


def parameters_of(function: Callable[..., object]) -> Mapping[str, inspect.Parameter]:
    """The arguments that a function takes, whether it is compiled or not."""
    return inspect.signature(walker.plain(function)).parameters  # type: ignore[arg-type]


def asked_for(event: Event, role: str, offered: Collection[str]) -> tuple[str, ...]:
    """The names that an event's "condition" or "reset" takes."""
    own = parameters_of(getattr(event, role))
    if any(each.kind is each.VAR_KEYWORD for each in own.values()):
        return tuple(offered)
    required = [key for key, each in own.items() if each.default is each.empty]
    if unknown := [key for key in required if key not in offered]:
        raise InputError(
            f"The {role} of event '{event.name}' asks for {listing(unknown)}; its arguments must "
            f"be among {listing(offered, most=30)}."
        )
    return tuple(key for key in own if key in offered)


def condition_size(event: Event, value: object) -> int:
    """How many entries a condition has, from what it returned."""
    subject, array = f"The condition of event '{event.name}'", np.asarray(value)
    if array.dtype.kind == "b":
        raise InputError(
            f"{subject} returns True or False. It must return a number that crosses zero: for "
            "x > 1, write x - 1 with direction=1."
        )
    if array.dtype.kind not in "fiu" or not array.size:
        raise InputError(f"{subject} must return real numbers, got {value!r:.60}.")
    if array.size not in (1, len(np.atleast_1d(array))):
        raise InputError(
            f"{subject} returns shape {array.shape}. It must return one number, or one for each "
            "agent; take a norm or a maximum over the other axes."
        )
    return array.size


def resettable(states: Mapping[str, Shape], size: int) -> list[str]:
    """The states that an event with so many entries may reset."""
    return [key for key, shape in states.items() if size == 1 or shape[:1] == (size,)]


def require_resets(event: Event, returned: object, states: Mapping[str, Shape], size: int) -> None:
    """Refuse what a reset returned, unless it gives some of these states in their shapes."""
    subject = f"The reset of event '{event.name}'"
    if not isinstance(returned, Mapping):
        raise InputError(
            f'{subject} must return a dict such as {{"{next(iter(states), "x")}": ...}}, '
            f"got {returned!r:.60}."
        )
    for key, value in returned.items():
        if key not in states:
            raise InputError(
                f"{subject} returns {key!r}, but can set only these continuous states: "
                f"{listing(states) or 'none'}."
            )
        if key not in resettable(states, size):
            raise InputError(
                f"{subject} sets {key}, of shape {states[key]}. The event fires for each of {size} "
                "agents alone, so it can set only states with a row for each."
            )
        if np.shape(value) and not fits(np.shape(value), states[key]):
            raise InputError(
                f"{subject} returns {key} with shape {np.shape(value)}, but that state has shape "
                f"{states[key]}."
            )


def plain_event(
    event: Event,
    start: Mapping[str, Floats],
    signals: Mapping[str, Shape],
    parameters: Mapping[str, object],
) -> EventSpec:
    """An event whose functions run as they are. ``signals`` includes the states."""
    offered = ["t", *signals, *parameters]
    names = asked_for(event, "condition", offered)
    known = {"t": 0.0, **start, **parameters}
    trial = {key: known[key] if key in known else np.ones(signals[key]) for key in names}
    for key in set(trial) & set(start):
        trial[key] = start[key].copy()
    try:
        with np.errstate(all="ignore"):
            value = walker.plain(event.condition)(**trial)  # type: ignore[operator]
    except Exception as error:
        raise InputError(
            f"The condition of event '{event.name}' raised {type(error).__name__}: {error}. It is "
            "tried once for its shape, at the initial states and with every signal at 1."
        ) from error
    size, key = condition_size(event, value), condition_key(event.name)
    reads = tuple(name for name in names if name in signals)
    condition = Equation("condition", _storing(event, names), (key, *names), reads, (key,))
    reset, states = None, list[str]()
    if event.reset is not None:
        shapes = {name: value.shape for name, value in start.items()}
        states, names = resettable(shapes, size), asked_for(event, "reset", offered)
        keys = tuple(reset_key(event.name, state) for state in states)
        reads = tuple(name for name in (*states, *names) if name in signals)
        function = _Resetting(event, shapes, size, names)
        reset = Equation("reset", function, (*keys, *states, *names), reads, keys)
    direction, terminal = int(event.direction), int(event.terminal)
    return EventSpec(event.name, size, condition, reset, tuple(states), direction, terminal)


def _storing(event: Event, names: tuple[str, ...]) -> Callable[..., None]:
    """The condition, as a function that fills its first argument."""
    function, source = event.condition, f"The condition of event '{event.name}'"

    def by_name(out: Floats, *values: object) -> None:
        store(out, function(**dict(zip(names, values, strict=True))), source)

    def by_position(out: Floats, *values: object) -> None:
        store(out, function(*values), source)

    own = tuple(parameters_of(function))
    return kernel(by_position) if is_jitted(function) and names == own else by_name


@dataclass(frozen=True)
class _Resetting:
    """A reset, as a function of the new states to fill, the present ones, and its own arguments."""

    event: Event
    shapes: Mapping[str, Shape]
    size: int
    names: tuple[str, ...]

    def __call__(self, *values: Floats) -> None:
        assert self.event.reset is not None
        states = resettable(self.shapes, self.size)
        count = len(states)
        returned = self.event.reset(**dict(zip(self.names, values[2 * count :], strict=True)))
        require_resets(self.event, returned, self.shapes, self.size)
        for key, out, present in zip(states, values, values[count:], strict=False):
            value = returned.get(key, present)
            if math.prod(np.shape(value)) == 1:
                value = np.full(out.shape, np.ravel(value)[0])
            store(out, value, f"The reset of event '{self.event.name}'")
