"""The centralized solution of a coupled problem, by Newton's method on CVXPY's quadratic programs.

The cost enters only by its gradients, so a user's own serves as well as any. A quadratic cost
takes one step. Each program is stated in the problem's `Units`, since Clarabel's own scaling
makes up for a factor of 10⁴ only.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dynsys.arguments import Floats, Ints, SparseMatrix
from dynsys.problems.cone import in_cones
from dynsys.problems.coupled.rows import summed_residual
from dynsys.problems.coupled.units import alike_in_round_cones, hessians_at, units_of
from dynsys.problems.optimum import InfeasibleError, NoOptimumError, UnknownOptimumError
from dynsys.problems.programs import (
    INFEASIBLE_COUPLING,
    load_cvxpy,
    regularizer_terms,
    solve_program,
)
from dynsys.problems.ranks import Ranks
from dynsys.problems.sets import boxes_of
from dynsys.problems.spec import Cvxpy
from dynsys.problems.terms import ProblemSpec

_MOST_STEPS = 100
_MOST_HALVINGS = 60
#: A solution below this share of the typical sizes has lost digits, and is sought again.
_OVERSTATED = 0.03
#: Each gains about six digits. A solution at zero would go on shrinking for ever.
_MOST_REFINEMENTS = 3
#: Newton's method has ended when it promises less than this share of the cost's scale. Its step is
#: then about the root of that, and the error after it about that again.
_ENDED = 1e-11
#: Keeps a program bounded where a cost that curves elsewhere is flat, as Huber's is.
_DAMPING = 1e-3
_LEAST_DIFFERENCED_SIZE = 1e-3  # of an entry's typical size; less would leave only rounding


class _Step(NamedTuple):
    """The solution of one program."""

    x: Floats
    prices: Floats


def solve_coupled(problem: ProblemSpec[Any]) -> _Step:
    """The solver's error is a share of the typical sizes, so those must be the solution's own."""
    program = CoupledProgram(problem)
    step = program.solve()
    for _ in range(_MOST_REFINEMENTS):
        finer = CoupledProgram(problem, step.x)
        if finer.size > _OVERSTATED * program.size:
            break
        program, step = finer, finer.solve(step.x)
    return step


class CoupledProgram:
    """Variables are moves from a point, in units in which a typical move and its cost are 1."""

    def __init__(self, problem: ProblemSpec[Any], near: Floats | None = None) -> None:
        assert problem.coupling is not None
        self._problem, self._coupling, self._cvxpy = problem, problem.coupling, load_cvxpy()
        self._units = units = units_of(problem, problem.coupling, Ranks(), near=near)
        self._boxes = boxes_of(problem.regularizers, units.x.shape)
        self.size = units.size
        self._unit = self.size * units.x

    def solve(self, near: Floats | None = None, pull: float = 0.0) -> _Step:
        """Minimize the objective plus ``pull`` / 2 times the squared scaled distance from near."""
        cost, is_feasible = self._problem.cost, False
        x = self._units.centre if near is None else self._problem.nearest(near)
        anchor = x if near is None else near

        def slope_at(point: Floats) -> Floats:
            return self._unit * cost.gradient(point) / self.size**2 + pull * self._scaled(
                point - anchor
            )

        for _ in range(_MOST_STEPS):
            slope, hessian = slope_at(x), self._hessian(x, pull)
            if not (np.isfinite(slope).all() and np.isfinite(hessian.data).all()):
                break
            step = self._bounded_step(x, slope, hessian)
            move = self._scaled(step.x - x)
            bend = (hessian @ move.ravel()).reshape(x.shape)
            penalty = (self._problem.penalties(step.x) - self._problem.penalties(x)).sum()
            penalty /= self.size**2
            descent = np.vdot(slope, move) + penalty
            promised = max(abs(descent), np.vdot(move, bend))
            if cost.spec.is_quadratic or (is_feasible and promised <= _ENDED * x.size):
                return step
            for halvings in range(_MOST_HALVINGS):
                length = 0.5**halvings
                there = slope_at(x + length * (step.x - x))
                if is_feasible:  # the step must not overshoot the line's minimum
                    is_good = np.vdot(there, move) + penalty <= abs(descent) / 2
                else:  # the objective may have to rise, but the model must still hold
                    error = np.linalg.norm(there - slope - length * bend)
                    is_good = error <= np.linalg.norm(slope) + length * np.linalg.norm(bend) + 1
                if is_good:
                    break
            x, is_feasible = x + length * (step.x - x), is_feasible or length == 1
        raise UnknownOptimumError(
            "Newton's method found no reference solution; the problem may have none. If you know "
            "it, pass it to discrete.solve as optimum=."
        )

    def _scaled(self, move: Floats) -> Floats:
        return np.asarray(move / np.where(self._unit > 0, self._unit, np.inf))

    def _hessian(self, x: Floats, pull: float) -> SparseMatrix:
        """Scaled, and without the negative eigenvalues that differences may give."""
        m, d = x.shape
        sizes = np.maximum(np.abs(x), _LEAST_DIFFERENCED_SIZE * self._units.sizes)
        inward = np.where(self._boxes.upper - x < x - self._boxes.lower, -sizes, sizes)
        rows, columns, values = [], [], []
        for agents, blocks in hessians_at(self._problem.cost, x, inward):
            units = self._units.x[agents]
            blocks = blocks * units[:, None] * units[:, :, None]
            if not self._problem.cost.spec.is_quadratic and np.isfinite(blocks).all():
                curvatures, vectors = np.linalg.eigh(blocks)
                blocks = (vectors * curvatures.clip(0)[:, None]) @ vectors.mT
            i, r, c = np.nonzero(blocks)
            rows.append(agents[i] * d + r)
            columns.append(agents[i] * d + c)
            values.append(blocks[i, r, c])
        places = np.concatenate(rows), np.concatenate(columns)
        hessian = sparse.csr_array((np.concatenate(values), places), (m * d, m * d))
        return (hessian + hessian.T) / 2 + pull * sparse.eye_array(m * d)

    def _bounded_step(self, x: Floats, slope: Floats, hessian: SparseMatrix) -> _Step:
        try:
            return self._step(x, slope, hessian)
        except NoOptimumError as error:
            if isinstance(error, InfeasibleError) or self._problem.cost.spec.is_quadratic:
                raise
            return self._step(x, slope, hessian + _DAMPING * sparse.eye_array(x.size))

    def _step(self, x: Floats, slope: Floats, hessian: SparseMatrix) -> _Step:
        cvxpy, problem, (m, d) = self._cvxpy, self._problem, x.shape
        move, unit = cvxpy.Variable(m * d), self._unit.ravel()
        moved = x.ravel() + cvxpy.multiply(unit, move)
        others = np.flatnonzero(~self._boxes.agents)
        points = cvxpy.reshape(moved, (m, d), order="C")
        penalty, constraints = regularizer_terms(cvxpy, problem, points, others)
        constraints += self._within_boxes(x, move)
        if problem.constraint and len(problem.constraint.spec.b):
            own = problem.constraint.spec
            matrix, factors = own.matrix(), own.factors()
            weights = self._weights(self._units.constraint, matrix @ x.ravel() - own.b, factors)
            residual = cvxpy.multiply(weights, matrix @ moved - own.b)
            constraints += in_cones(cvxpy, residual, factors)
        rows, here = self._coupling.spec, summed_residual(self._coupling, x, Ranks())
        factors = np.array(rows.cones[0].spec)
        weights = self._weights(self._units.coupling, here, factors)
        summing = sparse.kron(np.ones((1, m)), sparse.diags_array(weights), format="csr")
        total = cvxpy.Variable(len(weights))
        balance = total == (summing @ rows.matrix()) @ moved - summing @ rows.b
        constraints += [balance, *in_cones(cvxpy, total, factors)]
        model = slope.ravel() @ move + penalty / self.size**2
        if hessian.count_nonzero():
            model += cvxpy.quad_form(move, cvxpy.psd_wrap(hessian)) / 2
        solve_program(cvxpy, cvxpy.Problem(cvxpy.Minimize(model), constraints), INFEASIBLE_COUPLING)
        prices = self.size**2 * weights * balance.dual_value
        return _Step(problem.nearest(x + self._unit * move.value.reshape(m, d)), prices)

    def _weights(self, of_rows: Floats, residual: Floats, factors: Ints) -> Floats:
        """A row with far more room than a typical move would otherwise set the solver's scale."""
        room = alike_in_round_cones(np.abs(of_rows * residual), factors)
        return np.asarray(of_rows / np.maximum(room, self.size))

    def _within_boxes(self, x: Floats, move: Cvxpy) -> list[Cvxpy]:
        constraints, is_movable = [], self._unit.ravel() > 0
        if (fixed := np.flatnonzero(~is_movable)).size:
            constraints.append(move[fixed] == 0)
        for sign, bound in (1, self._boxes.upper), (-1, self._boxes.lower):
            if (limited := np.flatnonzero(is_movable & np.isfinite(bound.ravel()))).size:
                room = sign * (bound - x).ravel()[limited] / self._unit.ravel()[limited]
                # A bound that stands for "no limit" would otherwise set the solver's scale.
                weight = 1 / np.maximum(room, 1.0)
                weighted = self._cvxpy.multiply(sign * weight, move[limited])
                constraints.append(weighted <= weight * room)
        return constraints
