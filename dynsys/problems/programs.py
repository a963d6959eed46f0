"""What the reference solutions that go through CVXPY share."""

import warnings
from collections.abc import Iterable
from typing import Any

from dynsys.errors import import_extra
from dynsys.problems.optimum import InfeasibleError, NoOptimumError, UnknownOptimumError
from dynsys.problems.spec import Cvxpy, CvxpyTerm
from dynsys.problems.terms import ProblemSpec

INFEASIBLE = "The problem is infeasible: no point meets the sets and constraints of all agents."
INFEASIBLE_COUPLING = (
    "The problem is infeasible: within their own sets and constraints, the agents cannot meet the "
    "coupling."
)
OPAQUE = (
    "CVXPY cannot see inside a custom cost or regularizer, so this problem has no reference "
    "solution. If you know it, pass it to discrete.solve as optimum=."
)


def load_cvxpy() -> Cvxpy:
    """The module, or an error that names the extra."""
    return import_extra("cvxpy", extra="cvxpy", purpose="The reference solution of this problem")


def regularizer_terms(
    cvxpy: Cvxpy, problem: ProblemSpec[Any], x: Cvxpy, agents: Iterable[int]
) -> CvxpyTerm:
    """The sum of some agents' r_i, and the constraints of their sets."""
    total, constraints = 0.0, []
    if regularizers := problem.regularizers:
        for i in agents:
            member = regularizers.members[regularizers.kind[i]]
            term = member.convex(cvxpy, regularizers.parameters[regularizers.row[i]], x[i])
            if term is None:
                raise UnknownOptimumError(OPAQUE)
            total += term[0]
            constraints += term[1]
    return total, constraints


def solve_program(cvxpy: Cvxpy, program: Cvxpy, infeasible: str) -> None:
    """Solve as accurately as Clarabel can, or raise why there is no solution."""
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
            return
        if program.status == "infeasible":
            raise InfeasibleError(infeasible)
        if program.status == "unbounded":
            raise NoOptimumError("The problem is unbounded: its objective has no least value.")
    raise UnknownOptimumError(
        f"CVXPY found no reference solution; its status is {program.status}. The problem may be "
        "unbounded, or badly scaled."
    )
