"""Which steady state to return, and what to say if there is none."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property

import numpy as np

from dynsys.analysis.eigen import ClusterError
from dynsys.analysis.equilibrium import Equilibria
from dynsys.analysis.following import Follower, Stage, near_return
from dynsys.analysis.forcing import forcing_of
from dynsys.analysis.found import Found
from dynsys.analysis.loop_map import FULL, NEAR_ZERO, Guess, Precision
from dynsys.analysis.orbit import AtRestError, OrbitFinder
from dynsys.analysis.runs import (
    ChatterError,
    Runs,
    Snapshot,
    TooCostlyError,
    all_sizes,
    moving_entries,
    seconds_of,
)
from dynsys.arguments import Floats, as_number
from dynsys.blocks.diagram import SystemLike, as_system
from dynsys.blocks.signal import SignalLike
from dynsys.errors import InputError, RunError
from dynsys.evaluation.plan import Plan
from dynsys.evaluation.workspace import InitialState
from dynsys.simulation.run import with_inputs
from dynsys.simulation.trajectory import Trajectory

# As shares of the states' sizes:
#: Newton's method is tried once a window of the run moves less than this, and less than the last.
_CALM = 1e-2
_STILL = 1e-9
#: A steady state this close to the run is where the run is going.
NEAR = 5e-2
#: An entry that moves this far in the last window, all one way, is a ramp. It would be a half.
_RAMP = 0.3
#: Before a cycle is first sought, the run goes on for this many of the periods guessed.
_FIRST_TURNS = 4
#: The cost of a period is judged from so many radians of its fastest oscillation.
_TRIAL_RADIANS = 20.0
_FEWEST_RUNS = 60  # that the multipliers of a large loop take; Newton's method takes half as many


@contextmanager
def quietly() -> Iterator[None]:
    """The trials of a search overflow and warn, which says nothing of what it finds."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


class Search:
    """The steady states of one loop. ``x0`` is a guess, and sets the conserved quantities."""

    def __init__(
        self,
        system: SystemLike,
        x0: InitialState | Trajectory,
        period: float | None,
        inputs: Mapping[str, SignalLike] | None,
        most_seconds: float = np.inf,
    ) -> None:
        self.plan = plan = Plan(with_inputs(as_system(system), inputs or {}).spec)
        plan.require_closed()
        if not (plan.size or plan.has_memory):
            raise InputError(f"'{plan.name}' has no state, delay or sample, so nothing settles.")
        period = None if period is None else as_number(period, "period", sign="positive")
        self.runs, self._is_guess = Runs(plan, most_seconds), x0 is not None
        self.start = self.runs.begin(x0)
        self.forcing = forcing_of(plan, self.start.x, period)
        #: The guess of a limit cycle's period; None if no cycle is sought.
        self.cycle = None if self.forcing.period else period
        self._magnitudes = self.start.magnitudes(plan)
        if isinstance(x0, Trajectory):
            for key in set(plan.states) & set(x0):
                own = self._magnitudes[plan.slices[key]]
                np.maximum(own, np.abs(x0[key]).max(axis=0, initial=0.0).ravel(), out=own)
        self._error: RunError | None = None
        self._stages: list[Stage] = []

    @property
    def is_periodic(self) -> bool:
        """Whether an orbit is sought."""
        return bool(self.forcing.period or self.cycle)

    @property
    def kind(self) -> str:
        """What is sought, for a message."""
        if self.cycle:
            return "limit cycle"
        return "periodic orbit" if self.is_periodic else "equilibrium"

    @property
    def has_failed(self) -> bool:
        """Whether the run from the start has failed, as by an overflow."""
        failure = self._follower.failure
        return failure is not None and not isinstance(failure, ChatterError)

    @property
    def is_restless(self) -> bool:
        """Whether that run was still moving when it ended."""
        return bool(self._stages) and self._stages[-1].motion >= NEAR

    def require_affordable(self, run_time: float = 0.0) -> None:
        """Raise `TooCostlyError` now, if a run this long and then an orbit would do so later."""
        period = self.forcing.period or 1.0
        share = min(_TRIAL_RADIANS / (self.plan.frequency * period or 1.0), 1.0)
        seconds = seconds_of(self.runs.run(self.start, share * period)) / share
        periods = run_time / period + min(self.plan.size, _FEWEST_RUNS) + _FEWEST_RUNS / 2
        if periods * seconds > self.runs.most_seconds:
            raise TooCostlyError(f"The analysis would take about {periods * seconds:.0f} s.")

    def from_snapshot(self, guess: Snapshot, precision: Precision) -> Found:
        """The steady state near a point of a run."""
        magnitudes = np.maximum(self._magnitudes, guess.magnitudes(self.plan))
        return self._solved(self._follower.aligned(guess), magnitudes, precision)

    @cached_property
    def equilibria(self) -> Equilibria:
        """The equations of an equilibrium."""
        return Equilibria(self.plan, self.forcing.start)

    @cached_property
    def _follower(self) -> Follower:
        if self.is_periodic:
            window = self.forcing.period or _FIRST_TURNS * (self.cycle or 0.0)
        else:
            delay = self.start.memory.longest if self.start.memory else 0.0
            try:
                rate = self.equilibria.fastest_rate(self.start)
            except RunError:  # the run will tell
                rate = 0.0
            window = max(delay, 1 / rate if rate else 0.0) or 1.0
        return Follower(self.runs, self.forcing, window)

    def from_start(self, precision: Precision = FULL) -> Found:
        """The steady state near a guess; else the one that the loop goes to; else any."""
        start = self._follower.aligned(self.start)
        if self._is_guess and (found := self._tried(start, self._magnitudes, precision)):
            return found
        stages = self._stages = []
        best: Found | None = None
        for stage in self._follower.stages(self.start):
            before = stages[-1].motion if stages else 0.0
            stages.append(stage)
            is_still = stage.motion < _STILL
            if not (is_still or self.cycle or stage.motion < min(_CALM, before)):
                continue
            if not (best and self._is_near(best, stage.end)):
                best = self._tried(stage.end, stage.magnitudes, precision) or best
            is_there = best and (self.cycle or self._is_near(best, stage.end))
            if best and is_there and (is_still or not best.stability.grows):
                return best
            if is_still and len(stages) > 1 and not stage.motion:
                break
        if best:
            return best
        for guess, magnitudes in self._last_resorts(start, stages):
            if found := self._tried(guess, magnitudes, precision):
                return found
        if self.forcing.period and stages and self._ramps(stages[-1]):
            last = stages[-1]
            drifting = Guess([last.end], self.forcing.period, last.magnitudes, drifts=True)
            with suppress(RunError):
                return self._finder(precision, is_continued=False).find(drifting)
        raise self._no_steady_state(stages)

    def _last_resorts(
        self, start: Snapshot, stages: list[Stage]
    ) -> Iterator[tuple[Snapshot, Floats]]:
        """The run has not settled, but may be slow, or circle a steady state, or have left one."""
        is_bounded = stages and not (self._follower.failure or stages[-1].is_growing)
        if is_bounded and not self.cycle:
            last = stages[-1]
            if not self.is_periodic:
                yield last.end._replace(x=last.mean), last.magnitudes
            yield last.end, last.magnitudes
        if not self._is_guess:
            yield start, self._magnitudes
        if stages and not self.cycle:
            calmest = min(stages, key=lambda stage: stage.motion)
            if not (is_bounded and calmest is stages[-1]):
                yield calmest.end, calmest.magnitudes

    def _tried(self, guess: Snapshot, magnitudes: Floats, precision: Precision) -> Found | None:
        try:
            found = self._solved(guess, magnitudes, precision)
        except ClusterError:
            raise
        except RunError as error:
            self._error = error
            return None
        # Newton's method does not see the resets that would happen on its way.
        if self.plan.has_resets and not self.is_periodic and not self._is_near(found, guess):
            return None
        return found

    def _solved(self, guess: Snapshot, magnitudes: Floats, precision: Precision) -> Found:
        if not self.is_periodic:
            return self.equilibria.find(guess, all_sizes(self.plan, magnitudes), guess)
        period = self.forcing.period
        if period is None:
            guess, period = near_return(self.runs, guess, self.cycle or 0.0)
        found = self._finder(precision, is_continued=False).find(Guess([guess], period, magnitudes))
        if precision.is_full or found.stability.decays or found.stability.grows:
            return found
        orbit = Guess(found.nodes, found.period or period, magnitudes)
        return self._finder(FULL, is_continued=False).find(orbit)

    def _finder(self, precision: Precision, *, is_continued: bool) -> OrbitFinder:
        is_cycle = bool(self.cycle)
        return OrbitFinder(
            self.runs, precision, has_free_period=is_cycle, is_continued=is_continued
        )

    def _is_near(self, found: Found, snapshot: Snapshot) -> bool:
        return self.distance(found, snapshot.x) < NEAR

    def distance(self, found: Found, x: Floats) -> float:
        """From a state to the start of a steady state, relative to the sizes."""
        sizes = np.maximum(found.sizes, all_sizes(self.plan, self._magnitudes))[: x.size]
        scaled = np.abs(found.nodes[0].x - x) / sizes
        if found.drift is not None:  # where such an entry is says nothing
            rates = np.abs(found.drift) / sizes
            scaled[rates > _CALM * rates.max()] = 0.0
        return float(scaled[moving_entries(self.plan)].max(initial=0.0))

    def near(self, other: Found, before: "Search", precision: Precision) -> Found:
        """The steady state that continues one of a like loop, which ``before`` has found."""
        if before.plan.states != self.plan.states or before.is_periodic != self.is_periodic:
            return self.from_start(precision)
        guess, start = self._guess_from(other, before), self._follower.aligned(self.start)
        if not self.is_periodic:
            sizes = all_sizes(self.plan, guess.magnitudes)
            return self.equilibria.find(guess.nodes[0], sizes, start)
        anchor = start if other.stability.family.any() else None
        return self._finder(precision, is_continued=True).find(guess, anchor, other.jacobian)

    def leads_back(self, other: Found, after: "Search", own: Found) -> bool:
        """Whether the orbit of a like loop continues to this one's. After a jump it does not."""
        finder = self._finder(NEAR_ZERO, is_continued=True)
        try:
            x = finder.locate(self._guess_from(other, after), own)
        except RunError:
            return False
        return self.distance(own, x) < _CALM

    def _guess_from(self, other: Found, search: "Search") -> Guess:
        """The steady state of another loop, with this one's times, history and constants."""
        plan, start = self.plan, self.start
        magnitudes = self._magnitudes.copy()
        # An orbit's sizes are raised anew at each point, and would else only ever grow.
        kept = other.sizes[: plan.size] * (0.5 if other.period else 1.0)
        magnitudes[: plan.size] = np.maximum(magnitudes[: plan.size], kept)
        period = self.forcing.period or other.period or 0.0
        is_constant, nodes = ~moving_entries(plan), []
        for k, node in enumerate(other.nodes):
            t = self.forcing.start + k * period / len(other.nodes)
            moved = node._replace(t=t, x=np.where(is_constant, start.x, node.x))
            nodes.append(self.runs.begin(search.runs.as_run(moved)) if plan.has_memory else moved)
        return Guess(nodes, period, magnitudes, drifts=other.drift is not None)

    def _ramps(self, stage: Stage) -> bool:
        """An orbit is seen once in each window, so any change of it goes one way."""
        if self.forcing.period:
            return stage.is_growing and stage.drift.max(initial=0.0) > _RAMP
        return bool(stage.drift.max(initial=0.0) > max(stage.motion / 2, _CALM))

    def _no_steady_state(self, stages: list[Stage]) -> RunError:
        plan, failure = self.plan, self._follower.failure
        nearby = "Give x0= near it, or use dynsys.follow from a value at which the loop settles."
        if isinstance(failure, ChatterError):
            cause = (
                f"{failure} It has no slope there to judge it by: smooth the switch, as tanh(x/ε) "
                "does for sign(x)."
            )
        elif failure:
            cause = f"A run from the start fails. {failure} If there is an unstable one: {nearby}"
        elif self.cycle and (isinstance(self._error, AtRestError) or stages[-1].motion < _CALM):
            cause = (
                "The loop comes to rest. Leave out period= for its equilibrium, or give x0= near "
                "the cycle."
            )
        elif self._ramps(stages[-1]):
            place = int(stages[-1].drift.argmax())
            rate = stages[-1].rate[place]
            cause = (
                f"{plan.entry_text(place)} keeps {'rising' if rate > 0 else 'falling'}, in the end "
                f"by {abs(rate):.3g} a second. If it is meant to, as a position or an angle may, "
                "leave it out, or subtract its steady rate."
            )
        elif not self.is_periodic and stages[-1].motion >= _CALM:
            cause = (
                "The loop keeps moving. For a limit cycle, give a guess of its period as period=."
            )
        elif stages[-1].motion >= _CALM:
            cause = f"A run from the start does not repeat, and may be chaotic. {nearby}"
        else:
            cause = (
                "A run from the start nearly settles, but Newton's method does not, as at a jump "
                "or a threshold in the equations. Smooth it, or simulate the loop."
            )
        return RunError(f"No {self.kind} of '{plan.name}' was found. {cause}")
