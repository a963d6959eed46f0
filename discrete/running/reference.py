"""The solution that a run is measured against, if one can be had."""

import numpy as np
from numpy.typing import ArrayLike

from discrete.engine.local_problem import LocalProblem
from dynsys.arguments import as_floats
from dynsys.errors import DynsysError, warn
from dynsys.problems import reference
from dynsys.problems.problem import Problem
from dynsys.problems.reference import NoOptimumError, Optimum
from dynsys.problems.routine import as_points


def find_optimum(
    local: LocalProblem, given: ArrayLike | Optimum | None
) -> tuple[Optimum | None, str]:
    """The optimum, or else why there is none."""
    problem, comm = local.given, local.comm
    if given is None and local.whole:
        try:
            # A reordered copy has the same solution, and has already built what the run needs.
            same = type(problem) is Problem and comm.size == 1 and not problem.private
            return (local.problem if same else problem).optimum(), ""
        except DynsysError as error:
            if isinstance(error, NoOptimumError) and comm.rank == 0:
                warn(f"{error} No run can solve it.")
            return None, str(error)
    if given is None:
        plain = problem.spec.is_plain
        small = problem.dimension <= reference.LARGEST_HESSIAN
        if not (plain and small) or (given := reference.newton(problem.cost, comm.total)) is None:
            return None, "No rank holds the whole problem. If you know its solution, pass optimum=."
    x = as_floats(given.x if isinstance(given, Optimum) else given, "optimum")
    points = as_points(x, problem.agents, problem.dimension, "optimum")
    value = problem.objective(points) if problem.cost.spec.has_value else np.nan
    one = x.shape == (problem.dimension,)
    return Optimum(x if one else points, value if local.whole else comm.total(value)), ""
