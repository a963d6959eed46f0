"""Units in which a coupled problem has data of about size 1, found without solving it.

An entry of x gets a stiffness K: its cost's curvature, or for a cost that is nearly linear, a
typical price over a typical size. Its unit is 1 / √K. A row's weight makes its norm about 1 in
those units. So nothing that is computed in them depends on the units that the user chose, for an
entry of x, for a row or for the cost. Every number is the same to the last bit on any ranks.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dynsys.arguments import Floats, Ints, Mask
from dynsys.problems.cone import SECOND_ORDER
from dynsys.problems.constraint import Constraint
from dynsys.problems.cost import Cost
from dynsys.problems.coupled.rows import polar_part
from dynsys.problems.ranks import Ranks
from dynsys.problems.routine import offsets_of, owners_of
from dynsys.problems.sets import Boxes, boxes_of
from dynsys.problems.terms import ProblemSpec

#: What moves an entry is its cost's slope less its price, which is only some share of the price.
_NET_SHARE_OF_PRICE = 0.25
_DIFFERENCE = 1e-6  # of an entry's size; one-sided differences then keep about six digits
_FAR = 1e6  # a set that reaches so many times farther than its nearest point counts as unbounded
_SET_PROBES = 4  # random directions; one alone may run along the normal of a simplex


class Units(NamedTuple):
    """Arrays have a row for each agent held. Norms are bounds, in these units."""

    #: The unit of each entry of x, zero if it is fixed; the same for all of an agent's entries,
    #: unless its regularizer is a box or none.
    x: Floats
    #: The factors on the rows of the coupling, and on the stacked rows of the constraints.
    coupling: Floats
    constraint: Floats
    #: A point well inside each agent's set, and how far each entry may be expected to move.
    centre: Floats
    sizes: Floats
    lipschitz: Floats
    coupling_norms: Floats
    constraint_norms: Floats

    @property
    def size(self) -> float:
        """The RMS of the held agents' sizes in these units, which is also that of a price."""
        movable = self.x > 0
        scaled = self.sizes[movable] / self.x[movable]
        return float(np.sqrt(np.mean(scaled**2))) if scaled.size else 1.0


class _Rows:
    """The nonzeros of the coupling, and below them those of the agents' own constraints."""

    def __init__(self, problem: ProblemSpec[Any], coupling: Constraint, ranks: Ranks) -> None:
        self._coupling, self._constraint, self._ranks = coupling, problem.constraint, ranks
        self.shape = problem.cost.agents, problem.cost.dimension
        specs = [each.spec for each in (coupling, problem.constraint) if each]
        self._matrix = sparse.vstack([spec.matrix() for spec in specs], format="csr")
        self._b = np.concatenate([spec.b for spec in specs])
        self._factors = np.vstack([spec.factors() for spec in specs])
        self._agent = np.concatenate([owners_of(spec.offsets) for spec in specs])
        #: How many rows, over all agents held, are the coupling's.
        self.coupled = len(coupling.spec.b)
        self.row, self.entry = owners_of(self._matrix.indptr), self._matrix.indices
        self.value = self._matrix.data
        self.keep(self.value != 0)

    def keep(self, which: Mask) -> None:
        """Leave out the other nonzeros from now on."""
        self.row, self.entry, self.value = self.row[which], self.entry[which], self.value[which]
        self.size = np.abs(self.value)

    def at(self, of_entries: Floats) -> Floats:
        """For each nonzero, the value of its entry of x."""
        return np.asarray(of_entries.ravel()[self.entry])

    def pooled(self, of_rows: Floats) -> Floats:
        """With each row of the coupling summed over all agents."""
        each = of_rows[: self.coupled].reshape(self.shape[0], -1)
        total = np.ascontiguousarray(self._ranks.gathered(each).T).sum(axis=1)
        return np.concatenate([np.tile(total, self.shape[0]), of_rows[self.coupled :]])

    def row_sums(self, of_nonzeros: Floats) -> Floats:
        """For each row, over all agents that it concerns."""
        return self.pooled(np.bincount(self.row, of_nonzeros, len(self._b)).astype(np.float64))

    def row_means(self, of_nonzeros: Floats, which: Mask) -> Floats:
        """Over some of each row's nonzeros; NaN for a row that has none of them."""
        count = self.row_sums(which.astype(np.float64))
        return self.row_sums(np.where(which, of_nonzeros, 0.0)) / np.where(count, count, np.nan)

    def largest(self, of_nonzeros: Floats) -> Floats:
        """For each entry of x, over its nonzeros; zero without any. NaN is left out."""
        found = np.zeros(self.shape)
        np.fmax.at(found.ravel(), self.entry, of_nonzeros)
        return found

    def residual(self, x: Floats) -> Floats:
        """Each agent's A_i x_i − b_i."""
        return np.asarray(self._matrix @ x.ravel() - self._b)

    def is_violated(self, residual: Floats) -> Mask:
        """For each row."""
        m, pooled = self.shape[0], self.pooled(residual)
        outside = [np.tile(polar_part(self._coupling, pooled[: self.coupled // m]), m)]
        if self._constraint:
            own = pooled[self.coupled :]
            outside.append(self._constraint.spec.polar().evaluate(m, own, shape=own.shape))
        return np.asarray(np.concatenate(outside) != 0)

    def weights(self, units: Floats) -> Floats:
        """Those that give each row a norm of 1; a coupling's, in the mean over the agents."""
        squares = self.row_sums((self.size * self.at(units)) ** 2)
        squares[: self.coupled] /= self._ranks.total(self.shape[0])
        squares = alike_in_round_cones(squares, self._factors)
        return 1 / np.sqrt(np.where(squares > 0, squares, 1.0))

    def norms(self, units: Floats, weights: Floats, which: Mask) -> Floats:
        """For each agent, Schur's bound on the norm of some of its nonzeros, scaled."""
        scaled = np.where(which, self.size * self.at(units) * weights[self.row], 0.0)
        columns = np.bincount(self.entry, scaled, units.size)
        squares = np.zeros(self.shape[0])
        of_rows = np.bincount(self.row, scaled * columns[self.entry], len(self._b))
        np.maximum.at(squares, self._agent, of_rows)
        return np.sqrt(squares)


def alike_in_round_cones(of_rows: Floats, factors: Ints) -> Floats:
    """With the mean over each round cone, which stays itself only if its rows scale alike."""
    kinds, sizes = factors.T
    factor = owners_of(offsets_of(sizes))
    means = np.bincount(factor, of_rows, len(sizes)) / np.maximum(sizes, 1)
    return np.where(kinds[factor] >= SECOND_ORDER, means[factor], of_rows)


@np.errstate(divide="ignore", invalid="ignore")
def units_of(
    problem: ProblemSpec[Any],
    coupling: Constraint,
    ranks: Ranks,
    scaled: bool = True,
    near: Floats | None = None,
) -> Units:
    """Those of a problem with this coupling; unless ``scaled``, all are 1.

    A loose cap or bound overstates the sizes. A point ``near`` the solution corrects them.
    """
    rows = _Rows(problem, coupling, ranks)
    boxes = boxes_of(problem.regularizers, rows.shape)
    movable = boxes.lower < boxes.upper
    rows.keep(rows.at(boxes.upper - boxes.lower) > 0)
    start = problem.nearest(np.zeros(rows.shape))
    sizes = _within_sets(problem, boxes, start, _sizes_by_rows(rows, boxes, start))
    if near is not None:
        sizes = np.minimum(sizes, _sizes_at(rows, near))
    reach = np.where(np.isfinite(sizes), sizes, 0.0)
    centre = (problem.nearest(start + reach) + problem.nearest(start - reach)) / 2
    gradient = problem.cost.gradient(centre)
    curvature = _curvatures(problem.cost, centre, reach)
    penalty = np.abs(problem.penalties(centre + reach) - problem.penalties(centre))
    slopes = np.abs(gradient) + np.nan_to_num(penalty / reach.sum(axis=1))[:, None]
    stiffness = _stiffness(rows, sizes, curvature, slopes, ranks)
    alike = np.exp(np.log(stiffness).mean(axis=1, keepdims=True))
    units = 1 / np.sqrt(np.where(boxes.agents[:, None], stiffness, alike))
    sizes = _all_sizes(np.where(np.isfinite(sizes), sizes, slopes * units**2), units, ranks)
    units = np.where(movable, units if scaled else 1.0, 0.0)
    weights = rows.weights(units) if scaled else np.ones_like(rows.weights(units))
    is_coupled = rows.row < rows.coupled
    return Units(
        units,
        weights[: rows.coupled // len(units)],
        weights[rows.coupled :],
        centre,
        sizes,
        _lipschitz(problem.cost, units),
        rows.norms(units, weights, is_coupled),
        rows.norms(units, weights, ~is_coupled),
    )


def _sizes_by_rows(rows: _Rows, boxes: Boxes, start: Floats) -> Floats:
    """How far each entry moves if it takes an equal share in a row; infinite if none tells.

    A row that is violated at the start forces that move, and the others limit it.
    """
    residual = rows.residual(start)
    up, down = rows.at(boxes.upper - start), rows.at(start - boxes.lower)
    raising = rows.row_sums(rows.size * np.where(rows.value > 0, up, down))
    lowering = rows.row_sums(rows.size * np.where(rows.value > 0, down, up))
    traded = np.minimum(raising, lowering)  # by entries that move against each other
    volume = rows.pooled(np.abs(residual)) + np.where(np.isfinite(traded), traded, 0.0)
    moves = (volume / rows.row_sums(np.ones(rows.size.shape)))[rows.row] / rows.size
    forced = rows.largest(np.where(rows.is_violated(residual)[rows.row], moves, 0.0))
    allowed = 1 / rows.largest(np.where(moves > 0, 1 / moves, 0.0))
    return np.where(forced > 0, forced, allowed)


def _sizes_at(rows: _Rows, x: Floats) -> Floats:
    """Each entry's own size, or that of an equal share in a row; infinite if both are zero."""
    terms = rows.size * np.abs(rows.at(x))
    shares = rows.row_means(terms, np.ones(terms.shape, bool))[rows.row] / rows.size
    sizes = np.maximum(np.abs(x), rows.largest(shares))
    return np.where(sizes > 0, sizes, np.inf)


def _within_sets(problem: ProblemSpec[Any], boxes: Boxes, start: Floats, sizes: Floats) -> Floats:
    """The sizes, cut to the width of each agent's set."""
    if boxes.agents.all():
        return np.minimum(sizes, boxes.upper - boxes.lower)
    known = np.where(np.isfinite(sizes), sizes, 0.0).max(axis=1, keepdims=True)
    nearest = np.abs(start).max(axis=1, keepdims=True)
    probe = np.where(known > 0, known, _FAR * np.where(nearest > 0, nearest, 1.0))
    widths = np.zeros(probe.shape)
    for direction in np.random.default_rng(0).uniform(-1, 1, (_SET_PROBES, start.shape[1])):
        move = probe * direction / np.abs(direction).max()
        across = problem.nearest(start + move) - problem.nearest(start - move)
        widths = np.maximum(widths, np.abs(across).max(axis=1, keepdims=True))
    widths = np.where((widths > 0) & (widths < probe / 2), widths, np.inf)
    return np.minimum(sizes, np.where(boxes.agents[:, None], boxes.upper - boxes.lower, widths))


def hessians_at(cost: Cost, x: Floats, sizes: Floats) -> Iterator[tuple[Ints, Floats]]:
    """Some agents and their Hessians, until all have come.

    A difference is taken over a small share of the entry's size, and in the direction of its sign.
    """
    if cost.spec.is_quadratic:
        yield from cost.spec.hessians()
        return
    here, rows = cost.gradient(x), np.empty((*x.shape, x.shape[1]))
    for c, length in enumerate(_DIFFERENCE * np.where(sizes != 0, sizes, 1.0).T):
        moved = x.copy()
        moved[:, c] += length
        rows[:, c] = (cost.gradient(moved) - here) / length[:, None]
    yield np.arange(len(x)), (rows + rows.mT) / 2


def _curvatures(cost: Cost, centre: Floats, sizes: Floats) -> Floats:
    """The second derivative in each entry."""
    if cost.spec.is_random(centre):
        return np.broadcast_to(cost.lipschitz[:, None], centre.shape)
    found = np.empty(centre.shape)
    for agents, hessians in hessians_at(cost, centre, sizes):
        found[agents] = np.einsum("icc->ic", hessians)
    return np.abs(found)


def _stiffness(
    rows: _Rows, sizes: Floats, curvature: Floats, slopes: Floats, ranks: Ranks
) -> Floats:
    """K of each entry. A row's typical price is the geometric mean of its entries' own."""
    own_prices = rows.at(slopes) / rows.size
    prices = np.exp(rows.row_means(np.log(own_prices), own_prices > 0))
    paid = rows.largest(rows.size * prices[rows.row])
    stiffness = _NET_SHARE_OF_PRICE * np.where(paid > 0, paid, slopes) / sizes
    stiffness = np.fmax(curvature, np.where(sizes > 0, stiffness, 0.0))
    # An entry without a cost or a size of its own yields to a price as others in its rows do.
    while ranks.total(np.count_nonzero(rows.at(stiffness) == 0)):
        response = rows.row_means(rows.size**2 / rows.at(stiffness), rows.at(stiffness) > 0)
        like_others = np.where(stiffness == 0, rows.largest(rows.size**2 / response[rows.row]), 0)
        if not ranks.total(np.count_nonzero(like_others)):
            break
        stiffness += like_others
    # What is left has no cost to compare with, so only the ratios of its sizes matter.
    is_sized = np.isfinite(sizes) & (sizes > 0)
    return np.where(stiffness > 0, stiffness, np.where(is_sized, 1 / sizes**2, 1.0))


def _all_sizes(sizes: Floats, units: Floats, ranks: Ranks) -> Floats:
    """An entry without a size gets the largest of the others, in its own unit."""
    largest = ranks.gathered((sizes / units).max(axis=1)).max() or 1.0
    return np.where(sizes > 0, sizes, largest * units)


def _lipschitz(cost: Cost, units: Floats) -> Floats:
    """In these units; for a quadratic cost, by Gershgorin's circles."""
    squares = units.max(axis=1) ** 2
    bound = np.where(squares > 0, cost.lipschitz * squares, 0.0)
    if cost.spec.is_quadratic:
        for agents, hessians in cost.spec.hessians():
            own = units[agents]
            circles = own * (np.abs(hessians) * own[:, None]).sum(axis=2)
            bound[agents] = np.minimum(bound[agents], circles.max(axis=1))
    return bound
