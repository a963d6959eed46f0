"""The solution that a run is measured against, if one can be had."""

from typing import Any

import numpy as np

from discrete.engine.share import Share
from dynsys.arguments import as_floats
from dynsys.errors import DynsysError, warn
from dynsys.problems import reference
from dynsys.problems.problem import Problem
from dynsys.problems.reference import NoOptimumError, Optimum
from dynsys.problems.routine import as_points


def find_optimum(share: Share, given: Any) -> tuple[Optimum | None, str]:
    """The optimum, or else why there is none."""
    problem, team = share.given, share.team
    if given is None and share.whole:
        try:
            # A reordered copy has the same solution, and has already built what the run needs.
            same = type(problem) is Problem and team.size == 1 and not problem.private
            return (share.problem if same else problem).optimum(), ""
        except DynsysError as error:
            if isinstance(error, NoOptimumError) and team.rank == 0:
                warn(f"{error} No run can solve it.")
            return None, str(error)
    if given is None:
        plain = problem._is_plain
        small = problem.dimension <= reference.LARGEST_HESSIAN
        if not (plain and small) or (given := reference.newton(problem.cost, team.total)) is None:
            return None, "No rank holds the whole problem. If you know its solution, pass optimum=."
    x = as_floats(given.x if isinstance(given, Optimum) else given, "optimum")
    points = as_points(x, problem.agents, problem.dimension, "optimum")
    value = problem.objective(points) if problem.cost._has_value else np.nan
    one = x.shape == (problem.dimension,)
    return Optimum(x if one else points, value if share.whole else team.total(value)), ""
