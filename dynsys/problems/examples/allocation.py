"""Resource allocation, solved through its dual: the agents agree on a price."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, Ints, as_bounds, as_floats, frozen, per_agent
from dynsys.errors import InputError
from dynsys.jit.kernels import kernel
from dynsys.problems.cost import Cost
from dynsys.problems.optimum import Optimum
from dynsys.problems.problem import Problem
from dynsys.problems.routine import Routine, as_points

#: A unit that crosses its whole range within this share of the price counts as linear, for steps.
_NEARLY_LINEAR = 1e-3
#: A linear unit is at the margin if its cost is this close to the price, relatively.
_AT_THE_MARGIN = 1e-5


class _Conjugate(Cost):
    """f_i(λ) = max over the limits of λ (p − d_i) − C_i(p). Its slope is supply less demand.

    A row of the table has the curvature and the slope at zero of C_i, d_i, and the limits.
    """

    _may_be_nonsmooth = True

    def __init__(self, table: Floats, price: float) -> None:
        self._table, self.agents, self.dimension = table, len(table), 1
        self._cached_price = price  # a typical one, which follows from the whole table

    def _gradient(self) -> Routine:
        return Routine(_surplus, (self._table,))

    def _value(self) -> Routine:
        return Routine(_profit, (self._table,))

    def _prox(self, step: Floats) -> Routine:
        return Routine(_price, (self._table, step))

    def _curvatures(self) -> tuple[Floats, Floats]:
        curvature, _, _, lower, upper = self._table.T
        slope = np.divide(1.0, curvature, out=np.full(self.agents, np.inf), where=curvature > 0)
        is_free = np.isinf(lower) & np.isinf(upper)
        return np.where(is_free, slope, 0.0), np.where(lower < upper, slope, 0.0)

    def _typical_curvature(self) -> Floats:
        secant = (self._table[:, 4] - self._table[:, 3]) / self._cached_price
        return np.where(_NEARLY_LINEAR * self.lipschitz > secant, secant, self.lipschitz)

    def _hessian(self, x: Floats) -> Floats:
        """As if no limit were reached, since at a price of zero all are."""
        return np.array([[self._typical_curvature().sum()]])

    def _hessians(self) -> Iterator[tuple[Ints, Floats]]:
        yield np.arange(self.agents), self._typical_curvature()[:, None, None]

    def _take(self, agents: Ints) -> Self:
        return type(self)(self._table[agents], self._cached_price)


@kernel
def _supply(row: Floats, price: float, extra: float) -> float:
    if row[0] + extra == 0:  # a linear unit gives all or nothing, and at its own price any amount
        return float(row[4] if price > row[1] else row[3])
    return float(min(max((price - row[1]) / (row[0] + extra), row[3]), row[4]))


@kernel
def _surplus(data: Any, x: Floats, out: Floats, start: int, stop: int) -> None:
    for i in range(start, stop):
        out[i, 0] = _supply(data[0][i], x[i, 0], 0.0) - data[0][i, 2]


@kernel
def _profit(data: Any, x: Floats, out: Floats, start: int, stop: int) -> None:
    for i in range(start, stop):
        row = data[0][i]
        p = _supply(row, x[i, 0], 0.0)
        out[i] = x[i, 0] * (p - row[2]) - p * (0.5 * row[0] * p + row[1])


@kernel
def _price(data: Any, v: Floats, guess: Floats, out: Floats, start: int, stop: int) -> None:
    for i in range(start, stop):
        row, step = data[0][i], data[1][i]
        offer = v[i, 0] + step * row[2]
        out[i, 0] = offer - step * _supply(row, offer, step)


class ResourceAllocation(Problem):
    """Minimize Σ quadratic_i p_i² + linear_i p_i subject to Σ p_i = Σ demand_i, within limits.

    This is the optimal exchange problem (Xu 2016, 5.3.1), or economic dispatch. The agents agree
    on the price x. The dual variable of `discrete.DFBBS` is each agent's supply less its demand,
    so ``result.dual[:, 0] + demand`` meets the total demand in every iteration.

    With a linear unit the agents' costs of the price have kinks, and need a method such as that.
    For several periods or resources, state the problem with a ``coupling``.

    Parameters
    ----------
    quadratic : array_like, shape (agents,)
        The coefficients of p_i², zero for a linear unit.
    linear : array_like
        The coefficients of p_i, for all agents or for each.
    demand : array_like, shape (agents,)
        The demand at each agent.
    bounds : (lower, upper), optional
        The limits of p_i, for all agents or for each. Both are zero at a bus without a generator.

    Attributes
    ----------
    demand : ndarray
        As given.
    """

    def __init__(
        self,
        quadratic: ArrayLike,
        linear: ArrayLike,
        demand: ArrayLike,
        *,
        bounds: tuple[ArrayLike, ArrayLike] = (-np.inf, np.inf),
    ) -> None:
        curvature = 2 * as_floats(quadratic, "quadratic", ndim=1, sign="non-negative")
        m = len(curvature)
        self.demand = frozen(per_agent(as_floats(demand, "demand", ndim=1), m, "demand"))
        lower, upper = as_bounds(bounds, (m,))
        if not lower.sum() <= self.demand.sum() <= upper.sum():
            raise InputError(
                f"The total demand is {self.demand.sum():g}, but within their limits the agents "
                f"supply from {lower.sum():g} to {upper.sum():g}."
            )
        slope = per_agent(linear, m, "linear")
        table = np.column_stack([curvature, slope, self.demand, lower, upper])
        _limit_linear_units(table)
        super().__init__(_Conjugate(table, _typical_price(table)))

    def allocation(self, price: ArrayLike) -> Floats:
        """Return what each agent supplies at a price.

        Linear units whose cost is the price, to five digits, share what the others leave of the
        demand, in proportion to their ranges.

        Parameters
        ----------
        price : array_like
            One price, or each agent's own, such as ``result.x``.
        """
        prices = as_points(price, self.agents, 1, "price")
        supply = np.asarray(self.cost.gradient(prices)[:, 0] + self.demand)
        (table,) = self.cost.spec.gradient().data
        curvature, slope, _, lower, upper = table.T
        is_near = np.abs(prices[:, 0] - slope) <= _AT_THE_MARGIN * _typical_price(table)
        if (marginal := is_near & (curvature == 0) & (lower < upper)).any():
            supply[marginal], ranges = lower[marginal], (upper - lower)[marginal]
            share = (self.demand.sum() - supply.sum()) / ranges.sum()
            supply[marginal] += np.clip(share, 0.0, 1.0) * ranges
        return supply

    def optimum(self) -> Optimum:
        """Return the price at which supply meets demand, and the dual objective there."""
        from scipy.optimize import brentq

        def surplus(price: float) -> float:
            return float(self.cost.gradient(price).sum())

        reach, slack = 1.0, 1e-14 * np.abs(self.demand).sum()
        while surplus(-reach) > slack or surplus(reach) < -slack:
            reach *= 4
        ends = [end for end in (-reach, reach) if abs(surplus(end)) <= slack]
        price = ends[0] if ends else brentq(surplus, -reach, reach, xtol=1e-300, maxiter=5000)
        return Optimum(np.array([price]), self.objective(price))


def _limit_linear_units(table: Floats) -> None:
    """Give linear units that lack a limit one that they never reach, so that all stays finite."""
    curvature, slope, demand, lower, upper = table.T
    is_linear = curvature == 0
    sells, buys = is_linear & np.isinf(upper), is_linear & np.isinf(lower)
    if not (sells | buys).any():
        return
    if slope[sells].min(initial=np.inf) < slope[buys].max(initial=-np.inf):
        raise InputError(
            "The cost has no least value: a linear unit without an upper limit is cheaper than "
            "one without a lower limit. Give bounds=."
        )
    # The price lies between these, or else such a unit rests at the limit that it has.
    prices = np.array([slope[is_linear].min(), slope[is_linear].max()])[:, None]
    curved = ~is_linear
    others = ((prices - slope[curved]) / curvature[curved]).clip(lower[curved], upper[curved])
    limits = table[is_linear, 3:]
    reach = np.abs(others).sum() + np.abs(demand).sum() + np.abs(limits[np.isfinite(limits)]).sum()
    upper[sells], lower[buys] = 2 * reach + 1e-300, -2 * reach - 1e-300


def _typical_price(table: Floats) -> float:
    """The median of the units' marginal costs, where each supplies an equal share."""
    curvature, slope, demand, lower, upper = table.T
    marginal = np.abs(slope + curvature * np.clip(demand.mean(), lower, upper))
    counted = marginal[(lower < upper) & (marginal > 0)]
    return float(np.median(counted)) if counted.size else 1.0
