"""The methods "compiled" and "fixed": driving the numba stepper, with the pair that suits."""

import logging
import time
from functools import cache
from typing import cast

import numpy as np

from dynsys.arguments import Floats
from dynsys.evaluation.operations import Operation
from dynsys.evaluation.plan import Pass
from dynsys.jit.arrays import aligned_zeros
from dynsys.jit.packing import Packed, declared_type
from dynsys.simulation import stepper
from dynsys.simulation.job import CollapseError, Job
from dynsys.simulation.memory import Memory
from dynsys.simulation.pair_choice import Form, PairChoice, Tally
from dynsys.simulation.recorder import HISTORY_FULL, StepRecord
from dynsys.simulation.stiffness import StiffTerms, is_stability_limited
from dynsys.simulation.supervisor import Supervisor
from dynsys.simulation.tableaus import EXPLICIT, HIGH_ORDER, IMPLICIT, STABILIZED, STAGES, Tableau

_CALL_SECONDS = 0.05  # how long Ctrl-C and the progress bar may have to wait
_MOST_GROWTH = 64  # of the steps in one call, since later ones may be slower than the first
_SLOW_PYTHON = 3.0  # seconds
_TABLEAUS = {
    Form.HIGH_ORDER: HIGH_ORDER,
    Form.EXPLICIT: EXPLICIT,
    Form.STABILIZED: STABILIZED,
    Form.IMPLICIT: IMPLICIT,
}


def integrate(job: Job, supervisor: Supervisor) -> None:
    """Run the job until it is over, or the supervisor interrupts. Fixed steps are ``max_step``."""
    job.statistics["method"] = supervisor.method
    driver = _Driver(job, supervisor)
    state = driver.state
    try:
        for stops in job.stops():
            state.next_stop = 0
            while state.next_stop < stops.size:
                if job.is_over or not job.keep_going() or not driver.advance(stops):
                    return
    finally:
        driver.count()


@cache
def _packed_tableau(form: Form) -> Packed:
    """Packing it anew would be a twentieth of a short run."""
    return Packed(_TABLEAUS[form], declared=declared_type(Tableau))


@cache
def _suggest_compiling(block: str) -> None:
    logging.getLogger("dynsys").warning(
        "Block '%s' is plain Python, and has taken over %g s. As dynsys.Equations, or with "
        "@numba.njit on its functions, a compiled run is typically 20 times as fast.",
        block,
        _SLOW_PYTHON,
    )


def _first_step(job: Job) -> float:
    """A step in which no entry moves by over 100 tolerances, within 1e-9 to 1e-3 of the run."""
    slope = np.abs(job.space.rhs(job.t, job.x)) / job.tolerance(job.x)
    step, span = 100 / (slope.max(initial=0.0) + 1e-300), job.end - job.t
    step = min(job.max_step, 1e-3 * span, max(step, 1e-9 * span))
    return float(max(step, job.shortest_step))


def _calls_of(memory: Memory | None) -> stepper.MemoryCalls:
    if memory is None:
        no_call = np.zeros((0, 2), np.int64)
        record = StepRecord(limit=np.inf, extra_stop=np.inf)
        return stepper.MemoryCalls(no_call, no_call, record, np.zeros((0, 0)))
    return stepper.MemoryCalls(memory.after_step, memory.at_stop, memory.step, memory.polynomial)


class _Driver:
    """Calls the stepper for a moment at a time, and in between reviews the choice of the pair."""

    def __init__(self, job: Job, supervisor: Supervisor) -> None:
        plan, size, adaptive = job.space.plan, job.x.size, supervisor.method != "fixed"
        self._job, self._supervisor = job, supervisor
        self.state = stepper.State(
            time=job.t, segment_start=job.t, wanted_step=_first_step(job), filled=job.filled
        )
        #: How many steps each form has had accepted, and what `count` has added to the statistics.
        self._counted: dict[str, int] = {}
        self._steps = dict.fromkeys(Form, 0)
        terms = StiffTerms(job)
        if job.shortest_step or not adaptive:
            terms.infer_for_fixed_steps(job.shortest_step or job.max_step)
        self._settings = stepper.Settings(
            adaptive=adaptive,
            continuous=plan.is_continuous,
            rtol=job.rtol,
            max_step=job.max_step,
            shortest_step=job.shortest_step,
            transient=1 / terms.stiffness if terms.stiffness else np.inf,
        )
        self._stages = stepper.Stages(
            x=job.x,
            new_x=aligned_zeros(size) if plan.is_continuous else job.x,
            slopes=aligned_zeros(HIGH_ORDER.nodes.size, size),
            stiff_slopes=aligned_zeros(STAGES, size),
        )
        self._errors = stepper.Errors(
            atol=job.atol,
            estimate=aligned_zeros(size),
            most_forced=supervisor.most_forced_errors(),
            peaks=job.peaks,
            worst=job.worst_errors,
            total=job.total_errors,
            worst_in_last_stage=np.zeros(size),
        )
        self._tried_before = supervisor.steps
        self._attempts = 8  # in one call; it grows while calls are quick
        self._choice = PairChoice(job, terms, adaptive=adaptive)
        self._select(self._choice.first)

    def _select(self, form: Form) -> None:
        """Go on with another pair."""
        job, space, plan = self._job, self._job.space, self._job.space.plan
        self._form = form
        self._kind: Pass = "implicit" if form == Form.IMPLICIT else "evaluate"
        places = [plan.slices[key] for solve in self._solves() for key in solve.writes]
        for solve in self._solves():
            job.is_solved[plan.solved_places(solve)] = True
        arrays = stepper.WorkspaceArrays(
            calls=space.calls(self._kind),
            memory=space.memory,
            rates=space.rates,
            stiff_rates=space.stiff_rates,
            clock=space.clock,
            implicit_step=space.implicit_step.array,
            first_stiff=min((place.start for place in places), default=0),
            last_stiff=max((place.stop for place in places), default=0),
        )
        arguments = stepper.Stepper(
            tableau=cast(Tableau, _packed_tableau(form)),
            space=arrays,
            settings=self._settings,
            state=self.state,
            stages=self._stages,
            errors=self._errors,
            samples=stepper.Samples(job.times, job.samples, np.zeros(HIGH_ORDER.nodes.size)),
            memory=_calls_of(job.memory),
        )
        self._packed = Packed(arguments, declared=stepper.STEPPER_TYPE)
        self.state.first_slope = stepper.UNKNOWN
        self.state.most_growth = stepper.FIRST_GROWTH

    def _solves(self) -> list[Operation]:
        return [op for op in self._job.space.bound(self._kind).operations if op.role == "solve"]

    def advance(self, stops: Floats) -> bool:
        """Take some steps through the stops; false if the supervisor interrupts."""
        job, state = self._job, self.state
        accepted_before, began = state.accepted, time.perf_counter()
        attempts = max(min(self._attempts, self._attempts_until_review()), 1)
        status = stepper.advance(self._packed.address, stops, attempts)
        quickness = _CALL_SECONDS / (time.perf_counter() - began + 1e-9)
        self._attempts = max(self._attempts, int(attempts * min(quickness, _MOST_GROWTH)))
        job.t, job.filled = state.time, state.filled
        self._steps[self._form] += state.accepted - accepted_before
        operations, calls, _ = job.space.bound(self._kind)
        for operation, call in zip(operations, calls, strict=True):
            if call.seconds > _SLOW_PYTHON:
                _suggest_compiling(operation.part.block.name)
        if status == stepper.STEP_TOO_SMALL:
            raise CollapseError("the step size shrank to nothing")
        if status == stepper.FORCED_TOO_FAR:
            self._supervisor.review_forced_step(self._errors.estimate)
            return False
        if job.memory and status == stepper.MEMORY_FAILED:
            raise job.memory.failure()
        if job.memory and status == HISTORY_FULL:
            job.memory.make_room(job.t)
        elif status != 0:
            raise job.space.failure(self._kind, status)
        tried = state.accepted + state.rejected
        if tried >= self._choice.next_review:
            self._review()
        if self._tried_before + tried < self._supervisor.next_review or job.is_over:
            return True
        self.count()
        return not self._supervisor.interrupts()

    def _attempts_until_review(self) -> int:
        due = min(self._choice.next_review, self._supervisor.next_review - self._tried_before)
        return int(due) - self.state.accepted - self.state.rejected

    def count(self) -> None:
        """Bring the job's statistics up to date."""
        state = self.state
        counts = {
            "steps": state.accepted,
            "rejected_steps": state.rejected,
            "high_order_steps": self._steps[Form.HIGH_ORDER],
            "stabilized_steps": self._steps[Form.STABILIZED],
            "implicit_steps": self._steps[Form.IMPLICIT],
            "evaluations": state.evaluations,
        }
        if self._job.shortest_step:
            counts["forced_steps"] = state.forced
        self._job.count(**{key: counts[key] - self._counted.get(key, 0) for key in counts})
        self._counted = counts
        self._job.longest_step = max(self._job.longest_step, state.longest_step)
        if not self._settings.adaptive:
            self._job.statistics["step_error"] = self._step_error()

    def _review(self) -> None:
        job, state, form = self._job, self.state, self._form
        limited = form <= Form.EXPLICIT and is_stability_limited(
            _TABLEAUS[form], self._stages.slopes, job
        )
        tally = Tally(job.t, state.accepted, state.rejected, state.evaluations, state.forced)
        choice = self._choice.review(form, state.wanted_step, tally, limited=limited)
        if choice != self._form:
            self._select(choice)

    def _step_error(self) -> float:
        """The largest error estimate of a fixed step, relative to the peak of its entry.

        The fast transients of the states that are solved for are damped, not followed. So of those,
        only the error counts that comes from the terms beside the stiff ones.
        """
        job, errors = self._job, self._errors
        worst = np.where(job.is_damped, errors.worst_in_last_stage, errors.worst)
        return float((worst / job.error_scales).max(initial=0.0))
