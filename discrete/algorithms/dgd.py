"""Decentralized gradient descent, and its subgradient form."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from discrete.algorithms.base import Algorithm, Needs, State, chosen
from discrete.algorithms.constants import Constants
from discrete.engine.agents import Agents
from discrete.engine.values import Value


@dataclass(frozen=True)
class DGD(Algorithm):
    """Decentralized gradient descent.

    ::

        x⁺ = prox_αr(W x − α ∇f(x)),    α = step / (k + 1)^decay

    With a constant step it stops O(α) from the optimum. It is stable for
    α ≤ (1 + λ_min(W)) / L_max. Source: Yuan, Ling and Yin (2016).

    Parameters
    ----------
    step : float, optional
        By default half the bound.
    decay : float, optional
        Between 0.5 and 1, it makes the method exact, and slow.
    subgradient : bool, optional
        Step along a subgradient of the regularizer, in place of its prox.

    Examples
    --------
    The costs (x − b_i)²/2 have their least sum at 3. Each agent stops 2α / (1 + α) from it:

    >>> import networkx as nx
    >>> import discrete, dynsys
    >>> problem = dynsys.Problem(dynsys.costs.LeastSquares([[[1.0]]] * 2, [[1.0], [5.0]]))
    >>> result = discrete.solve(problem, dynsys.Network(nx.path_graph(2)), discrete.DGD(0.25))
    >>> print(result.x.ravel().round(4))
    [2.6 3.4]
    """

    step: float | None = None
    _: KW_ONLY
    decay: float = 0.0
    subgradient: bool = False

    needs = Needs(smooth=False, regularizer=True, messages=("late", "equally late", "silent"))

    def update(self, agents: Agents, x: Value) -> State:
        step = chosen(self.step)
        alpha = step / (agents.iteration + 1) ** self.decay if self.decay else step
        if self.subgradient:
            return {"x": agents.mix(x) - alpha * (agents.gradient(x) + agents.subgradient(x))}
        return {"x": agents.prox(agents.mix(x) - alpha * agents.gradient(x), alpha)}

    def defaults(self, known: Constants) -> dict[str, Any]:
        return {"step": 0.5 * (1 + known.smallest_eigenvalue) / known.lipschitz.max()}

    def largest_step(self, known: Constants) -> float:
        if self.decay or not known.smooth:
            return np.inf
        return float((1 + known.smallest_eigenvalue) / known.lipschitz.max())


@dataclass(frozen=True)
class DSM(DGD):
    """The distributed subgradient method: `DGD` with a step that decays.

    It converges for costs that are not smooth too. Source: Nedić and Ozdaglar (2009).

    Parameters
    ----------
    step, subgradient : optional
        As for `DGD`.
    decay : float, optional
        The step in iteration k is step / (k + 1)^decay.
    """

    _: KW_ONLY
    decay: float = 0.5
