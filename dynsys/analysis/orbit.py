"""A loop's periodic orbit from a guess, with the segments, the grid and the steps that it needs."""

import contextlib
import math
from typing import NamedTuple

import numpy as np

from dynsys.analysis import newton
from dynsys.analysis.eigen import COUNT, ClusterError
from dynsys.analysis.found import Found, Stability, without_modes
from dynsys.analysis.multipliers import Multipliers, multipliers_of
from dynsys.analysis.runs import (
    Runs,
    Snapshot,
    all_sizes,
    known_sizes,
    seconds_of,
    snapshot_of,
)
from dynsys.analysis.section import Section
from dynsys.analysis.shooting import Differences, PeriodicMap, Shooting
from dynsys.arguments import Floats, Mask, Phasors
from dynsys.errors import RunError
from dynsys.evaluation.workspace import Workspace
from dynsys.simulation.job import Job

_TIGHTEST, _LOOSEST = 1e-11, 1e-7  # rtol
_ROUNDING = 1e-13  # of a run, relative to the sizes
#: Beyond this, what seems a curvature of the map is a kink, which a shorter step does not mend.
_MOST_CURVATURE = 1e3
_TOLERABLE = 1e3  # times one sample of the error, which at a jump may be far below another
#: The noise over the step of central differences is at most this, whatever the curvature.
_NOISE_IN_SLOPE = 2e-4
_ARNOLDI = 1e-4  # the loosest residual; a multiplier is mostly far closer
_LOCATED = 1e-3  # of the sizes, which tells one orbit from another
_ORDER = 5  # of the integrator: the work goes with rtol to the power −1/5
#: Krylov methods take about this many products, so up to here a matrix costs no more.
_DENSE_SIZE = 64
#: A segment may multiply a change by this much, and the slowest mode by no less than that.
_MOST_GAIN, _LEAST_GAIN = 1e2, 1e-4
_GRADUAL = 0.3  # a mode whose typical segment multiplies it by less decays all along the orbit
#: Segments are cut in three, and periods tripled. An odd count keeps a multiplier of −1 from 1.
_FACTOR = 3
_MOST_SEGMENTS, _MOST_REPEATS = 81, 3**9
#: A run of fewer steps costs mostly its set-up, so Krylov methods then take several periods.
_FEWEST_STEPS = 100
#: The last of Legendre's coefficients in a piece of the history, for the orbit and for a mode.
_ORBIT_TAIL, _MODE_TAIL = 1e-5, 1e-3
#: A first exponent with a greater relative error is sought again with other steps; and beyond
#: the second it is called doubtful. The estimates of the error are some thirty times too high.
_GOOD, _DOUBTFUL = 1e-3, 5e-2
#: An estimate within this factor of the noise over the step is as good as that tolerance gives.
_NOISE_IN_ERROR = 100.0
_SLOW = 0.01  # the logarithm of a multiplier counts as no less than this, for those
_OTHER_STEPS = (0.1, 10.0, 0.01)
_PROBE = 1e-4  # the move, relative to the sizes, that shows what a segment amplifies
_MOST_ROUNDS = 24
#: An orbit that moves less than this, relative to the sizes, is an equilibrium.
_AT_REST = 1e-5
_MOST_TURNS = 16  # of a cycle, in what was taken for its period


class Precision(NamedTuple):
    """How much to spend on the exponents."""

    #: The tolerance is as tight as about this many seconds allow.
    seconds: float
    #: If not, the first exponent is right only where it is near zero.
    is_full: bool


FULL = Precision(1.0, is_full=True)
NEAR_ZERO = Precision(0.05, is_full=False)


class AtRestError(RunError):
    """The search for a cycle has ended at an equilibrium."""


class Guess(NamedTuple):
    """Snapshots at equal steps of time, which span ``repeats`` periods."""

    nodes: list[Snapshot]
    period: float
    #: The largest sizes that are known, for each place in the plan's memory.
    magnitudes: Floats
    repeats: int = 1

    @property
    def length(self) -> float:
        """Of a segment."""
        return self.period * self.repeats / len(self.nodes)


class _LoopMap(PeriodicMap):
    """Runs of the loop between sections."""

    def __init__(self, runs: Runs, guess: Guess, sizes: Floats, *, has_free_period: bool) -> None:
        self.runs, self.length, self.has_free_period = runs, guess.length, has_free_period
        plan = runs.plan
        # Pieces of degree 7 follow a quarter of a turn to 1e-7.
        longest = min(
            guess.period if has_free_period else np.inf, math.tau / (plan.frequency or 1e-300)
        )
        self.sections = [Section(plan, node, longest / 4) for node in guess.nodes]
        self.rtol = _LOOSEST
        self._spare: Workspace | None = None
        self.resize(sizes)
        for section, node in zip(self.sections, guess.nodes, strict=True):
            is_finer = True
            while is_finer:
                scaled = section.vector(node) / sizes[section.places]
                is_finer = section.halve(section.rough_pieces(scaled, _ORBIT_TAIL))
        self._lower, self._upper = np.full((2, plan.width), [[-np.inf], [np.inf]])
        for block, names in plan.parts:
            for bound in block.bounds:
                where = plan.slices[names[bound.state]]
                self._lower[where], self._upper[where] = bound.lower, bound.upper
        self.resize(sizes)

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
        return self.sections[(segment + 1) % len(self.sections)].vector(snapshot_of(job))

    def advance(self, segment: int, z: Floats, stretch: float) -> Floats:
        spare, self._spare = self._spare, None  # a run that fails leaves none
        job = self.job(segment, z, stretch, spare)
        self._spare = job.space
        return self.end_of(segment, job)

    def vectors(self, nodes: list[Snapshot]) -> list[Floats]:
        """Of a snapshot for each section."""
        return [each.vector(node) for each, node in zip(self.sections, nodes, strict=True)]


class _Prepared(NamedTuple):
    map: _LoopMap
    differences: Differences
    gain: float
    steps: int


class OrbitFinder:
    """``has_free_period`` is for a limit cycle, and ``is_continued`` for a guess that is close."""

    def __init__(
        self, runs: Runs, precision: Precision, *, has_free_period: bool, is_continued: bool
    ) -> None:
        self._runs, self._plan, self._is_continued = runs, runs.plan, is_continued
        self._precision, self._is_cycle = precision, has_free_period

    def find(
        self,
        guess: Guess,
        start: Snapshot | None = None,
        jacobian: newton.Linearization | None = None,
    ) -> Found:
        """The orbit near a guess. Conserved sums get their values of ``start``, if that is given."""
        guess, prepared = self._segmented(guess)
        was_near = None
        for _ in range(_MOST_ROUNDS):
            shooting = Shooting(prepared.map, prepared.differences, is_continued=self._is_continued)
            u = shooting.joined(prepared.map.vectors(guess.nodes), 1.0)
            root, jacobian = _root_near(shooting, u, jacobian), None
            was_near = root.was_near if was_near is None else was_near
            if start is not None:
                root, start = self._matched(shooting, prepared.map, root, start), None
            solved = self._solved(guess, shooting, prepared.map, root)
            if changed := self._repaired(solved, prepared.map):
                guess, prepared = self._segmented(changed)
                continue
            try:
                modes = multipliers_of(shooting, root.u, root.residual)
            except ClusterError:
                if self._is_cycle or len(guess.nodes) > 1 or guess.repeats >= _MOST_REPEATS:
                    raise
                guess = solved._replace(repeats=_FACTOR**2 * guess.repeats)
                prepared = self._prepared(guess)
                continue
            stretch, guess = shooting.split(root.u)[1], solved
            if self._needs_shorter_segments(guess, modes):
                guess = self._shortened(guess)
                prepared = self._prepared(guess)
                continue
            if self._refine_history(prepared.map, shooting.split(root.u)[0], modes):
                prepared.map.length *= stretch
                continue
            return self._with_best_step(guess, prepared, root, modes, was_near=was_near)
        raise newton.NoConvergenceError("The orbit changes with each refinement of its grid.")

    def locate(self, guess: Guess, own: Found) -> Floats:
        """Roughly, the flat state at the start of the orbit near a guess. ``own`` is one that is known."""
        loop = _LoopMap(self._runs, guess, own.sizes, has_free_period=self._is_cycle)
        differences = Differences(_LOOSEST**0.5, _LOCATED, _LOCATED, False, _DENSE_SIZE, _ARNOLDI)
        shooting = Shooting(loop, differences, is_continued=True)
        u = shooting.joined(loop.vectors(guess.nodes), 1.0)
        if own.jacobian and own.jacobian.noise.size == u.size:
            u = newton.broyden(shooting, u, own.jacobian, _LOCATED)[0]
        else:
            u = newton.solve(shooting, u).u
        return loop.sections[0].snapshot(shooting.split(u)[0][0]).x

    def _with_best_step(
        self,
        orbit: Guess,
        prepared: _Prepared,
        root: newton.Solution,
        modes: Multipliers,
        *,
        was_near: bool,
    ) -> Found:
        """A kink nearby needs a shorter step of the differences, and one on the orbit a longer."""
        loop, differences = prepared.map, prepared.differences
        best = Shooting(loop, differences)
        wanted = _GOOD * max(np.abs(modes.logarithms[:1]).sum(), _SLOW)
        if loop.rtol == _LOOSEST:  # a costly loop
            wanted = max(wanted, _NOISE_IN_ERROR * differences.noise / differences.step)
        for factor in _OTHER_STEPS if self._precision.is_full and _is_resolved(modes) else ():
            if modes.error <= wanted:
                break
            shooting = Shooting(loop, differences._replace(step=factor * differences.step))
            with contextlib.suppress(RunError):
                other = multipliers_of(shooting, root.u, root.residual)
                if other.error < modes.error:
                    best, modes = shooting, other
        return self._found(orbit, best, loop, root, modes, was_near=was_near)

    def _segmented(self, guess: Guess) -> tuple[Guess, _Prepared]:
        """With segments that a run gets through, and that suit the linear algebra."""
        most = _most_segments(guess)
        if self._is_continued:  # a guess that needs far more than the last orbit is a poor one
            most = min(most, _FACTOR * len(guess.nodes))
        while True:
            can_shorten = len(guess.nodes) < most
            try:
                prepared = self._prepared(guess)
            except RunError:
                if self._is_continued or not can_shorten:
                    raise
                guess = self._shortened(guess)
                continue
            if prepared.gain <= _MOST_GAIN or not can_shorten:
                break
            guess = self._shortened(guess)
        is_dense = prepared.map.sizes[0].size <= _DENSE_SIZE
        if is_dense or self._is_cycle or len(guess.nodes) > 1 or guess.repeats > 1:
            return guess, prepared
        # Within the longest delay the map only shifts the history, which Krylov methods are slow on.
        memory = guess.nodes[0].memory
        delay = memory.longest if memory else 0.0
        while guess.repeats < _MOST_REPEATS and (
            guess.length < delay or prepared.steps < _FEWEST_STEPS
        ):
            longer = guess._replace(repeats=_FACTOR * guess.repeats)
            trial = self._prepared(longer)
            if trial.gain > _MOST_GAIN:
                break
            guess, prepared = longer, trial
        return guess, prepared

    def _prepared(self, guess: Guess) -> _Prepared:
        """The map, with its sizes and its tolerance."""
        plan, precision = self._plan, self._precision
        magnitudes = np.max([guess.magnitudes, *(n.magnitudes(plan) for n in guess.nodes)], axis=0)
        sizes = all_sizes(plan, magnitudes)
        loop = _LoopMap(self._runs, guess, sizes, has_free_period=self._is_cycle)
        nodes = loop.vectors(guess.nodes)
        jobs = [loop.job(k, z, 1.0) for k, z in enumerate(nodes)]
        ends = [loop.end_of(k, job) for k, job in enumerate(jobs)]
        gain = self._balance(loop, nodes, ends, known_sizes(plan, magnitudes), jobs)

        runs = 3 * min(nodes[0].size, 2 * _DENSE_SIZE) + 20
        affordable = precision.seconds / (runs * sum(map(seconds_of, jobs)) or 1e-300)
        loop.rtol = max(_LOOSEST / min(max(affordable, 1.0), 1e3) ** _ORDER, _TIGHTEST)
        end = loop.advance(0, nodes[0], 1.0)
        loop.rtol *= 10
        change = np.abs(loop.advance(0, nodes[0], 1.0) - end) / loop.sizes[1 % len(nodes)]
        error = float(change.max(initial=0.0))
        loop.rtol /= 10
        # That difference is the error at the looser tolerance, most of which is not noise.
        noise = min(error / 30, loop.rtol) + _ROUNDING
        # The map's error over the step balances the error that its curvature makes.
        # Across a kink, the integrator errs by far more than its tolerance.
        worst = min(max(loop.rtol, error / 30), _LOOSEST)
        curvature = min(max(_curvature(loop, nodes[0], end, worst), 1.0), _MOST_CURVATURE)
        step = (worst / curvature) ** 0.5
        if precision.is_full:
            step = max((worst / curvature**2) ** 0.4, noise / _NOISE_IN_SLOPE)
        count = COUNT if affordable >= 1 else 3  # one may be trivial, and two a complex pair
        tolerable = min(_TOLERABLE * max(error, noise), _TOLERABLE * _LOOSEST)
        differences = Differences(
            step, noise, tolerable, precision.is_full, _DENSE_SIZE, min(step, _ARNOLDI), count
        )
        return _Prepared(loop, differences, gain, jobs[0].statistics.get("steps", 0))

    def _balance(
        self,
        loop: _LoopMap,
        nodes: list[Floats],
        ends: list[Floats],
        sizes: Floats,
        jobs: list[Job],
    ) -> float:
        """Raise each size to what the others drive it to; return how much a segment amplifies.

        Without that, an entry that is near zero would be moved by less than the others' rounding.
        """
        plan, sections = self._plan, loop.sections

        def response(k: int, move: Floats) -> Floats:
            """By places, to a move by places."""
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
        gains = [np.abs(response(k, direction) / raised).max() for k in range(len(nodes))]
        if (gain := float(max(gains))) <= _MOST_GAIN:
            raised = np.maximum(sizes, np.abs(first) / max(gain, 1.0))
            raised[: plan.size] = np.max(
                [raised[: plan.size], *(job.peaks for job in jobs)], axis=0
            )
            loop.resize(all_sizes(plan, raised))
        return gain

    def _shortened(self, guess: Guess) -> Guess:
        """With segments of a third of the length. Where a run leaves the scene, its start is kept."""
        if guess.repeats > 1:
            return guess._replace(repeats=guess.repeats // _FACTOR)
        plan, nodes, length = self._plan, [], guess.length / _FACTOR
        sizes = all_sizes(plan, guess.magnitudes)[: plan.size]
        for node in guess.nodes:
            nodes.append(node)
            for _ in range(_FACTOR - 1):
                last = nodes[-1]
                try:
                    following = snapshot_of(self._runs.run(last, length))
                except RunError:
                    following = last
                if (np.abs(following.x) > _MOST_GAIN * sizes).any():
                    following = last
                nodes.append(following._replace(t=last.t + length))
        return guess._replace(nodes=nodes)

    def _matched(
        self, shooting: Shooting, loop: _LoopMap, root: newton.Solution, start: Snapshot
    ) -> newton.Solution:
        """The member of the orbit's family that has the conserved sums of a start."""
        nodes, _ = shooting.split(root.u)
        changes = [np.zeros(z.size) for z in nodes]
        changes[0] = len(nodes) * (loop.sections[0].vector(start) - nodes[0])
        move = root.linearization.along_family(shooting.joined(changes, 0.0))
        if (np.abs(move) <= root.linearization.tolerable).all():
            return root
        return newton.solve(shooting, root.u + move, root.linearization)

    def _solved(
        self, guess: Guess, shooting: Shooting, loop: _LoopMap, root: newton.Solution
    ) -> Guess:
        """The orbit as snapshots, each with the history that the run before it has left."""
        vectors, stretch = shooting.split(root.u)
        jobs = [loop.job(k, z, stretch) for k, z in enumerate(vectors)]
        first, period = guess.nodes[0].t, stretch * guess.period
        length = period * guess.repeats / len(jobs)
        nodes = [
            Snapshot(first + k * length, section.snapshot(z).x, snapshot_of(jobs[k - 1]).memory)
            for k, (section, z) in enumerate(zip(loop.sections, vectors, strict=True))
        ]
        magnitudes = guess.magnitudes.copy()
        peaks = np.max([job.peaks for job in jobs], axis=0)
        magnitudes[: peaks.size] = np.maximum(magnitudes[: peaks.size], peaks)
        return Guess(nodes, period, magnitudes, guess.repeats)

    def _repaired(self, orbit: Guess, loop: _LoopMap) -> Guess | None:
        """A better guess, if the orbit has outgrown its sizes or goes round more than once."""
        size, first = self._plan.size, orbit.nodes[0]
        sizes = loop.place_sizes[:size]
        if (known_sizes(self._plan, orbit.magnitudes)[:size] > _MOST_GAIN * sizes).any():
            return orbit
        if not self._is_cycle and orbit.repeats == 1:
            return None
        turns = np.arange(_MOST_TURNS, 1, -1) if self._is_cycle else np.ones(1)
        times, atol = orbit.period / turns, loop.rtol * sizes
        try:
            job = self._runs.run(first, times[-1], times=times, rtol=loop.rtol, atol=atol)
        except RunError:  # a very unstable orbit cannot be followed so far
            return None
        scaled = (job.samples[:, :size] - first.x) / sizes
        is_moving = loop.sections[0].state_part(np.ones(size)) > 0
        is_back = np.abs(scaled[:, is_moving]).max(axis=1, initial=0.0) < max(
            _AT_REST, 1e3 * loop.rtol
        )
        if not self._is_cycle:
            return None if is_back.all() else orbit._replace(repeats=1)
        if is_back.all():
            raise AtRestError("The loop comes to rest.")
        if not is_back.any():
            return None
        return Guess([first], float(times[is_back][0]), orbit.magnitudes)

    def _needs_shorter_segments(self, orbit: Guess, modes: Multipliers) -> bool:
        """Whether the first mode decays too much in a segment. Samples alone may end it exactly."""
        can_shorten = self._plan.is_continuous and len(orbit.nodes) < _most_segments(orbit)
        # A reset or a relay may end a mode at one instant, which no shorter segment resolves.
        is_gradual = modes.gains.size and np.median(modes.gains) < _GRADUAL
        is_wanted = self._precision.is_full and bool(is_gradual) and not _is_resolved(modes)
        return is_wanted and (can_shorten or orbit.repeats > 1 or self._has_many_samples(orbit))

    def _has_many_samples(self, orbit: Guess) -> bool:
        longest = max((part.block.period or 0.0 for part in self._plan.sampled), default=np.inf)
        return len(orbit.nodes) < _most_segments(orbit) and orbit.length >= _FACTOR * longest

    def _refine_history(self, loop: _LoopMap, nodes: list[Floats], modes: Multipliers) -> bool:
        """Halve the pieces that do not resolve the orbit or its first mode; false if all do."""
        if not _is_resolved(modes):  # what a section loses is gone within the period
            return False
        rough = [
            section.rough_pieces(z / sizes, _ORBIT_TAIL)
            for section, z, sizes in zip(loop.sections, nodes, loop.sizes, strict=True)
        ]
        if modes.logarithms.size:
            rough[0] |= _rough_in_mode(loop.sections[0], modes.vectors[:, 0])
        is_finer = [each.halve(own) for each, own in zip(loop.sections, rough, strict=True)]
        loop.resize(loop.place_sizes)
        return any(is_finer)

    def _found(
        self,
        orbit: Guess,
        shooting: Shooting,
        loop: _LoopMap,
        root: newton.Solution,
        modes: Multipliers,
        *,
        was_near: bool,
    ) -> Found:
        section, span = loop.sections[0], orbit.period * orbit.repeats
        is_kept = [not _rough_in_mode(section, each).any() for each in modes.vectors.T]
        first = modes.logarithms.real == modes.logarithms.real[:1]
        is_kept = first | np.logical_and.accumulate(np.array(is_kept, bool) | first)
        logarithms = modes.logarithms[is_kept]
        if orbit.repeats > 1 and self._precision.is_full:
            logarithms = self._unwrapped(orbit, shooting, loop, root, modes)[is_kept]
        logarithms = logarithms[np.lexsort((-logarithms.imag, -logarithms.real))]
        exponents = logarithms.real / span + 1j * logarithms.imag / span
        doubt = ""
        if logarithms.size and modes.error > _DOUBTFUL * max(abs(logarithms[0]), 1.0):
            doubt = (
                f"The first exponent is known only to {modes.error / span:.2g}/s, since the orbit "
                "meets a kink or a jump. Confirm the verdict by simulation."
            )
        if not _is_resolved(modes) and np.isfinite(exponents[0]):
            doubt = "Changes die away too fast to resolve, so the first exponent is an upper bound."
        family = modes.trivial[:, 1:] if self._is_cycle else modes.trivial
        stability = Stability(
            exponents,
            modes.error / span,
            self._shares(shooting, section, root, modes),
            section.state_part((family**2).sum(axis=1)),
            doubt,
        )
        if not exponents.size:
            stability = without_modes(stability.family)
        jacobian = modes.jacobian if shooting.is_dense else None
        return Found(orbit.nodes, orbit.period, loop.place_sizes, stability, was_near, jacobian)

    def _shares(
        self, shooting: Shooting, section: Section, root: newton.Solution, modes: Multipliers
    ) -> Floats:
        """Of each entry of the state in the first mode, whatever its unit.

        Without a left eigenvector, a state's share is what its part of the mode regrows of the whole.
        """
        shares, plan = section.state_part(modes.shares), self._plan
        if shooting.is_dense or not self._precision.is_full:
            return shares
        if len(shooting.map.sizes) > 1 or not shares.any():
            return shares
        (derivative,) = shooting.derivatives(root.u, root.residual, is_central=False)
        mode = modes.vectors[:, 0]
        for key in plan.states:
            own, where = mode * np.isin(section.places, plan.places([key])), plan.slices[key]
            regrown = np.vdot(mode, derivative(own.real) + 1j * derivative(own.imag))
            shares[where] *= abs(regrown) / (shares[where].sum() or 1.0)
        return shares

    def _unwrapped(
        self,
        orbit: Guess,
        shooting: Shooting,
        loop: _LoopMap,
        root: newton.Solution,
        modes: Multipliers,
    ) -> Phasors:
        """Over several periods a mode may turn by more than π. One period tells how often."""
        length, loop.length = loop.length, orbit.period
        (derivative,) = shooting.derivatives(root.u, shooting.residual(root.u), is_central=False)
        vectors = modes.vectors - modes.trivial @ (modes.trivial.T @ modes.vectors)
        images = derivative(vectors.real) + 1j * derivative(vectors.imag)
        loop.length = length
        angles = orbit.repeats * np.angle((vectors.conj() * images).sum(axis=0))
        turns = np.rint((angles - modes.logarithms.imag) / math.tau)
        return np.asarray(modes.logarithms + 1j * math.tau * turns)


def _root_near(
    shooting: Shooting, u: Floats, jacobian: newton.Linearization | None
) -> newton.Solution:
    if jacobian and jacobian.noise.size == u.size:
        return newton.solve_nearby(shooting, u, jacobian)
    return newton.solve(shooting, u)


def _is_resolved(modes: Multipliers) -> bool:
    return bool((modes.gains >= _LEAST_GAIN).all())


def _most_segments(guess: Guess) -> int:
    """Each takes a run for each entry of the state, so a larger loop gets fewer."""
    return (
        _MOST_SEGMENTS if guess.nodes[0].x.size <= _DENSE_SIZE / 4 else _MOST_SEGMENTS // _FACTOR**2
    )


def _curvature(loop: _LoopMap, z: Floats, end: Floats, error: float) -> float:
    """The second derivative of the first segment along some direction, in units of the sizes."""
    step = error**0.3  # so long that the error adds little
    move = step * loop.sizes[0] * np.random.default_rng(0).uniform(-1, 1, z.size)
    bend = loop.advance(0, z + move, 1.0) + loop.advance(0, z - move, 1.0) - 2 * end
    return float(np.abs(bend / loop.sizes[1 % len(loop.sizes)]).max(initial=0.0) / step**2)


def _rough_in_mode(section: Section, vector: Phasors) -> Mask:
    tolerance = _MODE_TAIL * np.abs(vector).max(initial=0.0)
    return section.rough_pieces(vector.real, tolerance) | section.rough_pieces(
        vector.imag, tolerance
    )
