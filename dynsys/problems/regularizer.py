"""The base class of regularizers, and the table that gives each agent its own."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np

from dynsys.arguments import Floats, Ints, as_floats, per_agent
from dynsys.errors import InputError
from dynsys.problems.routine import Function, Routine, compiled_if


class Operations(NamedTuple):
    """What a kind of regularizer does to one agent's point x, given its parameters p.

    Each is called as ``operation(p, x, step, out)``. The value goes in ``out[0]``.
    """

    prox: Function
    value: Function | None
    subgradient: Function | None = None


class Regularizer(ABC):
    """A convex term r_i with a cheap prox: a penalty, or a set that x must lie in.

    A parameter that is a number by nature (a weight, a radius) may be given per agent, shape
    (agents,). One that is a vector (a bound, a centre) has shape (d,), or (agents, d).
    """

    _operations: Operations
    _shown: dict[str, Any]

    @abstractmethod
    def _parameters(self, agents: int, d: int) -> list[Floats]:
        """Blocks of columns, each with one row for all agents or a row for each."""

    def _convex(self, cvxpy: Any, p: Floats, x: Any) -> tuple[Any, list[Any]] | None:
        """One agent's term and constraints for CVXPY; None if unknown."""
        return None

    def prox(self, x: Any, step: Any = 1.0) -> Floats:
        """Return the minimizer of r(z) + ‖z − x‖² / (2 step); for a set, the projection.

        Parameters
        ----------
        x : array_like, shape (d,) or (agents, d)
            A point, or one for each agent.
        step : float or array_like, shape (agents,), optional
            A positive step.
        """
        points = np.atleast_2d(as_floats(x, "x"))
        steps = per_agent(step, len(points), "step", sign="positive")
        return self._apply("prox", points, steps).reshape(np.shape(x))

    def value(self, x: Any) -> Floats:
        """Return the penalty at each point; a set adds nothing.

        Parameters
        ----------
        x : array_like, shape (d,) or (agents, d)
            A point, or one for each agent.
        """
        points = np.atleast_2d(as_floats(x, "x"))
        return self._apply("value", points, np.ones(len(points)))[:, 0].reshape(np.shape(x)[:-1])

    def _apply(self, operation: str, points: Floats, steps: Floats) -> Floats:
        if points.ndim != 2:
            raise InputError(f"x must have shape (d,) or (agents, d), got {points.shape}.")
        function, data = Table(self, len(points), points.shape[1]).routine(operation)
        out = np.zeros_like(points)
        function(data, points, steps, out, 0, len(points))
        return out

    def __repr__(self) -> str:
        def brief(value: Any) -> str:
            return (
                repr(np.asarray(value).tolist()) if np.size(value) <= 4 else f"<{np.shape(value)}>"
            )

        shown = ", ".join(f"{name}={brief(value)}" for name, value in self._shown.items())
        return f"{type(self).__name__}({shown})"


def as_columns(value: Floats, name: str, agents: int, columns: int, *, vector: bool) -> Floats:
    """Shape a parameter as (1 or agents, columns); one axis means components only if ``vector``."""
    table = value.reshape((1, -1) if vector else (-1, 1)) if value.ndim < 2 else value
    if table.ndim != 2 or len(table) not in (1, agents) or table.shape[1] not in (1, columns):
        single = f"({columns},) for all agents" if vector else f"({agents},) for one per agent"
        raise InputError(
            f"{name} has shape {value.shape}, but there are {agents} agents. Give one number, "
            f"shape {single}, or shape ({agents}, {columns})."
        )
    return np.broadcast_to(table, (len(table), columns))


class Table:
    """The regularizers of all agents: each has a kind, and a row of parameters."""

    def __init__(self, given: Regularizer | Sequence[Regularizer], agents: int, d: int) -> None:
        if isinstance(given, Regularizer):
            self.members, self.parameters = [given], _side_by_side(given._parameters(agents, d))
            self.kind = np.zeros(agents, np.int64)
            self.row = np.arange(agents, dtype=np.int64) % len(self.parameters)
            return
        rows = [_side_by_side(member._parameters(1, d))[0] for member in given]
        kinds = {member._operations: member for member in given}
        self.members = list(kinds.values())
        self.kind = np.array([list(kinds).index(member._operations) for member in given], np.int64)
        self.row = np.arange(agents, dtype=np.int64)
        self.parameters = np.zeros((agents, max(map(len, rows))))
        for i, (member, row) in enumerate(zip(given, rows, strict=True)):
            # A user's function is told which agent it serves.
            self.parameters[i, : len(row)] = i if hasattr(member, "_by_index") else row

    @property
    def is_shared(self) -> bool:
        """Whether all agents have the same regularizer."""
        return len(self.members) == 1 and bool((self.parameters == self.parameters[0]).all())

    def has(self, operation: str) -> bool:
        """Whether every agent's regularizer offers an operation."""
        return all(getattr(member._operations, operation) for member in self.members)

    def routine(self, operation: str) -> Routine:
        """A routine with the inputs x and step, shape (agents,)."""
        if not self.has(operation):
            raise InputError(f"This regularizer has no {operation}; pass it to prox.Custom.")
        functions = tuple(getattr(member._operations, operation) for member in self.members)
        return Routine(_each_agent(functions), (self.kind, self.row, self.parameters))

    def take(self, agents: Ints) -> Self:
        """The table of some of the agents."""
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
