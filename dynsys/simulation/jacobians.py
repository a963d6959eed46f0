"""The Jacobian that a stiff solver gets, and what it costs."""

from functools import cached_property, lru_cache, partial

import numpy as np

from dynsys.arguments import Floats, SparseMatrix
from dynsys.errors import RunError
from dynsys.evaluation.capacity import TooDenseError
from dynsys.evaluation.differences import default_steps
from dynsys.evaluation.jacobian import SparseJacobian, column_by_column, pattern_of
from dynsys.evaluation.plan import Plan
from dynsys.simulation.job import Job

DENSE_STATES = 150  # up to here a dense Jacobian is cheaper than a sparse one
#: A stiff solver is worth starting if the explicit one has this many Jacobians' evaluations left.
_JACOBIANS_IN_A_RUN = 5
#: A Jacobian that has grown by the first factor is checked with steps that differ by the second.
_SUDDEN, _FINER = 10.0, 64.0


def _pattern(plan: Plan) -> SparseJacobian:
    return SparseJacobian(pattern_of(plan))


#: Finding a small loop's pattern takes as long as a short run, and a plan serves run after run.
_kept_pattern = lru_cache(maxsize=1)(_pattern)


class SolverJacobian:
    """By differences. LSODA's own would drown in rounding at a state of zero, and it then crawls.

    If the blocks' pattern does not fit in memory, the entries that are not zero are found one
    column at a time. Should those not fit either, it raises `TooDenseError`.
    """

    def __init__(self, job: Job) -> None:
        self._job = job
        self._is_dense: bool | None = True if job.x.size <= DENSE_STATES else None
        #: Whether it has proved too large.
        self.has_failed = False
        self._largest = 0.0  # of the entries of the last one that was smooth

    @cached_property
    def _patterned(self) -> SparseJacobian | None:
        try:
            is_small = self._job.x.size <= DENSE_STATES
            return (_kept_pattern if is_small else _pattern)(self._job.space.plan)
        except TooDenseError:
            return None

    def is_worth(self, explicit_evaluations: float) -> bool:
        """Whether it costs less than what an explicit method has left to do."""
        if self._job.x.size <= DENSE_STATES:
            return True
        columns = self._patterned.group_count if self._patterned else self._job.x.size
        return not self.has_failed and explicit_evaluations > _JACOBIANS_IN_A_RUN * 2 * columns

    def dense(self, t: float, x: Floats) -> Floats:
        """For LSODA."""
        return self._matrix(t, x).toarray()  # type: ignore[no-any-return]

    def __call__(self, t: float, x: Floats) -> SparseMatrix:
        """For BDF and Radau: sparse, unless the first one shows that a dense one is cheaper."""
        matrix = self._matrix(t, x)
        if self._is_dense is None:
            self._is_dense = matrix.count_nonzero() > x.size**2 / 4
        if self._is_dense:
            return matrix.toarray()
        matrix.eliminate_zeros()
        return matrix

    def _matrix(self, t: float, x: Floats) -> SparseMatrix:
        """Without the slopes across a jump. Those would pass any step as accurate, or none."""
        steps = default_steps(x, self._job.least_sizes)
        matrix = self._by_differences(t, x, steps)
        largest = np.abs(matrix.data).max(initial=0.0)
        if largest > _SUDDEN * self._largest and self._may_cross_a_jump(matrix, t, x, steps):
            finer = self._by_differences(t, x, steps / _FINER)
            # Across a jump, the change is the same over any step.
            is_jump = abs(finer) > 0.99 * _FINER * abs(matrix)
            return (finer - finer.multiply(is_jump)).tocsc()
        self._largest = largest
        return matrix

    def _may_cross_a_jump(self, matrix: SparseMatrix, t: float, x: Floats, steps: Floats) -> bool:
        """Whether the derivative changes over a longer step otherwise than the matrix says."""
        shares, rhs = np.random.default_rng(0).uniform(0.5, 1, x.size), self._job.space.rhs
        move = _FINER * shares * steps
        try:
            change = rhs(t, x + move) - rhs(t, x - move)
        except RunError:  # out of the functions' domain
            return False
        terms = abs(matrix) @ move
        return bool(((np.abs(change - 2 * (matrix @ move)) > terms / 2) & (terms > 0)).any())

    def _by_differences(self, t: float, x: Floats, steps: Floats) -> SparseMatrix:
        rhs = self._job.space.rhs
        if self._patterned:
            return self._patterned.evaluate(rhs, t, x, steps)
        try:
            return column_by_column(partial(rhs, t), x, steps)
        except TooDenseError:
            self.has_failed = True
            raise
