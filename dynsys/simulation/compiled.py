"""The methods "compiled" and "fixed": driving the numba stepper, with the pair that suits."""

import logging
import time
from functools import cache

import numpy as np

from dynsys.arguments import Floats
from dynsys.evaluation.plan import Pass
from dynsys.jit.arrays import aligned_zeros
from dynsys.jit.calls import Packed
from dynsys.simulation import stepper
from dynsys.simulation.job import Job
from dynsys.simulation.recorder import HISTORY_FULL
from dynsys.simulation.stepper import ACCEPTED, FIRST_STAGE, REJECTED, STEP, STOP, TIME
from dynsys.simulation.stiffness import Form, StiffnessSwitch, is_stability_limited
from dynsys.simulation.tableaus import EXPLICIT, IMPLICIT, STABILIZED, STAGES

_CALL_SECONDS = 0.05  # how long Ctrl-C and the progress bar may have to wait
_SLOW_PYTHON = 3.0  # seconds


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
            stabilized_steps=driver.steps[Form.STABILIZED],
            implicit_steps=driver.steps[Form.IMPLICIT],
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
            np.array([job.t, first if adaptive else job.max_step, job.t, 0.0, 0.0]),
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
        self.steps = dict.fromkeys(Form, 0)
        self._attempts = 8
        self._switch = StiffnessSwitch(job.space.plan, adaptive)
        stiff = not adaptive and job.max_step * job.space.plan.stiffness > 1
        self._select(Form.IMPLICIT if stiff else Form.EXPLICIT)

    def _select(self, form: Form) -> None:
        space, plan, implicit = self.job.space, self.job.space.plan, form == Form.IMPLICIT
        self._form = form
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
        tableaus = EXPLICIT, STABILIZED, IMPLICIT
        self._packed = Packed((tableaus[form], arrays, self.run))
        self.run.counts[FIRST_STAGE] = stepper.UNKNOWN
        self.run.reals[stepper.MOST_GAIN] = 0.2

    def advance(self, stops: Floats) -> None:
        job, counts = self.job, self.run.counts
        before, began = int(counts[ACCEPTED]), time.perf_counter()
        attempts = min(self._attempts, self._switch.next_review - before - int(counts[REJECTED]))
        status = stepper.advance(self._packed.address, stops, attempts)
        if time.perf_counter() - began < _CALL_SECONDS / 2 and attempts == self._attempts:
            self._attempts *= 4
        job.t, job.filled = float(self.run.reals[TIME]), int(counts[stepper.SAMPLE])
        self.steps[self._form] += int(counts[ACCEPTED]) - before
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
            self._review()

    def _review(self) -> None:
        job, run = self.job, self.run
        step, tolerance = float(run.reals[STEP]), run.atol + run.rtol * np.abs(run.x)
        limited = self._form == Form.EXPLICIT and is_stability_limited(run.slopes, tolerance)
        choice = self._switch.review(self._form, step, job.end - job.t, limited=limited)
        if choice != self._form:
            self._select(choice)

    def step_error(self) -> float:
        """The largest error estimate of a fixed step, relative to the peak of its entry.

        The states that are solved for are left out: their fast transients are damped, not followed.
        """
        plan, run = self.job.space.plan, self.run
        solves = [op for op in self.job.space.bound(self._kind).operations if op.role == "solve"]
        errors = run.worst_errors / (run.peaks + 1e3 * run.atol)
        errors[plan.places(key for op in solves for key in op.writes)] = 0.0
        return float(errors.max(initial=0.0))
