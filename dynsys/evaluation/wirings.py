"""Systems that can be wired in two ways, and the choice between them.

A python-control system answers to the labels of its signals, and also to ``u`` and ``z``. So a
diagram that holds one keeps two wirings of the same blocks: first by the labels, and second by
``u`` and ``z``. The names that a caller uses choose between them, and the names of the other
wiring become aliases. Where both would serve and they differ, the first is taken, with a warning.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Ints, as_floats, fits, listing
from dynsys.errors import InputError, warn
from dynsys.evaluation.operations import dependencies, operations_of, pattern
from dynsys.evaluation.spec import Alias, Aliases, BlockSpec, Part, SystemSpec

#: Indices into `SystemSpec.wirings`. Where there is only one wiring, both give that.
BY_LABELS, BY_U_AND_Z = 0, -1
_ORIGINS_PER_SIGNAL = 2**32  # more entries than a signal has, and sums stay exact as floats


class _TwoWirings(SystemSpec):
    """The fields are those of the first wiring."""

    second: SystemSpec

    @property
    def wirings(self) -> tuple[SystemSpec, ...]:
        return SystemSpec(*self), self.second


class _WithAliases(SystemSpec):
    """One wiring, which also answers to the names of another."""

    other_names: Aliases

    @property
    def aliases(self) -> Aliases:
        return self.other_names


def combined(wirings: Sequence[SystemSpec]) -> SystemSpec:
    """One spec for one or two wirings of the same blocks."""
    if wirings[0] == wirings[-1]:
        return wirings[0]
    both = _TwoWirings(*wirings[0])
    both.second = wirings[-1]
    return both


def with_aliases(wiring: SystemSpec, aliases: Aliases) -> SystemSpec:
    """The wiring, with further names for its states and signals."""
    named = _WithAliases(*wiring)
    named.other_names = aliases
    return named


def in_each_wiring(
    build: Callable[[int], SystemSpec], members: Sequence[SystemSpec]
) -> list[SystemSpec]:
    """What ``build(BY_LABELS)`` and ``build(BY_U_AND_Z)`` make of the members, where they work.

    If neither does, the first one's error is raised.
    """
    wirings, errors = [], {}
    for which in (BY_LABELS, BY_U_AND_Z):
        try:
            wirings.append(build(which))
        except InputError as error:
            errors[which] = error
    if not wirings:
        raise errors[BY_LABELS]
    if BY_LABELS in errors:
        for member in members:
            _warn_of_lost_connections(member)
    return wirings


def wiring_for(
    system: SystemSpec,
    inputs: Mapping[str, ArrayLike] | None = None,
    *,
    names: Collection[str] = (),
    exported: bool = False,
) -> SystemSpec:
    """The wiring whose open inputs are those given, with the other one's names as aliases.

    A wiring that has all the ``names`` is preferred. For a model that is ``exported``, inputs may
    be left out, and the order of the outputs matters.
    """
    if len(system.wirings) == 1:
        return system
    first, second = system.wirings
    fitting = [each for each in (first, second) if _takes(each, inputs or {}, some=exported)]
    candidates = [each for each in fitting if set(names) <= set(each.signals)] or fitting
    if len(candidates) == 2:
        _warn_of_conflict(first, second, names if exported else None)
    return one_wiring(system, BY_U_AND_Z if candidates == [second] else BY_LABELS)


def one_wiring(system: SystemSpec, which: int) -> SystemSpec:
    """One of the wirings, with the other one's names as aliases."""
    if len(system.wirings) == 1:
        return system
    first, second = system.wirings
    if which == BY_LABELS:
        return with_aliases(first, aliases_for(first, second))
    _warn_of_lost_connections(system)
    return with_aliases(second, aliases_for(second, first))


def connect_alike(first: SystemSpec, second: SystemSpec) -> bool:
    """Whether two wirings differ only in their names."""
    return not _rewired(first, second, open_inputs_too=True)


def aliases_for(wiring: SystemSpec, other: SystemSpec) -> Aliases:
    """What the names of the other wiring stand for in this one, where this one lacks them."""
    shared = _shared_parts(wiring, other)
    own_origins = _origins(wiring, [own for own, _ in shared])
    other_origins = _origins(other, [twin for _, twin in shared])
    sources = [own.names[key] for own, _ in shared for key in _results(own)]
    taken, signals = wiring.signals, {}
    for name, shape in other.provided.items():
        entries = other_origins[name]
        number, start = divmod(int(entries[0]), _ORIGINS_PER_SIGNAL) if entries.size else (0, 0)
        if number > 0:
            source = sources[number - 1]
            if np.array_equal(own_origins[source][start : start + entries.size], entries):
                signals[name] = Alias(source, start, shape)

    # An open input stands for what its readers read here, if they agree on that.
    read_instead = defaultdict(set)
    for own, twin in shared:
        for key in _inputs(own):
            read_instead[twin.names[key]].add(own.names[key])
    for name, shape in other.inputs.items():
        if len(read_instead[name]) == 1:
            (source,) = read_instead[name]
            if fits(shape, taken[source]):
                signals[name] = Alias(source, 0, shape)

    states = zip(other.states, wiring.states, strict=True)
    return Aliases(
        signals={
            key: alias for key, alias in signals.items() if key not in taken and key[0] != "_"
        },
        states={key: state for key, state in states if key not in wiring.states},
    )


def _takes(wiring: SystemSpec, inputs: Mapping[str, ArrayLike], *, some: bool) -> bool:
    """Whether these are values for all the open inputs, or if that is enough, for ``some``."""
    for key, value in inputs.items():
        if key not in wiring.inputs:
            return False
        shape = as_floats(value, f"Input '{key}'").shape
        if shape and not fits(shape, wiring.inputs[key]):
            return False
    return some or len(inputs) == len(wiring.inputs)


def _warn_of_conflict(
    first: SystemSpec, second: SystemSpec, exported: Collection[str] | None
) -> None:
    """A run shows all its signals. An export shows its outputs, and the ``exported`` names."""
    shown = first.signals if exported is None else exported
    shared = _shared_parts(first, second)
    by_labels = _origins(first, [own for own, _ in shared])
    by_u_and_z = _origins(second, [twin for _, twin in shared])
    same_outputs = _joined(by_labels, first.outputs) == _joined(by_u_and_z, second.outputs)
    if rewired := _rewired(first, second, open_inputs_too=True):
        difference = f"the input of {listing(rewired)} would be another"
    elif ambiguous := [
        key
        for key in shown
        if key in by_labels and key in by_u_and_z
        if not np.array_equal(by_labels[key], by_u_and_z[key])
    ]:
        difference = f"the name {listing(ambiguous)} would stand for another signal"
    elif exported is not None and not same_outputs:
        difference = f"its outputs would be {listing(second.outputs)}, not {listing(first.outputs)}"
    else:
        return
    warn(
        f"'{first.name}' is wired by the labels of its python-control systems. Wired by u and z, "
        f"{difference}. For that wiring, wrap the systems in plants.from_control.",
        UserWarning,
    )


def _warn_of_lost_connections(system: SystemSpec) -> None:
    """For a system that is about to be used in its second wiring."""
    first, second = system.wirings[BY_LABELS], system.wirings[BY_U_AND_Z]
    if first is not second and (rewired := _rewired(first, second, open_inputs_too=False)):
        warn(
            f"'{system.name}' is used with the names u and z, so it is wired by those, and "
            f"{listing(rewired)} does not read what its labels say. To have it wired by its "
            f"labels, use those; its open inputs are then: {listing(first.inputs) or 'none'}.",
            UserWarning,
        )


def _rewired(first: SystemSpec, second: SystemSpec, *, open_inputs_too: bool) -> list[str]:
    """The blocks that read something else in the second wiring."""
    shared = _shared_parts(first, second)
    before = _origins(first, [own for own, _ in shared])
    after = _origins(second, [twin for _, twin in shared])
    found = []
    for own, twin in shared:
        for key in _inputs(own):
            origins, now = before[own.names[key]], after[twin.names[key]]
            if not open_inputs_too:
                connected = np.flatnonzero(origins[: now.size] > 0)
                origins, now = origins[connected], now[connected]
            if not np.array_equal(origins, now):
                found.append(f"'{own.block.name}'")
    return list(dict.fromkeys(found))


class _Pair(NamedTuple):
    """A block as it appears in each of two wirings."""

    own: Part
    twin: Part


def _shared_parts(wiring: SystemSpec, other: SystemSpec) -> list[_Pair]:
    """All the blocks but those that only gather and spread labelled entries.

    Most are the same object in both. One that a plant's wrapper has built for each wiring, perhaps
    in two sizes, is known by its name and the names of its signals.
    """
    in_both = {part.block for part in wiring.parts} & {part.block for part in other.parts}

    def identity(block: BlockSpec) -> Hashable:
        return block if block in in_both else (block.name, *block.shapes)

    twins = defaultdict(list)
    for part in other.parts:
        twins[identity(part.block)].append(part)
    return [
        _Pair(part, found.pop(0)) for part in wiring.parts if (found := twins[identity(part.block)])
    ]


def _origins(wiring: SystemSpec, shared: Sequence[Part]) -> dict[str, Ints]:
    """For each flat entry of each signal, a number for where it comes from.

    Each result of a shared block has a range of positive numbers, and the open inputs count down
    from −1. So the numbers of two wirings can be compared.
    """
    shapes = wiring.signals
    origins: dict[str, Ints] = {}
    sources = [part.names[key] for part in shared for key in _results(part)]
    for k, name in enumerate(sources, start=1):
        origins[name] = k * _ORIGINS_PER_SIGNAL + np.arange(math.prod(shapes[name]))
    count = 0
    for name, shape in wiring.inputs.items():
        origins[name] = -1 - count - np.arange(math.prod(shape))
        count += math.prod(shape)

    copies = {
        target: operation
        for part in wiring.parts
        for operation in operations_of(part)
        for target in operation.writes
        if target not in origins
    }

    def traced(name: str) -> Ints:
        if name not in origins:
            copy = copies[name]
            moved = (
                pattern(copy, name, source) @ traced(source) for _, source in dependencies(copy)
            )
            origins[name] = np.asarray(sum(moved), np.int64)
        return origins[name]

    return {name: traced(name) for name in shapes}


def _joined(origins: Mapping[str, Ints], names: Collection[str]) -> list[int]:
    return [int(entry) for name in names for entry in origins[name]]


def _results(part: Part) -> list[str]:
    return [*part.block.initial_state, *part.block.outputs]


def _inputs(part: Part) -> list[str]:
    return [key for key in part.block.shapes if key not in _results(part)]
