"""The Floquet multipliers of a periodic orbit, without those of its phase and its family."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from dynsys.analysis import newton
from dynsys.analysis.eigen import arnoldi_error, dominant, within_components
from dynsys.analysis.shooting import SINGULAR, Derivative, Shooting
from dynsys.arguments import Floats, Mask, Phasors

#: A segment's derivative resolves a mode that it damps by no more than this, beside the slowest.
_RESOLVED = 1e-5
_ROUNDING = 1e-11  # of the product of the segments, relative to its largest eigenvalue
#: A multiplier from Arnoldi's method that is this close to 1 may be trivial.
_NEAR_ONE = 1e-3
_NO_COUPLING = 1e-8  # an entry that is below this and within the noise counts as zero
_MOST_PRODUCTS = 300
_MOST_DEFLATIONS = 30
#: An error is taken to be up to this many times its estimate.
_SAFETY = 3.0
#: The errors that differences do not show, relative to the logarithm of a multiplier.
_INTEGRATION_ERROR = 1e-6


class Multipliers(NamedTuple):
    """Vectors belong to the start of the first segment, and are in units of the sizes."""

    #: Of the multipliers that are resolved, from the largest. A multiplier itself may underflow.
    logarithms: Phasors
    vectors: Phasors
    #: How far the real part of the first may be off.
    error: float
    #: Each entry's share in the first mode.
    shares: Floats
    #: Orthonormal columns: along the orbit if its period is free, and then along the family.
    trivial: Floats
    #: The factor by which each segment multiplies the first mode.
    gains: Floats
    jacobian: newton.Linearization


class _Monodromy:
    """The product of the segments' derivatives, across some trivial directions at each start.

    Each factor is divided by its gain, so that the product neither overflows nor underflows.
    """

    def __init__(self, derivatives: list[Derivative], trivial: list[Floats]) -> None:
        self.derivatives = derivatives
        self.trivial = [np.linalg.qr(each).Q for each in trivial]
        self.size, count = len(trivial[0]), len(derivatives)
        self.gains = np.ones(count)
        vector: Floats = np.random.default_rng(0).standard_normal(self.size)
        for k in [*range(count), *range(count)] if count > 1 else ():
            vector = self.across(k + 1, derivatives[k](self.across(k, vector)))
            self.gains[k] = np.linalg.norm(vector) or 1.0
            vector /= self.gains[k]
        self.log_gain = float(np.log(self.gains).sum())

    def across(self, node: int, vectors: Floats) -> Floats:
        basis = self.trivial[node % len(self.trivial)]
        return np.asarray(vectors - basis @ (basis.T @ vectors))

    def __call__(
        self, vectors: Floats, factors: Sequence[Callable[[Floats], Floats]] | None = None
    ) -> Floats:
        vectors = self.across(0, vectors)
        for k, factor in enumerate(factors or self.derivatives):
            vectors = self.across(k + 1, factor(vectors)) / self.gains[k]
        return vectors

    def carried(self, vectors: Floats) -> list[Floats]:
        """Some columns at the start of each segment."""
        carried = [vectors]
        for k, derivative in enumerate(self.derivatives[:-1]):
            carried.append(self.across(k + 1, derivative(carried[-1])))
        return carried


class _Eigen(NamedTuple):
    """Of a `_Monodromy`, by falling modulus. Without a matrix, ``left`` is ``right``."""

    values: Phasors
    left: Phasors
    right: Phasors
    #: Columns that the monodromy leaves about as they are.
    candidates: Floats
    #: How far the first value may be off, beside the errors of the differences.
    error: float = 0.0


def multipliers_of(shooting: Shooting, u: Floats, residual: Floats) -> Multipliers:
    """Of the orbit with these unknowns."""
    is_central = shooting.differences.is_central
    derivatives = shooting.derivatives(u, residual, is_central=is_central)
    root = newton.Solution(u, residual, shooting.assembled(derivatives), was_near=True)
    trivial: list[Floats] = [np.zeros((sizes.size, 0)) for sizes in shooting.map.sizes]
    if shooting.map.has_free_period:
        trivial = [each.velocity[:, None] for each in [derivatives[-1], *derivatives[:-1]]]
    for _ in range(_MOST_DEFLATIONS):
        monodromy = _Monodromy(derivatives, trivial)
        eigen = (
            _dense(monodromy, shooting) if shooting.is_dense else _by_arnoldi(monodromy, shooting)
        )
        carried = monodromy.carried(eigen.candidates)
        candidates = np.zeros((u.size, eigen.candidates.shape[1]))  # with no change of the period
        candidates[: sum(map(len, carried))] = np.vstack(carried)
        candidates *= shooting.sizes[:, None]
        mixtures = newton.family_directions(shooting, root, candidates)
        if not mixtures.size:
            break
        trivial = [
            np.hstack([old, new @ mixtures]) for old, new in zip(trivial, carried, strict=True)
        ]
        others = ~_is_near_one(eigen.values, monodromy)
        is_whole = len(derivatives) == 1 and mixtures.shape[1] == np.count_nonzero(~others)
        if not shooting.is_dense and is_whole and (np.abs(eigen.values[others]) > 0.1).any():
            # The other eigenvalues stand, and a second run of Arnoldi's method is saved.
            vectors = eigen.right[:, others]
            eigen = eigen._replace(values=eigen.values[others], left=vectors, right=vectors)
            break
    basis = np.linalg.qr(trivial[0]).Q
    return _resolved(monodromy, eigen, basis, shooting, root.linearization)


def _dense(monodromy: _Monodromy, shooting: Shooting) -> _Eigen:
    basis = _complement(monodromy.trivial[0])
    matrix = basis.T @ monodromy(basis)
    reduced, reduced_basis = _without_chains(monodromy, shooting) or (matrix, basis)
    values, left, right = linalg.eig(reduced, left=True)
    order = np.lexsort((-values.imag, -np.abs(values)))
    left, right = reduced_basis @ left[:, order], reduced_basis @ right[:, order]
    candidates = basis[:, :0]
    # Beside a mode that grows far more, a trivial one is lost in the errors, and decides nothing.
    if matrix.size and abs(monodromy.log_gain) < -math.log(SINGULAR):
        change = math.exp(monodromy.log_gain) * matrix - np.eye(len(matrix))
        _, singular, directions = newton.svd(change)
        candidates = basis @ directions[singular < SINGULAR].T
    return _Eigen(values[order], left, right, candidates)


def _complement(columns: Floats) -> Floats:
    """An orthonormal basis of all that is across some columns."""
    count = columns.shape[1]
    return np.asarray(linalg.qr(columns)[0][:, count:]) if count else np.eye(len(columns))


def _without_chains(monodromy: _Monodromy, shooting: Shooting) -> tuple[Floats, Floats] | None:
    """The matrix without its one-way couplings, across the trivial directions, and that basis.

    Along a chain of like agents the multipliers are defective, and the differences' errors would
    scatter them far. None if there is no such coupling.
    """
    if len(monodromy.derivatives) > 1:
        return None
    whole, (step, noise, *_) = monodromy.derivatives[0].matrix, shooting.differences
    coupled = np.where(np.abs(whole) > min(noise / step, _NO_COUPLING), whole, 0.0)
    kept = within_components(sparse.csr_array(coupled)).toarray()
    if np.array_equal(kept, coupled):
        return None
    directions = newton.svd(kept - np.eye(len(kept)))[2]
    basis = _complement(directions[len(kept) - monodromy.trivial[0].shape[1] :].T)
    return basis.T @ kept @ basis, basis


def _by_arnoldi(monodromy: _Monodromy, shooting: Shooting) -> _Eigen:
    values, vectors = dominant(
        monodromy,
        monodromy.size,
        shooting.differences.sought,
        tolerance=shooting.differences.tolerance,
        most_products=_MOST_PRODUCTS,
    )
    near = _is_near_one(values, monodromy)
    candidates = np.where(values.imag < 0, vectors.imag, vectors.real)[:, near]
    error = arnoldi_error(monodromy, values, vectors, shooting.differences.tolerance)
    candidates = linalg.orth(candidates) if near.any() else candidates
    return _Eigen(values, vectors, vectors, candidates, error)


def _is_near_one(values: Phasors, monodromy: _Monodromy) -> Mask:
    return np.abs(np.log(values) + monodromy.log_gain) < _NEAR_ONE


def _resolved(
    monodromy: _Monodromy,
    eigen: _Eigen,
    trivial: Floats,
    shooting: Shooting,
    jacobian: newton.Linearization,
) -> Multipliers:
    values, left, right, *_ = eigen
    if not np.abs(values).any():
        count = min(monodromy.size - trivial.shape[1], 1)
        logarithms, vectors = (
            np.full(count, -np.inf, complex),
            np.zeros((monodromy.size, count), complex),
        )
        shares = np.zeros(monodromy.size)
        gains = monodromy.gains if len(monodromy.gains) > 1 else np.zeros(count)
        return Multipliers(logarithms, vectors, 0.0, shares, trivial, gains, jacobian)
    first, count = abs(values[0]), len(monodromy.derivatives)
    least = max(_RESOLVED**count, _ROUNDING) * (first if count > 1 else max(first, 1.0))
    kept = np.abs(values) >= min(least, first)
    logarithms = np.log(values[kept].astype(complex)) + monodromy.log_gain
    step = shooting.differences.step
    change = _error_of(monodromy, values[0], left[:, 0], right[:, 0], step)
    error = math.log1p(_SAFETY * (change + eigen.error) / first)
    error += _INTEGRATION_ERROR * abs(logarithms[0])
    if trivial.shape[1]:  # behind a conserved sum may stand a second 1, which has only errors
        error += min(_SAFETY * shooting.differences.noise / step, _INTEGRATION_ERROR)
    gains = monodromy.gains if count > 1 else np.array([first])
    shares = np.abs(left[:, 0] * right[:, 0])
    return Multipliers(logarithms, right[:, kept], error, shares, trivial, gains, jacobian)


def _error_of(
    monodromy: _Monodromy, value: complex, left: Phasors, right: Phasors, step: float
) -> float:
    """How far an eigenvalue is from those that one-sided differences tend to, on either side.

    That shows the noise of the map, a step that is too long, and a kink.
    """

    def estimate(step: float) -> complex:
        factors = [partial(each.quotient, step) for each in monodromy.derivatives]
        image = monodromy(right.real, factors) + 1j * monodromy(right.imag, factors)
        return complex(np.vdot(left, image) / np.vdot(left, right))

    changes = [abs(2 * estimate(side / 2) - estimate(side) - value) for side in (step, -step)]
    # A defective eigenvalue has orthogonal vectors, and moves by the root of an error instead.
    overlap = abs(np.vdot(left, right))
    return float(np.nan_to_num(min(max(changes), math.sqrt(max(changes) * overlap)), nan=step))
