"""The methods "compiled" and "fixed": driving the numba stepper, in explicit or implicit form."""

import logging
import math
import time
from functools import cache

import numpy as np

from dynsys.arguments import Floats
from dynsys.evaluation.implicit import band_order, elimination_of
from dynsys.evaluation.plan import Pass, Plan
from dynsys.jit.arrays import aligned_zeros
from dynsys.jit.calls import Packed
from dynsys.simulation import stepper
from dynsys.simulation.job import Job
from dynsys.simulation.recorder import HISTORY_FULL
from dynsys.simulation.stepper import ACCEPTED, FIRST_STAGE, REJECTED, STEP, STOP, TIME
from dynsys.simulation.tableaus import EXPLICIT, FIXED_IMPLICIT, IMPLICIT, STAGES

_CALL_SECONDS = 0.05  # how long Ctrl-C and the progress bar may have to wait
_SLOW_PYTHON = 3.0  # seconds
_STABLE = 3.3  # the explicit pair is stable while step × rate is below this


def integrate(job: Job, *, adaptive: bool) -> None:
    """Run the job to its end, or to Ctrl-C. Fixed steps are as long as its ``max_step``."""
    driver = _Driver(job, adaptive)
    try:
        for stops in job.stops():
            driver.run.counts[STOP] = 0
            while driver.run.counts[STOP] < stops.size:
                if not job.keep_going():
                    return
                driver.advance(stops)
    finally:
        counts = driver.run.counts.tolist()
        job.statistics.update(
            steps=counts[ACCEPTED],
            rejected_steps=counts[REJECTED],
            implicit_steps=driver.implicit_steps,
            evaluations=counts[stepper.EVALUATIONS],
        )
        if not adaptive:
            job.statistics["step_error"] = driver.step_error()


@cache
def _suggest_compiling(block: str) -> None:
    logging.getLogger("dynsys").warning(
        "Block '%s' is plain Python, and has taken over %g s. With @numba.njit on its functions, a "
        "compiled run is typically 20 times as fast.",
        block,
        _SLOW_PYTHON,
    )


class _Driver:
    def __init__(self, job: Job, adaptive: bool) -> None:
        self.job, size = job, job.x.size
        slope = np.abs(job.space.rhs(job.t, job.x)) / (job.atol + job.rtol * np.abs(job.x))
        span = job.end - job.t
        first = min(
            job.max_step, 1e-3 * span, max(100 / (slope.max(initial=0.0) + 1e-300), 1e-9 * span)
        )
        counts = np.zeros(6, dtype=np.int64)
        counts[stepper.SAMPLE] = job.filled
        self.run = stepper.StepperState(
            job.x,
            aligned_zeros(STAGES, size),
            aligned_zeros(STAGES, size),
            aligned_zeros(size),
            np.array([job.t, first if adaptive else job.max_step, job.t, 0.0]),
            counts,
            job.rtol,
            job.atol,
            job.max_step,
            job.times,
            job.samples,
            adaptive,
            job.space.plan.is_continuous,
            1 / job.space.plan.stiffness if job.space.plan.stiffness else np.inf,
            np.zeros(size),
            np.abs(job.x),
            *((job.memory.calls, job.memory.step) if job.memory else stepper.NO_MEMORY),
        )
        self.implicit_steps = 0
        self._attempts = 8
        self._switch = _StiffnessSwitch(job.space.plan, adaptive)
        self._select(implicit=not adaptive and job.max_step * job.space.plan.stiffness > 1)

    def _select(self, *, implicit: bool) -> None:
        space, plan = self.job.space, self.job.space.plan
        self._kind: Pass = "implicit" if implicit else "evaluate"
        places = [plan.slices[part.names[term.state]] for part, term in plan.terms if implicit]
        arrays = stepper.WorkspaceArrays(
            space.calls(self._kind),
            space.memory,
            space.rates,
            space.stiff_rates,
            space.clock.array,
            space.window,
            space.implicit_step.array,
            min((place.start for place in places), default=0),
            max((place.stop for place in places), default=0),
        )
        stiff_tableau = IMPLICIT if self.run.adaptive else FIXED_IMPLICIT
        self._packed = Packed((stiff_tableau if implicit else EXPLICIT, arrays, self.run))
        self.run.counts[FIRST_STAGE] = 0

    def advance(self, stops: Floats) -> None:
        job, counts, implicit = self.job, self.run.counts, self._kind == "implicit"
        before, began = int(counts[ACCEPTED]), time.perf_counter()
        # Reviews fall on fixed step counts, so the result does not depend on the clock.
        attempts = min(self._attempts, self._switch.next_review - before - int(counts[REJECTED]))
        status = stepper.advance(self._packed.address, stops, attempts)
        if time.perf_counter() - began < _CALL_SECONDS / 2 and attempts == self._attempts:
            self._attempts *= 4
        job.t, job.filled = float(self.run.reals[TIME]), int(counts[stepper.SAMPLE])
        self.implicit_steps += implicit * (int(counts[ACCEPTED]) - before)
        operations, calls, _ = job.space.bound(self._kind)
        for operation, call in zip(operations, calls, strict=True):
            if call.seconds > _SLOW_PYTHON:
                _suggest_compiling(operation.part.block.name)
        if status == stepper.STEP_TOO_SMALL:
            raise job.stalled("the step size shrank to nothing")
        if job.memory and status == stepper.MEMORY_FAILED:
            raise job.memory.failure()
        if job.memory and status == HISTORY_FULL:
            job.memory.make_room(job.t)
        elif status:
            raise job.space.failure(self._kind, status)
        if counts[ACCEPTED] + counts[REJECTED] >= self._switch.next_review:
            step = float(self.run.reals[STEP])
            if self._switch.prefers_implicit(implicit, step, job.end - job.t) != implicit:
                self._select(implicit=not implicit)

    def step_error(self) -> float:
        """The largest error estimate of a fixed step, relative to the peak of its entry.

        The states that are solved for are left out: their fast transients are damped, not followed.
        """
        plan, run = self.job.space.plan, self.run
        solves = [op for op in self.job.space.bound(self._kind).operations if op.role == "solve"]
        errors = run.worst_errors / (run.peaks + 1e3 * run.atol)
        errors[plan.places(key for op in solves for key in op.writes)] = 0.0
        return float(errors.max(initial=0.0))


class _StiffnessSwitch:
    """Chooses the cheaper form per unit of simulated time, by counting operations."""

    def __init__(self, plan: Plan, adaptive: bool) -> None:
        self._plan = plan
        self._interval = 32
        self.next_review = self._interval if plan.terms and adaptive else 2**62
        self._widths = [math.prod(part.block.shapes[term.state][1:]) for part, term in plan.terms]
        self._explicit_work = 500.0 + 10 * plan.width
        for (_, term), width in zip(plan.terms, self._widths, strict=True):
            self._explicit_work += term.matrix.nnz * width
        self._analysis_work: float | None = None
        self._explicit_step = 0.0

    def prefers_implicit(self, implicit: bool, step: float, remaining: float) -> bool:
        if implicit:
            choice = step > self._explicit_step * self._cost_ratio()
        else:
            self._explicit_step = step
            # The stiffness is an upper bound, usually within a factor of two.
            stability_limited = step * self._plan.stiffness > _STABLE / 2
            choice = stability_limited and self._worth_analysing(remaining / step)
        trial = choice and not implicit
        if not trial:
            self._interval = min(2 * self._interval, 4096)
        self.next_review += 24 if trial else self._interval
        return choice

    def _worth_analysing(self, steps_left: float) -> bool:
        """Whether the explicit steps left cost more than a rough estimate of factoring."""
        work_left = steps_left * STAGES * self._explicit_work
        if work_left < 2e7:
            return False
        if self._analysis_work is None:
            reaches = [band_order(term.matrix)[1] for _, term in self._plan.terms]
            self._analysis_work = sum(float(np.sum(reach**2.0)) for reach in reaches)
        return work_left > 10 * self._analysis_work

    def _cost_ratio(self) -> float:
        work = self._explicit_work
        for (_, term), width in zip(self._plan.terms, self._widths, strict=True):
            elimination = elimination_of(term)
            work += 2 * elimination.entries * width + elimination.factor_work / 30
        return work / self._explicit_work
