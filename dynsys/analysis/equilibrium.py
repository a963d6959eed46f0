"""The equilibria of a loop without samples, and their exponents."""

from contextlib import suppress

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from dynsys.analysis import newton
from dynsys.analysis.found import Found, Stability, without_modes
from dynsys.analysis.opened import DelayModel, Linear, OpenedLoop
from dynsys.analysis.roots import Roots, in_loops_only, rightmost
from dynsys.analysis.runs import Snapshot, moving_entries, values_at
from dynsys.arguments import Floats, Mask, SparseMatrix
from dynsys.errors import RunError
from dynsys.evaluation.history import constant_pieces
from dynsys.evaluation.plan import Plan
from dynsys.simulation.saved_memory import SavedMemory

#: Relative to the terms of an equation: rounding, and rounding after a cancellation of four digits.
_NOISE, _TOLERABLE = 1e-14, 1e-10
#: Differences give slopes to about 1e-8, so a singular value below this may be zero.
_SINGULAR = 1e-6
#: The exponent is found again beside the equilibrium, by this share of each entry; or of its size,
#: where the entry is zero to within the second.
_BESIDE, _ZERO = 1e-6, 1e-11
#: An error is taken to be up to this many times what two samples of it show.
_SAFETY = 10.0
#: An exponent that changes by more than this share so close by belongs to a kink.
_ROUGH = 1e-2
_SENSITIVE = 1e-4  # one that rounding moves by more than this share is warned of
#: If the slopes there change by less than this share of the real part, that is taken for its error.
_NEGLIGIBLE = 1e-4
#: The errors of the differences, relative to an exponent; and rounding, relative to the matrix.
_OF_MODULUS, _OF_MATRIX = 1e-9, 1e-14
#: A sum is missed if it is off by this share of its terms, far more than a null vector's error.
_MISSED = 1e-3
_TRIAL_POINTS = 4  # around the start; a sum that has no rate at any is taken to be conserved
_QUADRATURE = legendre.leggauss(4)  # exact for the history's polynomials


class Equilibria(newton.Problem):
    """The unknowns are the states, and the entries that are read late."""

    reuse_below = 0.1  # a Jacobian costs little
    most_jacobians = 100

    def __init__(self, plan: Plan, t: float) -> None:
        self.plan, self._t, self._loop = plan, t, OpenedLoop(plan, t)
        self._places = np.append(np.arange(plan.size), self._loop.sources)
        self._is_constant = ~moving_entries(plan)
        self.sizes = np.ones(self._places.size)

    def _point(self, u: Floats) -> Floats:
        size = self.plan.size
        return np.append(u[:size], u[size:][self._loop.reads])

    def residual(self, u: Floats) -> Floats:
        values = self._loop(self._point(u))
        values[self.plan.size :] -= u[self.plan.size :]
        return values

    def confined(self, u: Floats) -> Floats:
        limits, inside = self._loop.space.limits, u.copy()
        inside[limits.places] = u[limits.places].clip(limits.lower, limits.upper)
        return inside

    def _linear(self, u: Floats) -> tuple[DelayModel, Mask]:
        """The model, and which unknowns are free: not constant, and not held at a bound."""
        linear = self._loop.linearized(self._point(u))
        is_free = np.append(~(linear.is_held | self._is_constant), np.ones(u.size, bool))
        return linear.model, is_free[: u.size]

    def linearized(self, u: Floats, residual: Floats) -> newton.Factorized:
        return self._factorized(u, *self._linear(u))

    def _factorized(self, u: Floats, model: DelayModel, is_free: Mask) -> newton.Factorized:
        keep = sparse.diags_array(is_free.astype(float))
        matrix = (keep - sparse.eye_array(u.size)) - keep @ model.characteristic(0.0) @ keep
        sizes = np.maximum(self.sizes, np.abs(u))
        rows = _largest(abs(matrix) @ sparse.diags_array(sizes), axis=1, default=np.nan)
        # An equation that reads nothing is a constant, and must be zero exactly.
        terms, rows = np.nan_to_num(rows), np.nan_to_num(rows, nan=1.0)
        scaled = sparse.diags_array(1 / rows) @ abs(matrix) @ sparse.diags_array(sizes)
        columns = sizes / _largest(scaled, axis=0, default=1.0)
        scaling = newton.Scaling(rows, columns, _NOISE * terms, _TOLERABLE * terms)
        # The derivative of Δ at zero: what is under way in a delay counts towards a conserved sum.
        late = sparse.vstack([model.b, model.d]) @ model.gather(model.seconds)
        mass = sparse.hstack([sparse.eye_array(u.size, self.plan.size), late])
        return newton.Factorized(matrix, scaling, _SINGULAR, mass)

    def fastest_rate(self, snapshot: Snapshot) -> float:
        """In 1/s, about a snapshot."""
        return _fastest_rate(self._linear(self._unknowns(snapshot))[0])

    def _unknowns(self, snapshot: Snapshot) -> Floats:
        memory = np.zeros(self.plan.width)
        places, pieces = snapshot.past(self.plan)
        memory[places] = values_at(pieces, np.zeros(1))[0]
        memory[: self.plan.size] = snapshot.x
        return memory[self._places]

    def find(self, guess: Snapshot, sizes: Floats, start: Snapshot) -> Found:
        """The equilibrium near a guess, at which what is conserved has its values of ``start``."""
        self.sizes = sizes[self._places]
        u = self._unknowns(guess)
        u[: self.plan.size][self._is_constant] = start.x[self._is_constant]
        root = newton.solve(self, u)
        was_near = root.was_near
        model, is_free = self._linear(root.u)
        jacobian = self._factorized(root.u, model, is_free)
        if jacobian.null_vectors.size:
            move = jacobian.along_family(self._totals_less(start, root.u, model))
            if start is not guess:
                self._require_sums(jacobian, start)
            if (np.abs(move) > _TOLERABLE * self.sizes).any():
                root = newton.solve(self, root.u + move, jacobian)
                model, is_free = self._linear(root.u)
                jacobian = self._factorized(root.u, model, is_free)
            self._require_reach(jacobian, start, root.u)
        self.sizes = np.maximum(self.sizes, np.abs(root.u))
        root = root._replace(linearization=jacobian)
        candidates = jacobian.null_vectors
        trivial = candidates @ newton.family_directions(self, root, candidates)
        stability = self._stability(root, model, is_free, trivial)
        sizes = sizes.copy()
        sizes[self._places] = self.sizes
        return Found([self._snapshot(root.u)], None, sizes, stability, was_near)

    def _require_sums(self, jacobian: newton.Factorized, start: Snapshot) -> None:
        """From afar only a linear sum can be matched. One that is conserved has no rate there."""
        if not self._loop.reads.size and self._have_rates(jacobian, self._unknowns(start)).any():
            raise NonlinearFamilyError("What the loop conserves is no sum of its states.")

    def _have_rates(self, jacobian: newton.Factorized, u: Floats) -> Mask:
        """For each sum that may be conserved, whether it changes at a point."""
        residual = self.residual(u)
        rates = np.abs(jacobian.functionals @ residual)
        terms = np.abs(jacobian.functionals) @ (_SINGULAR * np.abs(residual) + jacobian.tolerable)
        return np.asarray(rates > terms)

    def _require_reach(self, jacobian: newton.Factorized, start: Snapshot, u: Floats) -> None:
        """In a Jordan block, no move along the family restores a sum that the steps changed."""
        first, functionals = self._unknowns(start), jacobian.functionals
        sizes = np.maximum(self.sizes, np.abs(u))
        is_missed = np.abs(functionals @ (u - first)) > _MISSED * np.abs(functionals) @ sizes
        if self._loop.reads.size or not is_missed.any():
            return
        moves = np.random.default_rng(0).uniform(-1, 1, (_TRIAL_POINTS, u.size)) * sizes
        for point in first, *(first + moves):
            with suppress(RunError):  # outside the domain of the equations
                is_missed &= ~self._have_rates(jacobian, self.confined(point))
        if is_missed.any():
            raise newton.NoConvergenceError("The loop conserves a sum that differs at the root.")

    def _totals_less(self, start: Snapshot, u: Floats, model: DelayModel) -> Floats:
        """What a snapshot holds beyond an equilibrium, in its states and under way in delays."""
        size, loop = self.plan.size, self._loop
        totals = np.append(start.x - u[:size], np.zeros(loop.sources.size))
        if not loop.reads.size:
            return totals
        places, pieces = start.past(self.plan)
        columns = np.zeros(self.plan.width, np.int64)
        columns[places] = np.arange(places.size)
        read = columns[loop.sources[loop.reads]]
        under_way = np.zeros(loop.reads.size)
        nodes, weights = _QUADRATURE
        for delay in np.unique(loop.seconds):
            edges = np.append(-delay, pieces.edges[pieces.edges > -delay])
            halves = np.diff(edges)[:, None] / 2
            times = (edges[:-1, None] + halves * (1 + nodes)).ravel()
            own = loop.seconds == delay
            part = pieces._replace(coefficients=pieces.coefficients[..., read[own]])
            excess = values_at(part, times) - u[size:][loop.reads[own]]
            under_way[own] = (halves * weights).ravel() @ excess
        return np.asarray(totals + sparse.vstack([model.b, model.d]) @ under_way)

    def _stability(
        self, root: newton.Solution, model: DelayModel, is_free: Mask, trivial: Floats
    ) -> Stability:
        size, count = self.plan.size, trivial.shape[1]
        family = (np.abs(trivial[:size] / self.sizes[:size, None]) ** 2).sum(axis=1)
        roots, shares = self._roots(root.u, model, is_free, trivial), np.zeros(size)
        shares[is_free[:size]] = roots.shares
        if not roots.values.size:
            return without_modes(family)._replace(doubt=_unresolved(roots))
        first, changes = roots.values[0], [roots.rounding]
        for other in self._models_beside(root):
            change = self._norm(*(new - old for new, old in zip(other[:4], model, strict=False)))
            if roots.condition * change > _NEGLIGIBLE * abs(first.real):
                moved = self._roots(root.u, other, is_free, trivial).values
                changes.append(abs(moved.real.max(initial=-np.inf) - first.real))
            else:
                changes.append(roots.condition * change)
        fastest = _fastest_rate(model)
        # Behind a conserved sum may stand a second zero, which drifts, and has only errors.
        least = _OF_MODULUS * abs(first) + (_OF_MODULUS if count else _OF_MATRIX) * fastest
        error = _SAFETY * max(changes) + least
        doubt = _unresolved(roots)
        if roots.rounding > _SENSITIVE * max(abs(first), _SENSITIVE * fastest):
            doubt = (
                "The exponents are so sensitive to rounding, as along a long chain, that the first "
                f"may be off by {_SAFETY * roots.rounding:.1g}/s. Small changes may grow far "
                "before they decay: simulate the loop."
            )
        elif _ROUGH * abs(first) + least < max(changes) < abs(first.real) / 2:
            doubt = (
                f"The loop has a kink at this equilibrium, and its exponent differs by "
                f"{max(changes):.2g}/s from side to side. Confirm the verdict by simulation."
            )
            error = max(changes)
        return Stability(roots.values, error, shares, family, doubt)

    def _roots(self, u: Floats, model: DelayModel, is_free: Mask, trivial: Floats) -> Roots:
        """Of the free unknowns, without as many zeros as there are trivial directions."""
        free = np.flatnonzero(is_free[: self.plan.size])
        keep = sparse.diags_array(is_free[: self.plan.size].astype(float))
        model = model._replace(a=keep @ model.a @ keep, b=keep @ model.b, c=model.c @ keep)
        loops = in_loops_only(model)
        if trivial.size and any(
            (old != new).nnz for old, new in zip(model[:4], loops, strict=False)
        ):
            trivial = self._factorized(u, loops, is_free).null_vectors[:, -trivial.shape[1] :]
        loops = loops._replace(a=loops.a[free][:, free], b=loops.b[free], c=loops.c[:, free])
        return rightmost(loops, trivial[is_free], self.sizes[is_free])

    def _models_beside(self, root: newton.Solution) -> list[DelayModel]:
        """On two sides. Newton's next step shows how far off a multiple root still is."""
        shares = np.random.default_rng(0).uniform(0.5, 1.0, root.u.size)
        move = _BESIDE * shares * np.where(np.abs(root.u) < _ZERO * self.sizes, self.sizes, root.u)
        move += np.copysign(_SAFETY * root.linearization.step(root.residual), move)
        limits = self._loop.space.limits
        at = root.u[limits.places]
        move[limits.places[(at == limits.lower) | (at == limits.upper)]] = 0.0
        models = []
        for u in root.u + move, root.u - move:
            try:
                models.append(self._linear(self.confined(u))[0])
            except RunError:  # the equilibrium lies on the edge of the functions' domain
                models.append(self._linear(root.u)[0])
        return models

    def _norm(self, a: SparseMatrix, b: SparseMatrix, c: SparseMatrix, d: SparseMatrix) -> float:
        """Of a change of the model, in 1/s. One of the sources has no such measure."""
        size, point = self.plan.size, self._point(self.sizes)
        of_sources = abs(sparse.hstack([c, d])) @ point / self.sizes[size:]
        if of_sources.max(initial=0.0) > _OF_MODULUS:
            return np.inf
        return float((abs(sparse.hstack([a, b])) @ point / self.sizes[:size]).max(initial=0.0))

    def _snapshot(self, u: Floats) -> Snapshot:
        plan, memory = self.plan, None
        if plan.look_ups:
            values, history = self.signals(u), self._loop.space.history
            widths = {key: plan.places([key]).size for key in plan.look_ups}
            pieces = constant_pieces(values[plan.places(widths)], 0.0)
            memory = SavedMemory(self._t, float(history.longest), widths, pieces, {})
        return Snapshot(self._t, u[: plan.size].copy(), memory)

    def signals(self, u: Floats) -> Floats:
        """The plan's memory at an equilibrium."""
        self.residual(u)
        return self._loop.space.memory[: self.plan.width].copy()

    def signals_at(self, snapshot: Snapshot) -> Floats:
        """The same, from its snapshot."""
        return self.signals(self._unknowns(snapshot))

    def cut(self, snapshot: Snapshot, opened: OpenedLoop, injected: Floats) -> Linear:
        """The model of the same loop with a cut, at an equilibrium."""
        return opened.linearized(np.append(self._point(self._unknowns(snapshot)), injected))


class NonlinearFamilyError(RunError):
    """The member of a family that a start leads to can be found only by running the loop."""


def _fastest_rate(model: DelayModel) -> float:
    """In 1/s: a measure of the slopes that does not depend on the states' units."""
    a = abs(model.a) + abs(model.b) @ model.gather(np.ones(model.reads.size)) @ abs(model.c)
    return float(np.sqrt(a.multiply(a.T).sum(axis=1).max(initial=0.0)))


def _largest(matrix: SparseMatrix, *, axis: int, default: float) -> Floats:
    if not matrix.shape[0]:
        return np.zeros(0)
    largest = matrix.max(axis=axis).toarray().ravel()
    return np.where(largest > 0, largest, default)


def _unresolved(roots: Roots) -> str:
    if not roots.unresolved_from or (roots.values.real > 0).any():
        return ""
    harm = "might even grow" if roots.may_hide_growth else "decay, but may be slower"
    return (
        f"Oscillations above {roots.unresolved_from:.3g} rad/s are too fast to resolve over so "
        f"long a delay. They {harm}."
    )
