"""The base class of regularizers."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, per_agent
from dynsys.errors import InputError
from dynsys.problems.routine import as_values
from dynsys.problems.spec import Cvxpy, CvxpyTerm, Operations, RegularizerSpec
from dynsys.problems.stacked import StackedRegularizers
from dynsys.tracing.traced import changes


class Regularizer(ABC):
    """A convex term r_i with a cheap prox: a penalty, or a set that x must lie in.

    A parameter that is a number by nature (a weight, a radius) may be given per agent, shape
    (agents,). One that is a vector (a bound, a centre) has shape (d,), or (agents, d).
    """

    _operations: Operations
    _shown: dict[str, Any]
    _by_index = False

    @abstractmethod
    def _parameters(self, agents: int, d: int) -> list[Floats]:
        """Blocks of columns, each with one row for all agents or a row for each."""

    def _convex(self, cvxpy: Cvxpy, p: Floats, x: Cvxpy) -> CvxpyTerm | None:
        """One agent's term and constraints for CVXPY; None if unknown."""
        return None

    @property
    def spec(self) -> RegularizerSpec:
        """Internal: what solvers need of it."""
        return RegularizerSpec(self._operations, self._parameters, self._convex, self._by_index)

    def prox(self, x: ArrayLike, step: ArrayLike = 1.0) -> Floats:
        """Return the minimizer of r(z) + ‖z − x‖² / (2 step); for a set, the projection.

        Parameters
        ----------
        x : array_like, shape (d,) or (agents, d)
            A point, or one for each agent.
        step : float or array_like, shape (agents,), optional
            A positive step.
        """
        points = np.atleast_2d(as_values(x, "x"))
        if changes(step):
            steps = np.broadcast_to(as_values(step, "step"), len(points))
        else:
            steps = per_agent(step, len(points), "step", sign="positive")
        return self._apply("prox", points, steps).reshape(np.shape(x))

    def value(self, x: ArrayLike) -> Floats:
        """Return the penalty at each point; a set adds nothing.

        Parameters
        ----------
        x : array_like, shape (d,) or (agents, d)
            A point, or one for each agent.
        """
        points = np.atleast_2d(as_values(x, "x"))
        return self._apply("value", points, np.ones(len(points)))[:, 0].reshape(np.shape(x)[:-1])

    def _apply(self, operation: str, points: Floats, steps: Floats) -> Floats:
        if points.ndim != 2:
            raise InputError(f"x must have shape (d,) or (agents, d), got {points.shape}.")
        routine = StackedRegularizers(self.spec, *points.shape).routine(operation)
        return routine.evaluate(len(points), points, steps, shape=points.shape)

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
