"""Integration by scipy's ``solve_ivp``, one call from each discontinuity to the next."""

import warnings
from collections.abc import Callable
from functools import cache
from itertools import chain

import numpy as np
from scipy import integrate as scipy_integrate

from dynsys.errors import RunError
from dynsys.evaluation.clock import bound_clock
from dynsys.evaluation.history import interpolation
from dynsys.simulation.banded import Coordinates
from dynsys.simulation.discontinuities import SAME_STOP
from dynsys.simulation.job import STEPS_PER_PEAK, CollapseError, Job
from dynsys.simulation.memory import Memory
from dynsys.simulation.solvers import Solver, SolverSelector
from dynsys.simulation.supervisor import Supervisor

_STEPS_PER_CALL = 64  # between looks at Ctrl-C, the progress bar and the state's size
#: A value that is not finite ends the run if it lies this close ahead, relatively, or if it is met
#: again so often, each time with a tenth of the step.
_CLOSEST, _MOST_RETRIES = 1e-9, 20


def integrate(job: Job, supervisor: Supervisor) -> None:
    """Run the job until it is over, or the supervisor interrupts."""
    selector = SolverSelector(job, supervisor.method, supervisor.jacobian)
    job.statistics["method"] = selector.choice.solver.__name__
    job.count(steps=0, evaluations=0, jacobians=0, factorizations=0)
    driver = _Driver(job, selector, supervisor)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "lsoda: ")  # it then fails, and that is dealt with
        warnings.filterwarnings("ignore", "overflow", module=r"scipy\.|numpy\.linalg")  # in a trial
        for stop in chain.from_iterable(job.stops()):
            while job.t < stop:
                if job.is_over or driver.is_interrupted:
                    return
                driver.solve_towards(stop)


class _Driver:
    """Calls ``solve_ivp``, and records into the job as its solver steps.

    Nothing is lost on Ctrl-C or an error, and ``solve_ivp``'s own loop, which costs as much as a
    step of a small system, runs only once in many steps. A call ends early at an event, or if the
    solver or its longest step must change.
    """

    def __init__(self, job: Job, selector: SolverSelector, supervisor: Supervisor) -> None:
        self.job, self.selector, self._supervisor = job, selector, supervisor
        self._times = [*job.times.tolist(), np.inf]
        self._subclass = cache(self._recording_subclass)
        self._counted = (0, 0, 0)
        self._max_step = job.max_step
        self._last_step = 0.0
        self._last_stop = job.t
        self._retries, self._failed_at = 0, 0.0
        self.is_interrupted = False

    def solve_towards(self, stop: float) -> None:
        """Go to the stop, or as far as one call gets."""
        job, (solver, coordinates, options) = self.job, self.selector.choice
        job.statistics["method"], self._counted = solver.__name__, (0, 0, 0)
        memory = job.memory
        if memory:
            if memory.step.extra_stop < stop * (1 - SAME_STOP):
                stop = memory.step.extra_stop
            memory.step.is_cut = 0
            self._max_step = min(job.max_step, memory.longest_step)
            if self._last_step and solver is scipy_integrate.RK45:
                options = {**options, "first_step": min(self._last_step, stop - job.t)}
        if first_step := self._supervisor.first_step:
            options = {**options, "first_step": min(first_step, stop - job.t)}
            self._supervisor.first_step = None
        bound_clock(job.space.clock, self._last_stop, stop)
        try:
            solution = scipy_integrate.solve_ivp(
                coordinates.rhs,
                (job.t, stop),
                coordinates.to_solver(job.x),
                method=self._subclass(solver),
                t_eval=(),
                rtol=job.rtol,
                atol=coordinates.atol,
                max_step=self._max_step,
                **options,
            )
        except RunError as error:
            if not self._may_retry(error):
                raise
            return
        if solution.status < 0:
            raise CollapseError(solution.message)
        if job.t == stop or (memory and memory.step.is_cut):
            self._last_stop = job.t
            self.selector.stops += 1
            if memory:
                memory.arrive(job.t)

    def _may_retry(self, error: RunError) -> bool:
        """A step that was only being tried may have overflowed, or left the functions' domain."""
        job = self.job
        is_trial = error.__cause__ is None and not (job.memory and job.memory.step.status)
        ahead = job.space.clock.elapsed - job.t
        self._retries = self._retries + 1 if job.t < self._failed_at else 0
        self._failed_at = job.t + 2 * ahead
        if not (is_trial and ahead > _CLOSEST * job.t and self._retries < _MOST_RETRIES):
            return False
        self._supervisor.first_step = ahead / 10
        return True

    def _recording_subclass(self, base: Solver) -> Solver:
        def step(solver: Solver) -> str | None:
            return self._steps(solver, base.step)

        return type(base.__name__, (base,), {"step": step})

    def _steps(self, solver: Solver, step: Callable[[Solver], str | None]) -> str | None:
        job, coordinates = self.job, self.selector.choice.coordinates
        is_early = job.statistics["steps"] < _STEPS_PER_CALL
        is_runge_kutta = isinstance(solver, scipy_integrate.RK45 | scipy_integrate.DOP853)
        message, steps, due = None, 0, self._times[job.filled]
        try:
            while solver.status == "running" and steps < _STEPS_PER_CALL:
                message = step(solver)
                steps += 1
                if is_runge_kutta and solver.status != "failed":
                    job.longest_step = max(job.longest_step, solver.t - solver.t_old)
                if is_early and steps % STEPS_PER_PEAK == 1:
                    np.maximum(job.peaks, np.abs(coordinates.to_system(solver.y)), out=job.peaks)
                if job.memory and solver.status != "failed":
                    self._hand_over(solver, job.memory)
                elif solver.t >= due and solver.status != "failed":
                    due = self._record(solver, coordinates)
        finally:
            if not job.memory:
                job.t, job.x[:] = float(solver.t), coordinates.to_system(solver.y)
            np.maximum(job.peaks, np.abs(job.x), out=job.peaks)
            self._count(solver, steps)
        if solver.status == "running" and solver.t == solver.t_old:
            solver.status, message = "failed", "the step size shrank to nothing"
        if solver.status != "failed":
            self.is_interrupted = job.t < job.end and self._supervisor.interrupts()
            if not job.keep_going() or self.is_interrupted or self.selector.switches():
                solver.status = "finished"
        return message

    def _record(self, solver: Solver, coordinates: Coordinates) -> float:
        """Interpolate the samples that the step has passed; return the time of the next."""
        job, first = self.job, self.job.filled
        while self._times[job.filled] <= solver.t:
            job.filled += 1
        states = solver.dense_output()(job.times[first : job.filled])
        job.samples[first : job.filled, : job.x.size] = coordinates.to_system(states).T
        return float(self._times[job.filled])

    def _hand_over(self, solver: Solver, memory: Memory) -> None:
        """Give the step to the loop's memory. If that refuses it, the solver is set back."""
        job, length = self.job, solver.t - self.job.t
        if not length:
            return
        nodes, fit = interpolation(job.space.history.degree)
        coordinates = self.selector.choice.coordinates
        states = coordinates.to_system(solver.dense_output()(job.t + length * nodes[:-1]))
        np.matmul(fit, states.T - job.x, out=memory.polynomial)
        memory.polynomial[0] += job.x
        if not memory.accept(job.t, solver.t):
            solver.t, solver.y, solver.status = job.t, coordinates.to_solver(job.x), "finished"
            return
        self._last_step = getattr(solver, "h_abs", 0.0)
        if memory.step.is_cut:  # the memory has moved the state
            job.t, solver.status = memory.step.end, "finished"
            return
        job.t, job.x[:] = float(solver.t), coordinates.to_system(solver.y)
        allowed, wanted = min(job.max_step, memory.longest_step), self._last_step or np.inf
        if allowed > 1.5 * self._max_step or 1.5 * allowed < min(self._max_step, wanted):
            solver.status = "finished"

    def _count(self, solver: Solver, steps: int) -> None:
        counts = (solver.nfev, solver.njev, solver.nlu)
        evaluations, jacobians, factorizations = (
            now - before for now, before in zip(counts, self._counted, strict=True)
        )
        self.job.count(
            steps=steps, evaluations=evaluations, jacobians=jacobians, factorizations=factorizations
        )
        self._counted = counts
