"""NIDS and exact diffusion, whose steps do not depend on the network."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from discrete.algorithms.base import SHARE_OF_BOUND, Algorithm, Needs, PerAgent, State, chosen
from discrete.algorithms.constants import Constants
from discrete.engine.agents import Agents
from discrete.engine.values import Value
from dynsys.arguments import Floats


@dataclass(frozen=True)
class NIDS(Algorithm):
    """The network-independent step-size method, with a prox for a regularizer.

    ::

        z¹ = x⁰ − Λ g⁰,    z⁺ = z − x + W̃ (2x − x⁻ − Λ (g − g⁻)),    x = prox_Λr(z)
        W̃ = I − Λ (I − W) / (2 max α_i),    α_i < 2 / L_i

    It runs as z = u + Λ y with u = x − Λ g, which gives the dual y. Source: Li, Shi and Yan (2019).

    Parameters
    ----------
    step : float or array_like, optional
        α, for all agents or for each; by default c / max(L_i, mean L), with c from 1 to 1.8.
    """

    step: PerAgent | None = None

    needs = Needs(weights="symmetric", links="fixed", regularizer=True, own_steps=True)
    _steps_by_optimum = True

    def start(self, agents: Agents, x: Value) -> State:
        return {"x": x, "u": x - chosen(self.step) * agents.gradient(x), "dual": 0 * x}

    def update(self, agents: Agents, x: Value, u: Value, dual: Value) -> State:
        alpha = chosen(self.step)
        x = agents.prox(u + alpha * dual, alpha)
        new = x - alpha * agents.gradient(x)
        disagreement = agents.disagreement(x + new - u)
        return {"x": x, "u": new, "dual": dual - disagreement / (2 * np.max(alpha))}

    def defaults(self, known: Constants) -> dict[str, Any]:
        # One long step would slow the consensus of all the others.
        typical = known.lipschitz.mean()
        factor = np.clip(known.balanced_step(known.gap / 2) * typical, 1.0, 2 * SHARE_OF_BOUND)
        return {"step": factor / np.maximum(known.lipschitz, typical)}

    def largest_step(self, known: Constants) -> float | Floats:
        return 2 / known.lipschitz


@dataclass(frozen=True)
class ExactDiffusion(Algorithm):
    """Exact diffusion: adapt, correct, combine.

    ::

        ψ⁺ = x − α ∇f(x),    x⁺ = (I + W) / 2 (ψ⁺ + x − ψ),    ψ₀ = x₀,    α < 2 / L_max

    Source: Yuan, Ying, Zhao and Sayed (2019).

    Parameters
    ----------
    step : float, optional
        α; by default ``balanced_step(gap / 2)`` of `Constants`, at most 0.9 of the bound.
    """

    step: float | None = None

    needs = Needs(weights="symmetric", links="fixed")
    _steps_by_optimum = True

    def start(self, agents: Agents, x: Value) -> State:
        return {"x": x, "psi": x}

    def update(self, agents: Agents, x: Value, psi: Value) -> State:
        adapted = x - chosen(self.step) * agents.gradient(x)
        corrected = adapted + x - psi
        return {"x": corrected - agents.disagreement(corrected) / 2, "psi": adapted}

    def defaults(self, known: Constants) -> dict[str, Any]:
        longest = 2 * SHARE_OF_BOUND / known.lipschitz.max()
        return {"step": min(known.balanced_step(known.gap / 2), longest)}

    def largest_step(self, known: Constants) -> float:
        return float(2 / known.lipschitz.max())
