"""The last step of `solve`: the result, and what is said of it."""

import time
from collections.abc import Iterator

import numpy as np

from discrete.engine.driver import ROUND
from discrete.running.compatibility import step_excess, unfit_messages
from discrete.running.diagnosis import shortfall
from discrete.running.run import Run
from discrete.running.solution import AVERAGED, COUNTS, Solution
from dynsys.errors import RunError, warn
from dynsys.problems.programs import INFEASIBLE_COUPLING


@np.errstate(all="ignore")
def solution_of(run: Run, status: str, began: float) -> Solution:
    """Gather the result of a run that began at this ``time.perf_counter()``."""
    iteration, links, local = run.iteration, run.request.links, run.iteration.local
    message, (marks, history) = _message(run, status), run.recorder.history()
    if status == "limit reached":
        message += shortfall(run, history)
    message = " ".join(filter(None, [message, *_remarks(run)]))
    counts, state = run.comm.total(iteration.rounds.counts), iteration.state()
    if run.request.averaged is not None and links.spec.protocol.effects:
        state[AVERAGED] = run.request.averaged
    statistics: dict[str, object] = dict(zip(COUNTS, counts.tolist(), strict=True))
    statistics.update(
        seconds=time.perf_counter() - began, link_draws=int(iteration.clock[ROUND]) + 1
    )
    of_note = {"used_optimum": run.used_optimum, "fallbacks": run.fallbacks}
    of_note["reference"] = run.recorder.note
    statistics |= {name: value for name, value in of_note.items() if value}
    is_seeded = iteration.rounds.is_random or (run.draws.found and run.request.is_seeded)
    nodes = links.network.nodes
    return Solution(
        type(run.algorithm).__name__,
        status,
        message,
        iteration.count,
        statistics,
        run.algorithm.settings,
        iteration.rounds.seed if is_seeded else None,
        state,
        iteration.average(),
        marks,
        nodes if local.whole else [nodes[i] for i in np.sort(local.layout.own)],
        history,
        run.measured.why_not,
    )


def raise_or_warn(run: Run, result: Solution, *, check: bool) -> None:
    """Tell of a run that did not end as asked."""
    if check and result.status == "diverged":
        raise RunError(result.message, result)
    missed = check and run.request.tolerance is not None and result.status == "limit reached"
    has_fallen_back = bool(run.fallbacks) and run.fallbacks[-1] > run.last - run.request.iterations
    if run.comm.rank > 0:
        return
    if result.status == "infeasible":
        warn(result.message)
    elif missed or result.status == "interrupted" or (check and has_fallen_back):
        warn(result.message, RuntimeWarning)


def _remarks(run: Run) -> Iterator[str]:
    """What a reader must know before trusting or publishing the run."""
    if run.fallbacks:
        times = f", {len(run.fallbacks)} times in all" if len(run.fallbacks) > 1 else ""
        yield (
            "Its default step made no progress, so it fell back to a safer one at iteration "
            f"{run.fallbacks[-1]:,}{times}; the parameters are the last."
        )
    if run.used_optimum:
        yield (
            "Its default step came from a centralized solve, by the curvature at the optimum; "
            "defaults='local' does without."
        )
    yield run.recorder.note


def _message(run: Run, status: str) -> str:
    algorithm, known, tolerance = run.algorithm, run.known, run.request.tolerance
    name, done = type(algorithm).__name__, f"after {run.iteration.count:,} iterations"
    if status == "converged":
        return f"{name} converged {done}."
    if status == "infeasible":
        missed = run.stopping.violation()
        return f"{INFEASIBLE_COUPLING} {name} misses it by {missed:.3g} {done}; x is no solution."
    if status == "diverged":
        doubts = [*filter(None, [step_excess(algorithm, known)]), *algorithm.doubts(known)]
        doubts += unfit_messages(algorithm, known)
        advice = f"It needs {'; and '.join(doubts)}" if doubts else algorithm.spec.remedy(known)
        return f"{name} diverged {done}. {advice}."
    if status == "limit reached" and tolerance and "disagree" not in run.stopping.reason:
        return f"{name} has not converged {done}: {run.stopping.reason}."
    ending = "has not converged" if tolerance else "ended" if status == "limit reached" else status
    if run.request.problem.coupling:
        return f"{name} {ending} {done}: the coupling is missed by {run.stopping.violation():.3g}."
    return f"{name} {ending} {done}: the agents disagree by {run.stopping.disagreement():.3g}."
