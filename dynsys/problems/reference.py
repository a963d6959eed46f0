"""Centralized solutions, against which the agents' answers are measured."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dynsys.arguments import Floats
from dynsys.errors import DynsysError, InputError, import_extra
from dynsys.problems.cost import Cost
from dynsys.problems.optimality import Optimality, newton_move
from dynsys.problems.terms import ProblemSpec

#: Above this dimension no Hessian is formed.
LARGEST_HESSIAN = 1500


class Optimum(NamedTuple):
    """A centralized solution.

    Parameters
    ----------
    x : ndarray
        A minimizer.
    value : float
        The objective there; NaN if the cost has no values.
    """

    x: Floats
    value: float


class NoOptimumError(InputError):
    """The problem is infeasible or unbounded."""


class UnknownOptimumError(DynsysError):
    """No centralized method applies to the problem, or none reached an answer."""


def minimizer(problem: ProblemSpec[Any]) -> Floats:
    """Solve a problem by the most accurate method that applies."""
    cost, regularizers, x = problem.cost, problem.regularizers, None
    if cost.spec.moments:
        raise UnknownOptimumError("The cost moves; problem.at(time).optimum() is that of a moment.")
    if cost.spec.is_random(np.zeros(cost.dimension)):
        raise UnknownOptimumError(
            "The gradient is random, so no optimum can be computed from it. If you know it, pass "
            "it to discrete.solve as optimum=."
        )
    if not (problem.constraint or problem.private):
        if regularizers is None and cost.dimension <= LARGEST_HESSIAN:
            x = newton(cost)
        if x is None and (regularizers is None or regularizers.is_shared):
            x = _proximal_gradient(problem)
    elif problem.constraint and not (regularizers or problem.private):
        # A constraint that is not active need not cost accuracy.
        free = newton(cost) if cost.dimension <= LARGEST_HESSIAN else None
        x = None if free is None or problem.constraint.violation(free).any() else free
    return _by_cvxpy(problem) if x is None else x


def newton(cost: Cost, total: Callable[[Any], Any] = lambda part: part) -> Floats | None:
    """Minimize Σ f_i from its gradients; None if that fails. ``total`` sums over processes."""

    def slope(x: Floats) -> tuple[Floats, float]:
        each = cost.gradient(x)
        # Summing along the contiguous axis is pairwise, and so keeps its accuracy.
        return total(np.ascontiguousarray(each.T).sum(axis=1)), total(np.abs(each).sum())

    x = np.zeros(cost.dimension)
    g, first = slope(x)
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


def _proximal_gradient(problem: ProblemSpec[Any]) -> Floats | None:
    if (x := _fista(problem, lambda part: part, 1e-15, 20_000)) is None:
        return None
    # Among features of very different scales the steps are tiny from the start.
    residual = Optimality(problem).residual(np.tile(x, (problem.cost.agents, 1)))
    return x if residual.relative < 1e-8 else None


def _fista(
    problem: ProblemSpec[Any], total: Callable[[Any], Any], tolerance: float, iterations: int
) -> Floats | None:
    """With restarts (O'Donoghue and Candès, 2015), on the mean of the agents' terms."""
    cost, regularizers = problem.cost.spec.pooled(), problem.regularizers
    m = total(problem.cost.agents)
    if not 0 < (lipschitz := total(cost.lipschitz.sum()) / m) < np.inf:
        return None
    step, prox = np.array([1 / lipschitz]), regularizers and regularizers.routine("prox")
    x = y = np.zeros(cost.dimension)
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


def _by_cvxpy(problem: ProblemSpec[Any]) -> Floats:
    regularizers, m = problem.regularizers, problem.cost.agents
    if problem.is_plain:
        raise UnknownOptimumError(
            "No minimizer of the summed costs was found; they may have none, as a logistic cost "
            "on separable data has none. A ridge term gives them one."
        )
    cvxpy = import_extra("cvxpy", extra="cvxpy", purpose="The reference solution of this problem")
    shared = cvxpy.Variable((1, problem.cost.dimension - problem.private))
    x = np.ones((m, 1)) @ shared
    if problem.private:
        x = cvxpy.hstack([x, cvxpy.Variable((m, problem.private))])
    terms: list[Any] = [(problem.cost.spec.convex(cvxpy, x), [])]
    if regularizers:
        for i, (kind, row) in enumerate(zip(regularizers.kind, regularizers.row, strict=True)):
            term = regularizers.members[kind].convex(cvxpy, regularizers.parameters[row], x[i])
            terms.append(term or (None, []))
    if any(term is None for term, _ in terms):
        raise UnknownOptimumError(
            "CVXPY cannot see inside a custom cost or regularizer, so this problem has no "
            "reference solution. If you know it, pass it to discrete.solve as optimum=."
        )
    constraints = [constraint for _, some in terms for constraint in some]
    constraints += problem.constraint.spec.convex(cvxpy, x) if problem.constraint else []
    program = cvxpy.Problem(cvxpy.Minimize(sum(term for term, _ in terms)), constraints)
    for accuracy in (1e-12, 1e-9, 1e-7):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # an inaccurate answer is tried again
            try:
                program.solve(
                    "CLARABEL", tol_gap_abs=accuracy, tol_gap_rel=accuracy, tol_feas=accuracy
                )
            except cvxpy.SolverError:
                continue
        if program.status == "optimal":
            return np.array(x.value if problem.private else shared.value[0])
        if program.status == "infeasible":
            raise NoOptimumError(
                "The problem is infeasible: no point meets the sets and constraints of all agents."
            )
        if program.status == "unbounded":
            raise NoOptimumError("The problem is unbounded: its objective has no least value.")
    raise UnknownOptimumError(f"CVXPY found no reference solution; its status is {program.status}.")
