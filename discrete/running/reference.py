"""The solution that a run is measured against, if one can be had."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from discrete.engine.local_problem import LocalProblem
from dynsys.arguments import as_floats
from dynsys.errors import DynsysError, warn
from dynsys.problems import reference
from dynsys.problems.problem import Problem
from dynsys.problems.reference import NoOptimumError, Optimum, UnknownOptimumError
from dynsys.problems.routine import as_points

#: A point, or a function that gives one for an iteration.
Target = ArrayLike | Optimum | Callable[[int], ArrayLike]


class Reference(NamedTuple):
    """The optimum after each iteration."""

    at: Callable[[int], Optimum]
    moves: bool


def find_optimum(
    local: LocalProblem, given: Target | None, first: int
) -> tuple[Reference | None, str]:
    """The optimum from iteration ``first`` on, or else why there is none."""
    try:
        start = _optimum(local, given, first)
    except DynsysError as error:
        if given is not None:
            raise
        if isinstance(error, NoOptimumError) and local.comm.rank == 0:
            warn(f"{error} No run can solve it.")
        return None, str(error)
    if not (callable(given) or local.given.cost.spec.moments):
        return Reference(lambda k: start, False), ""

    def at(k: int) -> Optimum:
        try:
            return _optimum(local, given, k)
        except (NoOptimumError, UnknownOptimumError):
            return Optimum(np.full(start.x.shape, np.nan), np.nan)

    return Reference(at, True), ""


def _optimum(local: LocalProblem, given: Target | None, k: int) -> Optimum:
    problem, comm = local.given.at(k), local.comm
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
    value = problem.objective(points) if problem.cost.spec.has_value else np.nan
    one = x.shape == (problem.dimension,)
    return Optimum(x if one else points, value if local.whole else comm.total(value))
