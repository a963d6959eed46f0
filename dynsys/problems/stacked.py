"""The regularizers of all agents as one routine, though they may differ in kind."""

import copy
from functools import cache
from typing import Any, Self

import numpy as np

from dynsys.arguments import Floats, Ints
from dynsys.errors import InputError
from dynsys.problems.routine import Function, Routine, compiled_if
from dynsys.problems.spec import RegularizerSpec


class StackedRegularizers:
    """Each agent has a ``kind`` among the ``members``, and a ``row`` of the ``parameters``."""

    def __init__(self, given: RegularizerSpec | list[RegularizerSpec], agents: int, d: int) -> None:
        if isinstance(given, RegularizerSpec):
            self.members, self.parameters = [given], _side_by_side(given.parameters(agents, d))
            self.kind = np.zeros(agents, np.int64)
            self.row = np.arange(agents, dtype=np.int64) % len(self.parameters)
            return
        rows = [_side_by_side(member.parameters(1, d))[0] for member in given]
        kinds = {member.operations: member for member in given}
        self.members = list(kinds.values())
        self.kind = np.array([list(kinds).index(member.operations) for member in given], np.int64)
        self.row = np.arange(agents, dtype=np.int64)
        self.parameters = np.zeros((agents, max(map(len, rows))))
        for i, (member, row) in enumerate(zip(given, rows, strict=True)):
            # A user's function is told which agent it serves.
            self.parameters[i, : len(row)] = i if member.by_index else row

    @property
    def is_shared(self) -> bool:
        """Whether all agents have the same regularizer."""
        return len(self.members) == 1 and bool((self.parameters == self.parameters[0]).all())

    def routine(self, operation: str) -> Routine:
        """A routine with the inputs x and step, shape (agents,)."""
        functions = tuple(getattr(member.operations, operation) for member in self.members)
        if not all(functions):
            raise InputError(f"This regularizer has no {operation}; pass it to prox.Custom.")
        return Routine(_each_agent(functions), (self.kind, self.row, self.parameters))

    def take(self, agents: Ints) -> Self:
        """Those of some of the agents."""
        taken = copy.copy(self)
        taken.kind, taken.row = self.kind[agents], self.row[agents]
        return taken


def _side_by_side(blocks: list[Floats]) -> Floats:
    rows = max(map(len, blocks))
    return np.ascontiguousarray(np.hstack([np.broadcast_to(b, (rows, b.shape[1])) for b in blocks]))


@cache
def _by_kind(functions: tuple[Function, ...]) -> Function:
    first = functions[0]
    rest = _by_kind(functions[1:]) if functions[1:] else None

    @compiled_if(functions, forceinline=True)
    def only(kind: int, p: Floats, x: Floats, step: float, out: Floats) -> None:
        first(p, x, step, out)

    if rest is None:
        return only

    @compiled_if(functions)
    def choose(kind: int, p: Floats, x: Floats, step: float, out: Floats) -> None:
        if kind == 0:
            first(p, x, step, out)
        else:
            rest(kind - 1, p, x, step, out)

    return choose


@cache
def _each_agent(functions: tuple[Function, ...]) -> Function:
    apply = _by_kind(functions)

    @compiled_if(functions)
    def each(data: Any, x: Floats, step: Floats, out: Floats, start: int, stop: int) -> None:
        kind, row, parameters = data
        for i in range(start, stop):
            apply(kind[i], parameters[row[i]], x[i], step[i], out[i])

    return each
