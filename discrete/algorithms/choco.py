"""Descent over compressed messages."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

from discrete.algorithms.base import Algorithm, Needs, State, chosen
from discrete.algorithms.constants import Constants
from discrete.engine.agents import Agents
from discrete.engine.values import Value
from dynsys.arguments import as_number


@dataclass(frozen=True)
class CHOCO(Algorithm):
    """CHOCO-SGD, for `dynsys.links.Compressed`, which keeps the copies x̂ and compresses by Q.

    ::

        v = x − α ∇f(x),    x̂⁺ = x̂ + Q(v − x̂),    x⁺ = v − γ (I − W) x̂⁺,    α = step / (k + 1)^decay

    Like `DGD`, it stops O(α / γ) from the optimum unless the step decays. Source: Koloskova, Stich
    and Jaggi (2019).

    Parameters
    ----------
    step : float, optional
        By default γ / (2 L_max).
    consensus_step : float, optional
        γ; by default k / (d λ_max(I − W)) for k of d components, and at most 1. The theorem's is
        far smaller.
    decay : float, optional
        As for `DGD`.
    """

    step: float | None = None
    _: KW_ONLY
    consensus_step: float | None = None
    decay: float = 0.0

    needs = Needs(weights="symmetric", smooth=False, messages=("compressed", "silent"))

    def update(self, agents: Agents, x: Value) -> State:
        gamma = as_number(self.consensus_step, "consensus_step", sign="positive")
        step = chosen(self.step)
        alpha = step / (agents.iteration + 1) ** self.decay if self.decay else step
        v = x - alpha * agents.gradient(x)
        return {"x": v - gamma * agents.disagreement(v)}

    def defaults(self, known: Constants) -> dict[str, Any]:
        kept = known.protocol.kept  # zero if messages are not compressed
        share = min(kept / known.dimension, 1.0) if kept else 1.0
        gamma = self.consensus_step or share / max(known.fastest_mode, share)
        return {"step": 0.5 * min(gamma, 1.0) / known.lipschitz.max(), "consensus_step": gamma}

    def largest_step(self, known: Constants) -> float:
        if self.decay or not known.smooth:
            return math.inf
        return float(2 / known.lipschitz.max())
