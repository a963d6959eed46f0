"""Whether a run has converged or diverged. It needs no optimum, and ignores what is recorded."""

import math
from functools import cached_property

import numpy as np

from discrete.running.iteration import CompiledIteration
from discrete.running.measures import squared_distance, squares
from dynsys.arguments import Floats
from dynsys.network.network import agent_names
from dynsys.problems.coupled.optimality import CoupledOptimality
from dynsys.problems.coupled.rows import violation_of
from dynsys.problems.optimality import ROUNDING, Optimality, Residual

#: Growth of x that counts as divergence: far above any transient, and far below overflow.
_DIVERGED_GROWTH = 1e12
#: A residual may overstate the error by this factor, as long as it stays below `_MAX_RESIDUAL`.
_RESIDUAL_SLACK = 100
_MAX_RESIDUAL = 1e-3
#: What tends to zero is judged by this share of its earlier size, since no relative tolerance
#: could otherwise be met.
_SIZE_FLOOR = 1e-4
#: A sweep of a coupled problem's tests costs about as much as so many iterations, or less.
_ITERATIONS_PER_SWEEP = 32
_MOST_SWEEPS = 2000
_NEVER = 1e300
#: If the violation can be cut to this share of the run's, infeasibility is not what holds the run.
_EXPLAINED = 0.01


class StoppingCriterion:
    """Checks the states after windows that grow to an eighth of the run so far.

    Over such a window a linearly converging method sheds most of its error, so the change across
    it estimates the error, however slow each iteration is.
    """

    def __init__(
        self,
        iteration: CompiledIteration,
        tolerance: float | None,
        *,
        averaging: bool,
        has_optimum: bool,
    ) -> None:
        local, rounds, states = iteration.local, iteration.rounds, iteration.states
        self._local, self._rounds, self._tolerance = local, rounds, tolerance
        #: An average of signals may grow as they do.
        self._is_bounded, self._change = has_optimum or not averaging, math.inf
        self._iteration, self._has_optimum = iteration, has_optimum
        self._total, self._x = local.comm.total, states["x"].own
        self._watched = {k: state.own.ravel() for k, state in states.items() if k[0] != "_"}
        self._earlier = {k: now.copy() for k, now in self._watched.items() if tolerance}
        self._largest = {k: self._norm(now) for k, now in self._earlier.items()}
        self._start, self._scale = self._norm(self._x), 0.0
        #: Stands for the size of a component that tends to zero.
        self._least = 0.0
        if self._start:
            squares = self._total(np.einsum("ic,ic->c", self._x, self._x))
            self._least = _SIZE_FLOOR * np.sqrt(squares / local.layout.agents.total)
        if local.problem.coupling:  # x may rest near zero until the prices have risen
            self._scale = max(self._start, self._norm(local.units().sizes))
        #: Why the tolerance is not met yet.
        self.reason = "it has not run long enough to tell"
        self._forget_links_seen()

    def _forget_links_seen(self) -> None:
        """On fixed links, or alone, an agent never waits for a link."""
        seen = self._rounds.seen
        must_wait = self._rounds.changing and len(seen) > 1
        seen[:] = 0.0 if must_wait else 1.0

    def _norm(self, array: np.ndarray) -> float:
        return math.sqrt(self._total(squares(array.ravel())))

    def next_check(self, iteration: int) -> int:
        """When to call `status` again."""
        shortest, divisor = (8, 8) if self._tolerance else (32, 3)
        return iteration + (max(shortest, iteration // divisor) if iteration else 1)

    def status(self, *, full_window: bool) -> str | None:
        """The status "diverged", "infeasible" or "converged", if one holds."""
        size = self._norm(self._x)
        self._scale = self._scale or (size and max(size, self._start))
        if not math.isfinite(size) or (size > _DIVERGED_GROWTH * self._scale and self._is_bounded):
            return "diverged"
        if self._tolerance is None or not full_window:
            return None
        self.reason = self._unmet(size, self._tolerance)
        if self.reason and self._change <= _MAX_RESIDUAL * size and self.is_infeasible():
            return "infeasible"
        return None if self.reason else "converged"

    def violation(self) -> float:
        """The distance of the agents' sum from the cone of the coupling."""
        return violation_of(self._local.coupling, self._x, self._local.ranks)

    def is_infeasible(self) -> bool:
        """Whether the run misses a coupling, and it can be shown that every run must."""
        if not (self._local.problem.coupling and self._iteration.count):
            return False
        enough = max(_EXPLAINED * self._coupled.violation(self._x), 10 * ROUNDING)
        return self._coupled.is_infeasible(self._x, enough, self._sweeps)

    @property
    def _sweeps(self) -> int:
        """How many a test can afford, beside the run so far."""
        return min(self._iteration.count // _ITERATIONS_PER_SWEEP, _MOST_SWEEPS)

    def size(self) -> float:
        """The RMS size of the agents' points."""
        return self._norm(self._x) / math.sqrt(self._local.layout.agents.total)

    def disagreement(self) -> float:
        """The RMS distance of the agents from their mean."""
        agents, problem = self._local.layout.agents.total, self._local.problem
        shared = self._x[:, : problem.dimension - problem.private]
        # Centred twice, so that the rounding of a long sum does not pass for disagreement.
        deviation = shared - self._total(shared.sum(axis=0)) / agents
        deviation = deviation - self._total(deviation.sum(axis=0)) / agents
        return self._norm(deviation) / math.sqrt(agents)

    def _unmet(self, size: float, tolerance: float) -> str:
        changes = {}
        for key, now in self._watched.items():
            self._largest[key] = max(self._largest[key], self._norm(now))
            changes[key] = math.sqrt(self._total(squared_distance(now, self._earlier[key])))
            self._earlier[key][:] = now
        before, self._change = self._change, changes["x"]
        # x is judged by its own size; the others may tend to zero, or never leave it.
        size = max(size, _SIZE_FLOOR * self._largest["x"])
        floor = _SIZE_FLOOR * max(self._largest.values())
        scales = {key: max(value, floor) for key, value in self._largest.items()} | {"x": size}
        root = math.sqrt(self._local.layout.agents.total)
        silent = np.flatnonzero(self._rounds.seen == 0)
        self._forget_links_seen()
        moments = self._local.problem.cost.spec.moments
        if moments and self._iteration.count < moments.times[-1]:
            return f"the cost changes until iteration {moments.times[-1]:,.0f}"
        if silent.size:
            return f"agent {agent_names(self._rounds.links.network, silent)} has had no link lately"
        if (deviation := self.disagreement()) * root > tolerance * size:
            return f"the agents still disagree by {deviation:.3g}"
        if self._local.problem.coupling:
            if (missed := self._coupled.violation(self._x)) > tolerance:
                return f"the coupling or a constraint is still missed by {missed:.2g} of its terms"
        elif constraint := self._local.problem.constraint:
            outside = self._norm(constraint.violation(self._x))
            rows = constraint.spec
            scale = self._norm(rows.b) + self._norm(rows.norms()) / root * size
            if outside > tolerance * scale:
                return f"the constraints are still missed by {outside / root:.3g}"
        moving = [key for key, change in changes.items() if change > tolerance * scales[key]]
        if moving:
            return f"{moving[0]} still moves by {changes[moving[0]] / root:.3g}"
        return self._not_optimal(before, size, tolerance)

    @cached_property
    def optimality(self) -> Optimality:
        """For the problem as it is when first asked: at the end, or after its last change."""
        return Optimality(self._local.problem.at(self._iteration.count).spec, self._total)

    @cached_property
    def _coupled(self) -> CoupledOptimality:
        local = self._local
        # The last moment of a cost that moves is the only one at which a run can converge.
        return CoupledOptimality(local.problem.at(_NEVER).spec, local.units(), local.ranks)

    def _has_gradients_that_tell(self) -> bool:
        is_smooth = self._local.problem.spec.cost.spec.is_smooth()
        return self._has_optimum and all(self._local.comm.gather(is_smooth))

    def relative_residual(self, enough: float) -> float:
        """That of the optimality condition, from 0 to about 1; zero if gradients cannot tell."""
        local, states = self._local, self._iteration.states.values()
        if not local.problem.coupling:
            return residual.relative if (residual := self._residual()) else 0.0
        if not self._has_gradients_that_tell():
            return 0.0
        space, rows = local.layout.agents, len(local.units().coupling)
        shaped = [state.own for state in states if (state.space, state.columns) == (space, rows)]
        prices = [self._total(each.sum(axis=0)) / space.total for each in shaped]
        own = [state.own.ravel() for state in states if state.space is local.rows]
        found = self._coupled.residual(self._x, prices, own, enough, self._sweeps)
        return max(found, self._coupled.violation(self._x))

    def _residual(self) -> Residual | None:
        """None if gradients cannot tell."""
        local, states = self._local, self._iteration.states
        if not self._has_gradients_that_tell():
            return None
        dual = states.get("dual")
        fits = dual and (dual.space, dual.columns) == (states["x"].space, states["x"].columns)
        on_rows: list[Floats | None] = [
            state.own.ravel() for state in states.values() if state.space.name == "row"
        ]
        if local.problem.constraint and not on_rows:
            return None
        found = (
            self.optimality.residual(
                self._x, self._least, dual.own if dual and fits else None, each
            )
            for each in on_rows or [None]
        )
        return min(found, key=lambda each: each.relative)

    def _not_optimal(self, before: float, size: float, tolerance: float) -> str:
        """A run may stand still far from the optimum, as if its step is tiny for some feature."""
        root = math.sqrt(self._local.layout.agents.total)
        is_plain = self._local.problem.spec.is_plain
        loose = max(min(_RESIDUAL_SLACK * tolerance, _MAX_RESIDUAL), tolerance, 10 * ROUNDING)
        if self._local.problem.coupling:
            if (relative := self.relative_residual(loose)) > loose:
                return f"x hardly moves, but misses the optimality condition by {relative:.2g}"
            left = self._drift(before, size)
            return (
                f"x may still be {left / root:.3g} from its end" if left > tolerance * size else ""
            )
        if (missed := self.optimality.row_violation(self._x, size / root)) > loose:
            return f"a constraint is still missed by {missed:.2g} of its terms"
        residual = self._residual()
        if residual and residual.relative > loose:
            return f"x hardly moves, but misses the optimality condition by {residual.relative:.2g}"
        newton = self.optimality.distance(residual) if residual else None
        if newton is not None and newton * root > (tolerance if is_plain else loose) * size:
            return f"x may still be {newton:.3g} from its end"
        left = 0.0 if is_plain and newton is not None else self._drift(before, size)
        return f"x may still be {left / root:.3g} from its end" if left > tolerance * size else ""

    def _drift(self, before: float, size: float) -> float:
        """The error that remains, from how the movement decays."""
        change = self._change
        if change <= ROUNDING * size:
            return 0.0
        # A steady drift can hide under what still decays, so that must first get far smaller.
        return change * max(change / (before - change), 100) if change < before else math.inf
