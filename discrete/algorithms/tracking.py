"""Gradient tracking on doubly stochastic weights."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from discrete.algorithms.base import Algorithm, Needs, PerAgent, State, chosen
from discrete.algorithms.constants import Constants
from discrete.engine.agents import Agents
from discrete.engine.values import Value


class Tracking(Algorithm):
    """The base of the methods in which y tracks the mean gradient: Σ y = Σ ∇f(x) throughout."""

    #: Whether an agent without a link stands still.
    _idles = False

    def start(self, agents: Agents, x: Value) -> State:
        g = agents.gradient(x)
        return {"x": x, "y": g, "g": g}

    def defaults(self, known: Constants) -> dict[str, Any]:
        # Between messages an agent must not get far toward its own minimizer.
        active = known.agent_uptime if self._idles else 1.0
        cap = min(
            known.mode_damping, 0.25 * known.agent_uptime / active if known.changing else np.inf
        )
        longest = min(cap / known.lipschitz.max(), 0.7 * np.min(self.largest_step(known)))
        balanced = known.balanced_step(known.gap**2) * (2 / active if known.changing else 1)
        return {"step": min(balanced, longest)}


@dataclass(frozen=True)
class AugDGM(Tracking):
    """The augmented distributed gradient method, exact with a different step at every agent.

    ::

        x⁺ = W (x − γ ⊙ y),    y⁺ = W (y + g⁺ − g),    y₀ = g₀

    On quadratic costs, equal steps are stable for γ L_max < 2, and < (1 + 1/λ_min)² / 2 if
    λ_min(W) < −1/3. `bounds.augdgm_step` is the theorem's far smaller bound for any costs and
    steps. Source: Xu (2016), (5.39).

    Parameters
    ----------
    step : float or array_like, optional
        γ, for all agents or for each; by default ``balanced_step(gap²)`` of `Constants`, at
        most 0.7 of the bound.
    """

    step: PerAgent | None = None

    needs = Needs(own_steps=True)

    def update(self, agents: Agents, x: Value, y: Value, g: Value) -> State:
        x = agents.mix(x - chosen(self.step) * y)
        new = agents.gradient(x)
        return {"x": x, "y": agents.mix(y + new - g), "g": new}

    def largest_step(self, known: Constants) -> float:
        least = min(known.smallest_eigenvalue, -1 / 3)
        return float((1 + 1 / least) ** 2 / 2 / known.lipschitz.max())


@dataclass(frozen=True)
class AsynDGM(Tracking):
    """Asynchronous `AugDGM`: an agent with no link up does nothing.

    ::

        x⁺ = W_k (x − γ_k ⊙ y),    y⁺ = W_k y + g⁺ − g,    γ_k,i = 0 without a live link

    `bounds.asyndgm_step` is the theorem's bound. Source: Xu (2016), 6.4.

    Parameters
    ----------
    step : float or array_like, optional
        γ, for all agents or for each; by default as for `AugDGM`, and less on changing links.
    """

    step: PerAgent | None = None

    needs = Needs(own_steps=True)
    _idles = True

    def update(self, agents: Agents, x: Value, y: Value, g: Value) -> State:
        x = agents.mix(x - chosen(self.step) * (agents.linked * y if agents.changing else y))
        new = agents.gradient(x, only=agents.linked if agents.changing else None)
        return {"x": x, "y": agents.mix(y) + new - g, "g": new}

    def largest_step(self, known: Constants) -> float:
        # For equal quadratic costs, mode λ has z² − λ (2 − γL) z + λ² − λγL = 0.
        least = min(known.smallest_eigenvalue, -1e-9)
        return float(min(2.0, (1 - least**2) / -least) / known.lipschitz.max())


@dataclass(frozen=True)
class DIGing(Tracking):
    """Distributed inexact gradients with tracking.

    ::

        x⁺ = W x − α y,    y⁺ = W y + g⁺ − g,    y₀ = g₀

    On quadratic costs it is stable for α < (1 + λ_min(W))² / (2 L_max). Source: Nedić, Olshevsky
    and Shi (2017).

    Parameters
    ----------
    step : float or array_like, optional
        α, for all agents or for each; by default as for `AugDGM`.
    """

    step: PerAgent | None = None

    needs = Needs(own_steps=True)

    def update(self, agents: Agents, x: Value, y: Value, g: Value) -> State:
        x = agents.mix(x) - chosen(self.step) * y
        new = agents.gradient(x)
        return {"x": x, "y": agents.mix(y) + new - g, "g": new}

    def largest_step(self, known: Constants) -> float:
        return float((1 + known.smallest_eigenvalue) ** 2 / 2 / known.lipschitz.max())
