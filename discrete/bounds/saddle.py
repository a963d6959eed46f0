"""A solution of a conic problem with its multipliers, from which the DPDA bounds measure."""

from typing import NamedTuple

import numpy as np

from discrete.bounds.assumptions import optimum_of
from dynsys.arguments import Floats
from dynsys.errors import InputError
from dynsys.problems.cone import in_cones
from dynsys.problems.constraint import norm_by_agent
from dynsys.problems.optimum import UnknownOptimumError
from dynsys.problems.problem import Problem
from dynsys.problems.programs import INFEASIBLE, load_cvxpy, regularizer_terms, solve_program


class SaddlePoint(NamedTuple):
    """0 ∈ ∇f_i(x_i) + ∂r_i(x_i) + A_iᵀθ_i + μ_i, with a row for each agent. Any such will do."""

    x: Floats
    #: ‖θ_i‖.
    theta_norms: Floats
    #: The multipliers of consensus, in the shared components. They sum to zero over the agents.
    mu: Floats


def saddle_point(problem: Problem) -> SaddlePoint:
    """From the gradients at the optimum where those tell the multipliers, and else by CVXPY."""
    regularizers = problem.spec.regularizers
    is_alike = regularizers is None or regularizers.is_shared
    if is_alike and not (problem.constraint or problem.private):
        x = np.tile(optimum_of(problem).x, (problem.agents, 1))
        gradients = problem.cost.gradient(x)
        return SaddlePoint(x, np.zeros(problem.agents), gradients.mean(axis=0) - gradients)
    try:
        return _by_cvxpy(problem)
    except UnknownOptimumError as error:
        raise InputError(f"The bound needs the optimum and its multipliers. {error}") from None


def _by_cvxpy(problem: Problem) -> SaddlePoint:
    cvxpy, m = load_cvxpy(), problem.agents
    shared = problem.dimension - problem.private
    x = cvxpy.Variable((m, problem.dimension))
    if (smooth := problem.cost.spec.convex(cvxpy, x)) is None:
        raise UnknownOptimumError("CVXPY, which finds them, cannot see inside a custom cost.")
    penalty, constraints = regularizer_terms(cvxpy, problem.spec, x, range(m))
    agreement = x[:, :shared] == np.ones((m, 1)) @ cvxpy.Variable((1, shared))
    constraints.append(agreement)
    rows = None
    if problem.constraint and len(problem.constraint.spec.b):
        # With a slack in the cones, θ is the multiplier of one equation, whatever the cones are.
        rows = problem.constraint.spec
        slack = cvxpy.Variable(len(rows.b))
        equation = rows.matrix() @ cvxpy.vec(x, order="C") - rows.b == slack
        constraints += [equation, *in_cones(cvxpy, slack, rows.factors())]
    solve_program(cvxpy, cvxpy.Problem(cvxpy.Minimize(smooth + penalty), constraints), INFEASIBLE)
    theta_norms = norm_by_agent(rows.offsets, equation.dual_value) if rows else np.zeros(m)
    mu = np.reshape(agreement.dual_value, (m, shared))
    return SaddlePoint(np.array(x.value), theta_norms, mu - mu.mean(axis=0))
