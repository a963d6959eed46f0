"""The asynchronous baseline of the thesis."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from discrete.algorithms.base import Algorithm, Needs, State, chosen
from discrete.algorithms.constants import Constants
from discrete.engine.agents import Agents
from discrete.engine.values import Value


@dataclass(frozen=True)
class RandBroadcast(Algorithm):
    """Nedić's asynchronous method in its gossip form: an agent with a link up mixes and descends.

    ::

        v = W_k x,    x⁺ = prox_αr(v − α ∇f(v)),    α_i = step / Γ_i^decay

    Γ_i counts agent i's updates, this one included. With a constant step it stalls, at a point
    that favours the agents that wake most. Source: Nedić (2011), as Xu (2016), 6.5, uses it.

    Parameters
    ----------
    step : float, optional
        By default 1 / (2 L_max).
    decay : float, optional
        1 gives the paper's step 1/Γ.
    """

    step: float | None = None
    _: KW_ONLY
    decay: float = 0.0

    needs = Needs(smooth=False, regularizer=True, messages=("late", "silent"))

    def start(self, agents: Agents, x: Value) -> State:
        return {"x": x, "_updates": agents.constant(0.0)}

    def update(self, agents: Agents, x: Value, _updates: Value) -> State:
        updates, v = _updates + agents.linked, agents.mix(x)
        step = chosen(self.step)
        alpha = step / updates.clip(1.0) ** self.decay if self.decay else step
        moved = agents.prox(v - alpha * agents.gradient(v, only=agents.linked), alpha)
        return {"x": x + agents.linked * (moved - x), "_updates": updates}

    def defaults(self, known: Constants) -> dict[str, Any]:
        return {"step": 0.5 / known.lipschitz.max()}

    def largest_step(self, known: Constants) -> float:
        return float(2 / known.lipschitz.max()) if known.smooth and not self.decay else np.inf
