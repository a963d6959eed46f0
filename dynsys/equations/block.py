"""`Equations`: the public face of a traced function."""

import copy
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, as_floats, as_number
from dynsys.blocks.block import (
    Block,
    Breakpoints,
    DelayLike,
    Shapes,
    checked_shapes,
    private_copy,
    require_replaceable,
)
from dynsys.blocks.event import Event, checked_events
from dynsys.blocks.limits import Bounds
from dynsys.blocks.system import System
from dynsys.equations.assembly import Declared, assemble
from dynsys.equations.checks import Checked, first_recording
from dynsys.equations.model import Function, Model
from dynsys.equations.recording import Recording, record
from dynsys.errors import InputError
from dynsys.tracing.traced import leaves


class Equations(Block):
    """A block from one plain NumPy function, which returns its derivatives and outputs.

    The function is traced once, and the trace runs on cached kernels, so nothing is compiled. The
    outputs' shapes, feedthrough, sparsity, stiff linear terms, and the frequencies and jumps of
    what depends on ``t`` are inferred. What a trace would freeze, such as an ``if`` on a state or
    a random draw, is refused, and the trace is checked against the function near the start.

    Parameters
    ----------
    function : callable
        It asks for what it needs by the names of its arguments: ``t``, or any state, input,
        parameter or delayed signal. It returns a dict with ``"d_x"`` for each state x, or
        ``"next_x"`` if there is a period. Any other key is an output.
    states : mapping of str to array_like, optional
        The initial value of each state, which also gives its shape.
    inputs : mapping of str to int or tuple, optional
        The shape of each input.
    parameters : mapping, optional
        Anything that stays fixed in a run: numbers, arrays, sparse matrices, functions, costs, and
        a `Network`, ``schemes.Switching`` or ``schemes.Messages``.
    delayed : mapping, optional
        Past values of states, inputs and outputs, as for `Block`: ``{"past": ("x", 1.0)}``.
    period : float, optional
        The sample period of a sampled block, in seconds.
    name : str, optional
        The name in messages; by default the function's.
    agents, scales : optional
        As for `Block`.
    breakpoints, frequency : optional
        As for `Block`, in place of those that are inferred.
    bounds : mapping of str to (lower, upper), optional
        Limits on states, as for `Block`: ``{"x": (0, np.inf)}``.
    events : sequence of Event, optional
        Their conditions and resets are traced with the function, and may read its outputs.

    Examples
    --------
    The lag τ x' = u − x reaches 1 − 1/e of a step after τ seconds:

    >>> import dynsys
    >>> def lag(x, u, tau):
    ...     return {"d_x": (u - x) / tau}
    >>> block = dynsys.Equations(lag, states={"x": 0.0}, inputs={"u": 1}, parameters={"tau": 2.0})
    >>> run = dynsys.simulate(block, 2.0, inputs={"u": 1.0})
    >>> print(run["x"][-1].round(4))
    [0.6321]
    """

    def __init__(
        self,
        function: Function,
        *,
        states: Mapping[str, ArrayLike] | None = None,
        inputs: Shapes | None = None,
        parameters: Mapping[str, object] | None = None,
        delayed: Mapping[str, DelayLike] | None = None,
        period: float | None = None,
        name: str | None = None,
        agents: Sequence[Hashable] | None = None,
        scales: Mapping[str, ArrayLike] | None = None,
        breakpoints: Breakpoints = (),
        frequency: float = 0.0,
        bounds: Bounds | None = None,
        events: Event | Sequence[Event] = (),
    ) -> None:
        if not callable(function):
            raise InputError(f"Equations takes a function first, got {function!r:.60}.")
        given = {"states": states, "inputs": inputs, "parameters": parameters, "delayed": delayed}
        for argument, value in given.items():
            if not (value is None or isinstance(value, Mapping)):
                raise InputError(f"{argument} must be a dict by name, got {value!r:.60}.")
        for key, shape in (inputs or {}).items():
            if np.size(shape) and np.asarray(shape).dtype.kind == "f" and not np.all(shape):
                raise InputError(f"inputs gives shapes, as in {{{key!r}: 3}}, not values.")
        name = name or _name_of(function)
        numbers = [
            key for key, shape in (inputs or {}).items() if isinstance(shape, tuple) and not shape
        ]
        model = Model(
            name,
            function,
            {key: _start(name, key, value) for key, value in (states or {}).items()},
            checked_shapes(inputs) | dict.fromkeys(numbers, ()),
            {key: _parameter(value) for key, value in (parameters or {}).items()},
            dict(delayed or {}),
            None if period is None else as_number(period, "period", sign="positive"),
            tuple(checked_events(name, events, period)),
        ).with_arguments()
        declared = Declared(agents, breakpoints, frequency, scales, copy.deepcopy(bounds))
        self._build(model, declared, *first_recording(model))

    def _build(
        self, model: Model, declared: Declared, recording: Recording, checked: Checked
    ) -> None:
        System.__init__(self, assemble(model, recording, declared))
        self._model, self._declared, self._checked = model, declared, checked
        for stand_in in recording.stand_ins:
            stand_in.review(self)

    def __setattr__(self, name: str, value: object) -> None:
        if "_model" in vars(self) and name in self._model.parameters:
            raise AttributeError(f"Equations are immutable; write block.replace({name}=...).")
        super().__setattr__(name, value)

    def replace(self, **values: object) -> Self:
        """Return this block with other parameters or initial states.

        The function is traced anew, so shapes and networks may change too, and it sees its global
        variables as they are now. It is checked again unless its steps are the same.

        Parameters
        ----------
        **values
            The new values, by name. An argument of the function that has a default counts as a
            parameter.
        """
        old = self._model
        known = [*old.parameters, *old.states]
        if adds_parameters := not set(values) <= set(known):
            require_replaceable(self.name, values, [*known, *old.defaulted])
        starts = {key: _start(old.name, key, values[key]) for key in old.states if key in values}
        for key, start in starts.items():
            if not start.shape:  # one number for all entries
                starts[key] = np.full(old.states[key].shape, start)
        changed = {key: _parameter(values[key]) for key in values if key not in starts}
        model = replace(
            old, states={**old.states, **starts}, parameters={**old.parameters, **changed}
        )
        model = model.with_arguments() if adds_parameters else model
        other = type(self).__new__(type(self))
        Equations._build(other, model, self._declared, *self._recording_of(model))
        return other

    def _recording_of(self, model: Model) -> tuple[Recording, Checked]:
        """That of a model like this one. The checks hold for it if only its numbers differ."""
        old = self._model
        is_alike = all(start.shape == old.states[key].shape for key, start in model.states.items())
        for key, value in model.parameters.items():
            is_numbers = isinstance(value, int | float | np.ndarray)
            is_alike &= is_numbers or value is old.parameters.get(key)
        if is_alike and not self._checked.may_draw:
            recording = record(model, self._checked.point)
            if recording.graph.has_steps_of(self._checked.graph):
                return recording, self._checked._replace(graph=recording.graph)
        return first_recording(model)


def _name_of(function: Function) -> str:
    name = getattr(getattr(function, "func", function), "__name__", "")
    return name if name.isidentifier() else "equations"


def _start(block: str, state: str, value: object) -> Floats:
    start = as_floats(value, f"The initial {state} of {block}")
    if not start.size:
        raise InputError(f"The initial {state} of {block} has no entries.")
    return start


def _parameter(value: object) -> object:
    """A list of numbers becomes an array; any other list stays one."""
    if isinstance(value, list):
        is_numbers = all(
            isinstance(leaf, int | float | np.number | np.ndarray) for leaf in leaves(value)
        )
        if not (is_numbers and len({np.shape(item) for item in value}) <= 1):
            return [_parameter(item) for item in value]
    return private_copy(value)
