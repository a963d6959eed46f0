"""The problem that flows and iterations share."""

import copy
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Ints, as_count, as_number, frozen
from dynsys.errors import DynsysError, InputError
from dynsys.problems import reference
from dynsys.problems.constraint import Constraint
from dynsys.problems.cost import Cost
from dynsys.problems.penalties import L1
from dynsys.problems.reference import Optimum
from dynsys.problems.regularizer import Regularizer
from dynsys.problems.routine import as_points
from dynsys.problems.stacked import StackedRegularizers
from dynsys.problems.terms import ProblemSpec
from dynsys.tracing.calls import is_clock


class Problem:
    """Minimize Σ_i f_i(x) + r_i(x), subject to A_i x − b_i ∈ K_i for every agent i.

    Agent i knows only its own terms, and all must agree on x.

    Parameters
    ----------
    cost : Cost
        The f_i, from `dynsys.costs`.
    regularizer : Regularizer or list, optional
        The r_i, from `dynsys.prox`: one for all, or a list with one, or None, for each agent.
    constraint : Constraint, optional
        The conic constraints, from `dynsys.cones`.
    private : int, optional
        This many last components of x are each agent's own, and need not agree. An agent
        that needs fewer leaves the rest out of its cost and constraint.

    Attributes
    ----------
    agents, dimension : int
        The number of agents, and of components of x, private ones included.
    """

    def __init__(
        self,
        cost: Cost,
        *,
        regularizer: Regularizer | Sequence[Regularizer | None] | None = None,
        constraint: Constraint | None = None,
        private: int = 0,
    ) -> None:
        if not isinstance(cost, Cost):
            raise InputError(
                f"cost must come from dynsys.costs, got {type(cost).__name__}. "
                "For functions of your own, use dynsys.costs.Custom."
            )
        self.cost, self.regularizer, self.constraint = cost, regularizer, constraint
        self.agents, self.dimension = cost.agents, cost.dimension
        self.private = as_count(private, "private", minimum=0)
        if self.private >= self.dimension:
            raise InputError(
                f"private={private} leaves none of the {self.dimension} components to agree on."
            )
        self._regularizers = None if regularizer is None else self._stack(regularizer)
        if constraint is not None:
            if not isinstance(constraint, Constraint):
                raise InputError(
                    f"constraint must be a dynsys.cones.Constraint, got {constraint!r:.60}. "
                    "A set from dynsys.prox, such as a box, goes in regularizer=."
                )
            if (constraint.agents, constraint.dimension) != (self.agents, self.dimension):
                raise InputError(f"{constraint!r} does not fit {cost!r}.")
        self._cached_optimum: Optimum | DynsysError | None = None
        self._cached_moments: dict[int, Self] = {}

    @property
    def spec(self) -> ProblemSpec["Problem"]:
        """Internal: what solvers need of it."""
        return ProblemSpec(self.cost, self._regularizers, self.constraint, self.private, self._take)

    def _stack(self, given: Any) -> StackedRegularizers:
        if isinstance(given, list | tuple):
            if len(given) != self.agents:
                raise InputError(
                    f"regularizer lists {len(given)} terms, but needs one for each of the "
                    f"{self.agents} agents; None stands for no term."
                )
            given = [L1(0.0) if member is None else member for member in given]
        for member in given if isinstance(given, list) else [given]:
            if not isinstance(member, Regularizer):
                raise InputError(
                    f"regularizer must come from dynsys.prox, got {member!r:.60}. "
                    "For a function of your own, use dynsys.prox.Custom."
                )
        specs = [member.spec for member in given] if isinstance(given, list) else given.spec
        return StackedRegularizers(specs, self.agents, self.dimension)

    def objective(self, x: ArrayLike) -> float:
        """Return Σ_i f_i(x_i) + r_i(x_i). Sets and constraints add nothing.

        Parameters
        ----------
        x : array_like, shape (agents, dimension) or (dimension,)
            A point for each agent, or one for all.
        """
        m, penalty = self.agents, 0.0
        points = as_points(x, m, self.dimension)
        if regularizers := self.spec.regularizers:
            values = regularizers.routine("value").evaluate(m, points, np.ones(m), shape=(m, 1))
            penalty = values.sum()
        return float(self.cost.value(points).sum() + penalty)

    def optimum(self) -> Optimum:
        """Return the centralized solution, computed once.

        A smooth problem, or one whose agents share a regularizer, is solved to rounding. Others
        need CVXPY, from the extra ``cvxpy``, and are solved to about 1e-8 in the objective, which
        in a flat valley leaves x less certain.

        Returns
        -------
        Optimum
            ``x`` has shape (dimension,), or (agents, dimension) if there are private components.
            ``value`` is the objective there. Of several minimizers, one is returned.

        Raises
        ------
        DynsysError
            If the problem is infeasible or unbounded, or CVXPY is needed and absent.
        """
        if self._cached_optimum is None:
            try:
                x = reference.minimizer(self.spec)
                value = self.objective(x) if self.cost.spec.has_value else np.nan
                self._cached_optimum = Optimum(frozen(x), value)
            except (reference.NoOptimumError, reference.UnknownOptimumError) as error:
                self._cached_optimum = error
        if isinstance(self._cached_optimum, DynsysError):
            raise self._cached_optimum.with_traceback(None)
        return self._cached_optimum

    def at(self, time: float) -> Self:
        """Return the problem of one moment, if the cost is `costs.Moving`; else itself.

        Parameters
        ----------
        time : float
            In iterations, or for a flow in seconds.
        """
        if (moments := self.cost.spec.moments) is None or is_clock(time):
            return self  # in a traced function, the cost itself follows the clock
        place = moments.place(as_number(time, "time"))
        if place not in self._cached_moments:
            fixed: Self = copy.copy(self)
            fixed.cost, fixed._cached_optimum = moments.costs[place], None
            self._cached_moments[place] = fixed
        return self._cached_moments[place]

    def _take(self, agents: Ints) -> "Problem":
        constraint = self.constraint and self.constraint.spec.take(agents)
        taken = Problem(self.cost.spec.take(agents), constraint=constraint, private=self.private)
        taken.regularizer = self.regularizer
        taken._regularizers = self._regularizers and self._regularizers.take(agents)
        return taken

    def __repr__(self) -> str:
        parts = [repr(self.cost)]
        if self.regularizer is not None:
            single = isinstance(self.regularizer, Regularizer)
            parts.append(f"regularizer={self.regularizer if single else 'one per agent'}")
        parts += [repr(self.constraint)] if self.constraint else []
        parts += [f"private={self.private}"] if self.private else []
        return f"{type(self).__name__}({', '.join(parts)})"


def require_problem(problem: object) -> Problem:
    """Return ``problem``, or say how to make one."""
    if not isinstance(problem, Problem):
        raise InputError(
            f"Expected a dynsys.Problem, got {problem!r:.60}. Wrap a cost as dynsys.Problem(cost)."
        )
    return problem
