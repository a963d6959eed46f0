"""Gradient tracking on doubly stochastic weights."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from discrete.algorithms.base import Algorithm, Needs, PerAgent, State, chosen
from discrete.algorithms.constants import Constants
from discrete.algorithms.stability import tracking_limit
from discrete.engine.agents import Agents
from discrete.engine.values import Value
from dynsys.arguments import Floats

_MODELLED_UP_TO = 200  # agents


class Tracking(Algorithm):
    """The base of the methods in which y tracks the mean gradient: Σ y = Σ ∇f(x) throughout."""

    #: Whether an agent without a link stands still.
    _idles = False
    _steps_by_optimum = True
    #: The most that step · L_max may be on links that change.
    _lossy_cap = 1.0

    def start(self, agents: Agents, x: Value) -> State:
        g = agents.gradient(x)
        return {"x": x, "y": g, "g": g}

    def defaults(self, known: Constants) -> dict[str, Any]:
        step = min(known.balanced_step(known.gap**2) * self._haste(known), self._longest(known))
        return {"step": step / (1 + known.protocol.latest)}

    def _haste(self, known: Constants) -> float:
        return 2 / (known.agent_uptime if self._idles else 1.0) if known.changing else 1.0

    def _longest(self, known: Constants) -> float:
        L, limits = known.lipschitz, [0.9 * np.min(self.largest_step(known))]
        if known.changing:  # between messages an agent must not get far toward its own minimizer
            heard = (
                known.recovery / (known.uptime or 1.0) * (1 if self._idles else known.agent_uptime)
            )
            limits.append(self._lossy_cap * np.sqrt(heard or 1.0) / L.max())
        if known.directed or known.imbalance > 1:
            safe = min(known.mode_damping, 0.5) / (known.imbalance * L.max())
            if known.network.agents <= _MODELLED_UP_TO:
                limit = tracking_limit(self._linear_form(*known.mean_weights), L, safe / 4)
                safe = min(0.6 * limit, known.uptime / L.max() if known.changing else np.inf)
            limits.append(safe)
        return float(min(limits))

    def _linear_form(self, R: Floats, C: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The matrices of `tracking_limit`."""
        return R, R, C, np.eye(len(R))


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
        most 0.9 of the bound.
    """

    step: PerAgent | None = None

    needs = Needs(own_steps=True)
    _lossy_cap = 1.4

    def update(self, agents: Agents, x: Value, y: Value, g: Value) -> State:
        x = agents.mix(x - chosen(self.step) * y)
        new = agents.gradient(x)
        return {"x": x, "y": agents.mix(y + new - g), "g": new}

    def _linear_form(self, R: Floats, C: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        return R, R, C, C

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
    _lossy_cap = 0.5

    def update(self, agents: Agents, x: Value, y: Value, g: Value) -> State:
        x = agents.mix(x) - chosen(self.step) * y
        new = agents.gradient(x)
        return {"x": x, "y": agents.mix(y) + new - g, "g": new}

    def _linear_form(self, R: Floats, C: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        return R, np.eye(len(R)), C, np.eye(len(R))

    def largest_step(self, known: Constants) -> float:
        return float((1 + known.smallest_eigenvalue) ** 2 / 2 / known.lipschitz.max())
