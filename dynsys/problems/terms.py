"""What a problem gives the iterations, flows and reference solvers."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

from dynsys.arguments import Ints
from dynsys.problems.constraint import Constraint
from dynsys.problems.cost import Cost
from dynsys.problems.stacked import StackedRegularizers

_Owner = TypeVar("_Owner")


class ProblemSpec(NamedTuple, Generic[_Owner]):
    """``Problem.spec``: its terms, checked, with a regularizer for every agent or for none."""

    cost: Cost
    regularizers: StackedRegularizers | None
    constraint: Constraint | None
    private: int
    #: The problem of some of the agents, in that order.
    take: Callable[[Ints], _Owner]

    @property
    def is_plain(self) -> bool:
        """Whether it is the costs alone: no regularizer, constraint or private components."""
        return not (self.regularizers or self.constraint or self.private)
