"""The second step of `solve`: the problem laid out, the steps chosen, and the rule compiled."""

import numpy as np

from discrete.algorithms.constants import Constants
from discrete.engine.communicator import Communicator
from discrete.engine.layout import layout_of
from discrete.engine.local_problem import LocalProblem
from discrete.running.compatibility import unmet_assumptions
from discrete.running.iteration import CompiledIteration
from discrete.running.recording import Recorder, marks_of
from discrete.running.reference import Target, find_optimum
from discrete.running.request import Request
from discrete.running.solution import Solution
from discrete.running.stopping import StoppingCriterion
from dynsys.arguments import Floats
from dynsys.errors import warn

_COSTLY_WORK = 200_000  # numbers read in an iteration; from there on, recording is felt
#: Iterations between records then. If one costs as much as an iteration, they add about 3%.
_RECORD_SPACING = 32


class Run:
    """All that is needed to iterate, up to iteration ``last``."""

    def __init__(
        self,
        request: Request,
        comm: Communicator,
        record_every: int | None,
        optimum: Target | None,
        *,
        check: bool,
    ) -> None:
        self.request, self.comm, links, names = request, comm, request.links, request.names
        layout = layout_of(links.network, comm)
        with comm.collective_errors():
            local = LocalProblem(request.problem, layout, request.batch)
        start = request.start.x if isinstance(request.start, Solution) else request.start
        self.is_random = is_random = _is_random(local, start)
        self.known = Constants(local, links)
        batch = request.batch or request.algorithm.spec.batch
        for_steps = Constants(local, links, batch) if batch else self.known
        self.algorithm = algorithm = request.algorithm.spec.completed(for_steps)
        for message in (
            unmet_assumptions(algorithm, self.known, given=request.algorithm) if check else ()
        ):
            if comm.rank == 0:
                warn(message)
        seed = comm.gather(request.seed)[0]
        self.iteration = CompiledIteration(algorithm, local, links.spec, request.start, seed)
        self.last = self.iteration.count + request.iterations

        measured = any("distance" in name or "objective_error" in name for name in names)
        best, self.unmeasured = None, ""
        if measured and is_random and optimum is None:
            self.unmeasured = "The gradient is random. If you know the optimum, pass optimum=."
        elif measured:
            best, self.unmeasured = find_optimum(local, optimum, self.iteration.count)
        self.work = _work_of(local, batch)
        most = _affordable_records(
            request.iterations, self.work, _work_of(local, None) if batch else self.work
        )
        marks = marks_of(self.iteration.count, self.last, record_every, most)
        self.recorder = Recorder(self.iteration, names, marks, best)
        self.stopping = StoppingCriterion(
            self.iteration,
            request.tolerance,
            averaging=not algorithm.needs.cost,
            has_optimum=not (is_random or "distance" in algorithm.spec.unmeasured),
        )


def _is_random(local: LocalProblem, start: Floats) -> bool:
    """Whether the cost's gradient is. Every run asks, so that its draws are the same in all."""
    fits = start.shape == (local.given.agents, local.given.dimension)
    own = start[local.rows_given(local.layout.agents)] if fits else np.zeros(local.given.dimension)
    return any(local.comm.gather(local.problem.cost.spec.is_random(own)))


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
