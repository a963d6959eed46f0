"""LSODA with the linear terms alone for a Jacobian, in coordinates that make them a narrow band.

Its Newton iteration needs only the stiff part, and a band is far cheaper to factor and to solve.
"""

import numpy as np
from numba import types
from scipy import sparse

from dynsys.arguments import Floats, Ints, SparseMatrix
from dynsys.evaluation.clock import set_time
from dynsys.evaluation.implicit import band_order
from dynsys.evaluation.workspace import RHS_ARRAYS, run_pass
from dynsys.jit.calls import unpack
from dynsys.jit.kernels import FAST_MATH, inner, kernel
from dynsys.network.matrices import is_symmetric
from dynsys.simulation.job import Job

_WIDEST = 100
_MODAL = range(30, 300)  # agents for which two dense products cost less than solving a band
_MATRIX = types.float64[:, ::1]
_BUNDLE = types.Tuple(
    (*RHS_ARRAYS, types.uint64[::1], _MATRIX, _MATRIX, types.int64, types.float64)
)


class Coordinates:
    """The coordinates in which a solver sees the state; here the system's own."""

    def __init__(self, job: Job) -> None:
        self.rhs = job.space.rhs
        self.atol = job.atol

    def to_solver(self, x: Floats) -> Floats:
        """The solver's state."""
        return x.copy()

    def to_system(self, y: Floats) -> Floats:
        """The system's state, or several along the last axis."""
        return y.copy()


class BandedCoordinates(Coordinates):
    """The state reordered, or with one term's part in its eigenvectors; then one more entry.

    That entry only decays, very fast. On mildly stiff consensus LSODA would otherwise keep to its
    explicit method, at four times the steps.
    """

    def __init__(
        self, job: Job, matrix: SparseMatrix, order: Ints, modes: tuple[int, Floats]
    ) -> None:
        space, (self._first, self._basis) = job.space, modes
        self._order, self._back, size = order, np.argsort(order), order.size
        self._modal = slice(self._first, self._first + len(self._basis))
        decay, entries = 1e3 * space.plan.stiffness, matrix.tocoo()
        band = int(np.abs(entries.row - entries.col).max(initial=0))
        packed = np.zeros((2 * band + 1, size + 1), order="F")
        packed[band + entries.row - entries.col, entries.col] = entries.data
        packed[band, size] = -decay
        self.options = {"jac": lambda t, y: packed, "lband": band, "uband": band}
        self.atol = np.append(job.atol[order], 1e-2)
        if self._basis.size:  # a mode can be tiny while the entries that it stands for are not
            typical = np.sqrt(np.mean(job.x[self._modal] ** 2))
            self.atol[self._modal] = job.atol[self._modal].min() + job.rtol * typical
        bases = (self._basis, np.ascontiguousarray(self._basis.T))
        data = (order.astype(np.uint64), *bases, self._first, decay)
        self.rhs = space.bind_rhs(_derivative, size + 1, *data)

    def to_solver(self, x: Floats) -> Floats:
        y = np.append(x[self._order], 1.0)
        y[self._modal] = self._basis.T @ x[self._modal]
        return y

    def to_system(self, y: Floats) -> Floats:
        x = y[self._back]
        x[self._modal] = self._basis @ y[self._modal]
        return x


def banded_coordinates(job: Job) -> BandedCoordinates | None:
    """The coordinates, if there are any in which the band is narrow."""
    plan, size = job.space.plan, job.x.size
    if not plan.terms or any(term.entries for _, term in plan.terms):
        return None
    matrix = sparse.csr_array((size, size))
    for part, term in plan.terms:
        place = plan.slices[part.names[term.state]]
        width = (place.stop - place.start) // term.matrix.shape[0]
        own = sparse.kron(term.gain * term.matrix, sparse.eye_array(width), format="coo")
        where = (own.row + place.start, own.col + place.start)
        matrix = matrix + sparse.csr_array((own.data, where), shape=(size, size))
    single = len(plan.terms) == 1 and own.shape[0] in _MODAL and job.x[place].any()
    if single and is_symmetric(own.tocsr()):
        rates = np.zeros(size)
        rates[place], basis = np.linalg.eigh(own.toarray())
        modes = place.start, np.ascontiguousarray(basis)
        return BandedCoordinates(job, sparse.diags_array(rates), np.arange(size), modes)
    order, reach = band_order(matrix)
    if reach.max() > _WIDEST:
        return None
    return BandedCoordinates(job, matrix[order][:, order], order, (0, np.zeros((0, 0))))


@inner
def _multiply(matrix: Floats, x: Floats, out: Floats) -> None:
    for i in range(len(matrix)):
        total = 0.0
        for j in range(len(matrix)):
            total += matrix[i, j] * x[j]
        out[i] = total


@kernel(fastmath=FAST_MATH)
def _derivative(bundle: int, t: float, y: Floats, out: Floats) -> int:
    calls, memory, rates, clock, order, basis, inverse, first, decay = unpack(bundle, _BUNDLE)
    set_time(clock, t)
    for i in range(order.size):
        memory[order[i]] = y[i]
    _multiply(basis, y[first:], memory[first:])
    status = run_pass(calls, memory, rates)
    for i in range(order.size):
        out[i] = rates[order[i]]
    _multiply(inverse, rates[first:], out[first:])
    out[order.size] = -decay * y[order.size]
    return status
