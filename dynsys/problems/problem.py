"""The problem that flows and iterations share."""

import copy
from collections.abc import Sequence
from typing import Any, Self

from numpy.typing import ArrayLike

from dynsys.arguments import Ints, as_count, as_number
from dynsys.errors import DynsysError, InputError
from dynsys.problems import reference
from dynsys.problems.constraint import Constraint
from dynsys.problems.cost import Cost
from dynsys.problems.coupled.rows import violation_of
from dynsys.problems.optimum import NoOptimumError, Optimum, UnknownOptimumError
from dynsys.problems.penalties import L1, is_finite_everywhere
from dynsys.problems.ranks import Ranks
from dynsys.problems.regularizer import Regularizer
from dynsys.problems.routine import as_points
from dynsys.problems.sets import Box
from dynsys.problems.stacked import StackedRegularizers
from dynsys.problems.terms import ProblemSpec
from dynsys.tracing.calls import is_clock


class Problem:
    """Minimize Σ_i f_i(x) + r_i(x), subject to A_i x − b_i ∈ K_i for every agent i.

    Agent i knows only its own terms, and all must agree on x. With a ``coupling``, each agent has
    an x_i of its own instead, and they are tied by Σ_i (A_i x_i − b_i) ∈ K.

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
    coupling : Constraint, optional
        The constraint on the agents' sum, with the same cone for all. The solution depends on
        Σ b_i alone. A ``constraint`` then holds for each agent's own x_i.

    Attributes
    ----------
    agents, dimension : int
        The number of agents, and of components of x, private ones included.

    Examples
    --------
    Two generators with the costs x² and 2x² meet a demand of 3:

    >>> from dynsys import Problem, cones, costs
    >>> balance = cones.Constraint([[[1.0]], [[1.0]]], [[3.0], [0.0]], cones.Zero(1))
    >>> best = Problem(costs.Quadratic([[2.0], [4.0]]), coupling=balance).optimum()
    >>> print(best.x.ravel().round(4), best.prices.round(4))
    [2. 1.] [4.]
    """

    # Sweeps know a problem by its attributes, so these two appear in one only where they are used.
    coupling: Constraint | None = None
    _cached_confined: Cost | None = None

    def __init__(
        self,
        cost: Cost,
        *,
        regularizer: Regularizer | Sequence[Regularizer | None] | None = None,
        constraint: Constraint | None = None,
        private: int = 0,
        coupling: Constraint | None = None,
    ) -> None:
        if not isinstance(cost, Cost):
            raise InputError(
                f"cost must come from dynsys.costs, got {type(cost).__name__}. "
                "For functions of your own, use dynsys.costs.Custom."
            )
        self.cost, self.regularizer, self.constraint = cost, regularizer, constraint
        self.agents, self.dimension = cost.agents, cost.dimension
        self.private = as_count(private, "private", minimum=0)
        if coupling is not None:
            self.coupling = self._checked_coupling(coupling)
            self.private = self.dimension
        elif self.private >= self.dimension:
            raise InputError(
                f"private={private} leaves none of the {self.dimension} components to agree on. "
                "If a constraint on their sum ties the agents, give it as coupling=."
            )
        self._regularizers = None if regularizer is None else self._stack(regularizer)
        if constraint is not None:
            self._require_fit(constraint, "constraint")
        self._cached_optimum: Optimum | DynsysError | None = None
        self._cached_moments: dict[int, Self] = {}

    @property
    def spec(self) -> ProblemSpec["Problem"]:
        """Internal: what solvers need of it."""
        if self._cached_confined is None:
            self._cached_confined = self._confined_cost()
        terms = self._regularizers, self.constraint, self.private, self.coupling
        return ProblemSpec(self._cached_confined, *terms, self._take)

    def _confined_cost(self) -> Cost:
        if self._regularizers is None or is_finite_everywhere(self._regularizers):
            return self.cost
        return self.cost.spec.confined(self._regularizers.routine("prox"))

    def _require_fit(self, given: Constraint, name: str) -> None:
        if not isinstance(given, Constraint):
            raise InputError(
                f"{name} must be a dynsys.cones.Constraint, got {given!r:.60}. "
                "A set from dynsys.prox, such as a box, goes in regularizer=."
            )
        if (given.agents, given.dimension) != (self.agents, self.dimension):
            raise InputError(f"{given!r} does not fit {self.cost!r}.")

    def _checked_coupling(self, coupling: Constraint) -> Constraint:
        self._require_fit(coupling, "coupling")
        if self.private:
            raise InputError("With coupling=, all of x is each agent's own; leave private= out.")
        first, *others = coupling.spec.cones
        for i, cone in enumerate(others, start=1):
            if cone.spec != first.spec:
                raise InputError(
                    f"A coupling has one cone, but agent 0 has {first!r} and agent {i} {cone!r}. "
                    "Give an agent rows of zeros where it takes no part."
                )
        if not first.size:
            raise InputError("A coupling needs at least one row.")
        return coupling

    def _stack(self, given: Any) -> StackedRegularizers:
        if isinstance(given, list | tuple):
            if len(given) != self.agents:
                raise InputError(
                    f"regularizer lists {len(given)} terms, but needs one for each of the "
                    f"{self.agents} agents; None stands for no term."
                )
            # Under a coupling, a box lets each component have a step of its own.
            nothing = Box() if self.coupling else L1(0.0)
            given = [nothing if member is None else member for member in given]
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
        points = as_points(x, self.agents, self.dimension)
        return float(self.cost.value(points).sum() + self.spec.penalties(points).sum())

    def violation(self, x: ArrayLike) -> float:
        """Return the distance of Σ_i (A_i x_i − b_i) from the coupling's cone.

        The agents' own constraints are not in it: see ``constraint.violation``.

        Parameters
        ----------
        x : array_like, shape (agents, dimension) or (dimension,)
            A point for each agent, or one for all.
        """
        if self.coupling is None:
            raise InputError(
                "violation is that of a coupling, and this problem has none. For the agents' own "
                "constraints, use problem.constraint.violation(x)."
            )
        return violation_of(self.coupling, as_points(x, self.agents, self.dimension), Ranks())

    def optimum(self) -> Optimum:
        """Return the centralized solution, computed once.

        A smooth problem, or one whose agents share a regularizer, is solved to rounding. Others
        need CVXPY, from the extra ``cvxpy``, and are solved to about 1e-8 in the objective, which
        in a flat valley leaves x less certain.

        Returns
        -------
        Optimum
            ``x`` has shape (dimension,), or (agents, dimension) if there are private components
            or a coupling. ``value`` is the objective there, and ``prices`` those of a coupling.
            Of several minimizers, one is returned; of a cost that is not convex, a local one.

        Raises
        ------
        DynsysError
            If the problem is infeasible or unbounded, or CVXPY is needed and absent.
        """
        if self._cached_optimum is None:
            try:
                self._cached_optimum = reference.optimum_of(self.spec)
            except (NoOptimumError, UnknownOptimumError) as error:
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
            fixed._cached_confined = None
            self._cached_moments[place] = fixed
        return self._cached_moments[place]

    def _take(self, agents: Ints) -> "Problem":
        constraint = self.constraint and self.constraint.spec.take(agents)
        coupling = self.coupling and self.coupling.spec.take(agents)
        private = 0 if coupling else self.private
        cost = self.cost.spec.take(agents)
        taken = Problem(cost, constraint=constraint, private=private, coupling=coupling)
        taken.regularizer = self.regularizer
        taken._regularizers = self._regularizers and self._regularizers.take(agents)
        return taken

    def __repr__(self) -> str:
        parts = [repr(self.cost)]
        if self.regularizer is not None:
            single = isinstance(self.regularizer, Regularizer)
            parts.append(f"regularizer={self.regularizer if single else 'one per agent'}")
        parts += [repr(self.constraint)] if self.constraint else []
        if self.coupling:
            parts.append(f"coupling in {self.coupling.spec.cones[0]!r}")
        elif self.private:
            parts.append(f"private={self.private}")
        return f"{type(self).__name__}({', '.join(parts)})"


def require_problem(problem: object) -> Problem:
    """Return ``problem``, or say how to make one."""
    if not isinstance(problem, Problem):
        raise InputError(
            f"Expected a dynsys.Problem, got {problem!r:.60}. Wrap a cost as dynsys.Problem(cost)."
        )
    return problem
