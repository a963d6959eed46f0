"""The solution that a run is measured against, if one can be had."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from discrete.engine.local_problem import LocalProblem
from dynsys.arguments import Floats, as_floats
from dynsys.errors import DynsysError, warn
from dynsys.problems import reference
from dynsys.problems.nearest import Nearest, is_strongly_convex, nearest_minimizer
from dynsys.problems.optimum import InfeasibleError, NoOptimumError, Optimum, UnknownOptimumError
from dynsys.problems.problem import Problem
from dynsys.problems.routine import as_points

#: A point, or a function that gives one for an iteration.
Target = ArrayLike | Optimum | Callable[[int], ArrayLike]
#: Beyond so many entries of x, CVXPY would take longer over a coupled problem than most runs do.
_MOST_COUPLED_ENTRIES = 20_000


class Reference(NamedTuple):
    """The optimum after each iteration."""

    at: Callable[[int], Optimum]
    moves: bool
    #: If there may be other minimizers: the one for a run that ends at these points.
    nearest: Callable[[Floats], Nearest] | None = None


class Measured(NamedTuple):
    """A reference, or else why there is none."""

    reference: Reference | None
    why_not: str = ""
    #: Whether that is because the coupling cannot be met.
    is_infeasible: bool = False


def find_optimum(local: LocalProblem, given: Target | None, first: int) -> Measured:
    """The optimum from iteration ``first`` on."""
    try:
        start = _optimum(local, given, first)
    except DynsysError as error:
        if given is not None:
            raise
        is_infeasible = isinstance(error, InfeasibleError) and bool(local.given.coupling)
        if isinstance(error, NoOptimumError) and local.comm.rank == 0 and not is_infeasible:
            warn(f"{error} No run can solve it.")
        return Measured(None, str(error), is_infeasible)
    if not (callable(given) or local.given.cost.spec.moments):
        nearest = None
        if given is None and not all(local.comm.gather(is_strongly_convex(local.problem.spec))):
            total = None if local.whole else local.comm.total
            nearest = partial(nearest_minimizer, local.given, start, total=total)
        return Measured(Reference(lambda k: start, False, nearest))

    def at(k: int) -> Optimum:
        try:
            return _optimum(local, given, k)
        except (NoOptimumError, UnknownOptimumError):
            return Optimum(np.full(start.x.shape, np.nan), np.nan)

    return Measured(Reference(at, True))


def _optimum(local: LocalProblem, given: Target | None, k: int) -> Optimum:
    problem, comm = local.given.at(k), local.comm
    is_large = local.layout.agents.total * problem.dimension > _MOST_COUPLED_ENTRIES
    if given is None and problem.coupling and is_large:
        raise UnknownOptimumError(
            "The problem is large. To solve it centrally all the same, pass "
            "optimum=problem.optimum()."
        )
    if given is None and local.whole:
        # A reordered copy has the same solution, and has already built what the run needs.
        same = type(problem) is Problem and comm.size == 1 and not problem.private
        return (local.problem.at(k) if same else problem).optimum()
    if given is None:
        plain = problem.spec.is_plain
        small = problem.dimension <= reference.LARGEST_HESSIAN
        if not (plain and small) or (given := reference.newton(problem.cost, comm.total)) is None:
            raise UnknownOptimumError(
                "No rank holds the whole problem. If you know its solution, pass optimum=."
            )
    point = given(k) if callable(given) else given
    x = as_floats(point.x if isinstance(point, Optimum) else point, "optimum")
    points = as_points(x, problem.agents, problem.dimension, "optimum")
    value = problem.spec.objective(points)
    one = x.shape == (problem.dimension,)
    return Optimum(x if one else points, value if local.whole else comm.total(value))
