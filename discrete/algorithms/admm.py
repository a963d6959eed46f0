"""Decentralized ADMM, exact and linearized."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from discrete.algorithms.base import Algorithm, Needs, State
from discrete.engine.agents import Agents
from discrete.engine.values import Value
from discrete.running.constants import Constants
from dynsys.arguments import per_agent


class _Multipliers(Algorithm):
    penalty: Any
    searched = "penalty"

    def start(self, agents: Agents, x: Value) -> State:
        return {"x": x, "dual": 0 * x, "apart": agents.laplacian(x)}

    def _ascend(self, agents: Agents, x: Value, dual: Value) -> State:
        apart = agents.laplacian(x)
        return {"x": x, "dual": dual - self.penalty * apart, "apart": apart}

    def defaults(self, known: Constants) -> dict[str, Any]:
        degree = known.degrees.mean()
        return {
            "penalty": 1 / (2 * degree * known._balanced_step(known._connectivity / degree / 2))
        }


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
        c; by default the one that balances descent and consensus.
    """

    penalty: Any = None

    needs = Needs(weights="undirected", links="fixed", smooth=False, regularizer=True)

    def update(self, agents: Agents, x: Value, dual: Value, apart: Value) -> State:
        step = 1 / (2 * self.penalty * np.where(agents.degrees, agents.degrees, 1.0))
        x = agents.minimize(x + step * (dual - self.penalty * apart), step, guess=x)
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

    penalty: Any = None
    _: KW_ONLY
    damping: Any = None

    needs = Needs(weights="undirected", links="fixed", regularizer=True)

    def update(self, agents: Agents, x: Value, dual: Value, apart: Value) -> State:
        damping = per_agent(self.damping, len(agents.degrees), "damping")
        step = 1 / (2 * self.penalty * agents.degrees + damping)
        x = agents.prox(x - step * (agents.gradient(x) + self.penalty * apart - dual), step)
        return self._ascend(agents, x, dual)

    def defaults(self, known: Constants) -> dict[str, Any]:
        return super().defaults(known) | {"damping": 0.7 * known.lipschitz}

    def doubts(self, known: Constants) -> Iterator[str]:
        if (per_agent(self.damping, known.network.agents, "damping") < known.lipschitz / 2).any():
            yield f"damping of at least L_i / 2, which is up to {known.lipschitz.max() / 2:.3g}"
