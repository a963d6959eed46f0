"""Choosing, as a compiled run goes, the Runge–Kutta pair that costs least per simulated second."""

import math
from enum import IntEnum

import numpy as np

from dynsys.arguments import Floats
from dynsys.evaluation.implicit import band_order, elimination_of
from dynsys.evaluation.plan import Plan
from dynsys.simulation.tableaus import EXPLICIT, STAGES

_STABLE = 3.3  # the explicit pair is stable while step × rate is below this
_BEYOND_GAIN = 5.0  # stabilizing gains less than this, so the stiffness itself has fallen
# The rest were found by trial.
#: In steps: how long a new form is tried, and the first and the longest time between reviews.
_TRIAL, _FIRST_INTERVAL, _LONGEST_INTERVAL = 24, 32, 4096
#: In operations: an evaluation's fixed cost, its cost for each signal entry, and the least work
#: left for which the implicit form is considered.
_CALL_WORK, _ENTRY_WORK, _LEAST_WORK = 500.0, 10, 2e7
_STEPS_PER_FACTORIZATION = 30
_NEVER = 2**62


class Form(IntEnum):
    """The pairs, from the least to the most stable."""

    EXPLICIT = 0
    STABILIZED = 1
    IMPLICIT = 2


def is_stability_limited(slopes: Floats, tolerance: Floats) -> bool:
    """Whether a step of the explicit pair, with these slopes, was about as long as is stable.

    Its last two stages are at one time, so their differences give step × the fastest rate
    (Hairer and Wanner, *Solving Ordinary Differential Equations II*, section IV.2).
    """
    weights = EXPLICIT.explicit[-1] - EXPLICIT.explicit[-2]
    with np.errstate(all="ignore"):
        of_slopes = np.abs((slopes[-1] - slopes[-2]) / tolerance).max(initial=0.0)
        of_states = np.abs(np.einsum("j,ji", weights, slopes) / tolerance).max(initial=0.0)
        return bool(of_slopes > 0.75 * _STABLE * of_states)


class StiffnessSwitch:
    """Tries a more stable form when stability limits the step, and keeps it while it is cheaper.

    Costs are counts of operations and reviews fall on counts of steps, so that a result does not
    depend on the clock.
    """

    def __init__(self, plan: Plan, adaptive: bool) -> None:
        self._plan = plan
        self._interval = _FIRST_INTERVAL
        #: The count of steps and the time left at the last review.
        self._last_review, self._last_remaining = 0, math.inf
        self.next_review = self._interval if adaptive and plan.is_continuous else _NEVER
        self._widths = [math.prod(part.block.shapes[term.state][1:]) for part, term in plan.terms]
        self._explicit_work = _CALL_WORK + _ENTRY_WORK * plan.width
        for (_, term), width in zip(plan.terms, self._widths, strict=True):
            self._explicit_work += term.matrix.nnz * width
        self._analysis_work: float | None = None
        #: The step that each of the explicit forms had reached when it was last reviewed.
        self._steps = {Form.EXPLICIT: 0.0, Form.STABILIZED: 0.0}

    def review(self, form: Form, step: float, remaining: float, *, limited: bool) -> Form:
        """The form to go on with. ``limited`` is what `is_stability_limited` says."""
        mean_step = (self._last_remaining - remaining) / (self.next_review - self._last_review)
        self._last_review, self._last_remaining = self.next_review, remaining
        if form == Form.EXPLICIT:
            self._steps = {Form.EXPLICIT: step}
        elif form == Form.STABILIZED:
            self._steps[form] = step
        choice = max(self._steps, key=self._steps.__getitem__)
        if form == Form.IMPLICIT:
            # Just after a jump the step is short, whatever the form.
            is_cheaper = max(step, mean_step) > self._steps[choice] * self._cost_ratio()
            choice = form if is_cheaper else choice
        elif form == Form.EXPLICIT and limited:
            choice = Form.STABILIZED
        elif form == Form.STABILIZED and step > _BEYOND_GAIN * self._steps[Form.EXPLICIT]:
            choice = Form.EXPLICIT
        elif self._may_gain_from_solving(self._steps[choice], remaining):
            choice = Form.IMPLICIT
        if choice > form:
            self.next_review += _TRIAL
        else:
            self._interval = min(2 * self._interval, _LONGEST_INTERVAL)
            self.next_review += self._interval
        return choice

    def _may_gain_from_solving(self, step: float, remaining: float) -> bool:
        """Whether the linear terms limit the step, and the steps left cost more than factoring."""
        # The stiffness is an upper bound, usually within a factor of two.
        if step * self._plan.stiffness <= _STABLE / 2:
            return False
        work_left = remaining / step * STAGES * self._explicit_work
        if work_left < _LEAST_WORK:
            return False
        if self._analysis_work is None:
            reaches = [band_order(term.matrix)[1] for _, term in self._plan.terms]
            self._analysis_work = sum(float(np.sum(reach**2.0)) for reach in reaches)
        return work_left > 10 * self._analysis_work

    def _cost_ratio(self) -> float:
        """Of an implicit step to an explicit one."""
        work = self._explicit_work
        for (_, term), width in zip(self._plan.terms, self._widths, strict=True):
            elimination = elimination_of(term)
            solving = 2 * elimination.entries * width
            work += solving + elimination.factor_work / _STEPS_PER_FACTORIZATION
        return work / self._explicit_work
