"""EXTRA and its proximal forms."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from discrete.algorithms.base import SHARE_OF_BOUND, Algorithm, Needs, State, chosen
from discrete.algorithms.constants import Constants
from discrete.engine.agents import Agents
from discrete.engine.values import Value


@dataclass(frozen=True)
class EXTRA(Algorithm):
    """The exact first-order algorithm.

    ::

        x¹ = W x⁰ − α g⁰,    x⁺ = (I + W) x − W̃ x⁻ − α (g − g⁻),    W̃ = (I + W) / 2

    It runs in the summed form x⁺ = W x − α (g − y), y⁺ = y − (I − W) x / 2α, which has the same
    iterates and gives the dual y. It converges for α < (1 + λ_min(W)) / L_max. Source: Shi, Ling,
    Wu and Yin (2015).

    Parameters
    ----------
    step : float, optional
        α; by default ``balanced_step(gap / 2)`` of `Constants`, at most 0.9 of the bound.

    Examples
    --------
    The costs (x − b_i)²/2 have their least sum at 3, which a constant step reaches exactly:

    >>> import networkx as nx
    >>> import discrete, dynsys
    >>> problem = dynsys.Problem(dynsys.costs.LeastSquares([[[1.0]]] * 2, [[1.0], [5.0]]))
    >>> result = discrete.solve(problem, dynsys.Network(nx.path_graph(2)), discrete.EXTRA(0.25))
    >>> print(result.x.ravel().round(4))
    [3. 3.]
    """

    step: float | None = None

    needs = Needs(weights="symmetric", links="fixed")
    _steps_by_optimum = True

    def start(self, agents: Agents, x: Value) -> State:
        return {"x": x, "dual": 0 * x}

    def update(self, agents: Agents, x: Value, dual: Value) -> State:
        alpha, disagreement = chosen(self.step), agents.disagreement(x)
        x = self._descend(agents, x - disagreement + alpha * dual, x, alpha)
        return {"x": x, "dual": dual - disagreement / (2 * alpha)}

    def _descend(self, agents: Agents, v: Value, x: Value, alpha: float) -> Value:
        return agents.prox(v - alpha * agents.gradient(x), alpha)

    def defaults(self, known: Constants) -> dict[str, Any]:
        longest = SHARE_OF_BOUND * self.largest_step(known)
        return {"step": min(known.balanced_step(known.gap / 2), longest)}

    def largest_step(self, known: Constants) -> float:
        return float((1 + known.smallest_eigenvalue) / known.lipschitz.max())


@dataclass(frozen=True)
class PGEXTRA(EXTRA):
    """`EXTRA` with the prox of the regularizer after each step.

    ::

        z¹ = W x⁰ − α g⁰,    z⁺ = z + W x − W̃ x⁻ − α (g − g⁻),    x = prox_αr(z)

    Source: Shi, Ling, Wu and Yin (2015), *A Proximal Gradient Algorithm*.

    Parameters
    ----------
    step : float, optional
        α, as for `EXTRA`.
    """

    needs = Needs(weights="symmetric", links="fixed", regularizer=True)


@dataclass(frozen=True)
class PEXTRA(EXTRA):
    """`PGEXTRA` with the whole cost in the prox, so that every step converges.

    ::

        z¹ = W x⁰,    z⁺ = z + W x − W̃ x⁻,    x = prox_α(f + r)(z)

    From an agreed start it is `DFBBS` on W̃. Source: as for `PGEXTRA`.

    Parameters
    ----------
    step : float, optional
        α; by default ``balanced_step(gap / 2)`` of `Constants`.
    """

    needs = Needs(weights="symmetric", links="fixed", smooth=False, regularizer=True)

    def _descend(self, agents: Agents, v: Value, x: Value, alpha: float) -> Value:
        return agents.minimize(v, alpha, guess=x)

    def largest_step(self, known: Constants) -> float:
        return np.inf
