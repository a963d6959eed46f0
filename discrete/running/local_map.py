"""An algorithm's iterations as a map on one vector, and that map's slowest mode at its end."""

import contextlib
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from discrete.algorithms.base import Algorithm
from discrete.algorithms.constants import Constants
from discrete.engine import driver
from discrete.engine.communicator import Communicator
from discrete.engine.layout import layout_of
from discrete.engine.local_problem import LocalProblem
from discrete.engine.protocol import RING
from discrete.running.iteration import CompiledIteration
from discrete.running.request import Defaults, Request
from dynsys.analysis import newton
from dynsys.analysis.eigen import ClusterError
from dynsys.analysis.multipliers import multipliers_of
from dynsys.analysis.shooting import Differences, PeriodicMap, Shooting
from dynsys.arguments import Floats
from dynsys.errors import InputError, RunError
from dynsys.network.changing.base import Links
from dynsys.network.network import Network
from dynsys.problems.problem import Problem

#: Up to this many numbers, all eigenvalues of the dense matrix take under a second.
_DENSE_SIZE = 600
#: An affine map is differenced over whole sizes, which loses nothing to rounding.
_AFFINE = Differences(1.0, 1e-14, 1e-13, False, _DENSE_SIZE, tolerance=1e-9)
_CURVED = Differences(1e-6, 1e-13, 1e-9, True, _DENSE_SIZE, tolerance=1e-7)
_SAME = 1e-9  # of the sizes: two images that differ by less are one
_FIRST_ITERATIONS = 16  # which a rule may treat in a way of their own
#: A period is sought in so many iterations, and must show three times.
_WINDOWS = (512, 4096)
#: A run has ended when x moves by less than this share while the count of iterations doubles.
_ENDED = 1e-11
#: A state that still moves is carried on by so many iterations' worth, to see if x then stays.
_DRIFT_ITERATIONS = (0.0, 1e2, 1e4, 1e6)
_STILL = 1e-7  # of its size: a state that moves by less, in an iteration, does not move
_NEAR = 1e-2  # of the sizes: a fixed point this close to a run's end is that run's
_MOST_WORK = 5e8  # iterations times numbers
#: Arnoldi's method takes so many periods at once, and that factor more if it needs to.
_REPEATS, _MOST_REPEATS = 9, 9**4
#: Over those the slowest mode should change by no more than this factor, either way.
_MOST_CHANGE = 1e4
#: To find the end of a run that diverges, the step is divided by this, so many times at most.
_SMALLER, _MOST_REDUCTIONS = 4.0, 6
#: In iterations. Newton's method mostly ends the first; not if a state such as a sum keeps growing.
_SHORT_RUN, _LONG_RUN = 1000, 300_000


class Slowest(NamedTuple):
    """The logarithm of the factor in one iteration, and how far that may be off."""

    logarithm: float
    error: float


class Setting:
    """A problem on a network, ready for any algorithm of one kind.

    Beyond ``dense_size`` numbers in its states, a rate is found by Arnoldi's method.
    """

    def __init__(
        self,
        problem: Problem | None,
        network: Network | Links,
        algorithm: Algorithm,
        x0: ArrayLike | None,
        dense_size: int = _DENSE_SIZE,
        *,
        defaults: Defaults = "fastest",
    ) -> None:
        self.dense_size = dense_size
        if problem is None and x0 is None and isinstance(network, Network | Links):
            x0 = np.random.default_rng(0).random(network.agents)
        request = Request(
            problem, network, algorithm, 0, None, x0, 0, False, None, defaults=defaults
        )
        self.request = request
        links = request.links.spec
        if any(links.channel) or {"silent", "compressed"} & set(links.protocol.effects):
            raise InputError(
                "Messages that are noisy, rounded, withheld or compressed give no one rate. Leave "
                "those effects out, or measure the slope of a run."
            )
        if request.algorithm.needs.rows:
            raise InputError("Gradients from random rows give no one rate; measure a run's slope.")
        self.local = LocalProblem(request.problem, layout_of(links.network, Communicator(None)))
        self.known = Constants(self.local, request.links, may_use_optimum=request.may_use_optimum)


def _arrays_of(run: CompiledIteration) -> list[Floats]:
    """Views of the states, and of the messages that are kept."""
    # A sender's row starts with two counts, and a link's memory is one.
    rings = [memory.own[:, RING:] for memory in run.rounds.memories.values()]
    return [state.own for state in run.states.values()] + rings


class IterationMap(PeriodicMap):
    """The map over ``repeats`` periods of the links and the rule, less a steady ``drift``."""

    def __init__(self, setting: Setting, algorithm: Algorithm) -> None:
        request, self._name = setting.request, type(algorithm).__name__
        completed, links = algorithm.spec.completed(setting.known), request.links.spec
        self._iteration = run = CompiledIteration(completed, setting.local, links, request.start, 0)
        self._agents = setting.local.layout.agents.size
        memories = run.rounds.memories
        self._arrays = _arrays_of(run)
        self._counts = [run.clock, *(memory.own[:, :RING] for memory in memories.values())]
        self._ends = np.cumsum([array.size for array in self._arrays])[:-1]
        numbers = np.split(np.arange(sum(array.size for array in self._arrays)), self._ends)
        self._x = numbers[list(run.states).index("x")]
        self.repeats, self.drift = 1, np.zeros(1)

        first = self._read()
        self._iterate(2)
        self.resize(np.maximum(np.abs(first), np.abs(self._read())))
        self._first_sizes = self.sizes[0]
        self.period = self._find_period(first, _FIRST_ITERATIONS + links.protocol.latest)
        # All that counts iterations is taken from a late multiple of the period.
        while run.count % self.period:
            self._write(first)
            self._iterate(1)
        self._late_counts = [count.copy() for count in self._counts]
        self._setting, self._completed = setting, completed

    def _read(self) -> Floats:
        return np.concatenate([array.ravel() for array in self._arrays])

    def _write(self, z: Floats) -> None:
        for array, values in zip(self._arrays, np.split(z, self._ends), strict=True):
            array[...] = values.reshape(array.shape)

    def _iterate(self, count: int) -> None:
        run, none = self._iteration, np.zeros((0, 4), np.int64)
        sizes = (self._agents, max(self._agents, 1), 1)
        unmarked = np.full(1, -1, np.int64)
        _, failed = driver.iterate(
            run.program.table, none, none, run.clock, unmarked, run.count + count, sizes
        )
        run.program.check(failed, self._agents)

    def resize(self, magnitudes: Floats) -> None:
        """Each component of a state gets its largest size over the agents, or else that of x."""
        default, sizes = magnitudes[self._x].max() or 1.0, []
        for array, values in zip(self._arrays, np.split(magnitudes, self._ends), strict=True):
            columns = values.reshape(array.shape).max(axis=0, initial=0.0)
            largest = columns.max(initial=0.0)
            largest = largest if largest > _SAME * default else default
            sizes.append(np.broadcast_to(columns.clip(1e-3 * largest), array.shape).ravel())
        self.sizes = [np.concatenate(sizes)]

    def _find_period(self, first: Floats, skipped: int) -> int:
        """From single iterations on one point, while the counts go on."""
        generator = np.random.default_rng(0)
        point = first + self.sizes[0] * generator.uniform(0.1, 0.2, first.size)
        weights = generator.standard_normal(first.size) / self.sizes[0]
        marks: list[float] = []
        for window in _WINDOWS:
            while len(marks) < skipped + window:
                self._write(point)
                self._iterate(1)
                marks.append(float(weights @ self._read()))
            late = np.array(marks[skipped:])
            close = _SAME * max(np.abs(late).max(), 1.0)
            for period in range(1, window // 3):
                if np.abs(late[period:] - late[:-period]).max() <= close:
                    return period
        raise InputError(
            f"The iterations of {self._name} never repeat here, so they have no one rate: links or "
            "gradients are random, the cost moves, or the step or the number of rounds changes. "
            "Use fixed links or a dynsys.links.Sequence, and constant settings; or measure the "
            "slope of a run."
        )

    def advance(self, segment: int, z: Floats, stretch: float) -> Floats:
        for count, late in zip(self._counts, self._late_counts, strict=True):
            count[...] = late
        self._write(z)
        self._iterate(self.repeats * self.period)
        image = self._read()
        if not np.isfinite(image).all():
            raise RunError(f"The iterates of {self._name} overflow.")
        return image - self.drift

    def start(self) -> Floats:
        """Where a real run is after its first iterations, at a multiple of the period."""
        setting, links = self._setting, self._setting.request.links.spec
        run = CompiledIteration(self._completed, setting.local, links, setting.request.start, 0)
        while not run.count or run.count % self.period or run.count <= links.protocol.latest:
            run.program.run(self._agents)
            run.clock[driver.ITERATION] += 1
        return np.concatenate([array.ravel() for array in _arrays_of(run)])

    def is_affine(self) -> bool:
        """Whether long and short moves, both ways, give one difference quotient.

        One move is random. The other is the map's own, since a prox may be flat over all the
        points near a start that is far smaller than the solution.
        """
        (sizes,) = self.sizes
        point, move = sizes * np.random.default_rng(0).uniform(0.5, 1.0, (2, sizes.size))
        try:
            middle = self.advance(0, point, 1.0)
            for way in move, middle - point:
                slopes = [
                    (self.advance(0, point + k * way, 1.0) - middle) / k for k in (0.1, 1e3, -1e3)
                ]
                scale = sizes + np.abs(middle) + np.abs(slopes[0])
                if (np.ptp(slopes, axis=0) > _SAME * scale).any():
                    return False
        except (RunError, ArithmeticError, ValueError):  # outside a cost's domain
            return False
        return True

    def run(self, iterations: int) -> tuple[Floats, bool]:
        """The end of a run of about so many, and whether x rests there. It may overflow.

        A run that diverges gives its start: the end has lost its conserved sums to rounding.
        """
        z = first = self.start()
        done, repeats = 0, _REPEATS  # always odd, so that a cycle of two is not taken for a rest
        while done < min(iterations, _MOST_WORK / z.size):
            before, z = z, self._after(z, repeats)
            sizes = np.maximum(self._first_sizes, np.abs(z))
            if (np.abs(z - before) <= _ENDED * sizes)[self._x].all() and self._stays(z, sizes):
                return z, True
            done += repeats * self.period
            repeats = 2 * repeats + 1
        return (z if self._move(z) <= self._move(first) else first), False

    def _after(self, z: Floats, repeats: int) -> Floats:
        self.repeats = repeats
        try:
            return self.advance(0, z, 1.0)
        finally:
            self.repeats = 1

    def _move(self, z: Floats) -> float:
        """How far one period takes x from here, in its first sizes."""
        return float((np.abs(self._after(z, 1) - z) / self._first_sizes)[self._x].max())

    def _stays(self, z: Floats, sizes: Floats) -> bool:
        """Whether x stays for good, and does not merely wait on a bound for another state."""
        drift = self._after(z, 1) - z
        drift[np.abs(drift) <= _STILL * sizes] = 0.0
        images = (self._after(z + count * drift, 1) for count in _DRIFT_ITERATIONS)
        return all((np.abs(image - z) <= _STILL * sizes)[self._x].all() for image in images)

    def fixed_point(self, guess: Floats) -> Floats:
        """By Newton's method, so also where the iteration does not converge."""
        self.resize(np.maximum(np.abs(guess), 1e-3 * self._first_sizes))
        return newton.solve(Shooting(self, _CURVED), guess).u

    def slowest(self, z: Floats | None) -> Slowest:
        """About a point at which x rests. An affine map needs none."""
        dense_size = self._setting.dense_size
        differences = (_AFFINE if z is None else _CURVED)._replace(dense_size=dense_size)
        if z is None:
            z = np.zeros(self.sizes[0].size)
        else:
            self.resize(np.maximum(np.abs(z), 1e-3 * self._first_sizes))
        repeats, may_lengthen = (1, False) if z.size <= dense_size else (_REPEATS, True)
        while True:
            try:
                slowest = self._over(repeats, z, differences)
            except ClusterError:
                if not may_lengthen or repeats >= _MOST_REPEATS:
                    raise
                repeats *= _REPEATS
                continue
            except RunError:
                if repeats == 1:
                    raise
                slowest = Slowest(np.inf, 0.0)
            change = abs(slowest.logarithm) * repeats * self.period
            if repeats == 1 or change <= math.log(_MOST_CHANGE):
                return slowest
            repeats, may_lengthen = repeats // 3, False

    def _over(self, repeats: int, z: Floats, differences: Differences) -> Slowest:
        """A state such as a running sum may go on growing, which the drift takes away."""
        self.repeats, self.drift = repeats, np.zeros(1)
        try:
            self.drift = self.advance(0, z, 1.0) - z
            shooting, residual = Shooting(self, differences), np.zeros(z.size)
            modes = multipliers_of(shooting, z, residual)
        finally:
            self.repeats, self.drift = 1, np.zeros(1)
        count = repeats * self.period
        first = modes.logarithms.real[0] if modes.logarithms.size else 0.0
        return Slowest(float(first) / count, modes.error / count)


class Rates:
    """Those of like algorithms. Each point of rest is a guess for the next."""

    def __init__(self, setting: Setting) -> None:
        self._setting = setting
        self._last: Floats | None = None
        #: Whether the point of rest is one that no run has come near.
        self.is_far_from_runs = False

    def of(self, algorithm: Algorithm) -> Slowest:
        iteration = IterationMap(self._setting, algorithm)
        if iteration.is_affine():
            return iteration.slowest(None)
        self._last = self._rest(iteration, algorithm)
        return iteration.slowest(self._last)

    def comes_to_rest(self, algorithm: Algorithm) -> bool:
        """Whether a real run does, where the map is not affine. Else the rate itself tells."""
        iteration = IterationMap(self._setting, algorithm)
        with contextlib.suppress(RunError):
            return not iteration.is_affine() and iteration.run(_LONG_RUN)[1]
        return False

    def _rest(self, iteration: IterationMap, algorithm: Algorithm) -> Floats:
        """From afar, Newton's method may cross a kink and lose a conserved sum on the way.

        So a fixed point is trusted only near the end of a run, and another is the last resort.
        """
        if self._last is not None:
            with contextlib.suppress(RunError):
                return iteration.fixed_point(self._last)
        far_roots = []
        for iterations in _SHORT_RUN, _LONG_RUN:
            for runner in self._runners(iteration, algorithm):
                with contextlib.suppress(RunError):
                    end, is_at_rest = runner.run(iterations)
                    if is_at_rest and runner is iteration:
                        return end
                    root = iteration.fixed_point(end)
                    if is_at_rest or (np.abs(root - end) <= _NEAR * iteration.sizes[0]).all():
                        return root
                    far_roots.append(root)
        if far_roots:
            self.is_far_from_runs = True
            return far_roots[0]
        raise RunError(
            f"{algorithm!r:.100} does not come to rest on this problem, and its fixed point was "
            "not found. The problem may have no solution; else give x0= near it."
        )

    def _runners(self, iteration: IterationMap, algorithm: Algorithm) -> Iterator[IterationMap]:
        """Maps whose runs end at guesses: the algorithm's own, and some with smaller steps."""
        yield iteration
        completed = algorithm.spec.completed(self._setting.known)
        if "step" in completed.settings:
            for k in range(1, _MOST_REDUCTIONS + 1):
                smaller = completed.replace(step=completed.settings["step"] / _SMALLER**k)
                yield IterationMap(self._setting, smaller)
