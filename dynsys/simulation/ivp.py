"""Integration by scipy's ``solve_ivp``, one call from each discontinuity to the next."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import chain

import numpy as np
from scipy import integrate as scipy_integrate

from dynsys.arguments import Floats
from dynsys.evaluation.history import interpolation
from dynsys.simulation.banded import Coordinates
from dynsys.simulation.job import Job
from dynsys.simulation.memory import Memory
from dynsys.simulation.sampling import MARGIN
from dynsys.simulation.solvers import Solver, SolverSelector

Event = Callable[[float, Floats], float]

_STEPS_PER_CALL = 64  # between looks at Ctrl-C and the progress bar


def integrate(job: Job, method: str | type | None, events: Sequence[Event]) -> None:
    """Run the job to its end, to a terminal event, or to Ctrl-C."""
    job.statistics.update(method="", steps=0, evaluations=0, jacobians=0, factorizations=0)
    job.events = [[] for _ in events]
    driver = _Driver(job, SolverSelector(job, method), events)
    for stop in chain.from_iterable(job.stops()):
        job.space.window[:] = job.t + MARGIN * abs(job.t), stop - MARGIN * abs(stop)
        while job.t < stop:
            driver.solve_towards(stop)
            if job.status != "finished":
                return
        driver.selector.stops += 1
        if job.memory:
            driver.sample(job.memory)
            if job.status != "finished":
                return


class _Driver:
    """Calls ``solve_ivp``, and records into the job as its solver steps.

    Nothing is lost on Ctrl-C or an error, and ``solve_ivp``'s own loop, which costs as much as a
    step of a small system, runs only once in many steps. A call ends early if the solver or its
    longest step must change.
    """

    def __init__(self, job: Job, selector: SolverSelector, events: Sequence[Event]) -> None:
        self.job, self.selector, self._events = job, selector, events
        self._times = [*job.times.tolist(), np.inf]
        self._subclass = cache(self._recording_subclass)
        self._counted = (0, 0, 0)
        self._max_step = job.max_step
        self._last_step = 0.0

    def solve_towards(self, stop: float) -> None:
        job, (solver, coordinates, options) = self.job, self.selector.choice
        job.statistics["method"], self._counted = solver.__name__, (0, 0, 0)
        if job.memory:
            self._max_step = min(job.max_step, job.memory.longest_step)
            if self._last_step and solver is scipy_integrate.RK45:
                options = {**options, "first_step": min(self._last_step, stop - job.t)}
        pairs = zip(self._events, job.events, strict=True)
        solution = scipy_integrate.solve_ivp(
            coordinates.rhs,
            (job.t, stop),
            coordinates.to_solver(job.x),
            method=self._subclass(solver),
            t_eval=(),
            events=[_in_solver_coordinates(e, coordinates, seen) for e, seen in pairs] or None,
            rtol=job.rtol,
            atol=coordinates.atol,
            max_step=self._max_step,
            **options,
        )
        for k, seen in enumerate(job.events):
            for t, y in zip(solution.t_events[k], solution.y_events[k], strict=True):
                # A root right on a discontinuity is found from both sides.
                if not (seen and seen[-1][0] == t):
                    seen.append((t, coordinates.to_system(y)))
        if solution.status < 0:
            raise job.stalled(solution.message)
        if solution.status == 1:
            job.t, job.x[:] = max((seen[-1] for seen in job.events if seen), key=lambda e: e[0])
            job.filled = int(np.searchsorted(job.times, job.t, side="right"))
            job.status = "event"

    def sample(self, memory: Memory) -> None:
        """Run the sampled blocks that are due. A new state can carry an event across zero."""
        job = self.job
        values = [event(job.t, job.x.copy()) for event in self._events]
        memory.sample(job.t)
        for event, before, seen in zip(self._events, values, job.events, strict=True):
            after = event(job.t, job.x.copy())
            crosses = before != 0 and before * after <= 0
            if crosses and before * getattr(event, "direction", 0) <= 0:
                seen.append((job.t, job.x.copy()))
                if len(seen) == int(getattr(event, "terminal", 0)):
                    job.status = "event"

    def _recording_subclass(self, base: Solver) -> Solver:
        def step(solver: Solver) -> str | None:
            return self._steps(solver, base.step)

        return type(base.__name__, (base,), {"step": step})

    def _steps(self, solver: Solver, step: Callable[[Solver], str | None]) -> str | None:
        job, coordinates = self.job, self.selector.choice.coordinates
        message, steps, due = None, 0, self._times[job.filled]
        most_steps = 1 if self._events else _STEPS_PER_CALL  # solve_ivp looks for events in between
        try:
            while solver.status == "running" and steps < most_steps:
                message = step(solver)
                steps += 1
                if job.memory and solver.status != "failed":
                    self._hand_over(solver, job.memory)
                elif solver.t >= due and solver.status != "failed":
                    due = self._record(solver, coordinates)
        finally:
            if not job.memory:
                job.t, job.x[:] = float(solver.t), coordinates.to_system(solver.y)
            self._count(solver, steps)
        if solver.status == "running" and solver.t == solver.t_old:
            solver.status, message = "failed", "the step size shrank to nothing"
        if solver.status != "failed" and (not job.keep_going() or self.selector.switches()):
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
        job.t, job.x[:] = float(solver.t), coordinates.to_system(solver.y)
        self._last_step = getattr(solver, "h_abs", 0.0)
        allowed, wanted = min(job.max_step, memory.longest_step), self._last_step or np.inf
        if allowed > 1.5 * self._max_step or 1.5 * allowed < min(self._max_step, wanted):
            solver.status = "finished"

    def _count(self, solver: Solver, steps: int) -> None:
        statistics, counts = self.job.statistics, (solver.nfev, solver.njev, solver.nlu)
        statistics["steps"] += steps
        names = ("evaluations", "jacobians", "factorizations")
        for name, now, before in zip(names, counts, self._counted, strict=True):
            statistics[name] += int(now - before)
        self._counted = counts


def _in_solver_coordinates(
    event: Event, coordinates: Coordinates, seen: list[tuple[float, Floats]]
) -> Event:
    """The event in the solver's coordinates, with what is left of its terminal count."""

    def watched(t: float, x: Floats) -> float:
        return event(t, coordinates.to_system(x))

    limit = int(getattr(event, "terminal", 0))
    left = limit - len(seen) if limit else 0  # 0 for an event that never ends the run
    vars(watched).update(terminal=left, direction=getattr(event, "direction", 0))
    return watched
