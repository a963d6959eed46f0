"""Resource allocation, solved through its dual: the agents agree on a price."""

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


class _Conjugate(Cost):
    """f_i(λ) = max over the limits of λ (p − d_i) − C_i(p). Its slope is supply less demand."""

    def __init__(self, table: Floats) -> None:
        self._table, self.agents, self.dimension = table, len(table), 1

    def _gradient(self) -> Routine:
        return Routine(_surplus, (self._table,))

    def _value(self) -> Routine:
        return Routine(_profit, (self._table,))

    def _prox(self, step: Floats) -> Routine:
        return Routine(_price, (self._table, step))

    def _curvatures(self) -> tuple[Floats, Floats]:
        curvature, _, _, lower, upper = self._table.T
        return np.where(np.isinf(lower) & np.isinf(upper), 1 / curvature, 0.0), 1 / curvature

    def _hessian(self, x: Floats) -> Floats:
        """As if no limit were reached, since at a price of zero all are."""
        return np.array([[self.lipschitz.sum()]])

    def _take(self, agents: Ints) -> Self:
        return type(self)(self._table[agents])


@kernel
def _supply(row: Floats, price: float, extra: float) -> float:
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

    Parameters
    ----------
    quadratic : array_like, shape (agents,)
        The positive coefficients of p_i².
    linear : array_like
        The coefficients of p_i, for all agents or for each.
    demand : array_like, shape (agents,)
        The demand at each agent.
    bounds : (lower, upper), optional
        The limits of p_i, for all agents or for each.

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
        curvature = 2 * as_floats(quadratic, "quadratic", ndim=1, sign="positive")
        m = len(curvature)
        self.demand = frozen(per_agent(as_floats(demand, "demand", ndim=1), m, "demand"))
        lower, upper = as_bounds(bounds, (m,))
        if not lower.sum() <= self.demand.sum() <= upper.sum():
            raise InputError(
                f"The total demand is {self.demand.sum():g}, but within their limits the agents "
                f"supply from {lower.sum():g} to {upper.sum():g}."
            )
        columns = [curvature, per_agent(linear, m, "linear"), self.demand, lower, upper]
        super().__init__(_Conjugate(np.column_stack(columns)))

    def allocation(self, price: ArrayLike) -> Floats:
        """Return what each agent supplies at a price.

        Parameters
        ----------
        price : array_like
            One price, or each agent's own, such as ``result.x``.
        """
        supply: Floats = self.cost.gradient(as_points(price, self.agents, 1, "price"))[:, 0]
        return np.asarray(supply + self.demand)

    def optimum(self) -> Optimum:
        """Return the price at which supply meets demand, and the dual objective there."""
        from scipy.optimize import brentq

        def surplus(price: float) -> float:
            return float(self.cost.gradient(price).sum())

        reach, slack = 1.0, 1e-14 * np.abs(self.demand).sum()
        while surplus(-reach) > slack or surplus(reach) < -slack:
            reach *= 4
        ends = [end for end in (-reach, reach) if abs(surplus(end)) <= slack]
        price = ends[0] if ends else brentq(surplus, -reach, reach, xtol=1e-300, maxiter=2000)
        return Optimum(np.array([price]), self.objective(price))
