"""How far some points are from optimal, judged without the optimum and whatever the units."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from dynsys.arguments import Floats
from dynsys.problems.routine import owners_of
from dynsys.problems.terms import ProblemSpec

#: Up to this dimension a Newton step is taken with the Hessian itself.
_MAX_NEWTON_DIMENSION = 500
ROUNDING = 1e-13  # relative; some hundred times that of one number, as in a long sum
_MAX_DUAL_SWEEPS = 200  # bounds the time of one check


def newton_move(hessian: Floats, slope: Floats) -> Floats:
    """−H⁻¹ g, equilibrated so that features in very different units do not pass for a lost rank."""
    unit = np.sqrt(np.where(np.diag(hessian) > 0, np.diag(hessian), 1.0))
    scaled = np.linalg.lstsq(hessian / np.outer(unit, unit), slope / unit, rcond=1e-14)[0]
    return np.asarray(-scaled / unit)


class Residual(NamedTuple):
    """Of the condition 0 ∈ Σ ∇f_i + ∂r_i + A_iᵀθ_i, at the agents' mean."""

    #: The largest share of a component's terms that does not cancel: from 0 to about 1.
    relative: float
    #: The first agent's point, and the sum in the components that the agents share.
    point: Floats
    slope: Floats


class Optimality:
    """``total`` sums over the processes, of which each holds a part of the problem."""

    def __init__(
        self, problem: ProblemSpec[Any], total: Callable[[Any], Any] = lambda part: part
    ) -> None:
        self._problem, self._cost, self._total = problem, problem.cost, total
        self._agents = total(problem.cost.agents)
        self._shared = problem.cost.dimension - problem.private

    def _mean(self, rows: Floats) -> Floats:
        # Summing along the contiguous axis is pairwise, and so keeps its accuracy.
        return np.asarray(self._total(np.ascontiguousarray(rows.T).sum(axis=-1)) / self._agents)

    def _agreed(self, rows: Floats) -> Floats:
        """With the mean in the components that the agents share."""
        agreed = rows.copy()
        agreed[:, : self._shared] = self._mean(rows[:, : self._shared])
        return agreed

    @cached_property
    def _step(self) -> float:
        return 1 / (float(self._mean(self._cost.lipschitz)) or 1.0)

    @cached_property
    def scales(self) -> Floats:
        """The root of the mean cost's curvature in each component; that of L where it has none."""
        diagonal = self._total(self._cost.spec.diagonal()) / self._agents
        return np.sqrt(np.where(diagonal > 0, diagonal, 1 / self._step))

    def _size(self, rows: Floats) -> float:
        return float(np.sqrt(self._mean(((self.scales * rows) ** 2).sum(axis=1))))

    def residual(
        self,
        x: Floats,
        least: Floats | float = 0.0,
        dual: Floats | None = None,
        multiplier: Floats | None = None,
    ) -> Residual:
        """``least`` stands for the size of an x that tends to zero.

        An algorithm's ``dual`` and ``multiplier`` help to find the subgradients. They are not
        trusted: wrong ones can only make the residual larger.
        """
        point = self._agreed(x)
        gradient = self._cost.gradient(point)
        pull = self._constraints_pull(point, multiplier)
        size, slopes = self._size(np.maximum(np.abs(point), least)), gradient + pull
        found = []
        for guess in (
            (slopes, dual) if dual is not None and self._problem.regularizers else [slopes]
        ):
            subgradient, moved = self._subgradient(point, slopes, guess)
            terms = np.abs(gradient) + np.abs(pull) + np.abs(subgradient) + self.scales * size
            net, terms = self._agreed(slopes + subgradient), self._agreed(terms)
            shares = np.divide(np.abs(net), terms, out=np.zeros(net.shape), where=terms > 0)
            # The largest over the processes is at most their sum.
            worst = max(self._total(shares.max()), moved / (size or np.inf))
            # A subgradient is a difference of points over the step, and has their rounding.
            noise = 1e-15 * np.abs(point[0]).max() / self._step + ROUNDING * terms[0] / 100
            is_noise = (np.abs(net[0]) <= noise) & (self._mean(np.abs(subgradient)) > 0)
            slope = self._agents * np.where(is_noise, 0.0, net[0])[: self._shared]
            found.append(Residual(float(worst), point[0], slope))
        return min(found, key=lambda each: each.relative)

    def _constraints_pull(self, point: Floats, multiplier: Floats | None) -> Floats:
        """A_iᵀθ_i, after a step on θ that shows a multiplier on a row that is not active."""
        if self._problem.constraint is None:
            return np.zeros(point.shape)
        rows, m = self._problem.constraint.spec, len(point)
        norms = rows.norms()[owners_of(rows.offsets)]
        ascent = rows.residual().evaluate(m, point, shape=rows.b.shape)
        ascent /= self._step * np.where(norms > 0, norms, 1.0) ** 2
        moved = ascent if multiplier is None else multiplier + ascent
        theta = rows.polar().evaluate(m, moved, shape=rows.b.shape)
        return rows.adjoint().evaluate(m, theta, shape=point.shape)

    def _subgradient(self, point: Floats, slopes: Floats, guess: Floats) -> tuple[Floats, float]:
        """Subgradients of the r_i at points nearby, and how far those lie from ``point``."""
        if (regularizers := self._problem.regularizers) is None:
            return np.zeros(point.shape), 0.0
        prox, steps = regularizers.routine("prox"), np.full(len(point), self._step)
        v = point - self._step * (slopes - (guess - self._agreed(guess)))
        for sweep in range(_MAX_DUAL_SWEEPS + 1):  # ascent on the dual, if the regularizers differ
            near = prox.evaluate(len(point), v, steps, shape=point.shape)
            apart = near - self._agreed(near)
            if sweep == _MAX_DUAL_SWEEPS or self._size(apart) <= ROUNDING * self._size(v):
                break
            v = v - apart
        return (v - near) / self._step, self._size(near - point)

    def row_violation(self, x: Floats, size: float) -> float:
        """The most by which a constraint is missed, against its own row's terms at a size of x."""
        if self._problem.constraint is None:
            return 0.0
        rows, m = self._problem.constraint.spec, len(x)

        def residual(points: Floats) -> Floats:
            return rows.residual().evaluate(m, points, shape=rows.b.shape)

        probes = np.random.default_rng(0).standard_normal((8, 1, x.shape[1])).repeat(m, axis=1)
        norms = np.sqrt(np.mean([(residual(size * p) + rows.b) ** 2 for p in probes], axis=0))
        missed = np.abs(rows.polar().evaluate(m, residual(x), shape=rows.b.shape))
        terms = norms + np.abs(rows.b)
        return float(self._total((missed[terms > 0] / terms[terms > 0]).max(initial=0.0)))

    def distance(self, residual: Residual) -> float | None:
        """The length of the Newton step, which shows a flat valley too; None if there is none."""
        cost, problem = self._cost, self._problem
        if problem.private:
            return None
        if cost.dimension <= _MAX_NEWTON_DIMENSION:
            hessian = self._total(cost.spec.hessian(residual.point))
            return float(np.linalg.norm(newton_move(hessian, residual.slope)))
        if not (problem.is_plain or self._total(cost.strong_convexity.sum())):
            return None
        if residual.relative <= ROUNDING:
            return 0.0
        return float(np.linalg.norm(self._by_conjugate_gradients(residual)))

    def _by_conjugate_gradients(self, residual: Residual) -> Floats:
        """In the units of `scales`, with differences of gradients for the Hessian."""
        point, scales = residual.point, self.scales
        reach = 1e-5 * (float(np.linalg.norm(scales * point)) or 1.0)
        here = self._mean(self._cost.gradient(point))

        def times_hessian(v: Floats) -> Floats:
            h = reach / (float(np.linalg.norm(v)) or 1.0)
            change = self._mean(self._cost.gradient(point + h * v / scales)) - here
            return np.asarray(change / (h * scales) + 1e-12 * v)

        hessian = LinearOperator((point.size,) * 2, times_hessian, dtype=np.float64)
        scaled = cg(hessian, residual.slope / (self._agents * scales), rtol=1e-4, maxiter=200)[0]
        return np.asarray(scaled / scales)
