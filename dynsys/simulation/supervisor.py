"""Watching a run's pace, and changing the method when its steps have collapsed.

Reviews fall on counts of steps, and times are estimated from the loop's size. So a result does not
depend on the clock.
"""

from functools import partial

import numpy as np

from dynsys.errors import warn
from dynsys.simulation.chatter import (
    Jump,
    chatter_text,
    explains,
    find_jump,
    rounding_of_time,
    short_step,
)
from dynsys.simulation.crossings import RESOLUTION
from dynsys.simulation.jacobians import DENSE_STATES, SolverJacobian
from dynsys.simulation.job import Job
from dynsys.simulation.sizes import ATOL_SHARE, Point
from dynsys.simulation.tableaus import STABLE, STAGES

#: Steps between reviews: the fewest, and the most for ``solve_ivp`` and for the compiled stepper.
#: Between those, so many entries of states and signals are stepped, in about a fifth of a second.
_FEWEST_STEPS, _MOST_IVP_STEPS, _MOST_STEPS, _ENTRY_STEPS = 64, 1000, 4096, 5e6
#: What SciPy adds to a step, in seconds, and the evaluations that a stiff solver's step makes.
_SCIPY_SECONDS, _STIFF_EVALUATIONS = 1e-4, 3
#: A run with less than this many seconds to go is left alone.
_PATIENCE = 0.5
#: A run is reported as slow beyond this many: if it is stiff, and if its steps have collapsed.
_SLOW, _VERY_SLOW = 30.0, 600.0
#: With more steps than this to go, a run is reported in any case, and ended if events make them.
_ENDLESS = 1e9
#: Steps that have shrunk by this factor have collapsed.
_COLLAPSE = 100.0
#: Steps are free if they are this much shorter than the longest, and than from stop to stop.
_FREE = 5.0
#: Jumps that the state crosses are located by error control, unless that takes this many times
#: the steps that chatter would get. Crossing one takes about as many.
_STEPS_PER_JUMP = 30.0
#: SciPy's stiff solvers take about this many steps to get going after a stop.
STEPS_PER_STOP = 50
#: A step of this many resolutions of the time gets across a single jump without a visible error.
_ACROSS_A_JUMP = 1e3
#: After a failure, a jump is looked for with steps that are so many times as long as that.
_REACHES = (1.0, 1e3, 1e6)
#: A tolerance of this many times what noise adds in a step lets the steps grow by about as much.
_ABOVE_NOISE = 10.0
_STIFF_SOLVERS = ("BDF", "Radau", "LSODA")
_POLE = "the derivative has a pole there"
_CHECK_UNITS = "Check the loop for a blow-up, and the units of its rates, max_step and t_span."


class Supervisor:
    """``method`` is the one to go on with. An integrator returns when `interrupts` says so."""

    def __init__(self, job: Job, method: str | type | None) -> None:
        self._job, self._requested, self.method = job, method, method
        self.jacobian = SolverJacobian(job)
        #: The count of steps, accepted or not, at which `interrupts` has work to do.
        self.next_review = np.inf if method == "fixed" else self._window()
        self._last_t, self._last_steps, self._last_rounds = job.t, 0, 0
        self._longest_step = 0.0
        #: The step and the count of steps at the last diagnosis that changed nothing.
        self._diagnosed = np.inf, 0
        #: While a stiff solver stands in for "compiled", the simulated seconds for each of ours
        #: that it must beat. Each such trial that fails makes the next one rarer.
        self._to_beat: float | None = None
        self._next_trial = 0
        self._restarted_at = -np.inf
        self.has_chattered = self._has_warned = False
        #: Whether the tolerance has been raised above the rounding of the absolute time.
        self.has_coarse_time = False
        #: For the solver that takes over, the step to start with; else None.
        self.first_step: float | None = None

    @property
    def steps(self) -> int:
        """Those of all the integrators so far, accepted or not."""
        statistics = self._job.statistics
        return int(statistics.get("steps", 0) + statistics.get("rejected_steps", 0))

    def _window(self) -> int:
        most = _MOST_STEPS if self.method == "compiled" else _MOST_IVP_STEPS
        return int(min(max(_ENTRY_STEPS / (self._job.space.plan.width + 1), _FEWEST_STEPS), most))

    def _step_seconds(self, method: str | type | None) -> float:
        evaluation = self._job.evaluation_seconds
        if method == "compiled":
            return STAGES * evaluation
        return (
            _SCIPY_SECONDS
            + (_STIFF_EVALUATIONS if method in _STIFF_SOLVERS else STAGES) * evaluation
        )

    def interrupts(self) -> bool:
        """Review the pace if that is due; true if the integration must start again from here."""
        job, now = self._job, self.steps
        if now < self.next_review:
            return False
        since, steps = self._last_t, now - self._last_steps
        rounds = job.memory.events.rounds if job.memory and job.memory.events else 0
        firings, step = rounds - self._last_rounds, max((job.t - since) / steps, 1e-300)
        self._last_t, self._last_steps, self._last_rounds = job.t, now, rounds
        self._longest_step = max(self._longest_step, step)

        changes = self._ends_trial(step)
        last_step, last_count = self._diagnosed
        is_news = step < last_step / 4 or now >= 4 * last_count
        if not changes and is_news and self._seconds_left(step) > _PATIENCE:
            stops = job.discontinuities.between(since, job.t).size + firings
            is_free = _FREE * step < job.max_step and _FREE * stops < steps and job.x.size > 0
            changes = is_free and self._finds_remedy(step, (job.t - since) / (stops or 1e-300))
            self._diagnosed = (np.inf, 0) if changes else (step, now)
            changes = changes or (is_free and self._restarts(step))
            if not changes:
                self._report_slowness(step, by_events=STEPS_PER_STOP * firings > steps)
        self.next_review = now + self._window()
        return changes

    def recover(self, reason: str) -> None:
        """After a step has shrunk to nothing: find a way on, or raise."""
        job = self._job
        least = _ACROSS_A_JUMP * RESOLUTION * max(job.t, RESOLUTION * job.end)
        if self.method == "fixed" or not job.x.size:
            raise job.stalled(reason) from None
        # A stiff solver fails some way before a jump, when its Jacobian is taken across it.
        jumps = (find_jump(job, least * factor) for factor in _REACHES)
        jump = next(filter(None, jumps), None)
        if jump and jump.is_pole:
            raise job.stalled(_POLE) from None
        if jump and self._loosens_tolerance():
            return
        if jump and (job.shortest_step < least or self.method != "compiled"):
            job.shortest_step = max(job.shortest_step, least)
            self._go_compiled()
        elif job.statistics["method"] == "LSODA" and self._requested != "LSODA":
            self.method = "BDF"  # LSODA starts explicitly, and so can fail to start when very stiff
        else:
            raise job.stalled(reason) from None

    def _seconds_left(self, step: float) -> float:
        return (self._job.end - self._job.t) / step * self._step_seconds(self.method)

    def _ends_trial(self, step: float) -> bool:
        """Whether "compiled" would be faster than the stiff solver that stands in for it."""
        if self._to_beat is None:
            return False
        explicit_step = min(step, STABLE / (self._job.fastest_rate() or 1e-300))
        speed = max(self._to_beat, explicit_step / self._step_seconds("compiled"))
        if step / self._step_seconds(self.method) > speed:
            return False
        self._go_compiled()
        return True

    def _go_compiled(self) -> None:
        if self._to_beat is not None:
            self._to_beat, self._next_trial = None, 4 * self.steps
        self.method = "compiled"

    def _finds_remedy(self, step: float, between_stops: float) -> bool:
        job = self._job
        if job.space.clock.epoch and explains(noise := rounding_of_time(job), job, step):
            job.atol = np.maximum(job.atol, _ABOVE_NOISE * step * noise)
            self.has_coarse_time = True
            return True
        jump = find_jump(job, step)
        if not (jump and explains(jump.sizes, job, step)):
            return self._hands_over(step, between_stops)
        if jump.is_pole:
            raise job.stalled(_POLE)
        return self._loosens_tolerance() or self._goes_on_in_short_steps(jump, step)

    def _restarts(self, step: float) -> bool:
        """A Jacobian that was taken across a jump can keep a stiff solver's steps short."""
        is_stiff_solver = self._job.statistics["method"] in _STIFF_SOLVERS
        has_collapsed = _COLLAPSE * step < self._longest_step
        if (
            is_stiff_solver
            and has_collapsed
            and self._job.t > self._restarted_at + self._longest_step
        ):
            self._restarted_at, self._diagnosed = self._job.t, (np.inf, 0)
            return True
        return False

    def _loosens_tolerance(self) -> bool:
        """The jumps may be rounding errors, in an entry that is larger than its tolerance knows."""
        job = self._job
        if job.sizes is None:
            return False
        point = Point(partial(job.space.rhs, job.t), job.x, min(job.max_step, job.end))
        sizes = job.sizes.above_noise(np.maximum(job.peaks, np.abs(job.x)), point)
        if not (ATOL_SHARE * sizes.values > job.sizes.values).any():
            return False
        job.sizes, job.atol = sizes, np.maximum(job.atol, ATOL_SHARE * job.rtol * sizes.values)
        return True

    def _goes_on_in_short_steps(self, jump: Jump, step: float) -> bool:
        job = self._job
        short = short_step(job, jump)
        # Sliding at a loose tolerance, SciPy's steps may be long enough, but each takes too long.
        is_better = short > 2 * step or self.method != "compiled"
        if not (is_better if jump.slides else short > _STEPS_PER_JUMP * step):
            return False
        job.shortest_step = max(short, job.shortest_step)
        if not self.has_chattered:
            warn(chatter_text(job, jump, job.shortest_step), RuntimeWarning)
        self.has_chattered = True
        self._go_compiled()
        return True

    def _hands_over(self, step: float, between_stops: float) -> bool:
        """From "compiled" to a stiff solver, if the loop is stiff and that could be faster."""
        job, plan = self._job, self._job.space.plan
        if self.method != "compiled" or self.steps < self._next_trial:
            return False
        solver = "LSODA" if job.x.size <= DENSE_STATES and not job.memory else "BDF"
        # A stiff solver needs about this many steps to a radian of an oscillation.
        longest = min(
            job.max_step, between_stops / STEPS_PER_STOP, 0.1 / (plan.frequency or 1e-300)
        )
        speed = step / self._step_seconds("compiled")
        if longest / self._step_seconds(solver) < 2 * speed or not self._is_stiff(step):
            return False
        if not self.jacobian.is_worth(STAGES * (job.end - job.t) / step):
            return False
        self.method, self._to_beat, self.first_step = solver, speed, step
        return True

    def takes_back(self) -> bool:
        """After a Jacobian has proved too large: whether "compiled" goes on in its place."""
        if self._to_beat is None:
            return False
        self._go_compiled()
        return True

    def _is_stiff(self, step: float) -> bool:
        return step * self._job.fastest_rate() > 1

    def _report_slowness(self, step: float, *, by_events: bool) -> None:
        job, seconds = self._job, self._seconds_left(step)
        steps_left, has_collapsed = (job.end - job.t) / step, _COLLAPSE * step < self._longest_step
        events = (
            job.memory.events if job.memory and by_events and job.space.plan.has_resets else None
        )
        if events and has_collapsed and steps_left > _ENDLESS:
            raise events.accumulation(events.latest(), job.t)
        is_first_review = self.steps < 2 * self._window()  # the default method may yet change
        may_end_sooner = any(event.spec.terminal for event in job.space.plan.events)
        if self._has_warned or seconds < _SLOW or is_first_review:
            return
        is_explicit = not (job.statistics["method"] in _STIFF_SOLVERS or job.is_solved.any())
        if is_explicit and _COLLAPSE * step < job.max_step and not events and self._is_stiff(step):
            cause = self._stiffness_text()
        elif (has_collapsed and seconds > _VERY_SLOW) or (
            steps_left > _ENDLESS and not may_end_sooner
        ):
            cause = f"{events.latest().capitalize()} keeps firing." if events else _CHECK_UNITS
        else:
            return
        self._has_warned = True
        warn(
            f"At t = {job.when()} the steps are {step:.1g} s long, so the run has about "
            f"{steps_left:.0e} to go. {cause} Ctrl-C returns what has been computed.",
            RuntimeWarning,
        )

    def _stiffness_text(self) -> str:
        if self.method not in (None, "compiled"):
            return 'The loop is stiff: leave out method=, or give "BDF".'
        if self._job.x.size > DENSE_STATES:
            return (
                "The loop is stiff, but a stiff solver's Jacobian would cost more. If most of it "
                "is zero, declare that with sparsity=, or write the block as dynsys.Equations."
            )
        return "The loop has a very fast mode, which a stiff solver does not pass over either."
