"""The curvature of the agents' costs, with the same bits on any number of processes."""

import weakref
from typing import NamedTuple

import numpy as np

from discrete.engine.local_problem import LocalProblem
from dynsys.arguments import Floats
from dynsys.problems.problem import Problem
from dynsys.problems.ranks import ExactSum
from dynsys.problems.reference import rough_minimizer

#: How far below its global bound L_i may be taken at the optimum. Found by trial.
_MAX_LIPSCHITZ_REDUCTION = 32
_known_hessians: "weakref.WeakKeyDictionary[Problem, Floats]" = weakref.WeakKeyDictionary()


def hessian_at_origin(local: LocalProblem) -> Floats:
    """That of Σ f_i, for a smooth cost."""
    if local.comm.size == 1 and local.given in _known_hessians:
        return _known_hessians[local.given]
    cost, agents = local.problem.spec.cost, local.layout.agents.total
    bound = float(local.gathered(cost.lipschitz).max())
    total = ExactSum(bound, agents, (cost.dimension, cost.dimension))
    for _, hessians in cost.spec.hessians():
        total.add(hessians)
    _known_hessians[local.given] = total.value(local.ranks)
    return _known_hessians[local.given]


class CurvatureAtOptimum(NamedTuple):
    """Each agent's greatest, in the network's order, and the Hessian of the sum."""

    lipschitz: Floats
    hessian: Floats


_known_curvatures: "weakref.WeakKeyDictionary[Problem, CurvatureAtOptimum | None]" = (
    weakref.WeakKeyDictionary()
)


def curvature_at_optimum(local: LocalProblem, lipschitz: Floats) -> CurvatureAtOptimum | None:
    """That of a logistic cost there is often a tenth of the global bound.

    None unless the loss saturates and the optimum is cheap to find.
    """
    if local.comm.size > 1:
        return _measure_curvature(local, lipschitz)
    if local.given not in _known_curvatures:
        _known_curvatures[local.given] = _measure_curvature(local, lipschitz)
    return _known_curvatures[local.given]


def _measure_curvature(local: LocalProblem, lipschitz: Floats) -> CurvatureAtOptimum | None:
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
    own = local.gathered(measure(x))
    # An agent whose rows are all far from the boundary at the optimum is not so on the way there.
    raised = np.maximum(np.maximum(own, own.mean()), lipschitz / _MAX_LIPSCHITZ_REDUCTION)
    # Single precision hides the rounding in x, which depends on the number of processes.
    hessian = comm.total(problem.cost.spec.hessian(x.astype(np.float32).astype(np.float64)))
    return CurvatureAtOptimum(np.minimum(raised.astype(np.float32), lipschitz), hessian)
