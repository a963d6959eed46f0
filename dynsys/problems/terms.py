"""What a problem gives the iterations, flows and reference solvers."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from dynsys.arguments import Floats, Ints
from dynsys.problems.constraint import Constraint
from dynsys.problems.cost import Cost
from dynsys.problems.routine import as_points, nearest_points
from dynsys.problems.stacked import StackedRegularizers

_Owner = TypeVar("_Owner")


class ProblemSpec(NamedTuple, Generic[_Owner]):
    """``Problem.spec``: its terms, checked, with a regularizer for every agent or for none.

    ``cost`` is for probes: it never calls a user's function outside the agent's set. With a
    coupling, all components are ``private``.
    """

    cost: Cost
    regularizers: StackedRegularizers | None
    constraint: Constraint | None
    private: int
    coupling: Constraint | None
    #: The problem of some of the agents, in that order.
    take: Callable[[Ints], _Owner]

    @property
    def is_plain(self) -> bool:
        """Whether it is the costs alone: no regularizer, constraint or private components."""
        return not (self.regularizers or self.constraint or self.private)

    def nearest(self, x: Floats) -> Floats:
        """Each agent's row, moved to the nearest point of its set."""
        if self.regularizers is None:
            return x
        return nearest_points(self.regularizers.routine("prox"), x)

    def objective(self, x: Floats) -> float:
        """Σ f_i + r_i, at a point for each agent or one for all; NaN if the cost has no values."""
        if not self.cost.spec.has_value:
            return np.nan
        points = as_points(x, self.cost.agents, self.cost.dimension)
        return float(self.cost.value(points).sum() + self.penalties(points).sum())

    def penalties(self, x: Floats) -> Floats:
        """r_i(x_i) for each agent; a set adds nothing."""
        m = len(x)
        if self.regularizers is None:
            return np.zeros(m)
        return self.regularizers.routine("value").evaluate(m, x, np.ones(m), shape=(m, 1))[:, 0]
