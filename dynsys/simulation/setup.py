"""From the arguments of `simulate` to a job, with the defaults chosen."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, as_floats, as_number, refuse_path
from dynsys.errors import InputError
from dynsys.evaluation.history import DEGREE, Past
from dynsys.evaluation.linear import spectral_bound
from dynsys.evaluation.plan import Plan
from dynsys.evaluation.workspace import InitialState, Workspace
from dynsys.progress import Progress
from dynsys.simulation.discontinuities import Discontinuities
from dynsys.simulation.job import Job
from dynsys.simulation.memory import Memory
from dynsys.simulation.saved_memory import GivenHistory, SavedMemory, given_past
from dynsys.simulation.time_functions import Caution, caution_for
from dynsys.simulation.trajectory import Trajectory, final_state_for

_SAMPLES = 2001
_RIPPLE = 3.0  # keeps θ within 3e-5 on tuned farms and games; 30 would pass 1e-4
_RECORDED_VALUES = 1e7  # the default sampling thins out to stay near this
_LOW_ORDER = (None, "compiled", "fixed", "RK45", "RK23", "Radau", "BDF")
_FIXED_COPIES = 3  # of a recurring jump, since every copy adds a step to each period
_UNNAMED = re.compile(r"sys\[\d+\]")
_T = TypeVar("_T")


class Request(NamedTuple):
    """The arguments of `simulate`."""

    plan: Plan
    start: float
    end: float
    t_eval: ArrayLike | None
    x0: InitialState | Trajectory
    history: GivenHistory | None
    method: str | type | None
    rtol: float | None
    atol: ArrayLike | None
    max_step: float | None
    progress: bool | None


def job_for(request: Request) -> Job:
    """A job at its start."""
    plan, start, end = request.plan, request.start, request.end
    default_rtol = 1e-6 if plan.frequency or request.method == "fixed" else 1e-8
    rtol = (
        default_rtol if request.rtol is None else as_number(request.rtol, "rtol", sign="positive")
    )
    times = _sample_times(request.t_eval, start, end, plan.recorded_width)

    refuse_path(request.x0)
    given, saved, origin = request.x0, None, start
    if isinstance(given, Trajectory):
        given = _with_names_of(plan, given)
        saved = given.spec
        origin = start if saved is None else saved.origin + (start - given.final_time)
        given = final_state_for(given, plan.states)
    degree = DEGREE if request.method in _LOW_ORDER else 7
    space = Workspace(plan, max(degree, saved.pieces.coefficients.shape[1] - 1 if saved else 0))
    x = space.start(start, given, _past(request.history, saved, space, start, rtol))

    atol = _absolute_tolerance(request.atol, rtol, space, start, x)
    caution = caution_for(plan, times, end - start)
    max_step = _max_step(request, caution.max_step, space)
    discontinuities = _discontinuities(request, origin, caution, space)
    progress = Progress("Simulating", end - start, show=request.progress)
    job = Job(space, start, x, end, times, rtol, atol, max_step, discontinuities, progress)
    if plan.has_memory:
        _require_memory(job)
        tolerances = rtol, rtol * 1e-3 if request.atol is None else float(np.min(request.atol))
        job.memory = Memory(space, x, times, job.samples, origin=origin, tolerances=tolerances)
        job.memory.begin(start, saved)
    return job


def _with_names_of(plan: Plan, run: Trajectory) -> Trajectory:
    """python-control numbers its unnamed systems anew each time; match those by their order."""

    def numbered(names: Iterable[str]) -> list[str]:
        found = {each for name in names for each in _UNNAMED.findall(name)}
        return sorted(found, key=lambda each: (len(each), each))

    old, new = numbered(run.final_state), numbered(plan.states)
    if len(old) != len(new) or old == new:
        return run
    now = dict(zip(old, new, strict=True))

    def renamed(values: Mapping[str, _T]) -> dict[str, _T]:
        return {
            _UNNAMED.sub(lambda m: now.get(m[0], m[0]), key): each for key, each in values.items()
        }

    saved = run.spec and replace(
        run.spec, widths=renamed(run.spec.widths), held=renamed(run.spec.held)
    )
    return replace(run, final_state=renamed(run.final_state), spec=saved)


def _past(
    given: GivenHistory | None, saved: SavedMemory | None, space: Workspace, t: float, rtol: float
) -> Past | None:
    if given is None:
        return saved.past_for(space, t) if saved else None
    if saved and saved.widths:
        raise InputError(
            "The run to continue brings its own history. To give another, start from "
            "x0=result.final_state."
        )
    return given_past(given, space, t, rtol)


def _max_step(request: Request, spacing: float, space: Workspace) -> float:
    plan, span, fixed = request.plan, request.end - request.start, request.method == "fixed"
    if request.max_step is not None:
        return as_number(request.max_step, "max_step", sign="positive", infinite=not fixed)
    if not fixed:
        return min(span / 50, np.pi / 2 / plan.frequency if plan.frequency else np.inf, spacing)
    rates = [part.block.rate for part in plan.parts if np.isfinite(part.block.rate)]
    radians = 0.75 if plan.stiffness > 2 * plan.frequency else 0.3  # of the fastest oscillation
    step = min(span / 2000, spacing, 1 / max(plan.frequency / radians, *rates, 1e-300))
    shortest = float(space.history.shortest.min(initial=np.inf))
    return min(step, shortest) if shortest > step / 10 else step


def _discontinuities(
    request: Request, origin: float, caution: Caution, space: Workspace
) -> Discontinuities:
    plan = request.plan
    options = {"recurring": _FIXED_COPIES} if request.method == "fixed" else {}
    discontinuities = Discontinuities(plan, origin, request.end, **options)
    discontinuities.add(caution.stops, dict.fromkeys(caution.signals, 0))
    if plan.look_ups:
        jumps = np.append(space.history.jumps(), request.start)
        discontinuities.add(jumps, dict.fromkeys(plan.look_ups, 0))
    return discontinuities


def _require_memory(job: Job) -> None:
    """The history has a piece for each step within the longest delay."""
    history = job.space.history
    periods = [part.block.period or np.inf for part in job.space.plan.parts]
    history.require_memory(min(history.longest, job.end - job.t) / min(job.max_step, *periods))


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
    for block, names in plan.parts:
        for key, scale in block.scales.items():
            tolerance[plan.slices[names[key]]] *= scale.ravel()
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
