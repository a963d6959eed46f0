"""Runs of a loop from one snapshot to the next, and the count of what they cost."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats, Ints, Mask
from dynsys.errors import DynsysError, RunError
from dynsys.evaluation.history import Pieces
from dynsys.evaluation.plan import Plan
from dynsys.evaluation.workspace import InitialState, Workspace
from dynsys.simulation import integration
from dynsys.simulation.job import Job
from dynsys.simulation.report import message_counters
from dynsys.simulation.saved_memory import SavedMemory
from dynsys.simulation.setup import Request, job_for
from dynsys.simulation.trajectory import Trajectory

#: About what a run takes to set up, in seconds.
SETUP_SECONDS = 1e-3
#: A block that reads the time and declares no jumps is looked at this often in each run.
_UNDECLARED_STEPS = 500
#: Jumps of the blocks are followed through this many of the longest delay, before a snapshot.
_EARLIER_DELAYS = 8
#: An entry counts as no smaller than this share of the largest in its state or signal.
_LEAST_SHARE = 1e-6
#: An entry below this share of the largest of all may be rounding, and counts as zero.
_ROUNDING = 1e-13


class TooCostlyError(DynsysError):
    """The runs have taken more work than the caller can afford. It ends the whole search."""


class ChatterError(RunError):
    """The loop switches ever faster, so it has no derivative to judge it by."""


class Snapshot(NamedTuple):
    """All that a loop needs to go on from a time."""

    t: float
    x: Floats
    memory: SavedMemory | None

    def past(self, plan: Plan) -> tuple[Ints, Pieces]:
        """The places of the history's columns, and its pieces, which end at time zero."""
        if self.memory is None:
            return np.zeros(0, np.int64), Pieces(np.array([-1.0, 0.0]), np.zeros((1, 1, 0)))
        edges, coefficients = self.memory.pieces
        return plan.places(self.memory.widths), Pieces(edges - edges[-1], coefficients)

    def magnitudes(self, plan: Plan) -> Floats:
        """For each place in the plan's memory, the largest size that it has here."""
        sizes = np.zeros(plan.width)
        places, pieces = self.past(plan)
        sizes[places] = np.abs(pieces.coefficients[:, 0]).max(axis=0)
        for key, value in (self.memory.held if self.memory else {}).items():
            if key in plan.slices:
                sizes[plan.slices[key]] = np.maximum(sizes[plan.slices[key]], np.abs(value))
        sizes[: plan.size] = np.maximum(sizes[: plan.size], np.abs(self.x))
        return sizes


def values_at(pieces: Pieces, times: Floats) -> Floats:
    """A row for each time. The first piece's first value also holds before it."""
    edges, coefficients = pieces
    k = (np.searchsorted(edges, times, side="right") - 1).clip(0, len(coefficients) - 1)
    shares = ((times - edges[k]) / (edges[k + 1] - edges[k])).clip(0)
    powers = shares[:, None] ** np.arange(coefficients.shape[1])
    return np.asarray(np.einsum("tp,tpc->tc", powers, coefficients[k]))


def snapshot_of(job: Job) -> Snapshot:
    """Where a job is."""
    return Snapshot(job.absolute_time, job.x, job.memory.saved(job.t) if job.memory else None)


def moving_entries(plan: Plan) -> Mask:
    """The entries of the state that an equation moves. A count of messages only ever grows."""
    names = {
        key for op in plan.operations if op.role in ("derivative", "linear") for key in op.writes
    }
    names |= {part.names[key] for part in plan.sampled for key in part.block.initial_state}
    names |= {event.part.names[key] for event in plan.events for key in event.spec.states}
    return np.isin(np.arange(plan.size), plan.places(names - set(message_counters(plan))))


def known_sizes(plan: Plan, magnitudes: Floats) -> Floats:
    """For each place in the plan's memory, its typical size; zero where nothing tells."""
    sizes = magnitudes.copy()
    sizes[plan.places(message_counters(plan))] = 0.0
    sizes[sizes < _ROUNDING * sizes.max(initial=0.0)] = 0.0
    for where in plan.slices.values():
        own = sizes[where]
        own[own > 0] = own[own > 0].clip(_LEAST_SHARE * own.max(initial=0.0))
    for block, names in plan.parts:
        for key, scale in block.scales.items():
            where = plan.slices[names[key]]
            sizes[where] = np.maximum(sizes[where], scale.ravel())
    return sizes


def all_sizes(plan: Plan, magnitudes: Floats) -> Floats:
    """The same, where a zero takes the size of its state, or else of the loop, up to 1."""
    sizes = known_sizes(plan, magnitudes)
    default = min(sizes.max(initial=0.0), 1.0) or 1.0
    for where in plan.slices.values():
        own = sizes[where]
        own[own == 0] = own.max(initial=0.0) or default
    return sizes


class Runs:
    """``on_run`` is told the count of runs after each. Work is counted, and not timed."""

    def __init__(self, plan: Plan, most_seconds: float = np.inf) -> None:
        self.plan, self.most_seconds = plan, most_seconds
        self.count, self.seconds = 0, 0.0
        self.on_run: Callable[[int], object] | None = None
        self._is_undeclared = any(part.block.may_jump for part in plan.parts)

    def begin(self, x0: InitialState | Trajectory) -> Snapshot:
        """The start of a run, or the end of an earlier one."""
        start = 0.0
        if isinstance(x0, Trajectory):
            start = x0.final_time
            x0 = replace(x0, spec=x0.spec and replace(x0.spec, longest=np.inf))
        span = min((part.block.period or 1.0 for part in self.plan.parts), default=1.0)
        job = job_for(self._request(start, span, x0))
        return snapshot_of(job)._replace(t=start)

    def as_run(self, snapshot: Snapshot) -> Trajectory:
        """A result without samples, from which a run can go on."""
        plan, (t, x, memory) = self.plan, snapshot
        state = {key: x[plan.slices[key]].reshape(shape) for key, shape in plan.states.items()}
        if memory:
            memory = replace(memory, origin=t - _EARLIER_DELAYS * memory.longest)
        return Trajectory(np.zeros(0), {}, "finished", t, state, {}, {}, spec=memory)

    def run(
        self,
        start: Snapshot,
        duration: float,
        *,
        times: Floats | None = None,
        rtol: float | None = None,
        atol: Floats | None = None,
        spare: Workspace | None = None,
    ) -> Job:
        """A job that has reached its end. ``times`` count from the start."""
        request = self._request(start.t, duration, self.as_run(start))._replace(
            rtol=rtol, atol=atol
        )
        if times is not None:
            request = request._replace(t_eval=start.t + times)
        job, failure, has_chattered = integration.run(request._replace(spare=spare))
        self.count += 1
        self.seconds += SETUP_SECONDS + seconds_of(job)
        if self.on_run:
            self.on_run(self.count)
        if job.status == "interrupted":
            raise KeyboardInterrupt
        if self.seconds > self.most_seconds:
            raise TooCostlyError(f"The analysis would take over {self.most_seconds:g} s.")
        if has_chattered:
            raise ChatterError(f"The loop chatters before t = {job.when()}.")
        if failure:
            raise failure
        if job.status == "event":
            raise RunError(f"An event ends the run at t = {job.when()}.")
        return job

    def _request(self, start: float, duration: float, x0: InitialState | Trajectory) -> Request:
        max_step = None
        if self._is_undeclared and not self.plan.frequency:
            max_step = duration / _UNDECLARED_STEPS
        end = start + duration
        return Request(
            self.plan, start, end, [end], x0, None, "compiled", None, None, max_step, False
        )


def seconds_of(job: Job) -> float:
    """About how long a job's evaluations took."""
    counts = job.statistics
    return float(max(counts.get("evaluations", 0), counts.get("steps", 0)) * job.evaluation_seconds)
