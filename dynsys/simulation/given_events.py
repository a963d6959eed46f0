"""The ``events`` of `simulate`, as those of a block that can read everything in the loop."""

import inspect
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from dynsys import walker
from dynsys.arguments import Floats
from dynsys.blocks.block import Block
from dynsys.blocks.event import Event, checked_events, plain_event
from dynsys.errors import InputError
from dynsys.evaluation.plan import Plan
from dynsys.evaluation.spec import Equation, EventSpec, Part, condition_key

#: A function of the time and the flat state, as ``solve_ivp`` takes it.
FlatEvent = Callable[[float, Floats], float]
GivenEvents = Event | FlatEvent | Sequence[Event | FlatEvent]


def with_events(plan: Plan, given: GivenEvents | None) -> Plan:
    """The plan with these events too."""
    events = list(given) if isinstance(given, Iterable) else [given] if given else []
    if not events:
        return plan
    if wrong := [each for each in events if not (isinstance(each, Event) or callable(each))]:
        raise InputError(
            f"events must be dynsys.Event objects or functions of (t, x), got {wrong[0]!r:.60}."
        )
    held = {part.names[key] for part in plan.sampled for key in part.block.initial_state}
    x = plan.declared_start()
    start = {
        key: x[plan.slices[key]].reshape(shape)
        for key, shape in plan.states.items()
        if key not in held
    }
    shapes = {key: plan.shapes[key] for key in plan.recorded}
    named = checked_events(plan.name, [each for each in events if isinstance(each, Event)], None)
    flat = [each for each in events if not isinstance(each, Event)]
    specs = [plain_event(event, start, shapes, {}) for event in named]
    specs += [_flat_event(f"events[{k}]", event, plan) for k, event in enumerate(flat)]
    block = replace(Block("simulate").spec.parts[0].block, shapes=shapes, events=tuple(specs))
    return plan.with_events_of(Part(block, {key: key for key in shapes}))


def _flat_event(name: str, event: FlatEvent, plan: Plan) -> EventSpec:
    def condition(out: Floats, t: float, *states: Floats) -> None:
        out[:] = event(t, np.concatenate(states, axis=None) if states else np.zeros(0))

    if inspect.isfunction(plain := walker.plain(event)):
        try:
            inspect.signature(plain).bind(0.0, None)
        except TypeError:
            raise InputError(
                "A function in events= is called as function(t, x), on the flat state. To ask for "
                'states by name, write dynsys.Event("name", function).'
            ) from None
    terminal = getattr(event, "terminal", 0) or 0
    if not (terminal == int(terminal) and terminal >= 0):
        raise InputError(f"An event's terminal must be True, False or a count, got {terminal!r}.")
    key, states = condition_key(name), tuple(plan.states)
    return EventSpec(
        name,
        size=1,
        condition=Equation("condition", condition, (key, "t", *states), states, (key,)),
        reset=None,
        states=(),
        direction=int(np.sign(getattr(event, "direction", 0))),
        terminal=int(terminal),
        is_flat=True,
    )
