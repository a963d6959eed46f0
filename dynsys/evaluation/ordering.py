"""The order in which operations must run, and the refusal of algebraic loops."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

import numpy as np
from numpy.typing import NDArray

from dynsys.arguments import Shape
from dynsys.errors import InputError
from dynsys.evaluation.operations import Operation, pattern
from dynsys.evaluation.spec import Delay, StiffPart

Masks = dict[str, NDArray[np.bool_]]


def in_order(operations: list[Operation], shapes: Mapping[str, Shape]) -> list[Operation]:
    """Each operation after those that it reads from.

    A solve whose offset depends on its own state is left out. Where signals depend on each other
    but their entries do not, some operations appear more than once.
    """
    order, cyclic = _sort(operations)
    if not cyclic:
        return [operations[k] for k in order]
    last = max(order)
    if operations[last].role == "solve" and not isinstance(operations[last].action, StiffPart):
        return in_order(operations[:last] + operations[last + 1 :], shapes)
    return _by_entries(operations, shapes)


def needed_for(names: Iterable[str], ordered: list[Operation]) -> list[Operation]:
    """Those of the ordered operations on which the named signals depend."""
    wanted, kept = set(names), []
    for operation in reversed(ordered):
        if wanted.intersection(operation.writes):
            wanted.update(operation.reads)
            kept.append(operation)
    return kept[::-1]


def in_a_cycle(operations: list[Operation]) -> list[Operation]:
    """The operations of one cycle of dependence; none if there is no cycle."""
    order, cyclic = _sort(operations)
    return [operations[k] for k in order] if cyclic else []


def _sort(operations: list[Operation]) -> tuple[list[int], bool]:
    """The indices in order of dependence, or those of a cycle; and whether it is a cycle."""
    writers = defaultdict(list)
    for k, operation in enumerate(operations):
        for key in operation.writes:
            writers[key].append(k)
    needs = {k: [j for key in op.reads for j in writers[key]] for k, op in enumerate(operations)}
    try:
        return list(TopologicalSorter(needs).static_order()), False
    except CycleError as error:
        return error.args[1], True


def _by_entries(operations: list[Operation], shapes: Mapping[str, Shape]) -> list[Operation]:
    """Run an operation whenever that makes more entries known. Unknown ones read as zero."""
    unknown = {key: np.ones(math.prod(shapes[key]), bool) for op in operations for key in op.writes}
    for solve in operations:
        if isinstance(solve.action, StiffPart):  # it moves only some entries of its states
            for key, rows in zip(solve.writes, solve.action.rows.values(), strict=True):
                unknown[key] = np.isin(np.arange(unknown[key].size), rows)
    signals = [op for op in operations if op.role in ("output", "copy")]
    ordered = [op._replace(role="clear", action=None, reads=()) for op in signals]
    pending = list(operations)
    while pending:
        ready = [op for op in pending if not any(np.any(unknown.get(key)) for key in op.reads)]
        gains = ((op, _newly_known(op, unknown)) for op in ready or pending)
        operation, gain = next((pair for pair in gains if ready or pair[1]), (None, {}))
        if operation is None:
            if solves := [op for op in pending if op.role == "solve"]:
                return in_order([op for op in operations if op is not solves[-1]], shapes)
            raise _loop_error(in_a_cycle(pending))
        ordered.append(operation)
        for key, entries in gain.items():
            unknown[key] &= ~entries
        if ready:
            pending = [op for op in pending if op is not operation]
    return ordered


def _newly_known(operation: Operation, unknown: Masks) -> Masks:
    """The unknown entries that an operation would get right if it ran now."""
    sources = [key for key in operation.reads if np.any(unknown.get(key))]
    if sources and operation.role not in ("output", "copy"):
        return {}
    gain = {}
    for target in operation.writes:
        entries = unknown[target].copy()
        if isinstance(operation.action, Delay) and operation.role == "copy":
            entries &= operation.action.seconds == 0
        elif isinstance(operation.action, Delay):
            entries &= operation.action.seconds > 0
        for source in sources:
            entries &= pattern(operation, target, source) @ unknown[source].astype(float) == 0
        if entries.any():
            gain[target] = entries
    return gain


def _loop_error(cycle: list[Operation]) -> InputError:
    links = [
        f"'{before.part.block.name}' -> {next(key for key in before.writes if key in after.reads)}"
        for before, after in itertools.pairwise(cycle)
    ]
    path = " -> ".join([*links, f"'{cycle[0].part.block.name}'"])
    if any(operation.role == "initial" for operation in cycle):
        return InputError(
            f"The initial states depend on each other: {path}. Give one a value, with x0=."
        )
    return InputError(
        f"Algebraic loop: {path}. Each of these blocks passes its input straight to its output. "
        "Put a state or a delay in the loop, such as plants.Lag or plants.Delayed."
    )
