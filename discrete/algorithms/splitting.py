"""Primal-dual methods with a multiplier on every link, for agents that may sleep."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from discrete.algorithms.base import (
    SHARE_OF_STRICT_BOUND,
    Algorithm,
    Needs,
    PerAgent,
    State,
    chosen,
)
from discrete.algorithms.constants import Constants
from discrete.engine.agents import Agents
from discrete.engine.values import Value
from dynsys.arguments import Floats, as_floats
from dynsys.errors import InputError
from dynsys.network.changing.base import edge_of_entry
from dynsys.network.matrices import rows_of
from dynsys.network.network import Network


class _OnLinks(Algorithm):
    """The state v_ij is the papers' E_ij w_ij, which spares the signs."""

    step: PerAgent | None
    edge_step: PerAgent | None

    needs = Needs(weights="undirected", links="waking", regularizer=True, own_steps=True)

    def start(self, agents: Agents, x: Value) -> State:
        return {"x": x, "dual": 0 * x, "v": 0 * agents.on_links(x)}

    def _commit(self, agents: Agents, old: tuple[Value, Value], x: Value, v: Value) -> State:
        """An agent that sleeps keeps its x_i and its v_ij."""
        if agents.changing:
            old_x, old_v = old
            x = old_x + agents.awake * (x - old_x)
            v = old_v + agents.on_links(agents.awake) * (v - old_v)
        return {"x": x, "v": v, "dual": -agents.sum_links(v)}


def _per_entry(edge_step: PerAgent | None, network: Network) -> Floats:
    """``edge_step`` for each link, once from each side."""
    given, count = as_floats(edge_step, "edge_step"), len(network.edges)
    if given.shape not in ((), (count,)):
        raise InputError(
            f"edge_step has shape {given.shape}; give one number, or one for each row of "
            f"network.edges: shape ({count},)."
        )
    return np.full(count, given)[edge_of_entry(network)]


def _totals(edge_step: PerAgent | None, network: Network) -> Floats:
    """Its sum over each agent's links."""
    totals = np.bincount(rows_of(network.adjacency), _per_entry(edge_step, network), network.agents)
    return np.asarray(totals)


@dataclass(frozen=True)
class ProximalSplitting(_OnLinks):
    """The composite paper's proximal splitting, corrected, with E_ij = +1 for i < j, else −1.

    ::

        y_i   = prox_γr(x_i − γ_i g_i − γ_i Σ_j E_ij w_ij)
        w_ij⁺ = (γ_i w_ij + γ_j w_ji + λ_ij E_ij (y_i − y_j)) / (γ_i + γ_j)
        x_i⁺  = prox_γr(x_i − γ_i g_i − γ_i Σ_j E_ij w_ij⁺)

    It converges for γ_i < 2 / L_i and Σ_j λ_ij < 1 at every agent, also on `dynsys.links.Waking`.
    Source: *Distributed Optimization Algorithm for Composite Optimization Problems with
    Non-Smooth Function*, Mathematics 10(17), 3135, 2022, Algorithms 1 and 2.

    Parameters
    ----------
    step : float or array_like, optional
        γ, for all agents or for each; by default 1 / L_i.
    edge_step : float or array_like, optional
        λ, for all links or for each row of ``network.edges``; by default 0.99 / max(d_i, d_j).
    """

    step: PerAgent | None = None
    _: KW_ONLY
    edge_step: PerAgent | None = None

    _steps_by_optimum = True

    def update(self, agents: Agents, x: Value, v: Value, dual: Value) -> State:
        gamma, (i, j) = np.broadcast_to(chosen(self.step), agents.network.agents), agents.ends
        descended = x - gamma * agents.gradient(x)
        y = agents.prox(descended + gamma * dual, gamma)
        sent = gamma[i] * v + _per_entry(self.edge_step, agents.network) * agents.on_links(y)
        new = (sent - agents.send(sent)) / (gamma[i] + gamma[j])
        moved = agents.prox(descended - gamma * agents.sum_links(new), gamma)
        return self._commit(agents, (x, v), moved, new)

    def defaults(self, known: Constants) -> dict[str, Any]:
        busier = known.network.degrees[known.network.edges].max(axis=1)
        return {"step": 1 / known.lipschitz, "edge_step": SHARE_OF_STRICT_BOUND / busier}

    def largest_step(self, known: Constants) -> float | Floats:
        return 2 / known.lipschitz

    def doubts(self, known: Constants) -> Iterator[str]:
        if (total := _totals(self.edge_step, known.network).max()) >= 1:
            yield f"edge steps that sum to less than 1 at every agent, but they reach {total:.3g}"


@dataclass(frozen=True)
class TriPD(_OnLinks):
    """The triangularly preconditioned primal-dual method, TriPD-Dist, for consensus.

    ::

        w̄_ij  = (w_ij + w_ji) / 2 + κ_ij E_ij (x_i − x_j) / 2
        x_i⁺  = prox_τr(x_i − τ_i (g_i + Σ_j E_ij w̄_ij))
        w_ij⁺ = w̄_ij + κ_ij E_ij (x_i⁺ − x_i)

    It converges for τ_i < 1 / (L_i / 2 + Σ_j κ_ij), also on `dynsys.links.Waking`. Source:
    Latafat, Freris and Patrinos (2019).

    Parameters
    ----------
    step : float or array_like, optional
        τ, for all agents or for each; by default 1 / (0.7 L_i + Σ_j κ_ij).
    edge_step : float or array_like, optional
        κ, for all links or for each row of ``network.edges``; by default the mean L of its two
        ends, over twice the larger degree.
    """

    step: PerAgent | None = None
    _: KW_ONLY
    edge_step: PerAgent | None = None

    def update(self, agents: Agents, x: Value, v: Value, dual: Value) -> State:
        tau, kappa = chosen(self.step), _per_entry(self.edge_step, agents.network)
        sent = v + kappa * agents.on_links(x)
        mean = (sent - agents.send(sent)) / 2
        slope = agents.gradient(x, only=agents.awake if agents.changing else None)
        moved = agents.prox(x - tau * (slope + agents.sum_links(mean)), tau)
        return self._commit(agents, (x, v), moved, mean + kappa * agents.on_links(moved - x))

    def defaults(self, known: Constants) -> dict[str, Any]:
        edges = known.network.edges
        kappa = known.lipschitz[edges].mean(axis=1) / known.network.degrees[edges].max(axis=1) / 2
        totals = _totals(kappa if self.edge_step is None else self.edge_step, known.network)
        # The theorem asks for more than L_i / 2; 0.7 was found by trial.
        return {"step": 1 / (0.7 * known.lipschitz + totals), "edge_step": kappa}

    def largest_step(self, known: Constants) -> float | Floats:
        return 1 / (known.lipschitz / 2 + _totals(self.edge_step, known.network))
