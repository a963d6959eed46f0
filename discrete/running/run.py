"""The second step of `solve`: the problem laid out, the steps chosen, and the rule compiled."""

import math
from itertools import islice

import numpy as np

from discrete.algorithms.constants import Constants
from discrete.engine.communicator import Communicator
from discrete.engine.layout import layout_of
from discrete.engine.local_problem import LocalProblem
from discrete.engine.own_draws import OwnDraws
from discrete.running.compatibility import unmet_assumptions
from discrete.running.iteration import CompiledIteration
from discrete.running.recording import Recorder, marks_of
from discrete.running.reference import Measured, Target, find_optimum
from discrete.running.request import Request
from discrete.running.solution import Solution
from discrete.running.steps import choose
from discrete.running.stopping import StoppingCriterion
from discrete.running.watch import Watch
from dynsys.arguments import Floats
from dynsys.errors import warn

_COSTLY_WORK = 200_000  # numbers read in an iteration; from there on, recording is felt
#: Iterations between records then. If one costs as much as an iteration, they add about 3%.
_RECORD_SPACING = 32
#: In times 1 / gap. Sooner than that, the network's own slow oscillation looks like a cycle.
_MIXING_TIMES = 2


class Run:
    """All that is needed to iterate, up to iteration ``last``. `close` it afterwards."""

    def __init__(
        self,
        request: Request,
        comm: Communicator,
        record_every: int | None,
        optimum: Target | None,
        *,
        check: bool,
    ) -> None:
        self.request, self.comm = request, comm
        layout = layout_of(request.links.network, comm)
        with comm.collective_errors():
            self._local = LocalProblem(request.problem, layout, request.batch)
        seed, is_seeded = comm.gather((request.seed, request.is_seeded))[0]
        before = request.start if isinstance(request.start, Solution) else None
        key = [seed, comm.rank, before.iterations if before else 0]
        self.draws = OwnDraws(key if is_seeded else None, check=check and comm.size == 1)
        try:
            self._adopt_random_gradient(before.x if before else request.start)
            self._choose_settings(before, check=check)
            self.draws.seed()
            self.iteration = CompiledIteration(
                self.algorithm, self._local, request.links.spec, self._start(), seed, self.draws
            )
            self.last = self.iteration.count + request.iterations
            self._set_up_recording(record_every, optimum)
            self._start_watching()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Give the user's random generators back."""
        self.draws.restore()

    def _adopt_random_gradient(self, start: Floats | Solution) -> None:
        """Every run asks whether the gradient is random, so that its draws are the same in all."""
        local, cost = self._local, self._local.problem.spec.cost
        point: Floats = np.zeros(cost.dimension)
        if isinstance(start, np.ndarray) and start.shape == (local.given.agents, cost.dimension):
            point = start[local.rows_given(local.layout.agents)]
        self.is_random = any(self.comm.gather(cost.spec.is_random(point)))
        if self.is_random:
            self.draws.adopt(cost.spec.functions, lambda: cost.gradient(point), "The gradient")

    def _choose_settings(self, before: Solution | None, *, check: bool) -> None:
        request = self.request
        self.known = Constants(self._local, request.links, None, request.may_use_optimum)
        choice = choose(request, self._local, self.known)
        self.algorithm, self._ladder = choice.algorithm, choice.fallbacks
        self.used_optimum = choice.used_optimum or bool(before and before.used_optimum)
        #: The warnings given of unmet assumptions.
        self.doubts: list[str] = []
        if check and not choice.is_by_rate:
            self.doubts = unmet_assumptions(self.algorithm, self.known, given=request.algorithm)
        for message in self.doubts if self.comm.rank == 0 else ():
            warn(message)
        #: The iterations at which the run, or one that it continues, took safer settings.
        self.fallbacks: list[int] = list(before.statistics.get("fallbacks", ())) if before else []
        for safer in islice(self._ladder, len(self.fallbacks)):
            self.algorithm = safer

    def _start(self) -> Floats | Solution:
        """By default the origin; but a user's cost may be undefined outside its set."""
        request, local, spec = self.request, self._local, self._local.problem.spec
        is_confined = any(self.comm.gather(spec.cost is not local.problem.cost))
        if request.has_start or not is_confined:
            return request.start
        origin = np.zeros((spec.cost.agents, spec.cost.dimension))
        own = local.units().centre if spec.coupling else spec.nearest(origin)
        is_in_set = np.isclose(spec.nearest(own), own).all(axis=1, keepdims=True)
        own = np.where(is_in_set, own, origin)  # a user's prox need not be a projection
        return local.to_caller(local.layout.agents, own)

    def _set_up_recording(self, record_every: int | None, optimum: Target | None) -> None:
        request, local, first = self.request, self._local, self.iteration.count
        self.measured = Measured(None)
        if any("distance" in name or "objective_error" in name for name in request.names):
            if self.is_random and optimum is None:
                why = "The gradient is random. If you know the optimum, pass optimum=."
                self.measured = Measured(None, why)
            else:
                self.measured = find_optimum(local, optimum, first)
        batch = request.batch or request.algorithm.spec.batch
        self.work = _work_of(local, batch)
        of_record = _work_of(local, None) if batch else self.work
        most = _affordable_records(request.iterations, self.work, of_record)
        marks = marks_of(first, self.last, record_every, most)
        self.recorder = Recorder(
            self.iteration, request.names, marks, self.measured.reference, request.metrics
        )

    def _start_watching(self) -> None:
        """From the present iterate on."""
        algorithm, iteration = self.algorithm, self.iteration
        self.stopping = StoppingCriterion(
            iteration,
            self.request.tolerance,
            averaging=not algorithm.needs.cost,
            has_optimum=not (self.is_random or "distance" in algorithm.spec.unmeasured),
        )
        self._safer = next(self._ladder, None)
        #: None unless there are safer settings to fall back to.
        self.watch: Watch | None = None
        if self._safer:
            x = iteration.states["x"].own
            self.watch = Watch(x, iteration.count, self._patience(), self.comm.total)

    def _patience(self) -> float:
        """After how many iterations x should have begun to settle; never, if it is disturbed."""
        request, known, links = self.request, self.known, self.request.links.spec
        has_noise = self.is_random or self.draws.found or any(links.channel)
        has_noise = has_noise or bool(request.batch and not request.algorithm.spec.batch)
        if has_noise or links.protocol.effects or request.problem.cost.spec.moments:
            return math.inf
        if known.changing and not self.algorithm.spec.safer(known):
            return math.inf  # it may be one whose x follows the links, as that of DGD does
        mixing = _MIXING_TIMES / known.gap if known.has_spectrum else known.network.agents
        if known.is_periodic:
            return mixing
        if request.problem.coupling or not known.recovery:
            return math.inf
        # Random links make even a converging path crooked, so it gets the time of the descent,
        # and that of agreement, which a long step slows.
        step = np.mean(self.algorithm.settings["step"])
        descent = _MIXING_TIMES / (step * known.curvature * known.agent_uptime)
        agreement = mixing * max(step * known.lipschitz.mean(), 1.0)
        lasting = known.uptime / known.recovery  # 1 unless outages last
        return float(lasting * max(descent, agreement))

    def fall_back(self) -> None:
        """Start anew with the next safer settings, from the calmest point so far."""
        if self._safer and self.watch:
            self.algorithm = self._safer
            self.iteration.restart(self.algorithm, self.watch.calmest)
            self.fallbacks.append(self.iteration.count)
            self._start_watching()


def _affordable_records(iterations: int, work: int, of_record: int) -> float:
    """How many records a run can afford. Under batches one costs as much as many iterations."""
    if of_record > work:
        return max(
            iterations * work // (_RECORD_SPACING * of_record),
            _RECORD_SPACING,
            _COSTLY_WORK * 8 // of_record,
        )
    return iterations // _RECORD_SPACING if work >= _COSTLY_WORK else np.inf


def _work_of(local: LocalProblem, batch: int | None) -> int:
    """About how many numbers an iteration reads; the same in every process."""
    cost = local.problem.at(0).cost.spec
    gradient: float = sum(np.size(part) for part in cost.gradient().data)
    if batch and cost.rows:
        share = min(batch * local.problem.agents / max(cost.rows.offsets[-1], 1), 1)
        gradient = share * sum(np.size(part) for part in cost.value().data)
    mixing = len(local.layout.entries) * local.problem.dimension
    return max(int(local.comm.total(gradient + mixing)), 1)
