"""Distributed forward-backward Bregman splitting."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from discrete.algorithms.base import SHARE_OF_STRICT_BOUND, Needs, NeedsDefinite, State, chosen
from discrete.algorithms.constants import Constants
from discrete.engine.agents import Agents
from discrete.engine.values import Value
from dynsys.errors import InputError

#: A step so many times the balanced one slows a run about as much. The first try for link loss goes
#: no further; if it fails, the run falls back to the whole length.
_MOST_LENGTHENING = 16


@dataclass(frozen=True)
class DFBBS(NeedsDefinite):
    """Distributed forward-backward Bregman splitting, D-FBBS.

    ::

        x⁺ = prox_γ(f + r)(W x + γ y),    y⁺ = y − (I − W) x⁺ / γ,    y₀ = 0

    With W ≻ 0 it converges for every γ on a fixed network. On random links both lines use the
    same W_k, and the theorem asks for strongly convex costs and `bounds.dfbbs_random_step`. The
    dual y sums to zero and tends to the agents' gradients. Source: Xu (2016), (5.11), 6.3.

    Parameters
    ----------
    step : float, optional
        γ; by default ``balanced_step(gap)`` of `Constants`, and longer on rare links.
    lazy : bool, optional
        Mix by (I + W) / 2. By default so if no step is given and λ_min(W) < 1/4.

    Examples
    --------
    The costs (x − b_i)²/2 have their least sum at 3, where the gradients are 3 − b_i:

    >>> import networkx as nx
    >>> import discrete, dynsys
    >>> problem = dynsys.Problem(dynsys.costs.LeastSquares([[[1.0]]] * 3, [[1.0], [2.0], [6.0]]))
    >>> result = discrete.solve(problem, dynsys.Network(nx.path_graph(3)), discrete.DFBBS())
    >>> print(result.x.ravel().round(4), result.dual.ravel().round(4))
    [3. 3. 3.] [ 2.  1. -3.]
    """

    step: float | None = None
    _: KW_ONLY
    lazy: bool | None = None

    needs = Needs(weights="symmetric", smooth=False, regularizer=True)
    _steps_by_optimum = True

    def start(self, agents: Agents, x: Value) -> State:
        # On a fixed network the message that ends one iteration also serves the next.
        kept = {} if agents.changing else {"apart": self._disagreement(agents, x)}
        return {"x": x, "dual": 0 * x, **kept}

    def update(self, agents: Agents, x: Value, dual: Value, apart: Value | None = None) -> State:
        gamma = chosen(self.step)
        mixed = x - (self._disagreement(agents, x) if apart is None else apart)
        x = self._descend(agents, mixed + gamma * dual, x, gamma)
        apart = self._disagreement(agents, x)
        kept = {} if agents.changing else {"apart": apart}
        return {"x": x, "dual": dual - apart / gamma, **kept}

    def _descend(self, agents: Agents, v: Value, x: Value, gamma: float) -> Value:
        return agents.minimize(v, gamma, guess=x)

    def defaults(self, known: Constants) -> dict[str, Any]:
        balanced = known.balanced_step(self._gap(known))
        lengthened = min(_least_step_for_link_loss(known), _MOST_LENGTHENING * balanced)
        return {"step": max(balanced, lengthened), "lazy": self._is_lazy(known)}

    def _safer(self, known: Constants) -> "DFBBS | None":
        """On changing links a longer step is the safer one, up to that of the theorem."""
        if not (known.changing and self.needs.links == "changing"):
            return None
        least = known.strong_convexity.min()
        if least and chosen(self.step) >= 2 / least:
            return None
        return self.replace(step=max(2 * chosen(self.step), _least_step_for_link_loss(known)))

    def _remedy(self, known: Constants) -> str:
        if known.changing and self.needs.links == "changing":
            return "On changing links a longer step is the safer one; or use AsynDGM"
        return super()._remedy(known)

    def doubts(self, known: Constants) -> Iterator[str]:
        yield from super().doubts(known)
        if known.changing and self.needs.links == "changing":
            least = _least_step_for_link_loss(known)
            if not known.strong_convexity.all():
                yield "a strongly convex cost at every agent, if links change; AsynDGM needs none"
            elif chosen(self.step) < least / 4 and self.step < self.defaults(known)["step"]:
                yield f"a long step on links that are mostly down, such as {least:.3g}"


def _least_step_for_link_loss(known: Constants) -> float:
    """Between rare messages only its cost holds an agent; about a tenth of the theorem's γ does."""
    if not known.changing:
        return 0.0
    curvature = np.quantile(known.strong_convexity, 0.25)
    if not curvature:
        return 0.0
    share_in_touch = known.agent_uptime * known.recovery / (known.uptime or 1.0)
    chance_to_stay_alone = (1 - share_in_touch) * (1 - known.recovery)
    # The quartile, the power and both factors were found by trial.
    return float(min(0.65 * chance_to_stay_alone**4, 0.3) / curvature)


@dataclass(frozen=True)
class IDFBBS(DFBBS):
    """Inexact D-FBBS, with a gradient step in place of the prox.

    ::

        x⁺ = prox_γr(W x − γ (∇f(x) − y)),    y⁺ = y − (I − W) x⁺ / γ,    γ < λ_min(W) / L_max

    From an agreed start, on (I + W) / 2, it is `EXTRA` on W. Source: Xu (2016), 5.3.4.

    Parameters
    ----------
    step : float, optional
        γ; by default that of `DFBBS`, or 0.99 of the bound if that is less.
    lazy : bool, optional
        As for `DFBBS`.

    Examples
    --------
    The costs (x − b_i)²/2 have their least sum at 3, and the penalty |x| moves that to 2:

    >>> import networkx as nx
    >>> import discrete, dynsys
    >>> cost = dynsys.costs.LeastSquares([[[1.0]]] * 3, [[1.0], [2.0], [6.0]])
    >>> problem = dynsys.Problem(cost, regularizer=dynsys.prox.L1(1.0))
    >>> result = discrete.solve(problem, dynsys.Network(nx.path_graph(3)), discrete.IDFBBS())
    >>> print(result.x.ravel().round(4))
    [2. 2. 2.]
    """

    needs = Needs(weights="symmetric", links="fixed", regularizer=True)

    def _descend(self, agents: Agents, v: Value, x: Value, gamma: float) -> Value:
        return agents.prox(v - gamma * agents.gradient(x), gamma)

    def defaults(self, known: Constants) -> dict[str, Any]:
        settings = super().defaults(known)
        bound = self._smallest_eigenvalue(known) / known.lipschitz.max()
        if self.step is None and bound <= 1e-9 / known.lipschitz.max():
            raise InputError(
                "IDFBBS has no safe step, as W is not positive definite; use lazy=True."
            )
        return settings | {"step": min(settings["step"], SHARE_OF_STRICT_BOUND * bound)}

    def largest_step(self, known: Constants) -> float:
        return float(max(self._smallest_eigenvalue(known), 0.0) / known.lipschitz.max())
