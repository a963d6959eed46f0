"""The last step of `solve`: the result, and what is said of it."""

import time

import numpy as np

from discrete.engine.driver import ROUND
from discrete.running.compatibility import step_excess, unfit_messages
from discrete.running.diagnosis import shortfall
from discrete.running.run import Run
from discrete.running.solution import AVERAGED, COUNTS, Solution
from dynsys.errors import RunError, warn


@np.errstate(all="ignore")
def solution_of(run: Run, status: str, began: float) -> Solution:
    """Gather the result of a run that began at this ``time.perf_counter()``."""
    iteration, links, local = run.iteration, run.request.links, run.iteration.local
    message, (marks, history) = _message(run, status), run.recorder.history()
    message += shortfall(run, history) if status == "limit reached" else ""
    counts, state = run.comm.total(iteration.rounds.counts), iteration.state()
    if run.request.averaged is not None and links.spec.protocol.effects:
        state[AVERAGED] = run.request.averaged
    statistics: dict[str, float] = dict(zip(COUNTS, counts.tolist(), strict=True))
    statistics.update(rounds=int(iteration.clock[ROUND]) + 1, seconds=time.perf_counter() - began)
    nodes = links.network.nodes
    return Solution(
        type(run.algorithm).__name__,
        status,
        message,
        iteration.count,
        statistics,
        run.algorithm.settings,
        iteration.rounds.seed if iteration.rounds.is_random else None,
        state,
        iteration.average(),
        marks,
        nodes if local.whole else [nodes[i] for i in np.sort(local.layout.own)],
        history,
        run.unmeasured,
    )


def raise_or_warn(run: Run, result: Solution, *, check: bool) -> None:
    """Tell of a run that did not end as asked."""
    if check and result.status == "diverged":
        raise RunError(result.message, result)
    missed = check and run.request.tolerance is not None and result.status == "limit reached"
    if (missed or result.status == "interrupted") and run.comm.rank == 0:
        warn(result.message, RuntimeWarning)


def _message(run: Run, status: str) -> str:
    algorithm, known, tolerance = run.algorithm, run.known, run.request.tolerance
    name, done = type(algorithm).__name__, f"after {run.iteration.count:,} iterations"
    if status == "converged":
        return f"{name} converged {done}."
    if status == "diverged":
        doubts = [*filter(None, [step_excess(algorithm, known)]), *algorithm.doubts(known)]
        doubts += unfit_messages(algorithm, known)
        advice = f"It needs {'; and '.join(doubts)}" if doubts else algorithm.spec.remedy(known)
        return f"{name} diverged {done}. {advice}."
    if status == "limit reached" and tolerance and "disagree" not in run.stopping.reason:
        return f"{name} has not converged {done}: {run.stopping.reason}."
    ending = "has not converged" if tolerance else "ended" if status == "limit reached" else status
    return f"{name} {ending} {done}: the agents disagree by {run.stopping.disagreement():.3g}."
