"""Decentralized ADMM, exact and linearized."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from discrete.algorithms.base import Algorithm, Needs, PerAgent, State, chosen
from discrete.algorithms.constants import Constants
from discrete.engine.agents import Agents
from discrete.engine.values import Value
from dynsys.arguments import per_agent


class _Multipliers(Algorithm):
    penalty: float | None
    searched = "penalty"

    def start(self, agents: Agents, x: Value) -> State:
        return {"x": x, "dual": 0 * x, "apart": agents.laplacian(x)}

    def _ascend(self, agents: Agents, x: Value, dual: Value) -> State:
        Lx = agents.laplacian(x)
        return {"x": x, "dual": dual - chosen(self.penalty) * Lx, "apart": Lx}

    def defaults(self, known: Constants) -> dict[str, Any]:
        degree = known.degrees.mean()
        return {"penalty": 1 / (2 * degree * known.balanced_step(known.connectivity / degree / 2))}


@dataclass(frozen=True)
class ADMM(_Multipliers):
    """The decentralized alternating direction method of multipliers.

    ::

        x⁺ = (2cD + ∂f + ∂r)⁻¹ (c (D + A) x + y),    y⁺ = y − c L x⁺,    L = D − A

    It uses the graph's Laplacian and not W, and converges for every c. Source: Xu, Zhu, Soh and
    Xie (2016), (27), with the sign of y turned.

    Parameters
    ----------
    penalty : float, optional
        c; by default 1 / (2 d α), with d the mean degree and α = ``balanced_step(λ₂(L) / 2d)``.
    """

    penalty: float | None = None

    needs = Needs(weights="undirected", links="fixed", smooth=False, regularizer=True)
    _steps_by_optimum = True

    def update(self, agents: Agents, x: Value, dual: Value, apart: Value) -> State:
        c = chosen(self.penalty)
        step = 1 / (2 * c * np.where(agents.degrees, agents.degrees, 1.0))
        x = agents.minimize(x + step * (dual - c * apart), step, guess=x)
        return self._ascend(agents, x, dual)


@dataclass(frozen=True)
class DLM(_Multipliers):
    """Decentralized linearized ADMM.

    ::

        x⁺ = x − (2cD + ρ)⁻¹ (∇f(x) + c L x − y),    y⁺ = y − c L x⁺

    It converges for ρ > L_max / 2. Source: Xu, Zhu, Soh and Xie (2016), (29).

    Parameters
    ----------
    penalty : float, optional
        c; by default as for `ADMM`.
    damping : float or array_like, optional
        ρ, for all agents or for each; by default 0.7 L_i.
    """

    penalty: float | None = None
    _: KW_ONLY
    damping: PerAgent | None = None

    needs = Needs(weights="undirected", links="fixed", regularizer=True)

    def update(self, agents: Agents, x: Value, dual: Value, apart: Value) -> State:
        c, rho = chosen(self.penalty), per_agent(self.damping, len(agents.degrees), "damping")
        step = 1 / (2 * c * agents.degrees + rho)
        x = agents.prox(x - step * (agents.gradient(x) + c * apart - dual), step)
        return self._ascend(agents, x, dual)

    def defaults(self, known: Constants) -> dict[str, Any]:
        # The theorem asks for more than L_i / 2; 0.7 was found by trial.
        return super().defaults(known) | {"damping": 0.7 * known.lipschitz}

    def doubts(self, known: Constants) -> Iterator[str]:
        if (per_agent(self.damping, known.network.agents, "damping") < known.lipschitz / 2).any():
            yield f"damping of at least L_i / 2, which is up to {known.lipschitz.max() / 2:.3g}"
