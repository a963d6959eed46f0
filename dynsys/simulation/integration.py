"""Running a request with one method, to which others may be handed over."""

import time
from typing import NamedTuple

import numpy as np

from dynsys.errors import RunError, warn
from dynsys.evaluation.capacity import TooDenseError
from dynsys.simulation import compiled, ivp
from dynsys.simulation.job import CollapseError, Job
from dynsys.simulation.regrowth import sizes_for_regrowth
from dynsys.simulation.setup import Request, job_for
from dynsys.simulation.sizes import Sizes
from dynsys.simulation.supervisor import COMPILED, Supervisor

#: A tolerance that is too loose can inflate a state's peak, so one repeat may not show its size.
_MOST_REPEATS = 3
#: Chatter makes a forced step err by 1e-3 of its state at most. Far more is something else.
_FORCED_ERROR = 1e-2
#: An atol of up to this many times rtol of a state's peak is as the default can be.
_RAISED = 10.0


class Outcome(NamedTuple):
    """A job that has ended, the exception that ended it, and whether it told of chatter."""

    job: Job
    failure: BaseException | None
    has_chattered: bool


def run(request: Request) -> Outcome:
    """Run it, and again with a tighter default tolerance if some states have proved very small."""
    outcome = _run_once(request)
    for _ in range(_MOST_REPEATS):
        if not (sizes := _smaller_sizes(outcome)):
            break
        outcome = _run_once(request._replace(sizes=sizes))
    return outcome


def _smaller_sizes(outcome: Outcome) -> Sizes | None:
    job, sizes = outcome.job, outcome.job.sizes
    is_whole = job.status in ("finished", "event") and not outcome.has_chattered
    if not (sizes and is_whole and job.space.plan.is_continuous and job.x.size):
        return None
    smaller = _sizes_for_peaks(job, sizes)
    if smaller or job.statistics["method"] == "fixed":  # its steps do not depend on the tolerance
        return smaller
    return sizes_for_regrowth(job, sizes)


def _sizes_for_peaks(job: Job, sizes: Sizes) -> Sizes | None:
    peaks = np.maximum(job.peaks, np.abs(job.x))
    if not (places := sizes.small(peaks).nonzero()[0]).size:
        return None
    recorded = np.abs(job.samples[: job.filled, places]).max(axis=0, initial=0.0)
    if job.space.plan.bounds:  # an entry that is only ever held has passed its bound by its atol
        peaks[job.space.limits.places] = np.abs(job.x[job.space.limits.places])
        peaks = np.where(job.peaks > 2 * job.atol, np.maximum(peaks, job.peaks), peaks)
    peaks[places] = np.maximum(peaks[places], recorded)
    if not sizes.small(peaks).any():
        return None
    smaller = sizes.following(peaks, job.point())
    return None if smaller is sizes else smaller


def _run_once(request: Request) -> Outcome:
    job = job_for(request)
    began, failure = time.perf_counter(), None
    # Without a continuous state there is nothing for solve_ivp to do.
    is_held = not (job.x.size and (job.space.plan.is_continuous or request.method is not None))
    method = "compiled" if is_held and request.method != "fixed" else request.method
    supervisor = Supervisor(job, method)
    try:
        with job.interrupt, job.progress:
            if job.x.size or job.memory:
                _integrate(job, supervisor)
            else:
                job.t, job.filled = job.end, job.times.size
    except RunError as error:
        failure, job.status = error, "failed"
    except KeyboardInterrupt:
        job.status = "interrupted"
    late_failure = job.add_signals()
    job.statistics["seconds"] = time.perf_counter() - began
    if late_failure:
        job.status = "failed"
    if supervisor.has_chattered and not failure:
        _check_forced_steps(job)
    if supervisor.has_coarse_time and not failure:
        _check_raised_tolerance(job)
    return Outcome(job, failure or late_failure, supervisor.has_chattered)


def _integrate(job: Job, supervisor: Supervisor) -> None:
    while True:
        try:
            if supervisor.method in COMPILED:
                compiled.integrate(job, supervisor)
            else:
                ivp.integrate(job, supervisor)
        except CollapseError as collapse:
            supervisor.recover(str(collapse))
        except TooDenseError:
            if not (supervisor.method is None or supervisor.takes_back()):
                raise
        if job.is_over:
            return


def _check_raised_tolerance(job: Job) -> None:
    moves = job.peaks > 0
    shares = np.divide(job.atol, job.peaks, where=moves, out=np.zeros(moves.size))
    if shares.max() > _RAISED * job.rtol:
        warn(
            f"Near t = {job.absolute_end:.10g} a float resolves only "
            f"{np.spacing(abs(job.absolute_end)):.1g} s, and the loop reads the time. So each step "
            f"follows {job.entry_text(int(shares.argmax()))} only to {shares.max():.0e} of its "
            "peak. Count the time from a nearer zero.",
            RuntimeWarning,
        )


def _check_forced_steps(job: Job) -> None:
    errors = job.worst_errors / job.typical_sizes
    if errors.max() > _FORCED_ERROR:
        warn(
            f"The fixed steps of {job.shortest_step:.2g} s that followed the chatter were too long "
            f"for {job.entry_text(int(errors.argmax()))}: one erred by about {errors.max():.0e} of "
            "it. Lower max_step.",
            RuntimeWarning,
        )
