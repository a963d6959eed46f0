"""Choosing, as a compiled run goes, the Runge–Kutta pair that costs least per simulated second.

Costs are counts of operations and reviews fall on counts of steps, so that a result does not
depend on the clock.
"""

import math
from enum import IntEnum
from typing import NamedTuple

from dynsys.simulation.job import Job
from dynsys.simulation.stiffness import StiffTerms

_BEYOND_GAIN = 5.0  # stabilizing gains less than this, so the stiffness itself has fallen
# The rest were found by trial.
#: In steps: how long a new form is tried, and the first and the longest time between reviews.
_TRIAL, _FIRST_INTERVAL, _LONGEST_INTERVAL = 24, 32, 4096
#: From this tolerance down, the high order is the better guess for a start.
_TIGHT = 1e-7
#: An evaluation of the high order costs this much more, since its stages sum more slopes.
_HIGH_ORDER_COST = 1.15
#: With more rejections than this among its steps, the functions may not be smooth.
_MANY_REJECTED = 0.3
_NEVER = 2**62


class Form(IntEnum):
    """The pairs, from the least to the most stable for their cost."""

    HIGH_ORDER = 0
    EXPLICIT = 1
    STABILIZED = 2
    IMPLICIT = 3


class Tally(NamedTuple):
    """How far a run has got."""

    t: float
    accepted: int
    rejected: int
    evaluations: int
    forced: int


class PairChoice:
    """Tries another form where there is reason to, and keeps it while it is cheaper."""

    def __init__(self, job: Job, terms: StiffTerms, *, adaptive: bool) -> None:
        self._job, self._terms = job, terms
        self._interval, self._last = _FIRST_INTERVAL, Tally(job.t, 0, 0, 0, 0)
        #: The count of steps, accepted or not, at which the next review is due.
        self.next_review = self._interval if adaptive and job.space.plan.is_continuous else _NEVER
        #: The step that each of the explicit forms had reached when it was last reviewed.
        self._steps = {Form.EXPLICIT: 0.0, Form.STABILIZED: 0.0}
        #: A history holds polynomials of low order, and samples leave no room for long steps.
        is_smooth = adaptive and not (job.memory or job.shortest_step or _has_coarse_time(job))
        self._order = _OrderChoice() if is_smooth else None
        if (job.shortest_step if adaptive else job.max_step) * terms.stiffness > 1:
            self.first = Form.IMPLICIT
        else:
            self.first = Form.HIGH_ORDER if self._order and job.rtol <= _TIGHT else Form.EXPLICIT

    def review(self, form: Form, step: float, now: Tally, *, limited: bool) -> Form:
        """The form to go on with. ``limited`` is what `is_stability_limited` says."""
        since = Tally._make(new - old for new, old in zip(now, self._last, strict=True))
        self._last = now
        if since.forced:  # chatter would pass for stiffness
            self.next_review += _LONGEST_INTERVAL
            return self.first
        if form == Form.HIGH_ORDER:
            choice: Form = Form.EXPLICIT if limited else form
        else:
            mean_step = since.t / (since.accepted + since.rejected)
            choice = self._for_stability(form, step, mean_step, limited=limited)
        if self._order and choice == form <= Form.EXPLICIT:
            # Steps that a stop or the longest step cuts short gain nothing from the order.
            is_cut_short = since.t < since.accepted * step / 2 or step >= self._job.max_step
            choice = self._order.review(form, since, is_cut_short=is_cut_short)
        elif self._order:
            self._order.end_trial()
        if choice > form or choice == Form.HIGH_ORDER != form:
            self.next_review += _TRIAL
        else:
            self._interval = min(2 * self._interval, _LONGEST_INTERVAL)
            self.next_review += self._interval
        return choice

    def _for_stability(self, form: Form, step: float, mean_step: float, *, limited: bool) -> Form:
        if form == Form.EXPLICIT:
            self._steps = {Form.EXPLICIT: step}
        elif form == Form.STABILIZED:
            self._steps[form] = step
        choice = max(self._steps, key=self._steps.__getitem__)
        if form == Form.IMPLICIT:
            # Just after a jump the step is short, whatever the form.
            is_cheaper = max(step, mean_step) > self._steps[choice] * self._terms.cost_ratio()
            return form if is_cheaper else choice
        if form == Form.EXPLICIT and limited:
            return Form.STABILIZED
        if form == Form.STABILIZED and step > _BEYOND_GAIN * self._steps[Form.EXPLICIT]:
            return Form.EXPLICIT
        remaining, is_stiff = self._job.end - self._job.t, form == Form.STABILIZED
        if self._terms.may_gain_from_solving(self._steps[choice], remaining, is_stiff=is_stiff):
            return Form.IMPLICIT
        return choice


def _has_coarse_time(job: Job) -> bool:
    """Whether blocks read a time whose rounding matters. The high order would amplify that."""
    blocks = (part.block for part in job.space.plan.parts)
    is_coarse = math.ulp(job.space.clock.epoch) > job.rtol * min(job.max_step, job.end)
    return is_coarse and any(block.may_jump or block.frequency for block in blocks)


class _OrderChoice:
    """Between the two orders, by a trial of the other. Each trial makes the next one rarer."""

    def __init__(self) -> None:
        #: During a trial, the simulated seconds for each evaluation that it must beat.
        self._to_beat: float | None = None
        self._patience, self._steps_to_wait = _FIRST_INTERVAL, 2 * _FIRST_INTERVAL

    def review(self, form: Form, since: Tally, *, is_cut_short: bool) -> Form:
        is_high = form == Form.HIGH_ORDER
        other = Form.EXPLICIT if is_high else Form.HIGH_ORDER
        speed = since.t / since.evaluations / (_HIGH_ORDER_COST if is_high else 1.0)
        steps = since.accepted + since.rejected
        self._steps_to_wait -= steps
        if (to_beat := self._to_beat) is not None:
            self.end_trial()
            return form if speed > to_beat else other
        is_rough = since.rejected > _MANY_REJECTED * steps
        has_reason = (is_cut_short or is_rough) if is_high else not is_cut_short
        if self._steps_to_wait > 0 or not has_reason:
            return form
        self._to_beat = speed
        return other

    def end_trial(self) -> None:
        if self._to_beat is not None:
            self._patience *= 4
            self._to_beat, self._steps_to_wait = None, self._patience
