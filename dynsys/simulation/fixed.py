"""The method "fixed": checking its step, and choosing another if the default one is too long.

A small error in each step does not make a small error in the run: errors add up, and the loop may
amplify them. So unless their sum is tiny, the default step must agree with a run at another step.
"""

import numpy as np

from dynsys.arguments import Floats
from dynsys.errors import RunError, warn
from dynsys.simulation.integration import Outcome, run
from dynsys.simulation.job import Job
from dynsys.simulation.setup import Request
from dynsys.simulation.slowness import STEP_ERROR

#: The default step is held to less than `STEP_ERROR`, except with stiff terms, whose damped
#: transients inflate the estimate.
_DEFAULT_STEP_ERROR = 1e-5
#: The error that a run in default steps may have, relative to each state's peak: at its samples,
#: and at an end that is not sampled.
_RUN_ERROR, _END_ERROR = 1e-4, 1e-3
#: The estimates may add up to this with no second run, which allows for a hundredfold growth.
_NEGLIGIBLE = _RUN_ERROR / 100
#: Halving the step divides the error by this at order 4, and by more at order 5.
_GAIN_FROM_HALVING = 16.0


def run_fixed(request: Request) -> Outcome:
    """A step that the user gave is kept, with a warning if it proves too long."""
    if request.max_step is None:
        return _run_default(request)
    outcome = run(request)
    if not _step_passes(outcome.job, STEP_ERROR):
        remedy = 'Lower max_step, or use method="compiled".'
        warn(f"{_too_long(outcome.job)} {remedy}", RuntimeWarning)
    return outcome


def _run_default(request: Request) -> Outcome:
    """A default step that proves too long is shortened once, and then left to error control."""
    last = _attempt(request)
    first, request = last.job, request._replace(sizes=last.job.sizes)
    if not isinstance(last.failure, RunError):
        if _passes(first) and (_is_negligible(first) or _coarser_agrees(request, first)):
            return last
        step = min(first.max_step / 4, _mean_step(first) / 2)
        last = _attempt(request._replace(max_step=step))
        job = last.job
        gain = _GAIN_FROM_HALVING ** np.log2(_mean_step(first) / step)
        is_confirmed = _is_negligible(job) or _difference(job, first) <= gain * _RUN_ERROR
        if _passes(job) and (is_confirmed or _coarser_agrees(request, job)):
            return last
    # No longer steps than before, or they might pass over a pulse that the fixed ones have seen.
    outcome = run(request._replace(method="compiled", max_step=last.job.max_step))
    if not (outcome.failure or outcome.has_chattered):
        remedy = 'It has run with error control instead, as method="compiled".'
        warn(f"{_too_long(last.job)} {remedy}", RuntimeWarning)
    return outcome


def _attempt(request: Request) -> Outcome:
    with np.errstate(all="ignore"):
        return run(request)


def _mean_step(job: Job) -> float:
    """Stops make it shorter than ``max_step``."""
    return float(job.t / max(job.statistics.get("steps", 0), 1) or job.max_step)


def _passes(job: Job) -> bool:
    allowed = STEP_ERROR if job.is_damped.any() else _DEFAULT_STEP_ERROR
    return job.status != "failed" and _step_passes(job, allowed)


def _step_passes(job: Job, allowed: float) -> bool:
    """An estimate of NaN does not. An interrupted run is returned as it is."""
    return job.statistics.get("step_error", 0.0) <= allowed or job.status == "interrupted"


def _is_negligible(job: Job) -> bool:
    """Whether the errors of the steps cannot add up to much.

    In a loop that filters a dither they are ripple too, which those filters remove.
    """
    if job.status == "interrupted" or any(part.block.rippling for part in job.space.plan.parts):
        return True
    return _largest(np.where(job.is_damped, 0.0, job.total_errors), job) <= _NEGLIGIBLE


def _coarser_agrees(request: Request, job: Job) -> bool:
    """The cheaper check, where the stops leave room for steps that are twice as long."""
    if _mean_step(job) < 0.75 * job.max_step:
        return False
    coarser = _attempt(request._replace(max_step=2 * job.max_step, progress=False)).job
    if coarser.status == "interrupted":
        warn("Interrupted while the fixed step was checked by a second run.", RuntimeWarning)
        return True
    return _difference(job, coarser) <= _GAIN_FROM_HALVING * _RUN_ERROR


def _difference(job: Job, other: Job) -> float:
    """Between two runs, at their samples and their ends."""
    if job.status != other.status:
        return np.inf
    rows, size = min(job.filled, other.filled), job.x.size
    apart = np.abs(job.samples[:rows, :size] - other.samples[:rows, :size])
    at_end = np.abs(job.x - other.x)
    # A stiff state may be off just after a jump, but not all the time.
    on_average = (apart.sum(axis=0) + at_end) / (rows + 1)
    followed = np.maximum(apart.max(axis=0, initial=0.0), at_end * _RUN_ERROR / _END_ERROR)
    errors = np.where(job.is_damped, on_average * _RUN_ERROR / _END_ERROR, followed)
    return _largest(errors, job)


def _largest(errors: Floats, job: Job) -> float:
    """Relative to the peaks, among the entries that are integrated."""
    return float((errors / job.error_scales)[job.total_errors != 0].max(initial=0.0))


def _too_long(job: Job) -> str:
    error = job.statistics.get("step_error", 0.0)
    if error > _DEFAULT_STEP_ERROR or np.isnan(error):
        finding = f"one step erred by about {error:.1e} of a state"
    elif job.status == "failed":
        finding = f"the run failed at t = {job.when()}"
    else:
        finding = "their errors add up, so that runs at two steps differ"
    return f"Fixed steps of {job.max_step:.3g} s are too long for this loop: {finding}."
