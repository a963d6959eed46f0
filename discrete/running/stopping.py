"""Whether a run has converged or diverged. It needs no optimum, and ignores what is recorded."""

import math
from collections.abc import Mapping

import numpy as np

from discrete.engine.rounds import Rounds
from discrete.engine.share import Share
from discrete.engine.trace import Buffer
from discrete.running.measures import squared_distance, squares
from dynsys.problems.reference import newton_move

_BLOWN_UP = 1e12
_ROUNDING = 1e-13
_NEWTON_UP_TO = 500


class Judge:
    """Looks at the states after windows that grow to an eighth of the run so far.

    Over such a window a linearly converging method sheds most of its error, so the change across
    it estimates the error, however slow each iteration is.
    """

    def __init__(
        self,
        share: Share,
        rounds: Rounds,
        states: Mapping[str, Buffer],
        tolerance: float | None,
        *,
        averaging: bool,
    ) -> None:
        self._share, self._rounds, self._tolerance = share, rounds, tolerance
        self._averaging, self._change = averaging, math.inf
        self._total, self._x = share.team.total, states["x"].own
        self._watched = {k: state.own.ravel() for k, state in states.items() if k[0] != "_"}
        self._earlier = {k: now.copy() for k, now in self._watched.items() if tolerance}
        self._largest = {k: self._norm(now) for k, now in self._earlier.items()}
        self._start, self._scale = self._norm(self._x), 0.0
        #: Why the tolerance is not met yet.
        self.obstacle = "it has not run long enough to tell"
        rounds.seen[:] = not rounds.changing or len(rounds.seen) == 1

    def _norm(self, array: np.ndarray) -> float:
        return math.sqrt(self._total(squares(array.ravel())))

    def next_look(self, iteration: int) -> int:
        """When to call `verdict` again."""
        shortest, share = (8, 8) if self._tolerance else (32, 3)
        return iteration + (max(shortest, iteration // share) if iteration else 1)

    def verdict(self, *, full_window: bool) -> str | None:
        """The status "diverged" or "converged", if either holds."""
        size = self._norm(self._x)
        self._scale = self._scale or (size and max(size, self._start))
        if not math.isfinite(size) or (size > _BLOWN_UP * self._scale and not self._averaging):
            return "diverged"
        if self._tolerance is None or not full_window:
            return None
        self.obstacle = self._obstacle(size, self._tolerance)
        return None if self.obstacle else "converged"

    def disagreement(self) -> float:
        """The RMS distance of the agents from their mean."""
        agents, problem = self._share.layout.agents.total, self._share.problem
        shared = self._x[:, : problem.dimension - problem.private]
        # Centred twice, so that the rounding of a long sum does not pass for disagreement.
        apart = shared - self._total(shared.sum(axis=0)) / agents
        return self._norm(apart - self._total(apart.sum(axis=0)) / agents) / math.sqrt(agents)

    def _obstacle(self, size: float, tolerance: float) -> str:
        changes = {}
        for key, now in self._watched.items():
            self._largest[key] = max(self._largest[key], self._norm(now))
            changes[key] = math.sqrt(self._total(squared_distance(now, self._earlier[key])))
            self._earlier[key][:] = now
        before, self._change = self._change, changes["x"]
        # x is judged by its own size; the others may tend to zero, or never leave it.
        size = max(size, 1e-4 * self._largest["x"])
        floor = 1e-4 * max(self._largest.values())
        scales = {key: max(value, floor) for key, value in self._largest.items()} | {"x": size}
        root, seen = math.sqrt(self._share.layout.agents.total), self._rounds.seen
        silent = np.flatnonzero(seen == 0)
        seen[:] = not self._rounds.changing or len(seen) == 1
        if silent.size:
            return f"agent {self._rounds.links.network._name(silent)} has had no link lately"
        if (apart := self.disagreement()) * root > tolerance * size:
            return f"the agents still disagree by {apart:.3g}"
        if constraint := self._share.problem.constraint:
            outside = self._norm(constraint.violation(self._x))
            reach = self._norm(constraint._b) + self._norm(constraint._norms) / root * size
            if outside > tolerance * reach:
                return f"the constraints are still missed by {outside / root:.3g}"
        moving = [key for key, change in changes.items() if change > tolerance * scales[key]]
        if moving:
            return f"{moving[0]} still moves by {changes[moving[0]] / root:.3g}"
        left = self._left(before, changes["x"], size)
        return f"x may still be {left / root:.3g} from its end" if left > tolerance * size else ""

    def _left(self, before: float, change: float, size: float) -> float:
        """The error that remains. A flat direction moves too little for the windows to show it."""
        problem, agents = self._share.problem, self._share.layout.agents.total
        plain = problem._is_plain and not self._averaging
        if plain and problem.dimension <= _NEWTON_UP_TO and not self._total(problem.cost._is_rough):
            mean, cost = self._total(self._x.sum(axis=0)) / agents, problem.cost
            slope = self._total(np.ascontiguousarray(cost.gradient(mean).T).sum(axis=1))
            move = newton_move(self._total(cost._hessian(mean)), slope)
            return float(np.linalg.norm(move)) * math.sqrt(agents)
        if change <= _ROUNDING * size:
            return 0.0
        # A steady drift can hide under what still decays, so that must first get far smaller.
        return change * max(change / (before - change), 100) if change < before else math.inf
