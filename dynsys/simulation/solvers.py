"""Which of scipy's solvers to use. docs/simulating.md gives the rule in words."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import integrate

from dynsys.errors import InputError
from dynsys.evaluation.capacity import require_fit
from dynsys.simulation.banded import Coordinates, banded_coordinates
from dynsys.simulation.jacobians import DENSE_STATES, SolverJacobian
from dynsys.simulation.job import Job
from dynsys.simulation.supervisor import STEPS_PER_STOP
from dynsys.simulation.tableaus import STABLE, STAGES

Solver: TypeAlias = Any  # scipy's OdeSolver, as a class or an instance
METHODS = ("RK45", "RK23", "DOP853", "Radau", "BDF", "LSODA")

_REVIEW_STEPS = 1000
_TRIAL_STEPS = 200
_BDF_COST = 5.0  # of a step, in explicit steps
#: LSODA's dense Jacobian and its factors take a twentieth of the memory of a sparse one's entries.
_DENSE_SHARE = 0.05


class SolverChoice(NamedTuple):
    """A solver class, the coordinates in which it sees the state, and its options."""

    solver: Solver
    coordinates: Coordinates
    options: dict[str, object]


class _Tally(NamedTuple):
    """How far a run has got."""

    t: float
    steps: int
    jacobians: int
    stops: int


class SolverSelector:
    """Holds the choice. The default one gives way to BDF while that takes far longer steps.

    Blocks may be stiffer than they declare, and LSODA does not always notice stiffness.
    """

    def __init__(self, job: Job, method: str | type | None, jacobian: SolverJacobian) -> None:
        self._job, self._jacobian = job, jacobian
        #: How many discontinuities the run has passed.
        self.stops = 0
        statistics = job.statistics
        self._at_review = _Tally(
            job.t, statistics.get("steps", 0), statistics.get("jacobians", 0), 0
        )
        self._interval = _REVIEW_STEPS
        self._explicit_step = 0.0
        self.choice = self._first = self._automatic() if method is None else self._named(method)
        may_switch = (
            method is None
            and self.choice.solver is not integrate.BDF
            and "lband" not in self.choice.options
        )
        self._next_review = self._at_review.steps + _REVIEW_STEPS if may_switch else np.inf
        if self._explicit_step:
            self.choice = self._named("BDF")

    def switches(self) -> bool:
        """Review the choice if that is due; true if it has changed."""
        job, before = self._job, self.choice
        if job.statistics["steps"] < self._next_review:
            return False
        last = self._at_review
        now = _Tally(job.t, job.statistics["steps"], job.statistics["jacobians"], self.stops)
        self._at_review = now
        steps = now.steps - last.steps
        step = (now.t - last.t) / steps
        self._next_review = now.steps + self._interval
        if before is self._first:
            is_explicit = now.jacobians == last.jacobians
            stops_are_rare = steps > STEPS_PER_STOP * (now.stops - last.stops)
            if is_explicit and stops_are_rare and self._is_limited_by_stability(step):
                self.choice, self._explicit_step = self._named("BDF"), step
                self._next_review = now.steps + _TRIAL_STEPS
        elif step <= _BDF_COST * self._explicit_step:
            self.choice = self._first
            self._interval *= 4  # each trial that fails makes the next one rarer
            self._next_review = now.steps + self._interval
        return self.choice is not before

    def _is_limited_by_stability(self, step: float) -> bool:
        job = self._job
        if job.end - job.t < _REVIEW_STEPS * step or _BDF_COST * step > job.max_step:
            return False
        least = 1.0 if self._first.solver is integrate.RK45 else 0.3
        return step * job.fastest_rate() > least and self._is_jacobian_worth(step)

    def _is_jacobian_worth(self, explicit_step: float) -> bool:
        return self._jacobian.is_worth(STAGES * (self._job.end - self._job.t) / explicit_step)

    def _named(self, method: Solver) -> SolverChoice:
        job = self._job
        if isinstance(method, str) and method in METHODS:
            method = getattr(integrate, method)
        if not (isinstance(method, type) and issubclass(method, integrate.OdeSolver)):
            raise InputError(
                f"method must be 'compiled', 'fixed', one of {', '.join(METHODS)}, or an OdeSolver "
                f"class; got {method!r}."
            )
        options: dict[str, object] = {}
        if issubclass(method, integrate.BDF | integrate.Radau):
            options["jac"] = self._jacobian
        elif issubclass(method, integrate.LSODA):
            require_fit(_DENSE_SHARE * job.x.size**2)
            options["jac"] = self._jacobian.dense
        return SolverChoice(method, Coordinates(job), options)

    def _automatic(self) -> SolverChoice:
        """Choose from what the blocks declare, or else from the fastest rate at the start."""
        job, plan = self._job, self._job.space.plan
        # Only a one-step method starts again cheaply at each stop.
        if plan.restarts or self._jacobian.has_failed:
            return self._named("RK45")
        span, discontinuities = job.end - job.t, job.discontinuities
        pieces = discontinuities.recurrences
        if pieces < 1e6:  # else listing them would take long
            pieces = 1024 * discontinuities.between(job.t, job.t + span / 1024).size
        # About the step that accuracy or the discontinuities would ask for anyway.
        natural = min(span / max(2000, pieces), 0.5 / plan.frequency if plan.frequency else np.inf)
        # Restarting a stiff solver costs as much as dozens of explicit steps.
        allowance = 100 if pieces * natural > span / 4 else 4
        rate, is_large = plan.stiffness + plan.rate, job.x.size > DENSE_STATES
        # LSODA finds out for itself, but for a large loop its dense Jacobian is too costly.
        if is_measured := np.isinf(rate) and is_large:
            rate = job.fastest_rate()
        if rate * natural < allowance:
            return self._named("RK45")
        if plan.rate * natural < 1 and (coordinates := banded_coordinates(job)):
            return SolverChoice(integrate.LSODA, coordinates, coordinates.options)
        if not is_large:
            return self._named("LSODA")
        if not self._is_jacobian_worth(STABLE / rate):
            return self._named("RK45")
        if not is_measured:
            return self._named("BDF")
        # A fast mode may be an oscillation, which BDF must follow too. So it starts on trial.
        self._explicit_step = STABLE / rate
        return self._named("RK45")
