"""Which of scipy's solvers to use. docs/simulating.md gives the rule in words."""

from functools import cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import integrate

from dynsys.arguments import Floats, SparseMatrix
from dynsys.errors import InputError
from dynsys.evaluation.jacobian import SparseJacobian
from dynsys.simulation.banded import Coordinates, PaddedCoordinates, banded_coordinates
from dynsys.simulation.job import Job
from dynsys.simulation.stiffness import spectral_radius

Solver: TypeAlias = Any  # scipy's OdeSolver, as a class or an instance
METHODS = ("RK45", "RK23", "DOP853", "Radau", "BDF", "LSODA")

_DENSE_STATES = 150  # up to here a dense Jacobian is cheaper than a sparse one
_REVIEW_STEPS = 1000
_TRIAL_STEPS = 200
_STEPS_PER_STOP = 50  # with fewer, BDF would spend its time starting again
_BDF_COST = 5.0  # of a step, in explicit steps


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

    def __init__(self, job: Job, method: str | type | None) -> None:
        self._job = job
        self.choice = self._first = _automatic(job) if method is None else _requested(job, method)
        #: How many discontinuities the run has passed.
        self.stops = 0
        may_switch = (
            method is None
            and self.choice.solver is not integrate.BDF
            and "lband" not in self.choice.options
        )
        self._interval = _REVIEW_STEPS
        self._next_review = _REVIEW_STEPS if may_switch else np.inf
        self._at_review = _Tally(job.t, steps=0, jacobians=0, stops=0)
        self._explicit_step = 0.0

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
            stops_are_rare = steps > _STEPS_PER_STOP * (now.stops - last.stops)
            if is_explicit and stops_are_rare and self._is_limited_by_stability(step):
                self.choice, self._explicit_step = _requested(job, "BDF"), step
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
        return step * spectral_radius(job) > least


def _requested(job: Job, method: Solver) -> SolverChoice:
    if isinstance(method, str) and method in METHODS:
        method = getattr(integrate, method)
    if not (isinstance(method, type) and issubclass(method, integrate.OdeSolver)):
        raise InputError(
            f"method must be 'compiled', 'fixed', one of {', '.join(METHODS)}, or an OdeSolver "
            f"class; got {method!r}."
        )
    if not job.x.size:
        return SolverChoice(integrate.RK45, PaddedCoordinates(job), {})
    sparse_solver = issubclass(method, integrate.BDF | integrate.Radau)
    if not (sparse_solver or method is integrate.LSODA):
        return SolverChoice(method, Coordinates(job), {})
    # LSODA's own differences drown in rounding at a state of zero, and it then crawls.
    sparse_jacobian = cache(lambda: SparseJacobian(job.space.plan))
    sizes = np.minimum(10 * job.atol / job.rtol, 1e-2).clip(1e-100)

    def jacobian(t: float, x: Floats) -> SparseMatrix:
        matrix = sparse_jacobian().evaluate(job.space.rhs, t, x, sizes)
        return matrix if sparse_solver and x.size > _DENSE_STATES else matrix.toarray()

    return SolverChoice(method, Coordinates(job), {"jac": jacobian})


def _automatic(job: Job) -> SolverChoice:
    """Choose from what the blocks declare."""
    if job.memory or not job.x.size:  # only a one-step method starts again cheaply at each stop
        return _requested(job, "RK45")
    plan, span = job.space.plan, job.end - job.t
    pieces = 1024 * job.discontinuities.between(job.t, job.t + span / 1024).size
    # About the step that accuracy or the discontinuities would ask for anyway.
    natural = min(span / max(2000, pieces), 0.5 / plan.frequency if plan.frequency else np.inf)
    # Restarting a stiff solver costs as much as dozens of explicit steps.
    allowance = 100 if pieces * natural > span / 4 else 4
    rate = plan.stiffness + plan.rate
    if np.isinf(rate) and plan.has_traced_derivative and job.x.size > _DENSE_STATES:
        rate = spectral_radius(job)  # a sparse factorization is too costly to make on a guess
    if rate * natural < allowance:
        return _requested(job, "RK45")
    if plan.rate * natural < 1 and (coordinates := banded_coordinates(job)):
        return SolverChoice(integrate.LSODA, coordinates, coordinates.options)
    return _requested(job, "LSODA" if job.x.size <= _DENSE_STATES else "BDF")
