"""Watching a run's pace, and changing the method when its steps have collapsed.

Reviews fall on counts of steps, and times are estimated from the loop's size. So a result does not
depend on the clock.
"""

import numpy as np

from dynsys.arguments import Floats
from dynsys.errors import warn
from dynsys.simulation import chatter
from dynsys.simulation.crossings import RESOLUTION
from dynsys.simulation.jacobians import DENSE_STATES, SolverJacobian
from dynsys.simulation.job import Job
from dynsys.simulation.sizes import ATOL_SHARE, own_motion
from dynsys.simulation.slowness import (
    COLLAPSE,
    SLOW,
    STIFF_SOLVERS,
    Pace,
    require_end_of_events,
    require_sound_fixed_steps,
    slowness_text,
)
from dynsys.simulation.stiffness import explicit_steps_reach
from dynsys.simulation.tableaus import STABLE, STAGES

#: The methods of the compiled stepper.
COMPILED = ("compiled", "fixed")
#: Steps between reviews: the fewest, and the most for ``solve_ivp`` and for the compiled stepper.
#: Between those, so many entries of states and signals are stepped, in about a fifth of a second.
_FEWEST_STEPS, _MOST_IVP_STEPS, _MOST_STEPS, _ENTRY_STEPS = 64, 1000, 4096, 5e6
#: What SciPy adds to a step, in seconds, and the evaluations that a stiff solver's step makes.
_SCIPY_SECONDS, _STIFF_EVALUATIONS = 1e-4, 3
#: What a stiff solver adds to each evaluation. It makes dozens a step if Newton's method fails.
_NEWTON_SECONDS = 5e-5
#: A run with less than this many seconds to go is left alone.
_PATIENCE = 0.5
#: With more than this many, the default method goes on compiled if that gains such a factor.
_LONG, _GAIN = 10.0, 3.0
#: A diagnosis is made again when the step has shrunk, or the count has grown, by this factor.
_NEWS = 4
#: Steps are free if they are this much shorter than the longest, and than from stop to stop.
_FREE = 5.0
#: Jumps that the state crosses are located by error control, unless that takes this many times
#: the steps that chatter would get. Crossing one takes about as many.
_STEPS_PER_JUMP = 30.0
#: SciPy's stiff solvers take about this many steps to get going after a stop, and to a radian.
STEPS_PER_STOP, _STEPS_PER_RADIAN = 50, 10
#: A step of this many resolutions of the time gets across a single jump without a visible error.
_ACROSS_A_JUMP = 1e3
#: Where a solver has stalled, a jump is also looked for with steps of these shares of the run.
_REACHES = (1e-10, 1e-7)
#: Explicit steps this many times as long as a stiff solver's are not explained by their order.
_FAR_LONGER = 10.0
#: A tolerance of this many times what noise adds in a step lets the steps grow by about as much.
_ABOVE_NOISE = 10.0
_POLE = "the derivative has a pole there"


class Supervisor:
    """``method`` is the one to go on with. An integrator returns when `interrupts` says so."""

    def __init__(self, job: Job, method: str | type | None) -> None:
        self._job, self._requested, self.method = job, method, method
        self.jacobian = SolverJacobian(job)
        #: The count of steps, accepted or not, at which `interrupts` has work to do.
        self.next_review = self._window()
        #: For the solver that takes over, the step to start with; else None.
        self.first_step: float | None = None
        self.has_chattered = False
        #: Whether the tolerance has been raised above the rounding of the absolute time.
        self.has_coarse_time = False

        self._last_t, self._last_steps, self._last_cuts = job.t, 0, 0
        self._last_evaluations = 0
        self._longest_step = 0.0
        #: The step and the count of steps at the last diagnosis that changed nothing.
        self._diagnosed = np.inf, 0
        #: While a stiff solver stands in for "compiled", the simulated seconds for each of ours
        #: that it must beat. Each such trial that fails makes the next one rarer.
        self._to_beat: float | None = None
        self._next_trial = 0
        #: Whether the stiff solver has been started again since its steps collapsed.
        self._is_restarted = False
        self._has_warned = self._has_jumps = False
        #: The share of an entry's size by which a forced step may err before it is looked at.
        self._forced_share = chatter.AIM

    @property
    def steps(self) -> int:
        """Those of all the integrators so far, accepted or not."""
        statistics = self._job.statistics
        return int(statistics.get("steps", 0) + statistics.get("rejected_steps", 0))

    def interrupts(self) -> bool:
        """Review the pace if that is due; true if the integration must start again from here."""
        if self.steps < self.next_review:
            return False
        changes = self._review()
        self.next_review = self.steps + self._window()
        return changes

    def recover(self, reason: str) -> None:
        """After a step has shrunk to nothing: find a way on, or raise."""
        job = self._job
        if self.method == "fixed" or not job.x.size:
            raise job.stalled(reason) from None
        least = _ACROSS_A_JUMP * RESOLUTION * max(job.t, RESOLUTION * job.end)
        # A stiff solver fails some way before a jump, when its Jacobian is taken across it.
        steps = [least, *(share * job.end for share in _REACHES)]
        jump = next(filter(None, (chatter.find_jump(job, step) for step in steps)), None)
        if jump and jump.is_pole:
            raise job.stalled(_POLE) from None
        if jump and self._loosens_tolerance(jump.sizes):
            return
        if jump and (job.shortest_step < least or self.method != "compiled"):
            job.shortest_step = max(job.shortest_step, least)
            self._go_compiled()
        elif job.statistics["method"] == "LSODA" and self._requested != "LSODA":
            self.method = "BDF"  # LSODA starts explicitly, and so can fail to start when very stiff
        elif not (self._loosens_for_onset() or self._leaves_stiff_solver(steps[-1])):
            raise job.stalled(reason) from None

    def most_forced_errors(self) -> Floats:
        """For each entry, the error of a forced step beyond which `review_forced_step` is due."""
        return self._forced_share * self._job.typical_sizes

    def review_forced_step(self, errors: Floats) -> None:
        """Shorten the forced steps if the loop has grown too stiff for them.

        Otherwise these errors come from a large jump, and are allowed from now on.
        """
        job = self._job
        step = chatter.stable_step(job, job.shortest_step)
        if step < job.shortest_step:
            job.shortest_step = step
        else:
            share = float(np.abs(errors / job.typical_sizes).max())
            self._forced_share = _NEWS * max(share, self._forced_share)

    def takes_back(self) -> bool:
        """After a Jacobian has proved too large: whether "compiled" goes on in its place."""
        if self._to_beat is None:
            return False
        self._go_compiled()
        return True

    def _window(self) -> int:
        most = _MOST_STEPS if self.method in COMPILED else _MOST_IVP_STEPS
        return int(min(max(_ENTRY_STEPS / (self._job.space.plan.width + 1), _FEWEST_STEPS), most))

    def _step_seconds(self, method: str | type | None) -> float:
        if method in COMPILED:
            return STAGES * self._job.evaluation_seconds
        evaluations = _STIFF_EVALUATIONS if method in STIFF_SOLVERS else STAGES
        return _SCIPY_SECONDS + evaluations * self._job.evaluation_seconds

    def _review(self) -> bool:
        job, since, steps = self._job, self._last_t, self.steps - self._last_steps
        all_cuts = job.events.cuts if job.events else 0
        cuts, step = all_cuts - self._last_cuts, max((job.t - since) / steps, 1e-300)
        self._last_t, self._last_steps, self._last_cuts = job.t, self.steps, all_cuts
        self._longest_step = max(self._longest_step, step)
        if COLLAPSE * step >= self._longest_step:
            self._is_restarted = False
        evaluations = job.statistics["evaluations"] - self._last_evaluations
        self._last_evaluations += evaluations
        if self._ends_trial(step):
            return True

        steps_left = (job.end - job.t) / step
        step_seconds = self._step_seconds(self.method)
        if job.statistics["method"] in STIFF_SOLVERS:
            step_seconds = max(step_seconds, _NEWTON_SECONDS * evaluations / steps)
        seconds_left = steps_left * step_seconds
        last_step, last_count = self._diagnosed
        is_news = _NEWS * step < last_step or self.steps >= _NEWS * last_count
        if not is_news or seconds_left < _PATIENCE:
            return False
        stops = job.discontinuities.between(since, job.t).size + cuts
        between_stops = (job.t - since) / stops if stops else np.inf
        has_many_events = STEPS_PER_STOP * cuts > steps
        pace = Pace(
            step, self._longest_step, between_stops, has_many_events, steps_left, seconds_left
        )
        if self.method == "fixed":
            require_sound_fixed_steps(job, pace)
        elif self._finds_remedy(pace):
            self._diagnosed = np.inf, 0
            return True
        self._diagnosed = step, self.steps
        self._report(pace)
        return False

    def _finds_remedy(self, pace: Pace) -> bool:
        job, step = self._job, pace.step
        # solve_ivp is slow to start again, and to take very many steps.
        if self.method is None and (pace.has_many_events or self._gains_from_compiled(pace)):
            self._go_compiled()
            return True
        if not job.x.size or _FREE * step > min(job.max_step, pace.between_stops):
            return False
        if job.space.clock.epoch:
            noise = chatter.rounding_of_time(job)
            if chatter.limiting(noise, job, step).any():
                job.atol = np.maximum(job.atol, _ABOVE_NOISE * step * noise)
                self.has_coarse_time = True
                return True
        jump = chatter.find_jump(job, step)
        if jump is None or not (entries := chatter.limiting(jump.sizes, job, step)).any():
            return self._frees_stiff_solver(pace) or self._hands_over(pace)
        if jump.is_pole:
            raise job.stalled(_POLE)
        jumps = np.where(entries, jump.sizes, 0.0)
        return self._loosens_tolerance(jumps) or self._goes_on_in_short_steps(jump, pace)

    def _gains_from_compiled(self, pace: Pace) -> bool:
        if pace.seconds_left < _LONG:
            return False
        return self._compiled_speed(pace.step) > _GAIN * self._speed(pace.step)

    def _loosens_for_onset(self) -> bool:
        """A huge derivative may move an entry from zero by its tolerance in no time at all."""
        job = self._job
        return job.sizes is not None and self._raises_sizes(own_motion(job.peaks, job.point()))

    def _loosens_tolerance(self, jumps: Floats) -> bool:
        """These may be rounding errors, in entries that are larger than their tolerance knows."""
        job = self._job
        if job.sizes is None:
            return False
        larger = job.sizes.above_noise(np.maximum(job.peaks, np.abs(job.x)), jumps, job.point())
        return self._raises_sizes(np.where(jumps > 0, larger, 0.0))

    def _raises_sizes(self, larger: Floats) -> bool:
        """Give entries these sizes where that is far more than they have; true if any do."""
        job = self._job
        assert job.sizes is not None
        entries = ATOL_SHARE * larger > job.sizes.values
        if not entries.any():
            return False
        job.sizes = job.sizes._replace(values=np.where(entries, larger, job.sizes.values))
        job.atol = np.maximum(job.atol, np.where(entries, ATOL_SHARE * job.rtol * larger, 0.0))
        return True

    def _goes_on_in_short_steps(self, jump: chatter.Jump, pace: Pace) -> bool:
        job, step, self._has_jumps = self._job, pace.step, True
        short = chatter.short_step(job, jump)
        if jump.slides or pace.seconds_left > SLOW:
            # At a loose tolerance SciPy's steps may be long enough, but each takes too long.
            is_better = short > 2 * step or (jump.slides and self.method != "compiled")
        else:
            is_better = short > _STEPS_PER_JUMP * step
        if not is_better:
            return False
        job.shortest_step = max(short, job.shortest_step)
        if not self.has_chattered:
            warn(chatter.chatter_text(job, jump, job.shortest_step), RuntimeWarning)
        self.has_chattered = True
        self._go_compiled()
        return True

    def _hands_over(self, pace: Pace) -> bool:
        """From "compiled" to a stiff solver, if the loop is stiff and that could be faster."""
        job, frequency = self._job, self._job.space.plan.frequency
        if self.method != "compiled" or self.steps < self._next_trial:
            return False
        solver = "LSODA" if job.x.size <= DENSE_STATES and not job.memory else "BDF"
        longest = self._longest_stiff_step(pace)
        if frequency:
            longest = min(longest, 1 / (_STEPS_PER_RADIAN * frequency))
        speed = self._speed(pace.step)
        if longest / self._step_seconds(solver) < 2 * speed or pace.step * job.fastest_rate() <= 1:
            return False
        if not self.jacobian.is_worth(STAGES * pace.steps_left):
            return False
        self.method, self._to_beat, self.first_step = solver, speed, pace.step
        return True

    def _longest_stiff_step(self, pace: Pace) -> float:
        """The mean step that ``max_step`` and the stops leave a stiff solver."""
        return min(self._job.max_step, pace.between_stops / STEPS_PER_STOP)

    def _ends_trial(self, step: float) -> bool:
        """Whether "compiled" would be faster than the stiff solver that stands in for it."""
        if self._to_beat is None:
            return False
        if self._speed(step) > max(self._to_beat, self._compiled_speed(step)):
            return False
        self._go_compiled()
        return True

    def _speed(self, step: float) -> float:
        """In simulated seconds for each of ours."""
        return step / self._step_seconds(self.method)

    def _compiled_speed(self, step: float) -> float:
        """The same for explicit compiled steps, where accuracy allows this one."""
        stable_step = STABLE / (self._job.fastest_rate() or 1e-300)
        return min(step, stable_step) / self._step_seconds("compiled")

    def _go_compiled(self) -> None:
        if self._to_beat is not None:
            self._to_beat, self._next_trial = None, _NEWS * self.steps
        self.method = "compiled"

    def _frees_stiff_solver(self, pace: Pace) -> bool:
        """At a jump, its steps can be far shorter than the tolerance explains, and stay so."""
        job = self._job
        if job.statistics["method"] not in STIFF_SOLVERS:
            return False
        for step in (share * job.end for share in _REACHES):
            jump = chatter.find_jump(job, step) if step > pace.step else None
            if jump and jump.slides and not jump.is_pole:
                return self._goes_on_in_short_steps(jump, pace)
        if pace.has_collapsed and not self._is_restarted:
            self._is_restarted = True
            return True
        if self._requested is not None and pace.seconds_left < _LONG:
            return False
        # Stops and delays keep its steps short too, and that is no fault.
        longest = self._longest_stiff_step(pace)
        if job.memory:
            longest = min(longest, job.memory.longest_step)
        step = _FAR_LONGER * pace.step
        return step < longest and self._leaves_stiff_solver(step)

    def _leaves_stiff_solver(self, step: float) -> bool:
        """For "compiled", if explicit steps of this length meet the tolerance.

        Neither stiffness nor accuracy then holds the solver back, but its Newton iteration.
        """
        job, solver = self._job, self._job.statistics["method"]
        if not (solver in STIFF_SOLVERS and explicit_steps_reach(job, step)):
            return False
        if self._requested not in (None, "compiled"):
            warn(
                f"At t = {job.when()} {solver} gets nowhere although explicit steps do, as where "
                "the derivative has the infinite slope of a root at zero. The run goes on as "
                'method="compiled".',
                RuntimeWarning,
            )
        self._go_compiled()
        return True

    def _report(self, pace: Pace) -> None:
        require_end_of_events(self._job, pace)
        may_yet_change = self.steps < 2 * self._window()  # as the default method does
        if self._has_warned or may_yet_change:
            return
        may_go_stiff = self.method is None and self.jacobian.is_worth(STAGES * pace.steps_left)
        if may_go_stiff and self._job.statistics["method"] not in STIFF_SOLVERS:
            return
        if text := slowness_text(self._job, pace, self.method, has_jumps=self._has_jumps):
            self._has_warned = True
            warn(text, RuntimeWarning)
