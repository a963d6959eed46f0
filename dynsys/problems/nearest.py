"""The minimizer that a run is to be measured against, where a problem has more than one."""

import weakref
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dynsys.arguments import Floats
from dynsys.problems import reference
from dynsys.problems.optimum import Optimum
from dynsys.problems.problem import Problem
from dynsys.problems.terms import ProblemSpec

TIED = "The minimizer is not unique, and distances are to one near the end of the run."
BETTER = (
    "The cost is not convex: optimum() gives a worse point than the minimum near the end of the "
    "run, so distances are to that minimum."
)
WORSE = "The cost is not convex, and the run has ended near a local minimum above the optimum."

#: Shares of the size of x. Two minimizers that differ by less are one, as CVXPY is no better.
_SAME = 1e-5
_NUDGE = 1e-3  # far above that, and mostly within a set of minimizers
_SAME_VALUE = 1e-9  # of the size of the terms
_is_unique: "weakref.WeakKeyDictionary[Problem, bool]" = weakref.WeakKeyDictionary()


class Nearest(NamedTuple):
    """What to measure against, and a sentence on that if it is of note."""

    optimum: Optimum
    note: str = ""


def is_strongly_convex(problem: ProblemSpec[Any]) -> bool:
    """Whether its constants show that the minimizer is unique."""
    curves = problem.cost.strong_convexity > 0
    return bool(curves.all() if problem.private else curves.any())


def nearest_minimizer(
    problem: Problem, best: Optimum, x: Floats, total: Callable[[Any], Any] | None = None
) -> Nearest:
    """For agents that have ended at the rows of x, where ``best`` is the problem's optimum.

    ``total`` sums over the processes, if each holds a part of a problem that is the costs alone.
    """
    spec, summed = problem.spec, total or (lambda part: part)
    shared = problem.dimension - problem.private
    end = x.copy()
    end[:, :shared] = summed(x[:, :shared].sum(axis=0)) / summed(len(x))
    end = end if problem.private else end[0]
    size = float(np.linalg.norm(best.x) or np.linalg.norm(end))

    def is_other(point: Floats) -> bool:
        return bool(np.linalg.norm(point - best.x) > _SAME * size)

    def other_near(start: Floats) -> Floats | None:
        if total:
            found = reference.newton(spec.cost, total, start)
        else:
            found = reference.minimizer_near(spec, start)
        return found if found is not None and is_other(found) else None

    if not (np.isfinite(end).all() and is_other(end)):
        return Nearest(best)
    if spec.cost.spec.is_convex and not total:
        if problem not in _is_unique:
            nudge = np.random.default_rng(0).standard_normal(end.shape)
            nudge *= _NUDGE * size / np.linalg.norm(nudge)
            _is_unique[problem] = all(other_near(best.x + s * nudge) is None for s in (1, -1))
        if _is_unique[problem]:
            return Nearest(best)
    if (found := other_near(end)) is None:
        return Nearest(best)
    other = Optimum(found, summed(spec.objective(found)))
    rise = 0.0 if spec.cost.spec.is_convex else _relative_rise(spec, best.x, found, summed)
    if rise > _SAME_VALUE:
        return Nearest(best, WORSE)
    return Nearest(other, BETTER if rise < -_SAME_VALUE else TIED)


def _relative_rise(
    problem: ProblemSpec[Any], start: Floats, end: Floats, total: Callable[[Any], Any]
) -> float:
    """How much higher the objective is at the end, against the sizes of its terms on the way."""
    from scipy.integrate import quad_vec

    cost, shape = problem.cost, (problem.cost.agents, problem.cost.dimension)
    first, last = (np.broadcast_to(point, shape).copy() for point in (start, end))

    def slopes(share: float) -> Floats:
        each = (cost.gradient(first + share * (last - first)) * (last - first)).sum(axis=1)
        return np.asarray(total(np.array([each.sum(), np.abs(each).sum()])))

    rise, variation = quad_vec(slopes, 0.0, 1.0, epsrel=_SAME_VALUE / 10, limit=50)[0]
    if cost.spec.has_value:
        values = cost.value(first), cost.value(last)
        rise, variation = (
            total((values[1] - values[0]).sum()),
            variation + total(np.abs(values).sum()),
        )
    penalties = total((problem.penalties(last) - problem.penalties(first)).sum())
    return float((rise + penalties) / (variation + abs(penalties) or 1.0))
