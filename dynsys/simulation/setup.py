"""From the arguments of `simulate` to a job, with the defaults chosen."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, as_floats, as_number, refuse_path
from dynsys.blocks.limits import require_within
from dynsys.errors import InputError, warn
from dynsys.evaluation.clock import MARGIN
from dynsys.evaluation.history import DEGREE, Past
from dynsys.evaluation.linear import spectral_bound
from dynsys.evaluation.plan import Plan
from dynsys.evaluation.workspace import InitialState, Workspace
from dynsys.progress import Progress
from dynsys.simulation.discontinuities import Discontinuities
from dynsys.simulation.events import LastFirings, Resolution
from dynsys.simulation.job import Job
from dynsys.simulation.memory import Memory
from dynsys.simulation.recorder import SAME_TIME
from dynsys.simulation.sample_times import default_intervals, sample_times
from dynsys.simulation.saved_memory import GivenHistory, SavedMemory, given_past
from dynsys.simulation.sizes import ATOL_SHARE, Point, Sizes
from dynsys.simulation.time_functions import Caution, caution_for
from dynsys.simulation.trajectory import Trajectory, final_state_for, started_at

_RIPPLE = 3.0  # keeps θ within 3e-5 on tuned farms and games; 30 would pass 1e-4
_LOW_ORDER = ("compiled", "fixed", "RK45", "RK23", "Radau", "BDF")
_FEWEST_STEPS = 50  # by default, so that no step passes over much of what a run shows
_FIXED_COPIES = 3  # of a recurring jump, since every copy adds a step to each period
_MOST_SLACK = 1e-7  # of the run; a late start must not move a sample by more than this
_TOLERABLE_PHASE = 100  # tolerances, by which the rounding of the time may turn an oscillation
_UNNAMED = re.compile(r"sys\[\d+\]")
_T = TypeVar("_T")


class Request(NamedTuple):
    """The arguments of `simulate`, and the sizes that an earlier attempt has found."""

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
    sizes: Sizes | None = None
    #: That of an earlier run of the plan, which nothing reads any more. It saves binding the calls.
    spare: Workspace | None = None


def job_for(request: Request) -> Job:
    """A job at its start."""
    plan, start, span = request.plan, request.start, request.end - request.start
    default_rtol = 1e-6 if plan.frequency or request.method == "fixed" else 1e-8
    rtol = (
        default_rtol if request.rtol is None else as_number(request.rtol, "rtol", sign="positive")
    )
    times = sample_times(request.t_eval, start, request.end, plan)

    refuse_path(request.x0)
    given, earlier, saved = request.x0, None, None
    if isinstance(given, Trajectory):
        earlier = _with_names_of(plan, given)
        given, saved = final_state_for(earlier, plan.states), earlier.spec
    origin = saved.origin - earlier.final_time if saved and earlier else 0.0
    space, degree, age = request.spare, _degree(request, saved), _age(request, given, earlier)
    if not (space and space.restart(degree, epoch=start, age=age)):
        space = Workspace(plan, degree, epoch=start, age=age)
    if not plan.has_memory:  # else a sampled block at the end must see what follows a jump there
        space.clock.final = request.end
    x = space.start(0.0, given, _past(request.history, saved, space, rtol))
    _require_within_bounds(plan, x)
    _warn_of_coarse_time(plan, start, rtol)

    caution = caution_for(plan, times, space.clock, span)
    max_step = _max_step(request, caution.max_step, space)
    discontinuities = _discontinuities(request, origin, caution, space)
    if request.atol is None:
        point = Point(partial(space.rhs, 0.0), x, min(max_step, span))
        sizes = request.sizes or _sizes_at_start(plan, point, earlier)
        atol = _default_tolerance(sizes, rtol, space, x)
        # A delayed signal may be in the unit of the smallest state.
        signal_atol = ATOL_SHARE * rtol * sizes.values[sizes.is_open].min(initial=1.0)
    else:
        sizes, atol = None, _given_tolerance(request.atol, x)
        signal_atol = float(np.min(request.atol))
    progress = Progress("Simulating", span, show=request.progress)
    job = Job(
        space, x, span, request.end, times, rtol, atol, sizes, max_step, discontinuities, progress
    )
    if plan.has_memory or space.conditions.size:
        _require_memory(job)
        job.memory = Memory(
            space,
            x,
            job.times,
            job.samples,
            origin=start + origin,
            signal_atol=signal_atol,
            resolution=Resolution(rtol, atol, _spacing_of_conditions(plan, span)),
        )
        job.memory.begin(saved, _last_firings(earlier) if earlier else None)
    return job


def _degree(request: Request, saved: SavedMemory | None) -> int:
    """Of the polynomial that holds a step. The default method is LSODA only without restarts."""
    is_low = request.method in _LOW_ORDER or (request.method is None and request.plan.restarts)
    return max(DEGREE if is_low else 7, saved.pieces.coefficients.shape[1] - 1 if saved else 0)


def _age(request: Request, given: InitialState, earlier: Trajectory | None) -> float:
    """How long the loop has run before.

    A whole state other than the loop's own start, such as ``result.final_state``, continues a run
    of which nothing else is known. That is taken to have started at time zero.
    """
    plan = request.plan
    if earlier:
        return earlier.final_time - started_at(earlier)
    is_whole = set(given) >= set(plan.states) if isinstance(given, Mapping) else given is not None
    counts_from_start = any(part.block.timekeeping.from_start for part in plan.parts)
    if not (is_whole and counts_from_start and request.start > 0):
        return 0.0
    space = Workspace(plan)
    return 0.0 if np.array_equal(space.start(0.0, given), space.start(0.0)) else request.start


def _last_firings(run: Trajectory) -> LastFirings:
    latest = run.final_time - SAME_TIME * abs(run.final_time)
    agents = {name: each.agent[each.t >= latest] for name, each in run.events.items()}
    return LastFirings(agents, any(len(times) and times[-1] >= latest for times in run.t_events))


def _spacing_of_conditions(plan: Plan, span: float) -> float:
    """Functions for ``solve_ivp`` may be costly, so they are looked at only in each step."""
    is_flat = not plan.bounds and all(event.spec.is_flat for event in plan.events)
    return span / (_FEWEST_STEPS if is_flat else default_intervals(plan))


def _require_within_bounds(plan: Plan, x: Floats) -> None:
    for block, names in plan.parts:
        for bound in block.bounds:
            name = names[bound.state]
            require_within(bound, x[plan.slices[name]].reshape(plan.states[name]), name)


def _warn_of_coarse_time(plan: Plan, start: float, rtol: float) -> None:
    blocks = [part.block for part in plan.parts if not part.block.timekeeping.from_start]
    frequency = max((block.frequency for block in blocks), default=0.0)
    if (phase := frequency * np.spacing(abs(start))) > _TOLERABLE_PHASE * rtol:
        warn(
            f"Near t = {start:.10g} a float resolves only {np.spacing(abs(start)):.1g} s, so an "
            f"oscillation of {frequency:g} rad/s has errors of {phase:.1g} of its amplitude. "
            "Count the time from a nearer zero.",
            RuntimeWarning,
        )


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
    given: GivenHistory | None, saved: SavedMemory | None, space: Workspace, rtol: float
) -> Past | None:
    if given is None:
        return saved.past_for(space) if saved else None
    if saved and saved.widths:
        raise InputError(
            "The run to continue brings its own history. To give another, start from "
            "x0=result.final_state."
        )
    return given_past(given, space, rtol)


def _max_step(request: Request, spacing: float, space: Workspace) -> float:
    plan, span, fixed = request.plan, request.end - request.start, request.method == "fixed"
    if request.max_step is not None:
        return as_number(request.max_step, "max_step", sign="positive", infinite=not fixed)
    if not fixed:
        return min(
            span / _FEWEST_STEPS, np.pi / 2 / plan.frequency if plan.frequency else np.inf, spacing
        )
    rates = [part.block.rate for part in plan.parts if np.isfinite(part.block.rate)]
    rates.append(plan.unsolved_stiffness)
    radians = 0.75 if plan.stiffness > 2 * plan.frequency else 0.3  # of the fastest oscillation
    step = min(span / 2000, spacing, 1 / max(plan.frequency / radians, *rates, 1e-300))
    shortest = float(space.history.shortest.min(initial=np.inf))
    return min(step, shortest) if shortest > step / 10 else step


def _discontinuities(
    request: Request, origin: float, caution: Caution, space: Workspace
) -> Discontinuities:
    plan, clock, span = request.plan, space.clock, request.end - request.start
    options = {"recurring": _FIXED_COPIES} if request.method == "fixed" else {}
    discontinuities = Discontinuities(plan, clock, origin, span, **options)
    if not plan.has_terminal_event:  # else the end may be far off
        discontinuities.require_feasible()
    discontinuities.add(caution.stops - clock.epoch, dict.fromkeys(caution.signals, 0))
    if not discontinuities.is_empty:
        size = abs(clock.epoch)
        clock.slack = max(MARGIN * size, min(SAME_TIME * size, _MOST_SLACK * span))
    if plan.look_ups:
        discontinuities.add(np.append(space.history.jumps(), 0.0), dict.fromkeys(plan.look_ups, 0))
    return discontinuities


def _require_memory(job: Job) -> None:
    """The history has a piece for each step within the longest delay."""
    history = job.space.history
    periods = [part.block.period or np.inf for part in job.space.plan.parts]
    history.require_memory(min(history.longest, job.end) / min(job.max_step, *periods))


def _sizes_at_start(plan: Plan, point: Point, earlier: Trajectory | None) -> Sizes:
    """A run that is continued shows how large the entries are that have since settled."""
    sizes, magnitudes = Sizes.declared(plan), np.abs(point.x)
    if not (plan.is_continuous and (sizes.small(magnitudes).any() or sizes.all_small(magnitudes))):
        return sizes
    for key in set(plan.states) & set(earlier or ()):
        assert earlier is not None
        own, recorded = magnitudes[plan.slices[key]], np.abs(earlier[key]).max(axis=0, initial=0.0)
        if recorded.size == own.size:
            np.maximum(own, recorded.ravel(), out=own)
    if sizes.all_small(magnitudes):
        sizes = sizes._replace(values=np.full(plan.size, magnitudes.max()))
    return sizes.following(magnitudes, point) if sizes.small(magnitudes).any() else sizes


def _given_tolerance(atol: ArrayLike, x: Floats) -> Floats:
    given = as_floats(atol, "atol", sign="non-negative")
    if given.shape not in ((), x.shape):
        raise InputError(f"atol has shape {given.shape}; give one number or shape {x.shape}.")
    return np.asarray(np.maximum(given, np.full(x.size, 1e-300)))


def _default_tolerance(sizes: Sizes, rtol: float, space: Workspace, x: Floats) -> Floats:
    plan, tolerance = space.plan, rtol * ATOL_SHARE * sizes.values
    rippling = [(part, key) for part in plan.parts for key in part.block.rippling]
    if rippling and plan.frequency:
        # The derivative at the initial state, over some periods, shows how large the ripple is.
        probes = np.arange(16) * 2.4 / plan.frequency
        swing = np.ptp([space.rhs(when, x) for when in probes], axis=0)
        for (block, names), key in rippling:
            place = plan.slices[names[key]]
            stiffness = sum(spectral_bound(term) for term in block.linear if term.state == key)
            if size := swing[place].mean() / max(plan.frequency, stiffness):
                tolerance[place] = _RIPPLE * rtol * size
    return tolerance
