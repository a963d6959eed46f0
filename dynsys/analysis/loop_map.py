"""The map over a loop's period as runs of the compiled integrator, and how to difference it."""

import math
from typing import NamedTuple

import numpy as np

from dynsys.analysis.eigen import COUNT
from dynsys.analysis.runs import Runs, Snapshot, all_sizes, known_sizes, seconds_of, snapshot_of
from dynsys.analysis.section import Section
from dynsys.analysis.shooting import Differences, PeriodicMap
from dynsys.arguments import Floats
from dynsys.evaluation.workspace import Workspace
from dynsys.simulation.job import Job

TIGHTEST, LOOSEST = 1e-11, 1e-7  # rtol
_ORDER = 5  # of the integrator: the work goes with rtol to the power −1/5
#: Krylov methods take about this many products, so up to here a matrix costs no more.
DENSE_SIZE = 64
#: A segment may multiply a change by this much.
MOST_GAIN = 1e2
#: The highest of Legendre's coefficients that a piece of an orbit's history may have. Those that
#: are left out are some thirty times smaller.
ORBIT_TAIL = 1e-4
_PROBE = 1e-4  # the move, relative to the sizes, that shows what a segment amplifies

_ROUNDING = 1e-13  # of a run, relative to the sizes
#: Two runs at tolerances a decade apart differ by about this many times the noise of the tighter.
_ERROR_OVER_NOISE = 30.0
_TOLERABLE = 1e3  # times one sample of the error, which at a jump may be far below another
#: Beyond this, what seems a curvature of the map is a kink, which a shorter step does not mend.
_MOST_CURVATURE = 1e3
#: The noise over the step of central differences is at most this, whatever the curvature.
_NOISE_IN_SLOPE = 2e-4
ARNOLDI = 1e-4  # the loosest residual; a multiplier is mostly far closer
#: Of a costly loop, so many multipliers are sought: one may be trivial, and two a complex pair.
_FEWEST_MULTIPLIERS = 3


class Precision(NamedTuple):
    """How much to spend on the exponents."""

    #: The tolerance is as tight as about this many seconds allow.
    seconds: float
    #: If not, the first exponent is right only where it is near zero.
    is_full: bool


FULL = Precision(1.0, is_full=True)
NEAR_ZERO = Precision(0.05, is_full=False)


class Guess(NamedTuple):
    """Snapshots at equal steps of time, which span ``repeats`` periods."""

    nodes: list[Snapshot]
    period: float
    #: The largest sizes that are known, for each place in the plan's memory.
    magnitudes: Floats
    repeats: int = 1
    #: Whether some entries are known to grow by as much in each period.
    drifts: bool = False

    @property
    def length(self) -> float:
        """Of a segment."""
        return self.period * self.repeats / len(self.nodes)


class LoopMap(PeriodicMap):
    """Runs of the loop between sections. ``sizes`` are for the places in the plan's memory."""

    def __init__(self, runs: Runs, guess: Guess, sizes: Floats, *, has_free_period: bool) -> None:
        self.runs, self.length, self.has_free_period = runs, guess.length, has_free_period
        self.rtol, plan = LOOSEST, runs.plan
        self._spare: Workspace | None = None
        #: For each place, a growth over all the segments, which is taken off at the last one's end.
        self.drift = np.zeros(plan.width)
        turn = math.tau / plan.frequency if plan.frequency else np.inf
        if has_free_period:
            turn = min(turn, guess.period)
        self.sections = [Section(plan, node, turn / 2) for node in guess.nodes]
        for section, node in zip(self.sections, guess.nodes, strict=True):
            is_finer = True
            while is_finer:
                scaled = section.vector(node) / sizes[section.places]
                is_finer = section.halve(section.rough_pieces(scaled, ORBIT_TAIL))
        self.resize(sizes)
        self._lower, self._upper = np.full((2, plan.width), [[-np.inf], [np.inf]])
        for block, names in plan.parts:
            for bound in block.bounds:
                where = plan.slices[names[bound.state]]
                self._lower[where], self._upper[where] = bound.lower, bound.upper

    def resize(self, sizes: Floats) -> None:
        """Take these sizes for the places in the plan's memory."""
        self.place_sizes, self.sizes = sizes, [sizes[each.places] for each in self.sections]

    def confined(self, segment: int, z: Floats) -> Floats:
        places = self.sections[segment].places
        return z.clip(self._lower[places], self._upper[places])

    def job(self, segment: int, z: Floats, stretch: float, spare: Workspace | None = None) -> Job:
        """The run over a segment."""
        start = self.sections[segment].snapshot(self.confined(segment, z))
        atol = self.rtol * self.place_sizes[: start.x.size]
        return self.runs.run(start, stretch * self.length, rtol=self.rtol, atol=atol, spare=spare)

    def end_of(self, segment: int, job: Job) -> Floats:
        """The vector at which such a run ends."""
        if segment + 1 < len(self.sections):
            return self.sections[segment + 1].vector(snapshot_of(job))
        return self.sections[0].vector(snapshot_of(job)) - self.drift[self.sections[0].places]

    def advance(self, segment: int, z: Floats, stretch: float) -> Floats:
        spare, self._spare = self._spare, None  # a run that fails leaves none
        job = self.job(segment, z, stretch, spare)
        self._spare = job.space
        return self.end_of(segment, job)

    def vectors(self, nodes: list[Snapshot]) -> list[Floats]:
        """Of a snapshot for each section."""
        return [each.vector(node) for each, node in zip(self.sections, nodes, strict=True)]


class Prepared(NamedTuple):
    """A map with its sizes and its tolerance."""

    map: LoopMap
    differences: Differences
    #: How much a segment amplifies a change, and how many steps the first one takes.
    gain: float
    steps: int


def prepare(runs: Runs, guess: Guess, precision: Precision, *, has_free_period: bool) -> Prepared:
    """From a few runs about a guess."""
    plan = runs.plan
    magnitudes = np.max([guess.magnitudes, *(n.magnitudes(plan) for n in guess.nodes)], axis=0)
    loop = LoopMap(runs, guess, all_sizes(plan, magnitudes), has_free_period=has_free_period)
    nodes = loop.vectors(guess.nodes)
    jobs = [loop.job(k, z, 1.0) for k, z in enumerate(nodes)]
    gain = _balance(loop, nodes, jobs, known_sizes(plan, magnitudes))

    # A column takes one run for Newton's method and two for the multipliers.
    seconds = 3 * min(nodes[0].size, 2 * DENSE_SIZE) * sum(map(seconds_of, jobs))
    to_spare = precision.seconds / max(seconds, precision.seconds * TIGHTEST)
    loop.rtol = max(LOOSEST / max(to_spare, 1.0) ** _ORDER, TIGHTEST)
    count = COUNT if to_spare >= 1 else _FEWEST_MULTIPLIERS
    differences = _differences(loop, nodes[0], count, is_central=precision.is_full)
    return Prepared(loop, differences, gain, jobs[0].statistics.get("steps", 0))


def _balance(loop: LoopMap, nodes: list[Floats], jobs: list[Job], sizes: Floats) -> float:
    """Raise each size to what the others drive it to; return how much a segment amplifies.

    Without that, an entry that is near zero would be moved by less than the others' rounding.
    """
    plan, sections = loop.runs.plan, loop.sections
    ends = [loop.end_of(k, job) for k, job in enumerate(jobs)]

    def response(k: int, move: Floats) -> Floats:
        """The largest at each place, to a move of each place."""
        change = loop.advance(k, nodes[k] + _PROBE * move[sections[k].places], 1.0) - ends[k]
        places, by_place = sections[(k + 1) % len(nodes)].places, np.zeros(plan.width)
        order = np.argsort(np.abs(change))
        by_place[places[order]] = change[order] / _PROBE
        return by_place

    if not sizes.any():
        sizes = all_sizes(plan, sizes)
    first = response(0, sizes * np.random.default_rng(0).uniform(-1, 1, sizes.size))
    raised = all_sizes(plan, np.maximum(sizes, np.abs(first)))
    direction = first / (np.abs(first / raised).max() or 1.0)
    gain = float(max(np.abs(response(k, direction) / raised).max() for k in range(len(nodes))))
    if gain <= MOST_GAIN:
        raised = np.maximum(sizes, np.abs(first) / max(gain, 1.0))
        raised[: plan.size] = np.max([raised[: plan.size], *(job.peaks for job in jobs)], axis=0)
        loop.resize(all_sizes(plan, raised))
    return gain


def _differences(loop: LoopMap, z: Floats, count: int, *, is_central: bool) -> Differences:
    """With the step at which the map's noise and its curvature do equal harm."""
    rtol, new_sizes = loop.rtol, loop.sizes[1 % len(loop.sizes)]
    end = loop.advance(0, z, 1.0)
    loop.rtol = 10 * rtol
    error = float(np.abs((loop.advance(0, z, 1.0) - end) / new_sizes).max(initial=0.0))
    loop.rtol = rtol
    noise = min(error / _ERROR_OVER_NOISE, rtol) + _ROUNDING
    # Across a kink, the integrator errs by far more than its tolerance.
    worst = min(max(rtol, error / _ERROR_OVER_NOISE), LOOSEST)

    length = worst**0.3  # so long that the noise adds little to the second difference
    move = length * loop.sizes[0] * np.random.default_rng(0).uniform(-1, 1, z.size)
    bend = (loop.advance(0, z + move, 1.0) + loop.advance(0, z - move, 1.0) - 2 * end) / new_sizes
    curvature = float(np.clip(np.abs(bend).max(initial=0.0) / length**2, 1.0, _MOST_CURVATURE))
    step = (worst / curvature) ** 0.5
    if is_central:
        step = max((worst / curvature**2) ** 0.4, noise / _NOISE_IN_SLOPE)
    tolerable = _TOLERABLE * min(max(error, noise), LOOSEST)
    return Differences(step, noise, tolerable, is_central, DENSE_SIZE, min(step, ARNOLDI), count)
