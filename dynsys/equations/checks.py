"""Tracing a function for the first time, with the checks that make its trace trustworthy."""

import contextlib
import logging
import sys
from types import FrameType
from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats
from dynsys.equations.model import Model, Point, Shapes
from dynsys.equations.recording import Recording, record, refused
from dynsys.errors import InputError
from dynsys.side_effects import RETRACES, Snapshot
from dynsys.tracing import refusals
from dynsys.tracing.graph import TIME, Graph
from dynsys.tracing.program import values_at

#: Rounding is judged by how much a result moves when its arguments move by this share, which is
#: a million times their own rounding. A difference of that share of the result is allowed too.
_NUDGE = 1e-10
#: A result that is zero but for rounding may not move at all when its arguments do.
_FLOOR = 1e-14
#: Tracing so many takes about a second.
_MANY_STEPS = 30_000
_DIFFERS = (
    "Look for a test of a type, for single precision, or for a cost that draws random numbers. "
    "dynsys.Block runs any function as it is"
)


class Checked(NamedTuple):
    """What the checks have found, for the tracing of a model like the one that passed them."""

    graph: Graph
    #: One with the shapes that the function takes.
    point: Point
    #: Whether the function can reach a random generator, from which other parameters may draw.
    may_draw: bool


def first_recording(model: Model) -> tuple[Recording, Checked]:
    """The checked trace."""
    points = _working_points(model)
    snapshot = _require_no_side_effects(model, points)
    recording = record(model, points[0])
    for _ in range(RETRACES if snapshot.makes_generator else 1):
        if len(record(model, points[0], recording.requests).requests) != len(recording.requests):
            raise refused(model, "", refusals.UNREPEATABLE)
    for point in points:
        _require_agreement(model, recording, point)
    if len(recording.graph.nodes) > _MANY_STEPS:
        logging.getLogger("dynsys").warning(
            "%s has been traced into %d steps, one for each pass of its loops. On whole arrays "
            "it would build and run faster.",
            model.subject,
            len(recording.graph.nodes),
        )
    return recording, Checked(recording.graph, points[0], snapshot.may_draw)


def _working_points(model: Model) -> list[Point]:
    """The trial points at which the function runs, in the first shapes that it accepts."""
    failures: list[tuple[Exception, Point]] = []
    candidates, tried = list(model.possible_shapes()), list[Shapes]()
    while candidates:
        if (shapes := candidates.pop(0)) in tried:
            continue
        tried.append(shapes)
        working, outputs = [], {}
        for point in model.trial_points(shapes):
            try:
                results = model.results_of(model.call_plainly(point))
            except Exception as error:
                failures.append((error, point))
            else:
                working.append(point)
                outputs = {key: value.shape for key, value in results.items()}
        if working:
            if (settled := model.with_delayed(shapes, outputs)) == shapes:
                return working
            candidates.insert(0, settled)
    if not failures:
        raise InputError(f"{model.subject} gives no one shape to the outputs that it reads late.")
    raise _explained(model, *failures[0])


def _explained(model: Model, error: Exception, point: Point) -> InputError:
    """A branch on an array also fails outside a trace, but the refusal says how to write it."""
    place = refusals.place_of(error)
    if isinstance(error, InputError) and not place:
        return error
    try:
        record(model, point)
    except InputError as refusal:
        if isinstance(refusal.__cause__, InputError) or "read-only" in str(error):
            return refusal
    failure = InputError(f"{model.subject} raised at {place}: {refusals.described(error)}.")
    failure.__cause__ = error
    return failure


def _require_no_side_effects(model: Model, points: list[Point]) -> Snapshot:
    roots = {"self": model.function, **model.parameters}
    roots |= {f"event function {k}": each for k, each in enumerate(model.event_functions, 1)}
    snapshot = Snapshot(roots)
    model.call_plainly(points[0])
    if change := snapshot.change():
        reason = refusals.DRAW if change.is_draw else refusals.STATE.format(name=change.name)
        raise refused(model, _changing_line(model, points[-1], Snapshot(roots)), reason)
    return snapshot


def _changing_line(model: Model, point: Point, snapshot: Snapshot) -> str:
    """Run the function line by line, until something has changed."""
    places = [""]

    def watch(frame: FrameType, event: str, argument: object) -> object:
        if not (place := refusals.place_in([(frame, frame.f_lineno)])):
            return None
        if snapshot.change():
            raise _FoundError
        if event == "return" and frame.f_back:
            place = refusals.place_in([(frame.f_back, frame.f_back.f_lineno)]) or place
        places.append(place)
        return watch

    previous = sys.gettrace()
    sys.settrace(watch)  # type: ignore[arg-type]
    try:
        with contextlib.suppress(_FoundError):
            model.call_plainly(point)
            return ""
    finally:
        sys.settrace(previous)
    return places[-1]


class _FoundError(BaseException):
    """Ends the function early, whatever it catches."""


def _require_agreement(model: Model, recording: Recording, point: Point) -> None:
    if any(node.callee and node.callee.times is not None for node in recording.graph.nodes):
        point = {**point, TIME: np.zeros(())}  # outside a trace, a moving cost is that of time zero
    expected = model.results_of(model.call_plainly(point))
    found = _played(recording, point)
    generator = np.random.default_rng(0)
    nudges = {
        key: 1 + _NUDGE * generator.uniform(-1, 1, value.shape) for key, value in point.items()
    }
    nudged = _played(recording, {key: np.asarray(point[key] * nudges[key]) for key in point})
    if {key: each.shape for key, each in expected.items()} != {
        k: v.shape for k, v in found.items()
    }:
        raise refused(model, "", f"its trace has other results than it has itself. {_DIFFERS}")
    for key, value in found.items():
        own = expected[key].known().astype(np.float64)
        with np.errstate(all="ignore"):
            noise = np.nan_to_num(np.abs(nudged[key] - value), posinf=0.0).max()
            agrees = np.isclose(value, own, rtol=_NUDGE, atol=noise + _FLOOR, equal_nan=True)
        if (wrong := np.flatnonzero(~agrees & np.isfinite(own))).size:
            first = wrong[0]
            raise refused(
                model,
                "",
                f"near the start, its trace gives {value.flat[first]:.10g} for entry {first} of "
                f"{key}, where it gives {own.flat[first]:.10g} itself. {_DIFFERS}",
            )


def _played(recording: Recording, point: Point) -> dict[str, Floats]:
    """The results of the trace, with all links up and instant messages."""
    sources = dict(point)
    for attachment in recording.attachments:
        sources.update(attachment.links)
        sources.update({key: np.zeros(each.shape) for key, each in attachment.received.items()})
    received = {key: each for a in recording.attachments for key, each in a.received.items()}
    for key in sorted(received, key=lambda key: received[key].span.node):
        span = received[key].span
        sources[key] = values_at(recording.graph, [span], sources)[span.where]
    spans = [each.span for each in recording.results.values()]
    work = values_at(recording.graph, spans, sources)
    return {
        key: work[span.where].reshape(shape) for key, (span, shape) in recording.results.items()
    }
