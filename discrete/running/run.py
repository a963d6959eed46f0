"""The second step of `solve`: the problem laid out, the steps chosen, and the rule compiled."""

import numpy as np
from numpy.typing import ArrayLike

from discrete.algorithms.constants import Constants
from discrete.engine.communicator import Communicator
from discrete.engine.layout import layout_of
from discrete.engine.local_problem import LocalProblem
from discrete.running.compatibility import unmet_assumptions
from discrete.running.iteration import CompiledIteration
from discrete.running.recording import Recorder, marks_of
from discrete.running.reference import find_optimum
from discrete.running.request import Request
from discrete.running.stopping import StoppingCriterion
from dynsys.errors import warn

_LARGE = 200_000  # from about this much work, recording is felt


class Run:
    """All that is needed to iterate, up to iteration ``last``."""

    def __init__(
        self,
        request: Request,
        comm: Communicator,
        record_every: int | None,
        optimum: ArrayLike | None,
        *,
        check: bool,
    ) -> None:
        self.request, self.comm, links, names = request, comm, request.links, request.names
        layout = layout_of(links.network, comm)
        with comm.collective_errors():
            local = LocalProblem(request.problem, layout)
        self.known = Constants(local, links)
        self.algorithm = algorithm = request.algorithm.spec.completed(self.known)
        for message in unmet_assumptions(algorithm, self.known) if check else ():
            if comm.rank == 0:
                warn(message)
        seed = comm.gather(request.seed)[0]
        self.iteration = CompiledIteration(algorithm, local, links.spec, request.start, seed)
        self.last = self.iteration.count + request.iterations

        measured = any("distance" in name or "objective_error" in name for name in names)
        best, self.unmeasured = find_optimum(local, optimum) if measured else (None, "")
        self.work = _work_of(local)
        costly = self.work >= _LARGE
        marks = marks_of(self.iteration.count, self.last, record_every, costly=costly)
        self.recorder = Recorder(self.iteration, names, marks, best)
        averaging = not algorithm.needs.cost
        self.stopping = StoppingCriterion(self.iteration, request.tolerance, averaging=averaging)


def _work_of(local: LocalProblem) -> int:
    """About how many numbers an iteration reads; the same in every process."""
    gradient = sum(np.size(part) for part in local.problem.cost.spec.gradient().data)
    return int(local.comm.total(gradient + len(local.layout.entries) * local.problem.dimension))
