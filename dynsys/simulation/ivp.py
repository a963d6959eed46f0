"""Integration by scipy's ``solve_ivp``, one call from each discontinuity to the next."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np
from scipy import integrate as scipy_integrate

from dynsys.arguments import Floats
from dynsys.errors import InputError
from dynsys.evaluation.jacobian import SparseJacobian
from dynsys.simulation.banded import Coordinates, banded_coordinates
from dynsys.simulation.job import Job
from dynsys.simulation.stepper import MARGIN

METHODS = ("RK45", "RK23", "DOP853", "Radau", "BDF", "LSODA")
Event = Callable[[float, Floats], float]

_DENSE_STATES = 150  # up to here LSODA's own dense Jacobian is cheaper than a sparse one
_STEPS_PER_CALL = 64  # between looks at Ctrl-C and the progress bar


@dataclass
class _SolverChoice:
    """A solver class, the coordinates in which it sees the state, and its options."""

    solver: Any
    coordinates: Coordinates
    options: dict[str, Any] = field(default_factory=dict)


def integrate(job: Job, method: str | type | None, events: Sequence[Event]) -> None:
    """Run the job to its end, to a terminal event, or to Ctrl-C."""
    choice = _automatic(job) if method is None else _requested(job, method)
    coordinates, statistics = choice.coordinates, job.statistics
    statistics.update(method=choice.solver.__name__, steps=0, evaluations=0)
    statistics.update(jacobians=0, factorizations=0)
    job.events = [[] for _ in events]
    solver = _recording(choice.solver, job, coordinates, single_steps=bool(events))
    tolerances = {"rtol": job.rtol, "atol": coordinates.atol, "max_step": job.max_step}
    for stop in chain.from_iterable(job.stops()):
        job.space.window[:] = job.t + MARGIN * abs(job.t), stop - MARGIN * abs(stop)
        watched = [
            _in_solver_coordinates(e, coordinates, seen)
            for e, seen in zip(events, job.events, strict=True)
        ]
        solution = scipy_integrate.solve_ivp(
            coordinates.rhs,
            (job.t, stop),
            coordinates.to_solver(job.x),
            method=solver,
            t_eval=(),
            events=watched or None,
            **tolerances,
            **choice.options,
        )
        for k, seen in enumerate(job.events):
            found = zip(solution.t_events[k], solution.y_events[k], strict=True)
            # A root right on a discontinuity is found from both sides.
            seen.extend(
                [(t, coordinates.to_system(x)) for t, x in found if not (seen and seen[-1][0] == t)]
            )
        if solution.status < 0:
            raise job.stalled(solution.message)
        if solution.status == 1:
            job.t, job.x = max((seen[-1] for seen in job.events if seen), key=lambda e: e[0])
            job.filled = int(np.searchsorted(job.times, job.t, side="right"))
            job.status = "event"
        if job.status != "finished":
            return


def _in_solver_coordinates(event: Event, coordinates: Coordinates, seen: list[Any]) -> Event:
    """The event in the solver's coordinates, with what is left of its terminal count."""

    def watched(t: float, x: Floats) -> float:
        return event(t, coordinates.to_system(x))

    limit = int(getattr(event, "terminal", 0))
    vars(watched).update(terminal=limit and limit - len(seen))
    vars(watched).update(direction=getattr(event, "direction", 0))
    return watched


def _recording(base: Any, job: Job, coordinates: Coordinates, *, single_steps: bool) -> Any:
    """A subclass of a scipy solver that records into the job as it steps.

    Nothing is lost on Ctrl-C or an error, and ``solve_ivp``'s own loop, which costs as much as a
    step of a small system, runs only once in many steps.
    """
    statistics, times = job.statistics, [*job.times.tolist(), np.inf]

    class Recording(base):  # type: ignore[misc]
        status: str

        def __init__(self, fun: Any, *arguments: Any, **options: Any) -> None:
            super().__init__(fun, *arguments, **options)
            self._counted = (0, 0, 0)

        def step(self) -> str | None:
            message, steps, due = None, 0, times[job.filled]
            try:
                while self.status == "running" and steps < (single_steps or _STEPS_PER_CALL):
                    message = base.step(self)
                    steps += 1
                    if self.t >= due and self.status != "failed":
                        due = self._record()
            finally:
                self._report(steps)
            if self.status == "running" and self.t == self.t_old:
                self.status, message = "failed", "the step size shrank to nothing"
            if self.status != "failed" and not job.keep_going():
                self.status = "finished"
            return message

        def _record(self) -> float:
            first = job.filled
            while times[job.filled] <= self.t:
                job.filled += 1
            states = self.dense_output()(job.times[first : job.filled])
            job.samples[first : job.filled, : job.x.size] = coordinates.to_system(states).T
            return float(times[job.filled])

        def _report(self, steps: int) -> None:
            job.t, job.x[:] = float(self.t), coordinates.to_system(self.y)
            statistics["steps"] += steps
            counts = (self.nfev, self.njev, self.nlu)
            names = ("evaluations", "jacobians", "factorizations")
            for name, now, before in zip(names, counts, self._counted, strict=True):
                statistics[name] += int(now - before)
            self._counted = counts

    return Recording


def _requested(job: Job, method: str | type | None) -> _SolverChoice:
    if isinstance(method, str) and method in METHODS:
        method = getattr(scipy_integrate, method)
    if not (isinstance(method, type) and issubclass(method, scipy_integrate.OdeSolver)):
        raise InputError(
            f"method must be 'compiled', one of {', '.join(METHODS)}, or an OdeSolver class; "
            f"got {method!r}."
        )
    choice = _SolverChoice(method, Coordinates(job))
    sparse_solver = issubclass(method, scipy_integrate.BDF | scipy_integrate.Radau)
    if sparse_solver or (method is scipy_integrate.LSODA and job.x.size > _DENSE_STATES):
        sparse_jacobian = SparseJacobian(job.space.plan)

        def jacobian(t: float, x: Floats) -> Any:
            matrix = sparse_jacobian.evaluate(job.space.rhs, t, x)
            return matrix if sparse_solver and x.size > _DENSE_STATES else matrix.toarray()

        choice.options["jac"] = jacobian
    return choice


def _automatic(job: Job) -> _SolverChoice:
    """Choose from what the blocks declare; docs/simulating.md gives the rule in words."""
    plan, span = job.space.plan, job.end - job.t
    pieces = 1024 * plan.breakpoints(job.t, job.t + span / 1024).size
    # About the step that accuracy or the discontinuities would ask for anyway.
    natural = min(span / max(2000, pieces), 0.5 / plan.frequency if plan.frequency else np.inf)
    # Restarting a stiff solver costs as much as dozens of explicit steps.
    allowance = 100 if pieces * natural > span / 4 else 4
    if (plan.stiffness + plan.rate) * natural < allowance:
        return _requested(job, "RK45")
    if plan.rate * natural < 1 and (coordinates := banded_coordinates(job)):
        return _SolverChoice(scipy_integrate.LSODA, coordinates, coordinates.options)
    return _requested(job, "LSODA" if job.x.size <= _DENSE_STATES else "BDF")
