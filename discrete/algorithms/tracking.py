"""Gradient tracking on doubly stochastic weights."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from discrete.algorithms.base import SHARE_OF_BOUND, Algorithm, Needs, PerAgent, State, chosen
from discrete.algorithms.constants import Constants
from discrete.engine.agents import Agents
from discrete.engine.values import Value
from dynsys.arguments import Floats

#: R, P, C and Q in x⁺ = R x − α P y and y⁺ = C y + Q (g⁺ − g).
LinearForm = tuple[Floats, Floats, Floats, Floats]

#: Up to this many agents the stability limit on a digraph is computed. It takes the eigenvalues of
#: some dense matrices of twice that size.
_MAX_AGENTS_FOR_STABILITY_LIMIT = 200
#: The default's share of that limit, which holds for scalar costs on the mean W only. By trial.
_SHARE_OF_STABILITY_LIMIT = 0.6
_MAX_DOUBLINGS = 24  # ends the search if every step is stable
_BISECTIONS = 3  # which find the limit to a factor of 2^(1/8), or 9%


class Tracking(Algorithm):
    """The base of the methods in which y tracks the mean gradient: Σ y = Σ ∇f(x) throughout."""

    _rests_without_links = False
    _steps_by_optimum = True
    #: The most that step · L_max may be on links that change. Found by trial for each method.
    _step_cap_for_link_loss = 1.0

    def start(self, agents: Agents, x: Value) -> State:
        g = agents.gradient(x)
        return {"x": x, "y": g, "g": g}

    def defaults(self, known: Constants) -> dict[str, Any]:
        balanced = known.balanced_step(known.gap**2) * self._step_factor_for_link_loss(known)
        step = min(balanced, self._longest_default(known))
        return {"step": step / (1 + known.protocol.latest)}

    def _is_unproved(self, known: Constants) -> bool:
        return known.changing or known.directed or known.imbalance > 1

    def _safer(self, known: Constants) -> Algorithm:
        """The theorems cover every step that is short enough, with bounds far too low to use."""
        return self.replace(step=self.settings["step"] / 2)

    def _step_factor_for_link_loss(self, known: Constants) -> float:
        """The factor of 2 was found by trial. An agent that rests makes up for the rounds lost."""
        if not known.changing:
            return 1.0
        if self._rests_without_links:
            return 2 / known.agent_uptime
        return 2.0

    def _longest_default(self, known: Constants) -> float:
        limits = [SHARE_OF_BOUND * np.min(self.largest_step(known))]
        if known.changing:
            limits.append(self._limit_for_link_loss(known))
        if known.directed or known.imbalance > 1:
            limits.append(self._limit_on_digraph(known))
        return float(min(limits))

    def _limit_for_link_loss(self, known: Constants) -> float:
        """Between messages an agent must not get far toward its own minimizer."""
        share_in_touch = known.recovery / (known.uptime or 1.0)  # 1 unless outages last
        if not self._rests_without_links:
            share_in_touch *= known.agent_uptime
        cap = self._step_cap_for_link_loss * np.sqrt(share_in_touch or 1.0)
        return float(cap / known.lipschitz.max())

    def _limit_on_digraph(self, known: Constants) -> float:
        L = known.lipschitz
        is_large = known.network.agents > _MAX_AGENTS_FOR_STABILITY_LIMIT
        damping = min(known.mode_damping, 0.5)
        if is_large and known.changing:  # an agent's v_i is then large only for some rounds
            return float(min(damping, known.uptime) / L.max())
        estimate = damping / (self._imbalance(known) * L.max())
        if is_large:
            return float(estimate)
        form = self._linear_form(*known.mean_weights)
        limit = _SHARE_OF_STABILITY_LIMIT * _stability_limit(form, L, safe=estimate / 4)
        if known.changing:
            return float(min(limit, known.uptime / L.max()))
        return limit

    def _imbalance(self, known: Constants) -> float:
        """An agent's step is in effect α v_i. A tiny v_i does no harm, and none exceeds m.

        The excess goes in whole octaves, which leaves the grid of `_stability_limit` in place.
        """
        octaves = max(np.floor(np.log2(known.imbalance / known.network.agents)), 0)
        return float(known.imbalance / 2**octaves)

    def _linear_form(self, R: Floats, C: Floats) -> LinearForm:
        return R, R, C, np.eye(len(R))


def _stability_limit(form: LinearForm, L: Floats, *, safe: float) -> float:
    """The longest stable step on the scalar costs L_i x² / 2, searched upward from a safe one."""
    R, P, C, Q = form
    change = Q * L

    def is_stable(step: float) -> bool:
        of_x = np.hstack([R, -step * P])
        of_y = np.hstack([change @ (R - np.eye(len(L))), C - step * change @ P])
        # One eigenvalue is 1 at any step, since Σ (y − g) is conserved.
        return bool(np.abs(np.linalg.eigvals(np.vstack([of_x, of_y]))).max() <= 1 + 1e-7)

    for _ in range(_MAX_DOUBLINGS):
        if not is_stable(2 * safe):
            break
        safe *= 2
    for bisection in range(1, _BISECTIONS + 1):
        longer = safe * 2 ** (0.5**bisection)
        if is_stable(longer):
            safe = longer
    return safe


def mixed_descent_bound(known: Constants) -> float:
    """The bound on step · L_max for x⁺ = W (x − γ y), y⁺ = W y + g⁺ − g.

    For equal quadratic costs, mode λ of W has z² − λ (2 − γL) z + λ² − λγL = 0.
    """
    least = min(known.smallest_eigenvalue, -1e-9)  # only a negative mode lowers the bound
    return min(2.0, (1 - least**2) / -least)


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

    Examples
    --------
    The costs (x − b_i)²/2 have their least sum at 3, and each agent has a step of its own:

    >>> import networkx as nx
    >>> import discrete, dynsys
    >>> problem = dynsys.Problem(dynsys.costs.LeastSquares([[[1.0]]] * 3, [[1.0], [2.0], [6.0]]))
    >>> algorithm = discrete.AugDGM(step=[0.1, 0.2, 0.3])
    >>> result = discrete.solve(problem, dynsys.Network(nx.path_graph(3)), algorithm)
    >>> print(result.x.ravel().round(4))
    [3. 3. 3.]
    """

    step: PerAgent | None = None

    needs = Needs(own_steps=True)
    _step_cap_for_link_loss = 1.4

    def update(self, agents: Agents, x: Value, y: Value, g: Value) -> State:
        x = agents.mix(x - chosen(self.step) * y)
        new = agents.gradient(x)
        return {"x": x, "y": agents.mix(y + new - g), "g": new}

    def _linear_form(self, R: Floats, C: Floats) -> LinearForm:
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
    _rests_without_links = True

    def update(self, agents: Agents, x: Value, y: Value, g: Value) -> State:
        x = agents.mix(x - chosen(self.step) * (agents.linked * y if agents.changing else y))
        new = agents.gradient(x, only=agents.linked if agents.changing else None)
        return {"x": x, "y": agents.mix(y) + new - g, "g": new}

    def largest_step(self, known: Constants) -> float:
        return float(mixed_descent_bound(known) / known.lipschitz.max())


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
    _step_cap_for_link_loss = 0.5

    def update(self, agents: Agents, x: Value, y: Value, g: Value) -> State:
        x = agents.mix(x) - chosen(self.step) * y
        new = agents.gradient(x)
        return {"x": x, "y": agents.mix(y) + new - g, "g": new}

    def _linear_form(self, R: Floats, C: Floats) -> LinearForm:
        return R, np.eye(len(R)), C, np.eye(len(R))

    def largest_step(self, known: Constants) -> float:
        return float((1 + known.smallest_eigenvalue) ** 2 / 2 / known.lipschitz.max())
