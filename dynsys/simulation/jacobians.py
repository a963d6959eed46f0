"""The Jacobian that a stiff solver gets, and what it costs."""

from functools import cached_property, partial

from dynsys.arguments import Floats, SparseMatrix
from dynsys.evaluation.capacity import TooDenseError
from dynsys.evaluation.differences import default_steps
from dynsys.evaluation.jacobian import SparseJacobian, column_by_column
from dynsys.simulation.job import Job

DENSE_STATES = 150  # up to here a dense Jacobian is cheaper than a sparse one
#: A stiff solver is worth starting if the explicit one has this many Jacobians' evaluations left.
_JACOBIANS_IN_A_RUN = 5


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

    @cached_property
    def _patterned(self) -> SparseJacobian | None:
        try:
            return SparseJacobian(self._job.space.plan)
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
        rhs, sizes = self._job.space.rhs, self._job.least_sizes
        if self._patterned:
            return self._patterned.evaluate(rhs, t, x, sizes)
        try:
            return column_by_column(partial(rhs, t), x, default_steps(x, sizes))
        except TooDenseError:
            self.has_failed = True
            raise
