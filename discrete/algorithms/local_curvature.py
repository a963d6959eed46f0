"""The curvature of a logistic cost at its optimum, which is often a tenth of the global bound."""

import weakref
from typing import NamedTuple

import numpy as np

from discrete.engine.local_problem import LocalProblem
from dynsys.arguments import Floats
from dynsys.problems.problem import Problem
from dynsys.problems.reference import rough_minimizer

_MOST_GAIN = 32  # by which the local constant may be below the global one


class LocalCurvature(NamedTuple):
    """Each agent's greatest, in the network's order, and the Hessian of the sum."""

    lipschitz: Floats
    hessian: Floats


_found: "weakref.WeakKeyDictionary[Problem, LocalCurvature | None]" = weakref.WeakKeyDictionary()


def local_curvature(local: LocalProblem, lipschitz: Floats) -> LocalCurvature | None:
    """None unless the loss saturates and the optimum is cheap to find."""
    if local.comm.size > 1:
        return _measure(local, lipschitz)
    if local.given not in _found:
        _found[local.given] = _measure(local, lipschitz)
    return _found[local.given]


def _measure(local: LocalProblem, lipschitz: Floats) -> LocalCurvature | None:
    problem, comm = local.problem.spec, local.comm
    rows, terms = problem.cost.spec.rows, problem.regularizers
    measure = rows.curvature_at if rows else None
    is_simple = not (problem.constraint or problem.private) and (not terms or terms.is_shared)
    kind = terms and (terms.members[0].operations.prox.__name__, terms.parameters[0].tobytes())
    everyone = comm.gather((is_simple and measure is not None, kind))
    if measure is None or set(everyone) != {(True, kind)}:
        return None
    if (x := rough_minimizer(problem, comm.total)) is None:
        return None
    own = local.to_caller(local.layout.agents, measure(x), whole=True)
    # An agent whose rows are all far from the boundary at the optimum is not so on the way there.
    raised = np.maximum(np.maximum(own, own.mean()), lipschitz / _MOST_GAIN)
    # Single precision hides the rounding in x, which depends on the number of processes.
    hessian = comm.total(problem.cost.spec.hessian(x.astype(np.float32).astype(np.float64)))
    return LocalCurvature(np.minimum(raised.astype(np.float32), lipschitz), hessian)
