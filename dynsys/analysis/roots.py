"""The rightmost roots of det Δ(λ) = 0, which are the exponents of an equilibrium.

The past is collocated at Chebyshev points, as in Breda, Maset and Vermiglio (2005). A bound on |λ|
for the roots to the right of a line says how many points are needed so that none is missed, and
each root is checked against the exact exponential.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import interpolate, linalg, signal, sparse
from scipy.sparse.linalg import splu

from dynsys.analysis.eigen import arnoldi_error, dominant, rounding_error, within_components
from dynsys.analysis.opened import DelayModel
from dynsys.arguments import Floats, Phasors

#: Up to this many unknowns, all eigenvalues take less time than a few by Arnoldi's method.
_DENSE_SIZE = 600
#: exp(λθ) on an interval τ needs |λ| τ / 2 points. These allow for the digits beyond the first.
_POINTS_PER_RADIAN, _SPARE_POINTS = 0.6, 8
#: A small loop gets this many points, which resolve its first three pairs of roots.
_GENEROUS_POINTS = 22
_MOST_POINTS = 800
#: The relative error of the collocated exponential at a root that is accepted.
_EXPONENTIAL_ERROR = 1e-5
_MOST_ROOTS = 12  # of the infinitely many that delays give
_MOST_PASSES = 6
_FIRST_MARGIN = 1.3  # on the bound at the axis, with which one pass mostly does
#: Of the matrix of Gershgorin's test. It forgives sizes that are 1e6 off to within a factor of 1.4.
_POWERS = 40
#: A scan of the loop's gain takes dense solves, so it is for loops up to this size.
_SCANNED_SIZE = 150
_SCAN_RATIO = 1.1
_PIVOT = 1e-3  # the least share of its column at which a diagonal entry is taken for the pivot
#: From this gain on, the scan takes a root to be possible nearby.
_SCAN_GAIN = 0.8
#: Arnoldi's method works on exp(hA) to this power, so that its own arithmetic counts for little.
_STEPS = 4
#: The most that a root turns in a step h. Over a radian more, its order could be off by 1e-4 |λ|.
_RADIANS_IN_STEP = 2.0
#: Arnoldi's method seeks so many roots, to this residual. A root's error is far smaller.
_COUNT, _TOLERANCE = 3, 1e-7


class Roots(NamedTuple):
    """Exponents in 1/s, rightmost first, and the share of each state's entry in the first."""

    values: Phasors
    shares: Floats
    #: If not zero, roots of more than this many rad/s could not be resolved, and may lie further
    #: right. ``may_hide_growth`` says that they may even have a positive real part.
    unresolved_from: float = 0.0
    may_hide_growth: bool = False
    #: The condition number of the first, and how far rounding may have moved its real part.
    condition: float = 1.0
    rounding: float = 0.0


def rightmost(model: DelayModel, trivial: Floats, sizes: Floats) -> Roots:
    """``sizes`` and the columns of ``trivial``, the null vectors to leave out, cover x and s."""
    longest, unknowns = float(model.seconds.max(initial=0.0)), sizes.size
    if not longest and unknowns <= _DENSE_SIZE:
        return _Collocation(model, 0).all_roots(trivial)
    at_axis = _radius(model, 0.0, sizes)
    radius = _FIRST_MARGIN * at_axis
    for _ in range(_MOST_PASSES):
        wanted = _POINTS_PER_RADIAN * radius * longest + _SPARE_POINTS if longest else 0
        if longest and unknowns + _GENEROUS_POINTS * model.c.shape[0] <= _DENSE_SIZE / 4:
            wanted = max(wanted, _GENEROUS_POINTS)
        collocation = _Collocation(model, math.ceil(min(wanted, _MOST_POINTS)))
        resolved = (collocation.points - _SPARE_POINTS) / (_POINTS_PER_RADIAN * longest or np.nan)
        # Many points on few signals give roots too close together for Arnoldi's method.
        if collocation.size <= max(_DENSE_SIZE, 3 * collocation.points):
            roots, radius = collocation.all_roots(trivial), resolved
        else:
            radius = min(radius, resolved)
            roots = collocation.few_roots(trivial, sizes, radius)
        if roots.values.size:
            needed = _radius(model, min(float(roots.values[0].real), 0.0), sizes)
        else:
            needed = 4 * radius
        if needed <= radius:
            return roots
        if collocation.points == _MOST_POINTS:
            break
        radius = min(needed, 8 * radius) if longest else needed
    return roots._replace(unresolved_from=radius, may_hide_growth=at_axis > radius)


def in_loops_only(model: DelayModel) -> DelayModel:
    """The model without the couplings and the delays that lie on no closed path.

    They move no root. But along a one-way chain of like agents, they make the roots defective, and
    rounding would then scatter those far.
    """
    states, sources = model.a.shape[0], model.c.shape[0]
    rows = [
        [model.a, None, model.b],
        [model.c, sparse.eye_array(sources), model.d],
        [None, model.gather(np.ones(model.reads.size)), None],
    ]
    whole = within_components(sparse.block_array(rows, format="csr"))
    x, s, w = slice(states), slice(states, states + sources), slice(states + sources, None)
    seconds = np.where(np.diff(whole[w].indptr) > 0, model.seconds, 0.0)
    return DelayModel(whole[x, x], whole[x, w], whole[s, x], whole[s, w], model.reads, seconds)


def _radius(model: DelayModel, line: float, sizes: Floats) -> float:
    """A bound on |λ| for the roots with Re λ ≥ ``line``, by Gershgorin's argument."""
    states, longest = model.a.shape[0], model.seconds.max(initial=0.0)
    diagonal = model.a.diagonal()
    gather = model.gather(np.exp(np.minimum(-line * model.seconds, 100.0)))
    others = abs(model.a - sparse.diags_array(diagonal))
    rows = [[others, abs(model.b) @ gather], [abs(model.c), abs(model.d) @ gather]]
    coupling = sparse.block_array(rows, format="csr")

    def excludes_roots(radius: float) -> bool:
        squared = radius**2 - 2 * diagonal * line + diagonal**2
        distances = np.where(diagonal < 0, np.sqrt(squared.clip(0)), radius - diagonal)
        if (distances <= 0).any():
            return False
        vector = sizes
        for _ in range(_POWERS):
            vector = coupling @ vector
            vector[:states] /= distances
            if (vector < sizes).all():
                return True
        return False

    fastest = float(((coupling @ sizes)[:states] / sizes[:states] + abs(diagonal)).max(initial=0.0))
    least = max(1 / longest if longest else 1e-6 * fastest, -line, 1e-300)
    most = 1e3 * (fastest + least)
    if not excludes_roots(most):  # as for a loop through a delay without a state, of gain over 1
        return np.inf
    if excludes_roots(least):
        return least
    low = least
    while most > _SCAN_RATIO * low:
        middle = math.sqrt(low) * math.sqrt(most)
        low, most = (low, middle) if excludes_roots(middle) else (middle, most)
    if most * longest > 2 * _GENEROUS_POINTS and sizes.size <= _SCANNED_SIZE:
        return _scanned_radius(model, line, least, most)
    return most


def _scanned_radius(model: DelayModel, line: float, least: float, most: float) -> float:
    """A tighter bound, for a stiff loop: a root needs a gain of 1 around the delays."""
    a, b, c, d = (matrix.toarray() for matrix in model[:4])
    poles = np.linalg.eigvals(a)
    gather = model.gather(np.exp(-line * model.seconds)).toarray()
    grid = least * _SCAN_RATIO ** np.arange(math.log(most / least, _SCAN_RATIO) + 1)
    radius = float(np.abs(poles[poles.real >= line]).max(initial=least))
    for frequency in np.sort(np.append(grid, poles.imag[poles.imag > 0]))[::-1]:
        if frequency <= radius:
            break
        response = c @ linalg.lstsq(complex(line, frequency) * np.eye(len(a)) - a, b)[0] + d
        if np.abs(np.linalg.eigvals(np.abs(response) @ gather)).max() >= _SCAN_GAIN:
            radius = frequency
    return min(_SCAN_RATIO * math.hypot(radius, line), most)


@cache
def _exponential_fractions() -> tuple[Phasors, Phasors]:
    """The residues and poles of exp's (3, 4) Padé approximant, one of each conjugate pair.

    It is L-stable, so it damps stiff modes, and errs by 1e-6 at |z| = 1.
    """
    numerator, denominator = interpolate.pade([1 / math.factorial(k) for k in range(8)], 4)
    residues, poles, _ = signal.residue(numerator.coeffs, denominator.coeffs)
    return residues[poles.imag > 0], poles[poles.imag > 0]


class _Collocation:
    """The model as an ODE, in x and the sources at ``points`` earlier times."""

    def __init__(self, model: DelayModel, points: int) -> None:
        self.model, self.points = model, points
        self._states, self._sources = model.a.shape[0], model.c.shape[0]
        self.size = self._states + points * self._sources
        self._longest = model.seconds.max(initial=0.0)
        #: The weight of each point in each late value, and the derivative at each earlier point.
        self._weights, self._slopes = np.ones((model.reads.size, 1)), np.zeros((0, 1))
        if points:
            nodes = (np.cos(np.pi * np.arange(points + 1) / points) - 1) / 2
            signs = (-1.0) ** np.arange(points + 1)
            signs[[0, -1]] /= 2
            basis = interpolate.BarycentricInterpolator(nodes, np.eye(points + 1), wi=signs)
            self._weights = basis(-model.seconds / self._longest)
            slopes = np.outer(1 / signs, signs) / (nodes[:, None] - nodes + np.eye(points + 1))
            self._slopes = (slopes - np.diag(slopes.sum(axis=1)))[1:] / self._longest

    def _constant_in_time(self, vectors: Floats) -> Floats:
        """Columns over x and s, as columns over the unknowns."""
        return np.vstack([vectors[: self._states], *[vectors[self._states :]] * self.points])

    def all_roots(self, trivial: Floats) -> Roots:
        """From the dense matrix."""
        a, b, c, d = (matrix.toarray() for matrix in self.model[:4])
        count, late = self.model.reads.size, np.arange(self.model.reads.size)
        gather = np.zeros((count, self.points + 1, self._sources))
        gather[late, :, self.model.reads] = self._weights
        now, past = gather[:, 0], gather[:, 1:].reshape(count, self.size - self._states)
        present = np.linalg.solve(np.eye(self._sources) - d @ now, np.hstack([c, d @ past]))
        same = np.eye(self._sources)
        matrix = np.vstack([b @ now, np.kron(self._slopes[:, :1], same)]) @ present
        matrix[: self._states] += np.hstack([a, b @ past])
        matrix[self._states :, self._states :] += np.kron(self._slopes[:, 1:], same)
        if trivial.shape[1] == self.size:
            return Roots(np.zeros(0, complex), np.zeros(self._states))
        matrix, (scale, _) = linalg.matrix_balance(matrix, permute=False, separate=True)
        basis = np.eye(self.size)
        if trivial.shape[1]:
            basis = linalg.qr(self._constant_in_time(trivial) / scale[:, None])[0]
            basis = basis[:, trivial.shape[1] :]
        matrix = basis.T @ matrix @ basis
        values, left, right = linalg.eig(matrix, left=True)
        kept = self._confirmed(values)
        if not kept:
            return Roots(np.zeros(0, complex), np.zeros(self._states))
        shares = np.abs((basis @ left[:, kept[0]]) * (basis @ right[:, kept[0]]))
        overlap = abs(np.vdot(left[:, kept[0]], right[:, kept[0]]))
        condition = 1 / max(overlap, np.finfo(float).eps)
        rounding = rounding_error(matrix, values, kept[0], condition)
        return Roots(values[kept], shares[: self._states], condition=condition, rounding=rounding)

    def few_roots(self, trivial: Floats, sizes: Floats, radius: float) -> Roots:
        """From Arnoldi's method on the flow over a time that resolves the roots within a radius."""
        scale = self._constant_in_time(sizes[:, None])[:, 0]
        basis = np.linalg.qr(self._constant_in_time(trivial) / scale[:, None]).Q
        rate = radius / _RADIANS_IN_STEP
        residues, poles = _exponential_fractions()
        resolvents = [self._resolvent(pole * rate) for pole in poles]

        def projected(vector: Phasors) -> Phasors:
            return np.asarray(vector - basis @ (basis.T @ vector))

        def flow(vector: Floats) -> Floats:
            for _ in range(_STEPS):
                terms = np.array([each(vector * scale) for each in resolvents])
                vector = projected(-2 * rate * (residues @ terms).real / scale).real
            return vector

        factors, vectors = dominant(
            flow, self.size, _COUNT, tolerance=_TOLERANCE, most_products=20_000
        )
        error = arnoldi_error(flow, factors, vectors, _TOLERANCE) / np.abs(factors).max(
            initial=1e-300
        )
        first = resolvents[0]
        quotients = [np.vdot(each, projected(first(each * scale) / scale)) for each in vectors.T]
        values = poles[0] * rate - 1 / np.array(quotients, complex)
        values.imag[~vectors.imag.any(axis=0)] = 0.0
        kept = self._confirmed(values)
        shares = np.abs(vectors[: self._states, kept[:1]]).sum(axis=1) ** 2
        return Roots(values[kept], shares, rounding=float(error * rate / _STEPS))

    def _shifted(self, shift: complex) -> Phasors:
        """σ I less the derivative, on the earlier points."""
        return np.asarray(shift * np.eye(self.points) - self._slopes[:, 1:])

    def _resolvent(self, shift: complex) -> Callable[[Floats | Phasors], Phasors]:
        """(σ I − A)⁻¹. The past is eliminated, which leaves a matrix as sparse as Δ."""
        model, inverse = self.model, np.linalg.inv(self._shifted(shift))
        profile = inverse @ self._slopes[:, 0]
        matrix = model.characteristic(shift, self._weights @ np.append(1.0, profile))
        # A network's pattern is about symmetric, and this ordering then halves the fill.
        factors = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=_PIVOT)
        gathers = [model.gather(weights) for weights in self._weights.T[1:]]
        from_past = sparse.hstack([sparse.csr_array((model.reads.size, 0)), *gathers])
        entering = sparse.csr_array(sparse.vstack([model.b, model.d]) @ from_past)

        def solve(vector: Floats | Phasors) -> Phasors:
            past = inverse @ vector[self._states :].reshape(self.points, self._sources)
            right = entering @ past.ravel()
            right[: self._states] += vector[: self._states]
            x, present = np.split(factors.solve(right), [self._states])
            return np.append(x, past + np.outer(profile, present))

        return solve

    def _confirmed(self, values: Phasors) -> list[int]:
        """The indices, rightmost first, of the eigenvalues that are roots with the exact delays."""
        order: list[int] = np.lexsort((-values.imag, -values.real)).tolist()
        if not self.points:
            return order
        kept: list[int] = []
        now = self._slopes[:, 0]
        for k in order:
            if len(kept) >= _MOST_ROOTS and values[k].imag >= 0:
                break
            if abs(values[k]) * self._longest <= 2 * self.points:
                oldest = linalg.lu_solve(linalg.lu_factor(self._shifted(values[k])), now)[-1]
                if abs(oldest * np.exp(values[k] * self._longest) - 1) <= _EXPONENTIAL_ERROR:
                    kept.append(k)
        return kept
