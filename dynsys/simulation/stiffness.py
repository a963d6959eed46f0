"""How stiff a run is, and what solving for its stiff linear terms would cost."""

import math

import numpy as np
from scipy.integrate import RK45

from dynsys.arguments import Floats
from dynsys.errors import RunError
from dynsys.evaluation.implicit import band_order, elimination_of
from dynsys.evaluation.linear import LinearTerm, spectral_bound
from dynsys.evaluation.operations import Operation
from dynsys.evaluation.spec import StiffPart
from dynsys.jit.kernels import kernel
from dynsys.network.matrices import ROUNDING
from dynsys.simulation.job import Job
from dynsys.simulation.tableaus import (
    EXPLICIT,
    HIGH_ORDER,
    STABLE,
    STABLE_AT_HIGH_ORDER,
    STAGES,
    Tableau,
)

# The rest were found by trial.
#: In operations: an evaluation's fixed cost, its cost for each signal entry, and the least work
#: left for which the implicit form is considered.
_CALL_WORK, _ENTRY_WORK, _LEAST_WORK = 500.0, 10, 2e7
_STEPS_PER_FACTORIZATION = 30
#: With this many steps left, inferring the stiff terms costs little beside them.
_MANY_STEPS = 5000
#: Explicit steps in a probe: enough for a fast mode to grow from rounding and shorten them.
_PROBE_STEPS = 64
#: The probe ends early at a step below this share of the wanted one, so stiffness costs it little.
_HOPELESS = 1e-2


def is_stability_limited(pair: Tableau, slopes: Floats, job: Job) -> bool:
    """Whether a step of `EXPLICIT` or `HIGH_ORDER`, with these slopes, was as long as is stable.

    Its last two stages are at one time, so their differences give step × the fastest rate
    (Hairer and Wanner, *Solving Ordinary Differential Equations II*, section IV.2).
    """
    assert pair is EXPLICIT or pair is HIGH_ORDER
    last, stable = pair.error.size - 1, STABLE if pair is EXPLICIT else STABLE_AT_HIGH_ORDER
    return _largest_rate(pair.explicit, last, slopes, job.x, job.rtol, job.atol) > 0.75 * stable


@kernel(borrows=True)
def _largest_rate(
    explicit: Floats, last: int, slopes: Floats, x: Floats, rtol: float, atol: Floats
) -> float:
    """In units of one over the step."""
    of_slopes = of_states = 0.0
    for i in range(x.size):
        tolerance, apart = atol[i] + rtol * abs(x[i]), 0.0
        for j in range(last):
            apart += (explicit[last, j] - explicit[last - 1, j]) * slopes[j, i]
        of_slopes = max(of_slopes, abs(slopes[last, i] - slopes[last - 1, i]) / tolerance)
        of_states = max(of_states, abs(apart) / tolerance)
    return of_slopes / of_states


def explicit_steps_reach(job: Job, step: float) -> bool:
    """Whether RK45's next steps from here would have this length on average."""
    end = min(job.t + _PROBE_STEPS * step, job.end)
    try:
        with np.errstate(all="ignore"):
            options = {"rtol": job.rtol, "atol": job.atol, "first_step": min(step, end - job.t)}
            solver = RK45(job.space.rhs, job.t, job.x.copy(), end, **options)
            for _ in range(_PROBE_STEPS):
                solver.step()
                if solver.status != "running" or solver.step_size < _HOPELESS * step:
                    break
    except RunError:  # its steps are unstable, or have left the functions' domain
        return False
    return bool(solver.status == "finished")


class StiffTerms:
    """The linear terms that a run may solve for: those declared, and once asked, those inferred."""

    def __init__(self, job: Job) -> None:
        self._job, plan = job, job.space.plan
        #: Each with the number of columns that it acts on.
        self._terms = [
            (term, math.prod(part.block.shapes[term.state][1:])) for part, term in plan.terms
        ]
        #: A bound in 1/s on their rates.
        self.stiffness = plan.stiffness
        self._explicit_work = _CALL_WORK + _ENTRY_WORK * plan.width
        self._explicit_work += sum(term.matrix.nnz * width for term, width in self._terms)
        self._may_infer = plan.has_traced_derivative
        self._analysis_work: float | None = None
        if job.space.inferred:  # earlier in this run
            self._add(job.space.inferred)

    def infer_for_fixed_steps(self, step: float) -> None:
        """Without error control, take only terms with no growing mode, which a solve would damp."""
        job = self._job
        if self._may_infer and job.fastest_rate() * step > 1:
            solves = job.space.plan.inferred_solves(1 / step)
            self._add([each for each in solves if _is_dominant(_term_of(each))])

    def _add(self, solves: list[Operation]) -> None:
        self._job.space.inferred, self._may_infer, self._analysis_work = solves, False, None
        for term in map(_term_of, solves):
            self._terms.append((term, 1))
            self._explicit_work += term.matrix.nnz
            self.stiffness = max(self.stiffness, spectral_bound(term))

    def may_gain_from_solving(self, step: float, remaining: float, *, is_stiff: bool) -> bool:
        """Whether the terms limit the step, and the steps left cost more than factoring."""
        work_left = remaining / step * STAGES * self._explicit_work
        if work_left < _LEAST_WORK:
            return False
        if self._may_infer and (is_stiff or remaining / step > _MANY_STEPS):
            # An entry that decays more slowly than this never limits the step.
            self._add(self._job.space.plan.inferred_solves(1 / min(self._job.max_step, remaining)))
        # The stiffness is an upper bound, usually within a factor of two.
        if step * self.stiffness <= STABLE / 2:
            return False
        if self._analysis_work is None:
            reaches = [band_order(term.matrix)[1] for term, _ in self._terms]
            self._analysis_work = sum(float(np.sum(reach**2.0)) for reach in reaches)
        return work_left > 10 * self._analysis_work

    def cost_ratio(self) -> float:
        """Of an implicit step to an explicit one."""
        work = self._explicit_work
        for term, width in self._terms:
            elimination = elimination_of(term)
            solving = 2 * elimination.entries * width
            work += solving + elimination.factor_work / _STEPS_PER_FACTORIZATION
        return work / self._explicit_work


def _term_of(solve: Operation) -> LinearTerm:
    assert isinstance(solve.action, StiffPart)
    return solve.action.term


def _is_dominant(term: LinearTerm) -> bool:
    """Whether the negative diagonal outweighs the rest of each row, or of each column."""
    sizes, diagonal = abs(term.matrix), -term.matrix.diagonal()
    return any((sizes.sum(axis=axis) <= 2 * diagonal * (1 + ROUNDING)).all() for axis in (0, 1))
