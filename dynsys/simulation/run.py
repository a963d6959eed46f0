"""`simulate`: check, set up, integrate, report."""

import time
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import as_floats, listing
from dynsys.blocks.diagram import Diagram, SystemLike, as_system
from dynsys.blocks.signal import SignalLike, as_signal
from dynsys.blocks.system import System
from dynsys.errors import InputError, RunError, warn
from dynsys.evaluation.plan import Plan
from dynsys.evaluation.workspace import InitialState
from dynsys.simulation import compiled, ivp
from dynsys.simulation.job import Job
from dynsys.simulation.report import trajectory_of
from dynsys.simulation.saved_memory import GivenHistory
from dynsys.simulation.setup import Request, job_for
from dynsys.simulation.trajectory import Trajectory

# The error estimate that one fixed step may have, relative to its state. The default step is held
# to less, except with stiff terms, whose damped transients inflate the estimate.
_STEP_ERROR, _DEFAULT_STEP_ERROR = 1e-3, 1e-5


def simulate(
    system: SystemLike,
    t_span: float | tuple[float, float],
    *,
    t_eval: ArrayLike | None = None,
    x0: InitialState | Trajectory = None,
    inputs: Mapping[str, SignalLike] | None = None,
    method: str | type | None = None,
    rtol: float | None = None,
    atol: ArrayLike | None = None,
    max_step: float | None = None,
    events: ivp.Event | Sequence[ivp.Event] = (),
    progress: bool | None = None,
    history: GivenHistory | None = None,
) -> Trajectory:
    """Integrate a system, and return its states and signals over time.

    No step crosses a declared discontinuity. Ctrl-C returns what has been computed, with the
    status "interrupted".

    Parameters
    ----------
    system : System
        A block or a diagram.
    t_span : float or (float, float)
        How long to run, in seconds; or the start and the end.
    t_eval : array_like, optional
        The increasing times to keep. By default 2,001 even samples, fewer for very large systems.
    x0 : array_like, mapping or Trajectory, optional
        The flat initial state, some states by name, or a result to continue from its end, with
        its history and held values.
    inputs : mapping, optional
        For each open input a constant, a function of time, or a `Signal`.
    method : str or OdeSolver class, optional
        "compiled" integrates wholly in numba. So does "fixed", in steps of ``max_step`` without
        error control, which suits noisy and sampled loops. Any other value is a ``solve_ivp``
        method. By default ``solve_ivp`` runs with a method chosen from what the blocks declare.
    rtol : float, optional
        The relative tolerance: by default 1e-6 if a block oscillates, else 1e-8.
    atol : array_like, optional
        The absolute tolerance, for all or each entry of the flat state: by default ``rtol / 1000``,
        but relative to the ripple for the states that only filter a dither.
    max_step : float, optional
        The longest step. By default a quarter of the fastest declared period, and at most a
        fiftieth of the run; no more than the spacing of the samples if a function of time does
        not declare its jumps. "fixed" checks its step by the error estimates.
    events : callable or sequence of callables, optional
        As for ``solve_ivp``, on the flat state, which `System.unpack` splits. Only with
        ``solve_ivp``.
    progress : bool, optional
        By default a bar appears on long runs in a terminal or notebook.
    history : mapping, optional
        For a state or signal that is read late, its value before the start: a constant or a
        function of time. By default its first value, or zero if that depends on its own past.

    Returns
    -------
    Trajectory

    Raises
    ------
    RunError
        If a value stops being finite or the integrator cannot go on. Its ``result`` is the
        trajectory up to there.
    """
    system = _with_inputs(as_system(system), inputs or {})
    plan = _plan_of(system)
    plan.require_closed()
    events = [events] if callable(events) else list(events or ())
    if events and method in ("compiled", "fixed"):
        raise InputError(f'Events need solve_ivp: leave out method="{method}".')
    start, end = _span(t_span, x0.final_time if isinstance(x0, Trajectory) else None)
    request = Request(plan, start, end, t_eval, x0, history, method, rtol, atol, max_step, progress)
    if method == "fixed" and max_step is None:
        job, failure = _run_default_fixed(request)
    elif method == "fixed":
        job, failure = _run_fixed(request)
    else:
        job = job_for(request)
        failure = _run(job, method, events)
    result = trajectory_of(job)
    if isinstance(failure, RunError):
        failure.result = result
    if failure is not None:
        raise failure
    if job.status == "interrupted":
        warn(f"Interrupted at t = {job.t:.6g} of {end:.6g}; the result ends there.", RuntimeWarning)
    return result


@lru_cache(maxsize=1)
def _plan_of(system: System) -> Plan:
    """A system is immutable, so its plan serves one run after another."""
    return Plan(system.spec)


def _run_fixed(request: Request) -> tuple[Job, BaseException | None]:
    """A step that the user gave is kept, with a warning if it proves too long."""
    job = job_for(request)
    failure = _run(job, "fixed", [])
    if _errs_beyond(job, _STEP_ERROR):
        warn(f'{_too_long(job)} Lower max_step, or use method="compiled".', RuntimeWarning)
    return job, failure


def _run_default_fixed(request: Request) -> tuple[Job, BaseException | None]:
    """A default step that proves too long is shortened once, and then left to error control."""
    for _ in range(2):
        job = job_for(request)
        with np.errstate(all="ignore"):
            failure = _run(job, "fixed", [])
        is_stiff = job.statistics.get("implicit_steps", 0) > 0
        if not _errs_beyond(job, _STEP_ERROR if is_stiff else _DEFAULT_STEP_ERROR):
            return job, failure
        request = request._replace(max_step=job.max_step / 4)
    remedy = 'It runs with error control instead, as method="compiled".'
    warn(f"{_too_long(job)} {remedy}", RuntimeWarning)
    job = job_for(request._replace(method="compiled", max_step=None))
    return job, _run(job, "compiled", [])


def _errs_beyond(job: Job, allowed: float) -> bool:
    """An estimate of NaN does. An interrupted run is returned as it is."""
    return not job.statistics.get("step_error", 0.0) <= allowed and job.status != "interrupted"


def _too_long(job: Job) -> str:
    return (
        f"Fixed steps of {job.max_step:.3g} s are too long for this loop: one step erred by "
        f"about {job.statistics['step_error']:.1e} of a state."
    )


def _run(job: Job, method: str | type | None, events: list[ivp.Event]) -> BaseException | None:
    began, failure = time.perf_counter(), None
    has_state = job.x.size > 0
    integrates = has_state and (job.space.plan.is_continuous or method is not None)
    try:
        with job.interrupt, job.progress:
            if not (has_state or job.memory or events):
                job.t, job.filled = job.end, job.times.size
            elif method in ("compiled", "fixed") or not (integrates or events):
                job.statistics["method"] = "fixed" if method == "fixed" else "compiled"
                compiled.integrate(job, adaptive=method != "fixed")
            else:
                ivp.integrate(job, method, events)
    except RunError as error:
        failure, job.status = error, "failed"
    except KeyboardInterrupt:
        job.status = "interrupted"
    late_failure = job.add_signals()
    job.statistics["seconds"] = time.perf_counter() - began
    if late_failure:
        job.status = "failed"
    return failure or late_failure


def _with_inputs(system: System, inputs: Mapping[str, SignalLike]) -> System:
    if unknown := [key for key in inputs if key not in system.inputs]:
        raise InputError(
            f"'{system.name}' has no open input {listing(unknown)}; "
            f"it has {listing(system.inputs) or 'none'}."
        )
    if inputs:
        sources = [as_signal(key, value, system.inputs[key]) for key, value in inputs.items()]
        system = Diagram([system, *sources], name=system.name, outputs=list(system.outputs))
    return system


def _span(t_span: ArrayLike, resumed: float | None) -> tuple[float, float]:
    given = as_floats(t_span, "t_span")
    if given.shape not in ((), (2,)):
        raise InputError(f"t_span must be a duration or (start, end), got shape {given.shape}.")
    if given.ndim == 0:
        start = resumed or 0.0
        end = start + float(given)
    else:
        start, end = given
    if not end > start:
        raise InputError(f"t_span must run forward, but goes from {start:g} to {end:g}.")
    return float(start), float(end)
