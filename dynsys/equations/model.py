"""A user's function with its declarations: how to call it, and what it must return."""

import inspect
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from dynsys import walker
from dynsys.arguments import Floats, Shape, fits, frozen, listing
from dynsys.blocks.block import DelayLike, checked_delay
from dynsys.blocks.event import Event, asked_for, condition_size, parameters_of, require_resets
from dynsys.equations.stand_in import plain_value
from dynsys.errors import InputError
from dynsys.evaluation.spec import EVENT_PREFIX, condition_key, reset_key
from dynsys.tracing.graph import TIME
from dynsys.tracing.refusals import described
from dynsys.tracing.traced import Operand, Traced, lift

Function = Callable[..., Mapping[str, Operand]]
Shapes = dict[str, Shape]
#: A value for the time and for each state, input and delayed signal.
Point = dict[str, Floats]

#: How far from the start each trial point lies, relative to a state's size or to 1. The first two
#: lie above it, where a root or a logarithm of a state that starts at zero is defined.
_TRIAL_RANGES = ((0.0, 0.1), (0.0, 1e-4), (-1.0, 1.0))


@dataclass(frozen=True)
class Model:
    """The arguments of `Equations` that decide the trace."""

    name: str
    function: Function
    #: A state that was given as a number has the shape (), as may an input.
    states: Mapping[str, Floats]
    inputs: Mapping[str, Shape]
    parameters: Mapping[str, object]
    delayed: Mapping[str, DelayLike]
    period: float | None
    events: tuple[Event, ...] = ()
    arguments: tuple[str, ...] = ()

    @property
    def subject(self) -> str:
        """What a message starts with."""
        return f"The function of '{self.name}'"

    @property
    def rates(self) -> dict[str, str]:
        """For each result that moves a state on, that state."""
        prefix = "next_" if self.period else "d_"
        return {prefix + key: key for key in self.states}

    @property
    def defaulted(self) -> list[str]:
        """The function's arguments that are left at their defaults."""
        own = parameters_of(self.function)
        return [
            k
            for k, each in own.items()
            if each.default is not each.empty and k not in self.arguments
        ]

    @property
    def event_functions(self) -> list[Callable[..., object]]:
        """The conditions and resets."""
        functions = (each for event in self.events for each in (event.condition, event.reset))
        return [each for each in functions if each is not None]

    def is_output(self, key: str) -> bool:
        """Whether a result is neither a state's rate nor an event's."""
        return key not in self.rates and not key.startswith(EVENT_PREFIX)

    def with_arguments(self) -> "Model":
        """The same, with the ``arguments`` that its function asks for."""
        return replace(self, arguments=self._asked_for())

    def _asked_for(self) -> tuple[str, ...]:
        offered = [TIME, *self.states, *self.inputs, *self.delayed, *self.parameters]
        if twice := sorted({key for key in offered if offered.count(key) > 1}):
            raise InputError(f"Block '{self.name}' uses the name {listing(twice)} for two things.")
        own = parameters_of(self.function)
        if any(each.kind is each.VAR_KEYWORD for each in own.values()):
            return tuple(offered)
        left = [key for key in own if key not in offered]
        if unknown := [key for key in left if own[key].default is inspect.Parameter.empty]:
            raise InputError(
                f"{self.subject} asks for {listing(unknown)}; its arguments must be among "
                f"{listing(offered, most=30)}. Declare any other in states=, inputs=, parameters= "
                "or delayed=."
            )
        taken = {*own, *(key for each in self.event_functions for key in parameters_of(each))}
        if left and (unused := [key for key in self.parameters if key not in taken]):
            raise InputError(
                f"{self.subject} does not take the parameter {listing(unused)}, and would use its "
                f"own default for {listing(left)}. Is a name mistyped?"
            )
        return tuple(key for key in own if key in offered)

    def possible_shapes(self) -> Iterator[Shapes]:
        """The shapes in which the function may want its states and signals, the likeliest first.

        A number may be read as ``x`` or as ``x[0]``. And an output that is read late has a shape
        that only the function knows, which is usually that of a state or an input.
        """
        declared = {key: start.shape for key, start in self.states.items()} | dict(self.inputs)
        as_vectors = {key: shape or (1,) for key, shape in declared.items()}
        sources = [_source_of(each) for each in self.delayed.values()]
        outputs = [source for source in sources if source not in declared]
        for shapes in [declared] if declared == as_vectors else [declared, as_vectors]:
            for guess in dict.fromkeys([*shapes.values(), ()] if outputs else [()]):
                yield self.with_delayed(shapes, dict.fromkeys(outputs, guess))

    def with_delayed(self, shapes: Shapes, outputs: Shapes) -> Shapes:
        """The shapes, with those of the delayed signals if the outputs have these."""
        known = {**outputs, **shapes}
        late = {}
        for key, given in self.delayed.items():
            is_gather = isinstance(given, tuple | list) and len(given) == 3
            if is_gather:
                late[key] = np.shape(given[-1])
            elif (source := _source_of(given)) in known:
                late[key] = known[source]
            else:
                checked_delay(self.name, key, given, known)  # words the refusal
        return {**shapes, **late}

    def trial_points(self, shapes: Shapes) -> list[Point]:
        """Points near the start, with no two entries equal, so that no comparison is a tie."""
        generator, points = np.random.default_rng(0), []
        for low, high in _TRIAL_RANGES:
            point = {TIME: np.array(generator.uniform(0.0, high))}
            for key, shape in shapes.items():
                source = _source_of(self.delayed[key]) if key in self.delayed else key
                start = self.states.get(source, np.zeros(()))
                start = start.reshape(shape) if fits(start.shape, shape) else start.mean()
                offsets = generator.uniform(low, high, shape)
                point[key] = np.asarray(start + offsets * np.maximum(np.abs(start), 1.0))
            points.append(point)
        return points

    def call_plainly(self, point: Point) -> object:
        """What the function itself returns, with what the events' functions do."""
        parameters = {
            key: frozen(value) if isinstance(value, np.ndarray) else plain_value(value)
            for key, value in self.parameters.items()
        }

        def values() -> dict[str, object]:
            return {key: value.copy()[()] for key, value in point.items()} | parameters

        with warnings.catch_warnings(action="ignore"):
            return self.call(values, walker.plain)

    def call(
        self, values: Callable[[], dict[str, object]], form_of: Callable[[object], Operand]
    ) -> object:
        """Call the function and then those of the events, each in some form, and on new values."""
        given = values()
        returned = form_of(self.function)(**{key: given[key] for key in self.arguments})
        if not (self.events and isinstance(returned, Mapping)):
            return returned
        outputs = {key: value for key, value in returned.items() if key not in self.rates}

        def result_of(event: Event, role: str) -> Operand:
            known = outputs | values()
            names = asked_for(event, role, known)
            return form_of(getattr(event, role))(**{key: known[key] for key in names})

        results, shapes = dict(returned), {key: each.shape for key, each in self.states.items()}
        is_traced = form_of is not walker.plain
        for event in self.events:
            condition = results[condition_key(event.name)] = result_of(event, "condition")
            size = lift(condition).size if is_traced else condition_size(event, condition)
            if event.reset is None:
                continue
            new = result_of(event, "reset")
            if not is_traced:
                require_resets(event, new, shapes, size)
            for key, value in new.items():
                entries = lift(value).entries
                # One number stands for all entries; any other value has the state's size.
                results[reset_key(event.name, key)] = Traced(np.resize(entries, shapes[key]))
        return results

    def results_of(self, returned: object) -> dict[str, Traced]:
        """The arrays that the function returned, with each rate in the shape of its state."""
        if not (isinstance(returned, Mapping) and all(isinstance(key, str) for key in returned)):
            example = ", ".join(f'"{key}": ...' for key in self.rates or ["y"])
            raise InputError(
                f"{self.subject} must return a dict such as {{{example}}}, got {returned!r:.60}."
            )
        self._require_rates(returned)
        results = {}
        for key, value in returned.items():
            try:
                results[key] = lift(value)
            except (TypeError, ValueError) as error:
                raise InputError(
                    f"{self.subject} cannot return that as '{key}': {described(error)}."
                ) from None
            if not results[key].size:
                raise InputError(f"{self.subject} returns '{key}' with no entries.")
        for key, state in self.rates.items():
            results[key] = self._fitted(key, results[key], self.states[state].shape)
        return results

    def _require_rates(self, returned: Mapping[str, object]) -> None:
        if self.period and (wrong := [key for key in self.states if f"d_{key}" in returned]):
            raise InputError(
                f"{self.subject} returns d_{wrong[0]}, but has a period. Return next_{wrong[0]}, "
                "or put continuous states in a second block, and connect the two."
            )
        wrong = [key for key in self.states if f"next_{key}" in returned]
        if wrong and not self.period:
            raise InputError(f"{self.subject} returns next_{wrong[0]}, so it needs a period=.")
        if missing := [key for key in self.rates if key not in returned]:
            raise InputError(
                f"{self.subject} does not return {listing(missing)}; it returns "
                f"{listing(returned) or 'nothing'}. Every state needs one."
            )
        if not returned:
            raise InputError(f"{self.subject} returns nothing.")

    def _fitted(self, key: str, value: Traced, shape: Shape) -> Traced:
        if not value.shape and value.is_constant:
            return Traced(np.full(shape, value.known()))
        if not fits(value.shape, shape):
            raise InputError(
                f"{self.subject} returns {key} with shape {value.shape}, but its state has shape "
                f"{shape}."
            )
        return Traced(value.entries.reshape(shape))


def _source_of(delay: object) -> str:
    return str(delay[0]) if isinstance(delay, tuple | list) and delay else ""
