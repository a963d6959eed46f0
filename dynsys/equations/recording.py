"""Tracing a model's function."""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

from dynsys.equations.model import Model, Point
from dynsys.equations.stand_in import Attachment, Placed, StandIn, stand_in_for
from dynsys.errors import InputError
from dynsys.progress import without_collection
from dynsys.tracing import refusals
from dynsys.tracing.graph import TIME, Graph
from dynsys.tracing.namespace import Namespace
from dynsys.tracing.trace import Trace, entries_of
from dynsys.tracing.traced import Traced


class Recording(NamedTuple):
    """What a trace leaves."""

    graph: Graph
    #: All that the function returned.
    results: Mapping[str, Placed]
    #: The states, the inputs, and the outputs.
    named: Mapping[str, Placed]
    stand_ins: list[StandIn]
    attachments: list[Attachment]
    requests: Sequence[Hashable]


def record(model: Model, point: Point, expected: Sequence[Hashable] = ()) -> Recording:
    """Trace the function, for values that have the shapes of those at the point."""
    trace, namespace = Trace(expected=expected), Namespace(model.function)
    sources = {key: Placed(trace.source(key, value), value.shape) for key, value in point.items()}
    parameters: dict[str, object] = {}
    stand_ins: dict[int, StandIn] = {}
    for key, value in model.parameters.items():
        prefix = f"{key}_" if stand_ins else ""
        if id(value) not in stand_ins and (stand_in := stand_in_for(value, prefix)):
            stand_ins[id(value)] = stand_in
        parameters[key] = stand_ins[id(value)] if id(value) in stand_ins else namespace.of(value)

    def values() -> dict[str, object]:
        return {key: Traced(entries_of(*each)) for key, each in sources.items()} | parameters

    with trace.activated(), without_collection():
        try:
            returned = model.call(values, namespace.of)
        except Exception as error:
            raise _failure(model, trace, error) from error
        if kept := namespace.kept():
            raise refused(model, "", refusals.STATE.format(name=kept))
        try:
            arrays = model.results_of(returned)
        except InputError as error:
            raise _failure(model, trace, error) if trace.refusal else error from None
        try:
            results = {k: Placed(trace.span_of(a.entries), a.shape) for k, a in arrays.items()}
        finally:
            if trace.refusal:
                raise _failure(model, trace, trace.refusal) from None
    signals = {key: each for key, each in sources.items() if key != TIME}
    named = signals | {key: each for key, each in results.items() if model.is_output(key)}
    try:
        attachments = [stand_in.attachment(named) for stand_in in stand_ins.values()]
    except InputError as error:
        raise InputError(f"{model.subject} {error}") from None
    requests = list(trace.requests)
    return Recording(trace.graph, results, named, [*stand_ins.values()], attachments, requests)


def _failure(model: Model, trace: Trace, error: Exception) -> InputError:
    if trace.refusal:
        return refused(model, trace.refusal.place, str(trace.refusal))
    return refused(model, refusals.place_of(error), refusals.described(error))


def refused(model: Model, place: str, reason: str) -> InputError:
    """The error for a function that cannot be traced."""
    where = f" at {place}" if place else ""
    return InputError(f"{model.subject} cannot be traced{where}: {reason}.")
