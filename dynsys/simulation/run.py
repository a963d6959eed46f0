"""`simulate`: checks its arguments, chooses the defaults, and hands over to an integrator."""

import time
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, as_floats, as_number, listing
from dynsys.blocks.diagram import Diagram, SystemLike, as_system
from dynsys.blocks.signal import SignalLike, as_signal
from dynsys.blocks.system import System
from dynsys.errors import InputError, RunError, warn
from dynsys.evaluation.linear import spectral_bound
from dynsys.evaluation.plan import Plan
from dynsys.evaluation.workspace import InitialState, Workspace
from dynsys.progress import Progress
from dynsys.simulation import compiled, ivp
from dynsys.simulation.job import Job
from dynsys.simulation.report import trajectory_of
from dynsys.simulation.trajectory import Trajectory, final_state_for

_SAMPLES = 2001
_RIPPLE = 3.0  # keeps θ within 3e-5 on tuned farms and games; 30 would pass 1e-4
_RECORDED_VALUES = 1e7  # the default sampling thins out to stay near this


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
        The flat initial state, some states by name, or a result to continue from its end.
    inputs : mapping, optional
        For each open input a constant, a function of time, or a `Signal`.
    method : str or OdeSolver class, optional
        "compiled" integrates wholly in numba. Any other value is a ``solve_ivp`` method. By
        default ``solve_ivp`` runs with a method chosen from what the blocks declare.
    rtol : float, optional
        The relative tolerance: by default 1e-6 if a block oscillates, else 1e-8.
    atol : array_like, optional
        The absolute tolerance, for all or each entry of the flat state: by default ``rtol / 1000``,
        but relative to the ripple for the states that only filter a dither.
    max_step : float, optional
        The longest step. By default a quarter of the fastest declared period, and at most a
        fiftieth of the run.
    events : callable or sequence of callables, optional
        As for ``solve_ivp``, on the flat state, which `System.unpack` splits. Not with "compiled".
    progress : bool, optional
        By default a bar appears on long runs in a terminal or notebook.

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
    if events and method == "compiled":
        raise InputError('Events need solve_ivp: leave out method="compiled".')
    start, end = _span(t_span, x0.final_time if isinstance(x0, Trajectory) else None)
    space = Workspace(plan)
    x = space.start(start, final_state_for(x0, system.states) if isinstance(x0, Trajectory) else x0)
    frequency = plan.frequency
    if rtol is None:
        rtol = 1e-6 if frequency else 1e-8
    if max_step is None:
        max_step = min((end - start) / 50, np.pi / 2 / frequency if frequency else np.inf)
    rtol = as_number(rtol, "rtol", sign="positive")
    job = Job(
        space,
        start,
        x,
        end,
        _sample_times(t_eval, start, end, plan.recorded_width),
        rtol,
        _absolute_tolerance(atol, rtol, space, start, x),
        as_number(max_step, "max_step", sign="positive", infinite=True),
        Progress("Simulating", end - start, show=progress),
    )
    failure = _run(job, method, events)
    result = trajectory_of(job)
    if isinstance(failure, RunError):
        failure.result = result
    if failure is not None:
        raise failure
    if job.status == "interrupted":
        warn(f"Interrupted at t = {job.t:.6g} of {end:.6g}; the result ends there.", RuntimeWarning)
    return result


def _run(job: Job, method: str | type | None, events: list[ivp.Event]) -> BaseException | None:
    began, failure = time.perf_counter(), None
    try:
        with job.interrupt, job.progress:
            if not job.x.size:
                job.t, job.filled = job.end, job.times.size
            elif method == "compiled":
                job.statistics["method"] = method
                compiled.integrate(job)
            else:
                ivp.integrate(job, method, events)
    except RunError as error:
        failure = error
    except KeyboardInterrupt:
        job.status = "interrupted"
    late_failure = job.add_signals()
    job.statistics["seconds"] = time.perf_counter() - began
    if failure or late_failure:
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


def _sample_times(t_eval: ArrayLike | None, start: float, end: float, width: int) -> Floats:
    if t_eval is None:
        return np.linspace(start, end, int(np.clip(_RECORDED_VALUES / (width or 1), 21, _SAMPLES)))
    times = as_floats(np.atleast_1d(t_eval), "t_eval", ndim=1)
    if not times.size or np.any(np.diff(times) <= 0):
        raise InputError("t_eval must hold at least one time, in increasing order.")
    slack = 1e-12 * (end - start)
    if times[0] < start - slack or times[-1] > end + slack:
        raise InputError(
            f"t_eval runs from {times[0]:g} to {times[-1]:g}, outside {start:g} to {end:g}."
        )
    return times.clip(start, end)


def _absolute_tolerance(
    atol: ArrayLike | None, rtol: float, space: Workspace, t: float, x: Floats
) -> Floats:
    plan = space.plan
    if atol is not None:
        given = as_floats(atol, "atol", sign="non-negative")
        if given.shape not in ((), x.shape):
            raise InputError(f"atol has shape {given.shape}; give one number or shape {x.shape}.")
        return np.asarray(np.maximum(given, np.full(x.size, 1e-300)))
    tolerance = np.full(x.size, rtol * 1e-3)
    rippling = [(part, key) for part in plan.parts for key in part.block.rippling]
    if rippling and plan.frequency:
        # The derivative at the initial state, over some periods, shows how large the ripple is.
        probes = t + np.arange(16) * 2.4 / plan.frequency
        swing = np.ptp([space.rhs(when, x) for when in probes], axis=0)
        for (block, names), key in rippling:
            place = plan.slices[names[key]]
            stiffness = sum(spectral_bound(term) for term in block.linear if term.state == key)
            if size := swing[place].mean() / max(plan.frequency, stiffness):
                tolerance[place] = _RIPPLE * rtol * size
    return tolerance
