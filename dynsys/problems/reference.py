"""Centralized solutions, against which the agents' answers are measured."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dynsys.arguments import Floats, frozen
from dynsys.errors import DynsysError
from dynsys.problems.cone import in_cones
from dynsys.problems.cost import Cost
from dynsys.problems.coupled.program import CoupledProgram, solve_coupled
from dynsys.problems.optimality import Optimality, newton_move
from dynsys.problems.optimum import CoupledOptimum, Optimum, UnknownOptimumError
from dynsys.problems.programs import (
    INFEASIBLE,
    OPAQUE,
    load_cvxpy,
    regularizer_terms,
    solve_program,
)
from dynsys.problems.terms import ProblemSpec

#: Above this dimension no Hessian is formed.
LARGEST_HESSIAN = 1500
#: The pull toward a given start, as a share of the problem's own curvature: weak enough to leave
#: the set of minimizers only slightly, and far above the solver's errors.
_PULL = 1e-3
#: Each proximal step cuts the distance from a minimizer to about that share, so few are needed.
_MOST_PROXIMAL_STEPS = 10
_AT_REST = 1e-7  # of the size of x; ten times CVXPY's error in a direction so weakly held


def optimum_of(problem: ProblemSpec[Any]) -> Optimum:
    """Solve a problem by the most accurate method that applies."""
    cost = problem.cost
    if cost.spec.moments:
        raise UnknownOptimumError("The cost moves; problem.at(time).optimum() is that of a moment.")
    if cost.spec.is_random(np.zeros(cost.dimension)):
        raise UnknownOptimumError(
            "The gradient is random, so no optimum can be computed from it. If you know it, pass "
            "it to discrete.solve as optimum=."
        )
    if problem.coupling:
        x, prices = solve_coupled(problem)
        return CoupledOptimum(frozen(x), problem.objective(x), frozen(prices))
    found = _by_gradients(problem, None)
    x = _by_cvxpy(problem, None) if found is None else found
    return Optimum(frozen(x), problem.objective(x))


def minimizer_near(problem: ProblemSpec[Any], start: Floats) -> Floats | None:
    """The minimizer at which a centralized method ends from ``start``; None if it finds none."""
    if not problem.coupling and (found := _by_gradients(problem, start)) is not None:
        return found
    try:
        program = CoupledProgram(problem, start) if problem.coupling else None
        for _ in range(_MOST_PROXIMAL_STEPS):
            x = program.solve(start, _PULL).x if program else _by_cvxpy(problem, start)
            if np.linalg.norm(x - start) <= _AT_REST * np.linalg.norm(x):
                return x
            start = x
    except DynsysError:
        pass
    return None


def _by_gradients(problem: ProblemSpec[Any], start: Floats | None) -> Floats | None:
    """To rounding, if Newton's method or the proximal gradient method applies."""
    cost, regularizers, x = problem.cost, problem.regularizers, None
    if problem.private:
        return None
    if regularizers is None and cost.dimension <= LARGEST_HESSIAN:
        x = newton(cost, start=start)
    if problem.constraint:  # one that is not active need not cost accuracy
        return None if x is None or problem.constraint.violation(x).any() else x
    if x is None and (regularizers is None or regularizers.is_shared):
        x = _proximal_gradient(problem, start)
    return x


def newton(
    cost: Cost, total: Callable[[Any], Any] = lambda part: part, start: Floats | None = None
) -> Floats | None:
    """Minimize Σ f_i from its gradients; None if that fails. ``total`` sums over processes."""

    def slope(x: Floats) -> tuple[Floats, float]:
        each = cost.gradient(x)
        # Summing along the contiguous axis is pairwise, and so keeps its accuracy.
        return total(np.ascontiguousarray(each.T).sum(axis=1)), total(np.abs(each).sum())

    x: Floats = np.zeros(cost.dimension)
    g, first = slope(x)
    if start is not None:  # at a minimizer the gradients may be too small to give a scale
        x, (g, size) = start, slope(start)
        first += size
    for _ in range(100):
        if not np.isfinite(g).all():
            return None
        hessian = total(cost.spec.hessian(x))
        move = newton_move(hessian, g)
        unexplained = g + hessian @ move
        if np.abs(unexplained).sum() > 1e-9 * first:
            move -= unexplained * max(1.0, np.linalg.norm(x)) / np.linalg.norm(unexplained)
        elif np.linalg.norm(move) <= 1e-13 * np.linalg.norm(x) or np.abs(g).sum() <= 1e-30 * first:
            return x + move if np.linalg.norm(move) <= 1e-6 * np.linalg.norm(x) + 1e-300 else None
        before = g
        for _ in range(60):  # back off until the step no longer overshoots the line's minimum
            g, size = slope(x + move)
            if g @ move <= -1e-3 * (before @ move) or np.abs(g).sum() <= 1e-14 * size:
                break
            move /= 2
        x = x + move
        small = np.linalg.norm(move) <= 1e-6 * np.linalg.norm(x)
        if np.abs(g).sum() <= 1e-15 * size or (small and np.abs(before).sum() <= 1e-12 * size):
            return np.asarray(x)
    # In a flat valley, rounding keeps the steps from getting any shorter.
    is_level = np.abs(g).sum() <= 1e-13 * first
    return (
        x
        if is_level and np.linalg.norm(newton_move(hessian, g)) <= 1e-3 * np.linalg.norm(x)
        else None
    )


def rough_minimizer(problem: ProblemSpec[Any], total: Callable[[Any], Any]) -> Floats | None:
    """For a problem without constraints whose agents share their regularizer, if they have one."""
    if problem.regularizers is None:
        return newton(problem.cost, total)
    return _fista(problem, total, 1e-8, 5000)


def _proximal_gradient(problem: ProblemSpec[Any], start: Floats | None) -> Floats | None:
    if (x := _fista(problem, lambda part: part, 1e-15, 20_000, start)) is None:
        return None
    # Among features of very different scales the steps are tiny from the start.
    residual = Optimality(problem).residual(np.tile(x, (problem.cost.agents, 1)))
    return x if residual.relative < 1e-8 else None


def _fista(
    problem: ProblemSpec[Any],
    total: Callable[[Any], Any],
    tolerance: float,
    iterations: int,
    start: Floats | None = None,
) -> Floats | None:
    """With restarts (O'Donoghue and Candès, 2015), on the mean of the agents' terms."""
    cost, regularizers = problem.cost.spec.pooled(), problem.regularizers
    m = total(problem.cost.agents)
    if not 0 < (lipschitz := total(cost.lipschitz.sum()) / m) < np.inf:
        return None
    step, prox = np.array([1 / lipschitz]), regularizers and regularizers.routine("prox")
    x = y = np.zeros(cost.dimension) if start is None else start
    age = 0
    for _ in range(iterations):
        descent = step * total(cost.gradient(y).sum(axis=0)) / m
        new = y - descent
        if prox:
            prox.function(prox.data, new[None].copy(), step, new[None], 0, 1)
        if not np.linalg.norm(new) < 1e100:
            return None
        if np.linalg.norm(new - y) <= tolerance * (np.linalg.norm(new) + np.linalg.norm(descent)):
            return np.asarray(new)
        age = 0 if (y - new) @ (new - x) > 0 else age + 1
        x, y = new, new + age / (age + 3) * (new - x)
    return None


def _by_cvxpy(problem: ProblemSpec[Any], near: Floats | None) -> Floats:
    """With a weak pull toward a point that is ``near``, if one is given."""
    cost, m = problem.cost, problem.cost.agents
    if problem.is_plain:
        raise UnknownOptimumError(
            "No minimizer of the summed costs was found; they may have none, as a logistic cost "
            "on separable data has none. A ridge term gives them one."
        )
    cvxpy = load_cvxpy()
    shared = cvxpy.Variable((1, cost.dimension - problem.private))
    x = np.ones((m, 1)) @ shared
    if problem.private:
        x = cvxpy.hstack([x, cvxpy.Variable((m, problem.private))])
    if (smooth := cost.spec.convex(cvxpy, x)) is None:
        raise UnknownOptimumError(OPAQUE)
    penalty, constraints = regularizer_terms(cvxpy, problem, x, range(m))
    if problem.constraint and len((rows := problem.constraint.spec).b):
        residual = rows.matrix() @ cvxpy.vec(x, order="C") - rows.b
        constraints += in_cones(cvxpy, residual, rows.factors())
    if near is not None:
        points = np.broadcast_to(near, x.shape)
        secant = np.linalg.norm(cost.gradient(points)) / (np.linalg.norm(points) or 1.0)
        curvature = max(cost.lipschitz.mean(), secant) or 1.0
        penalty += _PULL * curvature * cvxpy.sum_squares(x - points) / 2
    solve_program(cvxpy, cvxpy.Problem(cvxpy.Minimize(smooth + penalty), constraints), INFEASIBLE)
    return np.array(x.value if problem.private else shared.value[0])
