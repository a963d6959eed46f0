"""Wiring python-control systems by the names of their signals.

There every entry has a label, such as ``e`` or ``y[1]``. Here those with one stem are one signal.
"""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dynsys.arguments import ControlSystem, Shape, fits, listing
from dynsys.blocks.linear_systems import selection
from dynsys.blocks.system import System
from dynsys.errors import InputError


class Label(NamedTuple):
    """An entry of a signal."""

    signal: str
    entry: int


class Port(NamedTuple):
    """Some entries of a signal, and the places that they fill in another."""

    signal: str
    shape: Shape
    entries: list[int]
    places: list[int]


def wired_by_labels(
    systems: Sequence[ControlSystem], cores: Sequence[System], others: Sequence[System]
) -> list[list[System]]:
    """For each python-control system, blocks that read and give signals under its labels.

    ``cores`` are the same systems with ``u`` and ``z``, and ``others`` the rest of the diagram.
    """
    inputs, outputs = _labels(systems, others)
    shapes = _shapes(inputs, outputs, others)
    blocks: list[list[System]] = []
    for k, (system, core) in enumerate(zip(systems, cores, strict=True)):
        gathered = [_port(signal, shapes[signal], inputs[k]) for signal in _signals(inputs[k])]
        u = gathered[0].signal if _is_whole(gathered) else f"_u{k}"
        z = outputs[k][0].signal if _gives_one_whole_signal(outputs[k], outputs) else f"_z{k}"
        if u == z:
            raise InputError(
                f"'{system.name}' would read its own output '{z}'. Name its signals with inputs= "
                "and outputs= when you create it."
            )
        state = {"x": f"{system.name}.x"} if core.states and "x" in shapes else {}
        blocks.append([core.renamed({"u": u, "z": z, **state})])
        if u == f"_u{k}":
            blocks[k] += _assembled(u, system.ninputs, gathered, system.name)
    for signal in dict.fromkeys(label.signal for labels in outputs for label in labels):
        givers = [
            k
            for k, own in enumerate(outputs)
            if signal in _signals(own) and f"_z{k}" in blocks[k][0].outputs
        ]
        ports = {k: _port(signal, (len(outputs[k]),), outputs[k]) for k in givers}
        # Systems that give different entries share the signal; else each has one of its own.
        together = bool(givers) and _is_shared(outputs[givers[0]], outputs, signal)
        for group in [givers] if together else [[k] for k in givers]:
            spread = [
                Port(f"_z{k}", ports[k].shape, ports[k].places, ports[k].entries) for k in group
            ]
            size = 1 + max(place for port in spread for place in port.places)
            blocks[group[0]] += _assembled(signal, size, spread, systems[group[0]].name)
    return blocks


def labels_decide(plant: ControlSystem, controller: ControlSystem) -> bool:
    """Whether the labels close the loop otherwise than entry by entry in order."""
    pairs = [
        (plant.output_labels, controller.input_labels),
        (controller.output_labels, plant.input_labels),
    ]
    meet = [bool(set(given) & set(read)) for given, read in pairs]
    if not any(met and given != read for met, (given, read) in zip(meet, pairs, strict=True)):
        return False
    if not all(meet):
        raise InputError(
            f"The signal names of '{plant.name}' and '{controller.name}' match only in part. "
            "Name both ways round the loop, and wire them with dynsys.connect."
        )
    return True


def described_labels(systems: Sequence[ControlSystem]) -> str:
    """For an error, in which a mistyped label would not show otherwise."""
    each = [
        f"'{system.name}' reads {listing(system.input_labels)} and gives "
        f"{listing(system.output_labels)}"
        for system in systems
    ]
    return f"By their labels, {'; '.join(each)}."


def labels_meet(systems: Sequence[ControlSystem]) -> bool:
    """Whether one of the systems reads a signal that another gives."""
    given = [{_parsed(label).signal for label in each.output_labels} for each in systems]
    read = [{_parsed(label).signal for label in each.input_labels} for each in systems]
    return any(given[j] & read[k] for j, k in itertools.permutations(range(len(systems)), 2))


def _labels(
    systems: Sequence[ControlSystem], others: Sequence[System]
) -> tuple[list[list[Label]], list[list[Label]]]:
    """The labels of each system's inputs and outputs.

    Unnamed outputs are ``z``, unless something asks for them as ``y``. A system whose names meet
    nothing has ``u`` and ``z`` instead, if a block would otherwise be left unconnected.
    """
    inputs = [[_parsed(label) for label in system.input_labels] for system in systems]
    outputs = [[_parsed(label) for label in system.output_labels] for system in systems]
    unnamed = [
        system.output_labels == [f"y[{i}]" for i in range(system.noutputs)] for system in systems
    ]
    blocks_give = {key for other in others for key in other.spec.provided}
    blocks_read = {key for other in others for key in other.inputs}
    read = blocks_read.union(*map(_signals, inputs))
    given = blocks_give.union(
        *(_signals(own) for own, no in zip(outputs, unnamed, strict=True) if not no)
    )
    for k, own in enumerate(outputs):
        asked = any("y" in _signals(labels) for j, labels in enumerate(inputs) if j != k)
        asked |= "y" in blocks_read and "z" not in blocks_read
        if unnamed[k] and (not asked or "y" in given):
            outputs[k] = _vector("z", len(own))
    given.update(*map(_signals, outputs))
    is_u_unread = "u" in blocks_give and "u" not in read
    is_z_undriven = "z" in blocks_read and "z" not in given
    for k in range(len(systems)):
        meeting = given.intersection(_signals(inputs[k])) | read.intersection(_signals(outputs[k]))
        if (is_u_unread or is_z_undriven) and meeting <= {"u", "z"}:
            inputs[k], outputs[k] = _vector("u", len(inputs[k])), _vector("z", len(outputs[k]))
    return inputs, outputs


def _shapes(
    inputs: list[list[Label]], outputs: list[list[Label]], others: Sequence[System]
) -> Mapping[str, Shape]:
    """The shape of each labelled signal; a refusal if an entry is read that nothing gives."""
    entries: dict[str, set[int]] = defaultdict(set)
    for label in (label for labels in outputs for label in labels):
        entries[label.signal].add(label.entry)
    known = {key: shape for other in others for key, shape in other.spec.provided.items()}
    entries.update({key: set(range(math.prod(shape))) for key, shape in known.items()})
    read = [label for labels in inputs for label in labels]
    if missing := [
        f"{key}[{entry}]" for key, entry in read if entry not in entries.get(key, [entry])
    ]:
        raise InputError(f"Nothing gives {listing(missing)}, though the signal has other entries.")
    for key, entry in read:
        entries[key].add(entry)
    return {key: known.get(key, (max(each, default=-1) + 1,)) for key, each in entries.items()}


def _parsed(label: str) -> Label:
    match = re.fullmatch(r"(.+)\[(\d+)\]", label)
    return Label(match[1], int(match[2])) if match else Label(label, 0)


def _vector(signal: str, size: int) -> list[Label]:
    return [Label(signal, entry) for entry in range(size)]


def _signals(labels: list[Label]) -> list[str]:
    return list(dict.fromkeys(label.signal for label in labels))


def _port(signal: str, shape: Shape, labels: list[Label]) -> Port:
    places = [place for place, label in enumerate(labels) if label.signal == signal]
    return Port(signal, shape, [labels[place].entry for place in places], places)


def _is_whole(ports: list[Port]) -> bool:
    """Whether the ports are one whole signal, in order."""
    return (
        len(ports) == 1
        and ports[0].entries == ports[0].places
        and fits(ports[0].shape, (len(ports[0].places),))
    )


def _gives_one_whole_signal(own: list[Label], outputs: list[list[Label]]) -> bool:
    """Whether a system's outputs are all the entries of one signal, in order."""
    return bool(own) and own == _vector(own[0].signal, len(own)) and not _is_shared(own, outputs)


def _is_shared(own: list[Label], outputs: list[list[Label]], signal: str | None = None) -> bool:
    """Whether several systems each give other entries of a signal, by default the first."""
    signal = signal or own[0].signal
    labels = [label for each in outputs for label in each if label.signal == signal]
    return len(set(labels)) == len(labels) > sum(label.signal == signal for label in own)


def _assembled(target: str, size: int, ports: list[Port], name: str) -> list[System]:
    """Blocks that fill a signal from the ports, each adding its entries to those before."""
    blocks: list[System] = []
    before: dict[str, str] = {}
    for k, (signal, shape, entries, places) in enumerate(ports):
        matrix = sparse.csr_array(
            (np.ones(len(places)), (places, entries)), (size, math.prod(shape))
        )
        result = target if k == len(ports) - 1 else f"_{name}.{target}.{k}"
        block = selection(name, matrix, shape, added=k > 0)
        blocks.append(block.renamed({"u": signal, "z": result, **before}, name=f"{name} {target}"))
        before = {"before": result}
    return blocks
