"""Newton's method for steady states, which keeps conserved quantities as they are.

A conserved quantity wᵀu makes the Jacobian J singular: wᵀJ = 0, and the solutions form a family.
Both linear solvers here return the step with wᵀ(step) = 0, so Newton's method ends at the member of
the family that the loop itself would reach.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, sparse
from scipy.sparse.linalg import LinearOperator, gmres, splu

from dynsys.arguments import Floats, Mask, SparseMatrix
from dynsys.errors import RunError

_MOST_STEPS = 100  # enough for the linear convergence to a triple root
_MOST_HALVINGS = 12
_BROYDEN_STEPS = 30
_DRIFT_ERROR = 1e-5  # the share of a drift that the differences' errors put across the family
_BROYDEN_END = 1e-7  # of the sizes; a step or two with the old Jacobian do the rest
#: At a multiple root the differences fail before the residual is tolerable. It will do if it has
#: fallen by this factor, and the next step is that short.
_FALLEN, _SHORT_STEP = 1e-9, 1e-5
#: Up to this size a dense singular value decomposition is quicker than inverse iteration.
_DENSE_SIZE = 200
#: Makes a singular matrix with entries of size 1 fit to factorize, and moves nothing that counts.
_SHIFT = 1e-11
_INVERSE_ITERATIONS = 3
#: A null vector is off by about this share of the threshold for singular values, and a singular
#: value below that share is rounding.
_NULL_ERROR = 1e-4
#: Each GMRES solve gains this factor. More would be lost to the error of the differences.
_KRYLOV_TOLERANCE = 1e-3
_KRYLOV_DIMENSION = 150
#: Keeps GMRES from answering the rounding in a conserved sum with a long step along the family.
_KRYLOV_SHIFT = 1e-6
#: How far to move along a direction, relative to the sizes, to see whether a family lies there.
_FAMILY_STEP = 1e-2


class NoConvergenceError(RunError):
    """Newton's method has not found a steady state from this start."""


class Linearization(ABC):
    """A Jacobian, with what Newton's method asks of it."""

    #: For each entry, the residual that is sought, and one that will do if it stops falling.
    noise: Floats
    tolerable: Floats

    @abstractmethod
    def step(self, residual: Floats) -> Floats:
        """The Newton step."""

    @abstractmethod
    def merit(self, residual: Floats) -> float:
        """A norm that a short Newton step lowers."""

    @abstractmethod
    def along_family(self, change: Floats) -> Floats:
        """A move along the family that alters the conserved quantities as ``change`` does."""


class Problem(ABC):
    """Equations ``residual(u) = 0``, where each unknown has a typical size."""

    sizes: Floats
    #: A Jacobian is kept while each step lowers the merit by this factor.
    reuse_below: float
    most_jacobians: int

    @abstractmethod
    def residual(self, u: Floats) -> Floats:
        """It raises `RunError` outside its domain."""

    @abstractmethod
    def linearized(self, u: Floats, residual: Floats) -> Linearization:
        """The Jacobian at a point."""

    def confined(self, u: Floats) -> Floats:
        """The nearest point within the bounds."""
        return u


class Solution(NamedTuple):
    """A root, and the last Jacobian on the way there."""

    u: Floats
    residual: Floats
    linearization: Linearization
    #: Whether the first step went most of the way, as it does only to the root nearby.
    was_near: bool


def solve(problem: Problem, u: Floats, known: Linearization | None = None) -> Solution:
    """Damped Newton steps from ``u``. ``known`` is a Jacobian from nearby, to try first."""
    u = problem.confined(u)
    residual = problem.residual(u)
    linear, is_fresh = known or problem.linearized(u, residual), known is None
    first, second, at_first, jacobians = u, None, np.abs(residual), 0
    for _ in range(_MOST_STEPS):
        if (np.abs(residual) <= linear.noise).all():
            break
        trial = _damped(problem, linear, u, residual, _MOST_HALVINGS if is_fresh else 0)
        contraction = np.inf
        if trial is not None:
            u, residual, contraction = trial.u, trial.residual, trial.contraction
        if second is None and (is_fresh or contraction <= 0.5):
            second = u if contraction <= 0.5 else first
        if contraction > 0.9 and _is_tolerable(residual, linear):
            break
        if trial is None and is_fresh:
            break
        is_fresh = contraction > problem.reuse_below and not _is_tolerable(residual, linear)
        if is_fresh:
            if (jacobians := jacobians + 1) > problem.most_jacobians:
                break
            linear = problem.linearized(u, residual)
    if not _is_tolerable(residual, linear):
        has_fallen = (np.abs(residual) <= np.maximum(linear.tolerable, _FALLEN * at_first)).all()
        if not (has_fallen and _length(problem, linear.step(residual)) <= _SHORT_STEP):
            raise NoConvergenceError("Newton's method does not converge.")
    was_near = (
        second is None or _length(problem, u - second) <= _length(problem, second - first) / 2
    )
    return Solution(u, residual, linear, was_near)


def solve_nearby(problem: Problem, u: Floats, known: Linearization) -> Solution:
    """With the Jacobian of a problem nearby, in place of new ones."""
    end, first_step = broyden(problem, u, known, _BROYDEN_END)
    root = solve(problem, end, known)
    was_near = _length(problem, root.u - u - first_step) <= _length(problem, first_step) / 2
    return root._replace(was_near=was_near)


def broyden(
    problem: Problem, u: Floats, known: Linearization, tolerance: float
) -> tuple[Floats, Floats]:
    """Broyden's method on the steps that a Jacobian gives. Returns the root, and the first step."""
    sizes, steps = problem.sizes, []

    def correction(scaled: Floats) -> Floats:
        point = problem.confined(scaled * sizes)
        steps.append(known.step(problem.residual(point)))
        return np.asarray((point + steps[-1]) / sizes - scaled)

    options = {"alpha": 1.0, "line_search": None, "maxiter": _BROYDEN_STEPS, "f_tol": tolerance}
    try:
        scaled = optimize.broyden1(correction, u / sizes, **options)
    except (optimize.NoConvergence, ValueError, OverflowError):
        raise NoConvergenceError("Broyden's method does not converge.") from None
    return problem.confined(sizes * scaled + steps[-1]), steps[0]


class _AcrossFamily(Problem):
    """Another problem, without the part of its residual that lies along its family."""

    def __init__(self, problem: Problem, u: Floats) -> None:
        self._problem, self.sizes = problem, problem.sizes
        self._error = _DRIFT_ERROR * _length(problem, problem.residual(u)) * problem.sizes
        self.first = self.linearized(u, np.zeros(0))
        self.reuse_below, self.most_jacobians = problem.reuse_below, problem.most_jacobians

    def residual(self, u: Floats) -> Floats:
        whole = self._problem.residual(u)
        return whole - self.first.along_family(whole)

    def linearized(self, u: Floats, residual: Floats) -> Linearization:
        linear = self._problem.linearized(u, self._problem.residual(u))
        linear.tolerable = np.maximum(linear.tolerable, self._error)
        return linear

    def confined(self, u: Floats) -> Floats:
        return self._problem.confined(u)


def solve_with_drift(problem: Problem, u: Floats) -> Solution:
    """A point at which the residual lies along the family, as when a running sum keeps growing."""
    across = _AcrossFamily(problem, u)
    return solve(across, u, across.first)


def _length(problem: Problem, step: Floats) -> float:
    return float(np.abs(step / problem.sizes).max(initial=0.0))


def _is_tolerable(residual: Floats, linear: Linearization) -> bool:
    return bool((np.abs(residual) <= linear.tolerable).all())


class _Trial(NamedTuple):
    u: Floats
    residual: Floats
    contraction: float


def _damped(
    problem: Problem, linear: Linearization, u: Floats, residual: Floats, halvings: int
) -> _Trial | None:
    """The longest of the step's halves that lowers the merit enough."""
    step, merit = linear.step(residual), linear.merit(residual)
    if not (merit > 0 and np.isfinite(step).all()):
        return None
    if _is_tolerable(residual, linear):  # what is left may be noise, which no damping helps
        halvings = 0
    for share in 0.5 ** np.arange(halvings + 1):
        moved = problem.confined(u + share * step)
        try:
            new = problem.residual(moved)
        except RunError:
            continue
        contraction = linear.merit(new) / merit
        if contraction <= 1 - share / 4 or (np.abs(new) <= linear.noise).all():
            return _Trial(moved, new, contraction)
    return None


def family_directions(problem: Problem, root: Solution, candidates: Floats) -> Floats:
    """The combinations of the candidate columns along which there are other roots, as a matrix.

    A zero eigenvalue does not tell a conserved sum from a very slow mode, nor from x' = x³. So the
    root is moved along each direction and solved for again: only on a family does it stay moved.
    """
    count = candidates.shape[1]
    if not count:
        return np.zeros((0, 0))
    basis, triangle = linalg.qr(candidates / problem.sizes[:, None], mode="economic")

    def kept(mixture: Floats) -> Floats:
        """What is left of a move, in the coordinates of the basis."""
        length = _FAMILY_STEP / np.abs(basis @ mixture).max()
        for signed in length, -length:  # a family may end here
            move = signed * problem.sizes * (basis @ mixture)
            try:
                other = solve(problem, root.u + move, root.linearization)
            except RunError:
                continue
            left = basis.T @ ((other.u - root.u) / problem.sizes) / signed
            if np.linalg.norm(left) > 0.5 * np.linalg.norm(mixture) or signed < 0:
                return np.asarray(left)
        return np.zeros(count)

    mixture = np.random.default_rng(0).uniform(0.5, 1.0, (count,))
    if np.abs(kept(mixture) - mixture).max() < 0.1:
        return np.eye(count)
    if count == 1:
        return np.zeros((1, 0))
    directions, shares, _ = linalg.svd(np.column_stack([kept(each) for each in np.eye(count)]))
    return np.asarray(linalg.solve_triangular(triangle, directions[:, shares > 0.5]))


class Scaling(NamedTuple):
    """The sizes of the residuals and of the unknowns, and the residuals that count as zero."""

    rows: Floats
    columns: Floats
    noise: Floats
    tolerable: Floats


class Factorized(Linearization):
    """A sparse LU factorization, bordered by the singular vectors of the least singular values.

    ``mass`` gives what a step adds to the totals that may be conserved, if not the step itself.
    """

    def __init__(
        self,
        matrix: SparseMatrix,
        scaling: Scaling,
        threshold: float,
        mass: SparseMatrix | None = None,
    ) -> None:
        self._rows, self._columns, self.noise, self.tolerable = scaling
        self._least = _NULL_ERROR * threshold
        scaled = sparse.diags_array(1 / self._rows) @ matrix @ sparse.diags_array(self._columns)
        self._left, self._values, self._right = _least_singular(sparse.csc_array(scaled), threshold)
        #: Columns that may point along a family, and rows that may give conserved quantities.
        self.null_vectors = self._right * self._columns[:, None]
        self.functionals = self._left.T / self._rows
        mass = sparse.eye_array(self._rows.size) if mass is None else mass
        self._totals = self.functionals @ mass
        #: The size of the terms in each total, which may cancel.
        self._terms = np.linalg.norm(np.abs(self.functionals) @ abs(mass) * self._columns, axis=1)
        if self._values.size:
            scaled = sparse.block_array([[scaled, self._left], [self._right.T, None]])
        self._factors = splu(sparse.csc_array(scaled)) if self._rows.size else None

    def step(self, residual: Floats) -> Floats:
        if self._factors is None:
            return residual
        scaled = residual / self._rows
        step = self._factors.solve(np.append(-scaled, np.zeros(self._values.size)))[: scaled.size]
        # A direction whose residual stands out from the errors is slow, and not conserved.
        drifts = self._left.T @ scaled
        errors = np.abs(self.functionals) @ self.noise + self._least * np.linalg.norm(scaled)
        is_slow = (np.abs(drifts) > errors) & (self._values > self._least)
        step -= self._right[:, is_slow] @ (drifts[is_slow] / self._values[is_slow])
        step *= self._columns
        return np.asarray(step - self._move(~is_slow, self._totals @ step))

    def merit(self, residual: Floats) -> float:
        """The length of the step, as in Deuflhard's natural monotonicity test."""
        return float(np.linalg.norm(self.step(residual) / self._columns))

    def along_family(self, change: Floats) -> Floats:
        return self._move(np.ones(self._values.size, bool), self.functionals @ change)

    def _move(self, which: Mask, wanted: Floats) -> Floats:
        """The mix of some null vectors that has the wanted totals. In a Jordan block none has."""
        if not which.any():
            return np.zeros(self._rows.size)
        vectors, terms = self.null_vectors[:, which], self._terms[which].clip(np.finfo(float).tiny)
        totals = self._totals[which] @ vectors / terms[:, None]
        inverse = linalg.pinv(totals, atol=np.sqrt(self._least))
        return np.asarray(vectors @ (inverse @ (wanted[which] / terms)))


def svd(matrix: Floats) -> tuple[Floats, Floats, Floats]:
    """LAPACK's fast driver fails on some matrices with many equal singular values."""
    if not np.isfinite(matrix).all():
        raise NoConvergenceError("The Jacobian is not finite.")
    try:
        left, values, right = np.linalg.svd(matrix)
    except np.linalg.LinAlgError:
        left, values, right = linalg.svd(matrix, lapack_driver="gesvd")
    return left, values, right


def _least_singular(matrix: SparseMatrix, threshold: float) -> tuple[Floats, Floats, Floats]:
    """The left vectors, the values and the right vectors, for the values below a threshold."""
    size = matrix.shape[0]
    if size <= _DENSE_SIZE:
        left, values, right = svd(matrix.toarray())
        is_small = values < threshold
        return left[:, is_small], values[is_small], right[is_small].T
    generator = np.random.default_rng(0)
    factors = splu(sparse.csc_array(matrix + sparse.diags_array(_SHIFT * generator.random(size))))
    count = 4
    while True:
        right = generator.standard_normal((size, min(count, size)))
        for _ in range(_INVERSE_ITERATIONS):
            left = np.linalg.qr(factors.solve(right, trans="T")).Q
            right = np.linalg.qr(factors.solve(left)).Q
        inner_left, values, inner_right = np.linalg.svd(left.T @ (matrix @ right))
        is_small = values < threshold
        if not is_small.all() or count >= size:
            return left @ inner_left[:, is_small], values[is_small], right @ inner_right[is_small].T
        count *= 4


class MatrixFree(Linearization):
    """GMRES on products with the scaled Jacobian. Its steps lie in the range, so they conserve."""

    def __init__(self, product: Callable[[Floats], Floats], scaling: Scaling) -> None:
        self._sizes, _, self.noise, self.tolerable = scaling
        self._product = product

    def _solve(self, scaled: Floats) -> Floats:
        def shifted(vector: Floats) -> Floats:
            return self._product(vector) - _KRYLOV_SHIFT * vector

        operator = LinearOperator((scaled.size,) * 2, shifted, dtype=np.float64)
        noise = float((self.noise / self._sizes).min())
        options = {"rtol": _KRYLOV_TOLERANCE, "atol": noise, "restart": _KRYLOV_DIMENSION}
        return np.asarray(gmres(operator, scaled, maxiter=1, **options)[0])

    def step(self, residual: Floats) -> Floats:
        return self._sizes * self._solve(-residual / self._sizes)

    def merit(self, residual: Floats) -> float:
        return float(np.linalg.norm(residual / self._sizes))

    def along_family(self, change: Floats) -> Floats:
        return change - self._sizes * self._solve(self._product(change / self._sizes))
