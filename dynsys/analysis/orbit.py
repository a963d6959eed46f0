"""A loop's periodic orbit from a guess, with the segments and the grid that it needs."""

import numpy as np

from dynsys.analysis import newton
from dynsys.analysis.eigen import ClusterError
from dynsys.analysis.floquet import Floquet, is_resolved, rough_pieces
from dynsys.analysis.found import Found
from dynsys.analysis.loop_map import (
    ARNOLDI,
    DENSE_SIZE,
    LOOSEST,
    MOST_GAIN,
    ORBIT_TAIL,
    Guess,
    LoopMap,
    Precision,
    Prepared,
    prepare,
)
from dynsys.analysis.multipliers import Multipliers, multipliers_of
from dynsys.analysis.runs import Runs, Snapshot, all_sizes, known_sizes, moving_entries, snapshot_of
from dynsys.analysis.shooting import Differences, Shooting
from dynsys.arguments import Floats
from dynsys.errors import RunError

#: Segments are cut in three, and periods tripled. An odd count keeps a multiplier of −1 from 1.
_FACTOR = 3
_MOST_REPEATS = 3**9
#: Each segment takes a run for each entry of the state, so a loop with more than a few gets fewer.
_MOST_SEGMENTS, _MOST_SEGMENTS_IF_LARGE, _FEW_ENTRIES = 81, 9, 16
#: A run of fewer steps costs mostly its set-up, so Krylov methods then take several periods.
_FEWEST_STEPS = 100
_GRADUAL = 0.3  # a mode whose typical segment multiplies it by less decays all along the orbit
_MOST_ROUNDS = 24  # of changes to the segments and the grid
#: Relative to the sizes: a run that is this close to its start is back there, and an orbit this
#: close to another is that one.
_BACK, _LOCATED = 1e-4, 1e-3
_MOST_TURNS = 16  # of a cycle, in what was taken for its period


class AtRestError(RunError):
    """The search for a cycle has ended at an equilibrium."""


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
        """The orbit near a guess. Conserved sums get their values of ``start``, if given."""
        guess, prepared = self._segmented(guess)
        was_near = None
        for _ in range(_MOST_ROUNDS):
            loop = prepared.map
            shooting = Shooting(loop, prepared.differences, is_continued=self._is_continued)
            u = shooting.joined(loop.vectors(guess.nodes), 1.0)
            if guess.drifts:
                root = _with_drift(shooting, loop, u)
            elif jacobian and jacobian.noise.size == u.size:
                root, jacobian = newton.solve_nearby(shooting, u, jacobian), None
            else:
                root = newton.solve(shooting, u)
            was_near = root.was_near if was_near is None else was_near
            if start is not None:
                root, start = _with_sums_of(start, shooting, loop, root), None
            vectors, stretch = shooting.split(root.u)
            guess = _as_snapshots(guess, loop, vectors, stretch)
            if better := self._better_guess(guess, loop):
                guess, prepared = self._segmented(better)
                continue

            try:
                modes = multipliers_of(shooting, root.u, root.residual)
            except ClusterError:
                if self._is_cycle or len(guess.nodes) > 1 or guess.repeats >= _MOST_REPEATS:
                    raise
                guess = guess._replace(repeats=_FACTOR**2 * guess.repeats)
                prepared = self._prepared(guess)
                continue
            if self._needs_shorter_segments(guess, modes):
                guess = self._shortened(guess)
                prepared = self._prepared(guess)
            elif _refine_history(loop, vectors, modes):
                loop.length *= stretch
            else:
                stability = Floquet(guess, loop, shooting, root, modes).stability()
                kept = modes.jacobian if shooting.is_dense else None
                found = Found(
                    guess.nodes, guess.period, loop.place_sizes, stability, was_near, kept
                )
                return found._replace(drift=_drift(guess, loop, modes)) if guess.drifts else found
        raise newton.NoConvergenceError("The orbit changes with each refinement of its grid.")

    def locate(self, guess: Guess, known: Found) -> Floats:
        """Roughly, the state at the start of the orbit near a guess, in a loop with a known one."""
        loop = LoopMap(self._runs, guess, known.sizes, has_free_period=self._is_cycle)
        differences = Differences(LOOSEST**0.5, _LOCATED, _LOCATED, False, DENSE_SIZE, ARNOLDI)
        shooting = Shooting(loop, differences, is_continued=True)
        u = shooting.joined(loop.vectors(guess.nodes), 1.0)
        if known.jacobian and known.jacobian.noise.size == u.size:
            u, _ = newton.broyden(shooting, u, known.jacobian, _LOCATED)
        else:
            u = newton.solve(shooting, u).u
        return loop.sections[0].snapshot(shooting.split(u)[0][0]).x

    def _prepared(self, guess: Guess) -> Prepared:
        return prepare(self._runs, guess, self._precision, has_free_period=self._is_cycle)

    def _most_segments(self) -> int:
        return _MOST_SEGMENTS if self._plan.size <= _FEW_ENTRIES else _MOST_SEGMENTS_IF_LARGE

    def _segmented(self, guess: Guess) -> tuple[Guess, Prepared]:
        """With segments that a run gets through, and that suit the linear algebra."""
        most = self._most_segments()
        if self._is_continued:  # a guess that needs far more than the last orbit is a poor one
            most = min(most, _FACTOR * len(guess.nodes))
        while True:
            can_shorten = len(guess.nodes) < most
            try:
                prepared = self._prepared(guess)
                if prepared.gain <= MOST_GAIN or not can_shorten:
                    return self._lengthened(guess, prepared)
            except RunError:
                if self._is_continued or not can_shorten:
                    raise
            guess = self._shortened(guess)

    def _lengthened(self, guess: Guess, prepared: Prepared) -> tuple[Guess, Prepared]:
        """Within the longest delay the map only shifts the history, which slows Krylov methods."""
        is_dense = prepared.map.sizes[0].size <= DENSE_SIZE
        if is_dense or self._is_cycle or len(guess.nodes) > 1 or guess.repeats > 1:
            return guess, prepared
        memory = guess.nodes[0].memory
        delay = memory.longest if memory else 0.0
        while guess.length < delay or prepared.steps < _FEWEST_STEPS:
            longer = guess._replace(repeats=_FACTOR * guess.repeats)
            if longer.repeats > _MOST_REPEATS or (trial := self._prepared(longer)).gain > MOST_GAIN:
                break
            guess, prepared = longer, trial
        return guess, prepared

    def _shortened(self, guess: Guess) -> Guess:
        """With segments a third as long. Where a run grows far, its start is the next guess."""
        if guess.repeats > 1:
            return guess._replace(repeats=guess.repeats // _FACTOR)
        nodes, length = [], guess.length / _FACTOR
        sizes = all_sizes(self._plan, guess.magnitudes)[: self._plan.size]
        for node in guess.nodes:
            nodes.append(node)
            for _ in range(_FACTOR - 1):
                last = nodes[-1]
                try:
                    following = snapshot_of(self._runs.run(last, length))
                except RunError:
                    following = last
                if (np.abs(following.x) > MOST_GAIN * sizes).any():
                    following = last
                nodes.append(following._replace(t=last.t + length))
        return guess._replace(nodes=nodes)

    def _better_guess(self, orbit: Guess, loop: LoopMap) -> Guess | None:
        """If the orbit has outgrown its sizes, or has not the period that it was meant to have."""
        size, first = self._plan.size, orbit.nodes[0]
        sizes = loop.place_sizes[:size]
        if (known_sizes(self._plan, orbit.magnitudes)[:size] > MOST_GAIN * sizes).any():
            return orbit
        if not self._is_cycle and orbit.repeats == 1:
            return None
        turns = np.arange(_MOST_TURNS, 1, -1) if self._is_cycle else np.ones(1)
        times, atol = orbit.period / turns, loop.rtol * sizes
        try:
            job = self._runs.run(first, times[-1], times=times, rtol=loop.rtol, atol=atol)
        except RunError:  # a very unstable orbit cannot be followed so far
            return None
        distances = np.abs(job.samples[:, :size] - first.x) / sizes
        is_judged = moving_entries(self._plan) & (np.abs(loop.drift[:size]) < _BACK * sizes)
        is_back = (distances[:, is_judged] < _BACK).all(axis=1)
        if not self._is_cycle:
            if is_back.all():
                return None
            raise newton.NoConvergenceError("The orbit repeats only after several periods.")
        if is_back.all():
            raise AtRestError("The loop comes to rest.")
        return Guess([first], float(times[is_back][0]), orbit.magnitudes) if is_back.any() else None

    def _needs_shorter_segments(self, orbit: Guess, modes: Multipliers) -> bool:
        """Whether the first mode decays too much in a segment, and shorter ones would help."""
        if is_resolved(modes) or not self._precision.is_full:
            return False
        if np.median(modes.gains) >= _GRADUAL:  # a reset or a relay ends it at one instant
            return False
        if orbit.repeats > 1:
            return True
        periods = [part.block.period or 0.0 for part in self._plan.sampled]
        has_room = self._plan.is_continuous or orbit.length >= _FACTOR * max(periods)
        return has_room and len(orbit.nodes) < self._most_segments()


def _with_sums_of(
    start: Snapshot, shooting: Shooting, loop: LoopMap, root: newton.Solution
) -> newton.Solution:
    """The member of the orbit's family that has the conserved sums of a start."""
    nodes, _ = shooting.split(root.u)
    changes: list[Floats] = [np.zeros(z.size) for z in nodes]
    changes[0] = len(nodes) * (loop.sections[0].vector(start) - nodes[0])
    move = root.linearization.along_family(shooting.joined(changes, 0.0))
    if (np.abs(move) <= root.linearization.tolerable).all():
        return root
    return newton.solve(shooting, root.u + move, root.linearization)


def _with_drift(shooting: Shooting, loop: LoopMap, u: Floats) -> newton.Solution:
    """An orbit that repeats but for a drift, which the map then takes off."""
    if len(loop.sections) > 1:
        raise newton.NoConvergenceError("A drift is sought only over whole periods.")
    loop.drift[:] = 0.0
    root = newton.solve_with_drift(shooting, u)
    loop.drift[loop.sections[0].places] = shooting.residual(root.u)
    return root._replace(residual=np.zeros(u.size))


def _drift(orbit: Guess, loop: LoopMap, modes: Multipliers) -> Floats:
    """For each entry of the state, in a second. Nothing else may feel it, and the rest settle."""
    (section,), (sizes,) = loop.sections, loop.sizes
    drift = loop.drift[section.places]
    later = section.vector(orbit.nodes[0]) + drift / np.abs(drift / sizes).max()
    felt = np.abs(loop.advance(0, later, 1.0) - later) / sizes
    if not modes.logarithms.size or felt.max() > _LOCATED:
        raise newton.NoConvergenceError("The loop changes as it drifts.")
    return loop.drift[: orbit.nodes[0].x.size] / orbit.length


def _as_snapshots(guess: Guess, loop: LoopMap, vectors: list[Floats], stretch: float) -> Guess:
    """An orbit, where each start has the history that the run before it has left."""
    jobs = [loop.job(k, z, stretch) for k, z in enumerate(vectors)]
    first, length = guess.nodes[0].t, stretch * guess.length
    nodes = [
        Snapshot(first + k * length, section.snapshot(z).x, snapshot_of(jobs[k - 1]).memory)
        for k, (section, z) in enumerate(zip(loop.sections, vectors, strict=True))
    ]
    magnitudes, peaks = guess.magnitudes.copy(), np.max([job.peaks for job in jobs], axis=0)
    magnitudes[: peaks.size] = np.maximum(magnitudes[: peaks.size], peaks)
    return guess._replace(nodes=nodes, period=stretch * guess.period, magnitudes=magnitudes)


def _refine_history(loop: LoopMap, vectors: list[Floats], modes: Multipliers) -> bool:
    """Halve the pieces that do not resolve the orbit or its first mode; false if all do."""
    if not is_resolved(modes):  # what a section loses is gone within the period
        return False
    rough = [
        section.rough_pieces(z / sizes, ORBIT_TAIL)
        for section, z, sizes in zip(loop.sections, vectors, loop.sizes, strict=True)
    ]
    if modes.logarithms.size:
        rough[0] |= rough_pieces(loop.sections[0], modes.vectors[:, 0])
    is_finer = [each.halve(own) for each, own in zip(loop.sections, rough, strict=True)]
    loop.resize(loop.place_sizes)
    return any(is_finer)
