"""Whether points solve a coupled problem, or none can, judged without its optimum."""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np

from dynsys.arguments import Floats
from dynsys.problems.coupled.rows import polar_part, summed_residual
from dynsys.problems.coupled.units import Units
from dynsys.problems.ranks import Ranks
from dynsys.problems.terms import ProblemSpec

#: What tends to zero is judged by this share of its typical size.
_SIZE_FLOOR = 1e-4
#: If no feasible point lies within so many typical sizes, there is taken to be none.
_OUT_OF_REACH = 1e5
_SWEEPS_BETWEEN_CHECKS = 16  # a check takes about as long as that many


class CoupledOptimality:
    """It works in the problem's `Units`.

    A vector over the rows has first the coupling's, once, and then those of the agents held.
    """

    def __init__(self, problem: ProblemSpec[Any], units: Units, ranks: Ranks) -> None:
        assert problem.coupling is not None
        self._problem, self._coupling = problem, problem.coupling
        self._units, self._ranks = units, ranks
        self._held, self._rows = len(units.x), len(units.coupling)
        # With this weight on their sum, the rows of the coupling count as much as one agent's.
        shared = units.coupling / math.sqrt(ranks.total(self._held))
        self._weights = np.concatenate([shared, units.constraint])
        squared_norm = np.mean(ranks.gathered(units.coupling_norms**2))
        squared_norm += np.max(ranks.gathered(units.constraint_norms**2))
        self._step = 1 / (float(squared_norm) or 1.0)
        self._inverse = 1 / np.where(units.x > 0, units.x, np.inf)

    def _residual(self, x: Floats) -> Floats:
        parts = [summed_residual(self._coupling, x, self._ranks)]
        if constraint := self._problem.constraint:
            rows = constraint.spec
            parts.append(rows.residual().evaluate(self._held, x, shape=rows.b.shape))
        return np.asarray(self._weights * np.concatenate(parts))

    def _polar(self, v: Floats) -> Floats:
        parts, own = [polar_part(self._coupling, v[: self._rows])], v[self._rows :]
        if constraint := self._problem.constraint:
            parts.append(constraint.spec.polar().evaluate(self._held, own, shape=own.shape))
        return np.concatenate(parts)

    def _adjoint(self, v: Floats) -> Floats:
        """In the units of a gradient."""
        v, m, shape = self._weights * v, self._held, self._units.x.shape
        pull = self._coupling.spec.adjoint().evaluate(m, np.tile(v[: self._rows], m), shape=shape)
        if constraint := self._problem.constraint:
            pull += constraint.spec.adjoint().evaluate(m, v[self._rows :], shape=shape)
        return pull

    def _dot_rows(self, u: Floats, v: Floats) -> float:
        p = self._rows
        return float(u[:p] @ v[:p] + self._ranks.total(u[p:] @ v[p:]))

    def _dot_points(self, u: Floats, v: Floats) -> float:
        return float(self._ranks.total(np.vdot(self._inverse * u, self._inverse * v)))

    def _largest(self, values: Floats) -> float:
        return float(self._ranks.gathered(np.full(self._held, values.max(initial=0.0))).max())

    def violation(self, x: Floats) -> float:
        """The most by which a row is missed, against the sizes of its own terms."""
        sizes = np.maximum(np.abs(x), _SIZE_FLOOR * self._units.sizes).ravel()
        rows = self._coupling.spec
        each = (abs(rows.matrix()) @ sizes).reshape(self._held, -1).sum(axis=0)
        b = rows.b.reshape(self._held, -1).sum(axis=0)
        terms = [self._ranks.total(each) + np.abs(self._ranks.total(b))]
        if constraint := self._problem.constraint:
            terms.append(abs(constraint.spec.matrix()) @ sizes + np.abs(constraint.spec.b))
        scale = self._weights * np.concatenate(terms)
        missed = np.abs(self._polar(self._residual(x)))
        return self._largest(missed[scale > 0] / scale[scale > 0])

    def residual(
        self,
        x: Floats,
        prices: Iterable[Floats],
        multipliers: Iterable[Floats],
        enough: float,
        sweeps: int,
    ) -> float:
        """The most that a proximal gradient step moves an entry, against the sizes of its terms.

        An algorithm's ``prices``, of either sign, and ``multipliers`` are first guesses, which are
        improved until the result is small ``enough``, or for so many sweeps. Wrong ones can only
        make it larger.
        """
        gradient, squares = self._problem.cost.gradient(x), self._units.x**2
        floor = _SIZE_FLOOR * self._units.sizes
        mean_square = self._dot_points(x, x) / self._ranks.total(x.size)
        terms = np.maximum(np.abs(x), floor) + self._units.x * math.sqrt(mean_square)
        terms += squares * np.abs(gradient)

        def stepped(dual: Floats) -> Floats:
            v = x - squares * (gradient + self._adjoint(dual))
            if (regularizers := self._problem.regularizers) is None:
                return v
            steps = np.ascontiguousarray(squares[:, 0])
            return regularizers.routine("prox").evaluate(self._held, v, steps, shape=x.shape)

        here = self._residual(x)

        def moved(dual: Floats) -> float:
            # The step on the dual shows a multiplier on a row that is not active.
            return self._largest(np.abs(stepped(self._polar(dual + here)) - x) / terms)

        def ascent(dual: Floats) -> Floats:
            return self._polar(dual + self._step * self._residual(stepped(dual)))

        shared = [np.zeros(self._rows), *(sign * each for each in prices for sign in (-1, 1))]
        own = [np.zeros(len(self._units.constraint)), *multipliers]
        guesses = [np.concatenate([a, b]) / self._weights for a in shared for b in own]
        best = min(guesses, key=moved)
        least = moved(best)
        duals = _accelerated(ascent, best, self._dot_rows)
        for dual in islice(duals, max(sweeps // _SWEEPS_BETWEEN_CHECKS, 2)):
            least = min(least, moved(dual))
            if least <= enough:
                break
        return least

    def is_infeasible(self, x: Floats, enough: float, sweeps: int) -> bool:
        """Whether the rows cannot be met within the agents' sets, as Farkas's lemma shows.

        The violation is minimized from x, until it is small ``enough`` or for so many sweeps.
        """
        squares = self._units.x**2

        def descent(z: Floats) -> Floats:
            outside = self._polar(self._residual(z))
            return self._problem.nearest(z - self._step * squares * self._adjoint(outside))

        points = _accelerated(descent, self._problem.nearest(x), self._dot_points)
        for point in islice(points, max(sweeps // _SWEEPS_BETWEEN_CHECKS, 2)):
            if self.violation(point) <= enough:
                return False
            if self._is_out_of_reach(point):
                return True
        return False

    def _is_out_of_reach(self, x: Floats) -> bool:
        """Whether it is proved that no feasible point lies anywhere near.

        With v the part of the residual outside the cones, vᵀ(A z − b) ≤ 0 at every feasible z.
        So the least of vᵀ(A z − b) + ‖z − x‖² / 2t over the sets is at most D² / 2t, where D is
        the distance from x to a feasible point. That holds for any t.
        """
        outside = self._polar(self._residual(x))
        slope = self._units.x**2 * self._adjoint(outside)
        missed = self._dot_rows(outside, outside)
        sizes = np.maximum(np.abs(x), self._units.sizes)
        reach = _OUT_OF_REACH**2 * self._dot_points(sizes, sizes)
        if not missed:
            return False
        t = reach / missed  # if the sets allow no better, D² is then at least twice the reach
        z = self._problem.nearest(x - t * slope)
        least = self._dot_rows(outside, self._residual(z)) + self._dot_points(z - x, z - x) / (
            2 * t
        )
        return bool(2 * t * least > reach)


def _accelerated(
    step: Callable[[Floats], Floats], start: Floats, dot: Callable[[Floats, Floats], float]
) -> Iterator[Floats]:
    """The start, and now and then an iterate of Nesterov's method with restarts."""
    x = y = start
    age = 0
    while True:
        yield x
        for _ in range(_SWEEPS_BETWEEN_CHECKS):
            new = step(y)
            age = 0 if dot(y - new, new - x) > 0 else age + 1
            x, y = new, new + age / (age + 3) * (new - x)
