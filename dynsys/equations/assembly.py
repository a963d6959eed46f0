"""From a trace to a block: its tapes, and all that a `Block` must otherwise be told."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import SparseMatrix
from dynsys.blocks.block import Block, Breakpoints, is_undeclared
from dynsys.blocks.diagram import Diagram
from dynsys.blocks.event import Event
from dynsys.blocks.limits import Bounds
from dynsys.blocks.system import System
from dynsys.equations.model import Model
from dynsys.equations.recording import Recording
from dynsys.equations.stand_in import Placed
from dynsys.evaluation.spec import (
    Equation,
    EventSpec,
    Role,
    SystemSpec,
    Timekeeping,
    condition_key,
    reset_key,
)
from dynsys.tracing.dependence import Dependence
from dynsys.tracing.graph import TIME, Graph, Span
from dynsys.tracing.program import WORK, Tape, work_size
from dynsys.tracing.stiff import Derivative
from dynsys.tracing.timing import Timing, timing_of


class Declared(NamedTuple):
    """The arguments of `Equations` that go to its block as they are."""

    agents: Sequence[Hashable] | None
    breakpoints: Breakpoints
    frequency: float
    scales: Mapping[str, ArrayLike] | None
    bounds: Bounds | None


def assemble(model: Model, recording: Recording, declared: Declared) -> SystemSpec:
    """The block comes first, and then those that its parameters bring."""
    graph, attachments = recording.graph, recording.attachments
    outputs = _outputs_of(model, recording)
    rates = {key: recording.results[key].span for key in model.rates}
    spans = {key: each.span for key, each in outputs.items()}
    links = {key: value for each in attachments for key, value in each.links.items()}
    received = {key: placed.shape for each in attachments for key, placed in each.received.items()}

    output_tapes = _output_tapes(graph, spans)
    done = {node for tape in output_tapes for node in tape.nodes}
    if model.period:
        moving = Tape(graph, rates, done=done)
        timing = Timing(0.0, np.zeros(0), may_jump=False)
    else:
        moving = Derivative(graph, rates, done, links)
        timing = timing_of(graph, [*rates.values(), *spans.values()])
    is_inferred = is_undeclared(declared.breakpoints)
    block = Block(
        model.name,
        states=model.states,
        inputs={**model.inputs, **received, **{key: value.shape for key, value in links.items()}},
        outputs={key: each.shape for key, each in outputs.items()},
        scratch={WORK: work_size(graph)},
        output=output_tapes,
        derivative=[moving] if rates and not model.period else [],
        update=[moving] if rates and model.period else [],
        sparsity=_Patterns(graph, rates | spans),
        breakpoints=timing.breakpoints if is_inferred else declared.breakpoints,
        frequency=declared.frequency or timing.frequency,
        agents=declared.agents,
        delayed=model.delayed,
        period=model.period,
        scales=declared.scales,
        bounds=declared.bounds,
    )
    (part,) = block.spec.parts
    own = replace(
        part.block,
        parameters=model.parameters,
        may_jump=is_inferred and timing.may_jump,
        events=tuple(_traced_event(event, model, recording) for event in model.events),
        timekeeping=Timekeeping(frequencies=timing.repeats),
    )
    spec = block.spec._replace(parts=(part._replace(block=own),))
    listed = [key for key in recording.results if model.is_output(key)] or list(model.states)
    if others := [system for each in attachments for system in each.systems]:
        return Diagram([System(spec), *others], name=model.name, outputs=listed).spec
    return spec._replace(outputs={key: own.shapes[key] for key in listed})


def _outputs_of(model: Model, recording: Recording) -> dict[str, Placed]:
    """A state that is returned under its own name is an output already."""
    loads = recording.graph.loads()
    outputs = {
        key: each
        for key, each in recording.results.items()
        if model.is_output(key) and not (key in model.states and each.span == loads[key])
    }
    return outputs | {key: each for a in recording.attachments for key, each in a.sent.items()}


def _traced_event(event: Event, model: Model, recording: Recording) -> EventSpec:
    """Its tapes compute anew what they need of the outputs, so they read only the sources."""
    results = recording.results

    def equation(role: Role, keys: list[str]) -> Equation:
        tape = Tape(recording.graph, {key: results[key].span for key in keys})
        reads = tuple(key for key in tape.arguments if key != TIME and key not in keys)
        return Equation(role, tape, tape.arguments, reads, tuple(keys))

    key = condition_key(event.name)
    states = tuple(state for state in model.states if reset_key(event.name, state) in results)
    new_states = [reset_key(event.name, state) for state in states]
    return EventSpec(
        event.name,
        results[key].span.size,
        equation("condition", [key]),
        equation("reset", new_states) if states else None,
        states,
        int(event.direction),
        int(event.terminal),
    )


def _output_tapes(graph: Graph, outputs: Mapping[str, Span]) -> list[Tape]:
    """One for each set of sources, so that an output feeds through no more than it reads."""
    groups: dict[frozenset[str], dict[str, Span]] = defaultdict(dict)
    for key, span in outputs.items():
        groups[graph.nodes[span.node].sources][key] = span
    return [Tape(graph, group) for group in groups.values()]


class _Patterns(Mapping[tuple[str, str], SparseMatrix]):
    """The sparsity of each result in each source, found when it is first asked for."""

    def __init__(self, graph: Graph, results: Mapping[str, Span]) -> None:
        self._graph, self._results = graph, results
        self._cached_rows: dict[str, SparseMatrix] = {}

    @cached_property
    def _dependence(self) -> Dependence:
        return Dependence(self._graph, self._results.values())

    def __getitem__(self, pair: tuple[str, str]) -> SparseMatrix:
        result, source = pair
        if result not in self._cached_rows:
            self._cached_rows[result] = self._dependence.pattern(self._results[result])
        return self._cached_rows[result][:, self._graph.loads()[source].where]

    def __iter__(self) -> Iterator[tuple[str, str]]:
        return ((result, source) for result in self._results for source in self._graph.loads())

    def __len__(self) -> int:
        return len(self._results) * len(self._graph.loads())
