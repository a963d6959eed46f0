"""`simulate`: check, set up, integrate, report."""

import contextlib
import time
from collections.abc import Mapping, Sequence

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
    plan = Plan(system.spec)
    plan.require_closed()
    events = [events] if callable(events) else list(events or ())
    if events and method in ("compiled", "fixed"):
        raise InputError(f'Events need solve_ivp: leave out method="{method}".')
    start, end = _span(t_span, x0.final_time if isinstance(x0, Trajectory) else None)
    request = Request(plan, start, end, t_eval, x0, history, method, rtol, atol, max_step, progress)
    if method == "fixed":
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


def _run_fixed(request: Request) -> tuple[Job, BaseException | None]:
    """A default step that proves too long is shortened once, and then left to error control."""
    default = request.max_step is None
    job = job_for(request)
    for attempt in range(1 + default):
        with np.errstate(all="ignore") if default else contextlib.nullcontext():
            failure = _run(job, "fixed", [])
        error = job.statistics.get("step_error", 0.0)
        strict = default and not job.statistics.get("implicit_steps")
        if error <= (_DEFAULT_STEP_ERROR if strict else _STEP_ERROR) or job.status == "interrupted":
            return job, failure
        problem = (
            f"Fixed steps of {job.max_step:.3g} s are too long for this loop: one step erred by "
            f"about {error:.1e} of a state."
        )
        if default and not attempt:
            job = job_for(request._replace(max_step=job.max_step / 4))
    if not default:
        warn(f'{problem} Lower max_step, or use method="compiled".', RuntimeWarning)
        return job, failure
    warn(f'{problem} It runs with error control instead, as method="compiled".', RuntimeWarning)
    job = job_for(request._replace(method="compiled"))
    return job, _run(job, "compiled", [])


def _run(job: Job, method: str | type | None, events: list[ivp.Event]) -> BaseException | None:
    began, failure = time.perf_counter(), None
    integrates = job.x.size and (job.space.plan.is_continuous or method is not None)
    try:
        with job.interrupt, job.progress:
            if not (job.x.size or job.memory or events):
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
    start, end = given if given.ndim else (resumed or 0.0) + np.array([0.0, given])
    if not end > start:
        raise InputError(f"t_span must run forward, but goes from {start:g} to {end:g}.")
    return float(start), float(end)
