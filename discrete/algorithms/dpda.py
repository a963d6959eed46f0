"""Distributed primal-dual algorithms for private conic constraints."""

from dataclasses import KW_ONLY, dataclass
from functools import cache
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
from dynsys.arguments import Floats, as_number, per_agent
from dynsys.errors import InputError
from dynsys.jit.kernels import kernel
from dynsys.problems.routine import Function


class _Conic(Algorithm):
    step: PerAgent | None
    penalty: float | None
    dual_step: PerAgent | None
    searched = "penalty"

    def _consensus_term(self, known: Constants) -> float | Floats:
        """What the consensus term takes of 1/τ, per unit of γ."""
        raise NotImplementedError

    def _descend(self, agents: Agents, x: Value, extra: Value, theta: Value) -> tuple[Value, ...]:
        """x⁺, 2x⁺ − x and θ⁺, where ``extra`` is the consensus term's gradient."""
        tau, kappa = chosen(self.step), chosen(self.dual_step)
        slope = agents.gradient(x) + agents.adjoint(theta) + extra
        new = agents.prox(x - tau * slope, tau)
        reflected = 2 * new - x
        return new, reflected, agents.polar(theta + kappa * agents.residual(reflected))

    def _curvature(self, known: Constants, gamma: float | None) -> Floats:
        """L_i, and what consensus takes of 1/τ_i."""
        return known.lipschitz + as_number(gamma, "penalty") * self._consensus_term(known)

    def defaults(self, known: Constants) -> dict[str, Any]:
        # c_i is what 1/τ_i leaves for the constraint. The factors 0.4 and 2 were found by trial.
        scale = max(known.lipschitz.mean(), 0.4 * known.gradient_scale)
        gamma = self.penalty or scale / np.mean(self._consensus_term(known))
        total, norms = self._curvature(known, gamma), known.constraint_norms
        least_c = 0.01 * total  # the theorem needs c_i > 0, also without a constraint
        if self.step is not None:
            c = np.maximum(1 / per_agent(self.step, len(total), "step") - total, least_c)
        elif self.dual_step is not None:
            given = per_agent(self.dual_step, len(total), "dual_step")
            c = given * norms**2 / SHARE_OF_STRICT_BOUND + 1e-9 * total
        else:
            c = np.where(norms, np.maximum(total, 2 * known.gradient_scale), least_c)
        kappa = SHARE_OF_STRICT_BOUND * c / np.where(norms, norms, 1.0) ** 2
        return {"penalty": gamma, "step": 1 / (c + total), "dual_step": kappa}

    def largest_step(self, known: Constants) -> float | Floats:
        kappa = per_agent(self.dual_step, known.network.agents, "dual_step")
        bound: Floats = 1 / (
            self._curvature(known, self.penalty) + kappa * known.constraint_norms**2
        )
        return bound


@dataclass(frozen=True)
class DPDAS(_Conic):
    """The distributed primal-dual algorithm for static networks, DPDA-S.

    ::

        x⁺ = prox_τr(x − τ (g + Aᵀθ + γ Ω s)),    s^k = x^k + Σ_{l=1..k} x^l
        θ⁺ = projection on the polar of K (θ + κ (A (2x⁺ − x) − b))
        τ_i = 1 / (c_i + L_i + 2γ d_i),    κ_i < c_i / σ²_max(A_i)

    Ω is the graph's Laplacian. The errors of the running average fall as 1/k. θ is the state
    ``multiplier``. Source: Aybat and Yazdandoost Hamedani (2016), figure 1.

    Parameters
    ----------
    step : float or array_like, optional
        τ, for all agents or for each; by default that for c_i = L_i + 2γ d_i, or for a
        larger c_i if the constraints hold back a steep cost.
    penalty : float, optional
        γ, the one number that agents share; by default from the scale of costs and constraints.
    dual_step : float or array_like, optional
        κ, for all agents or for each; by default 0.99 of its bound.
    """

    step: PerAgent | None = None
    _: KW_ONLY
    penalty: float | None = None
    dual_step: PerAgent | None = None

    needs = Needs(
        weights="undirected", links="fixed", regularizer=True, constraint=True, own_steps=True
    )

    def start(self, agents: Agents, x: Value) -> State:
        apart, theta = agents.laplacian(x), 0 * agents.residual(x)
        return {"x": x, "dual": 0 * x, "apart": apart, "multiplier": theta}

    def update(
        self, agents: Agents, x: Value, dual: Value, apart: Value, multiplier: Value
    ) -> State:
        gamma = chosen(self.penalty)
        x, _, theta = self._descend(agents, x, gamma * apart - dual, multiplier)
        apart = agents.laplacian(x)
        return {"x": x, "dual": dual - gamma * apart, "apart": apart, "multiplier": theta}

    def _consensus_term(self, known: Constants) -> float | Floats:
        return 2 * known.degrees


@dataclass(frozen=True)
class DPDAD(_Conic):
    """DPDA for networks that change, with more rounds of consensus as it goes on.

    ::

        x⁺ = prox_τr(x − τ (g + Aᵀθ + μ)),    θ⁺ as in DPDA-S
        μ⁺ = μ + γ (2x⁺ − x) − γ P_ball(q_k rounds of consensus on μ/γ + 2x⁺ − x)
        q_k = ⌈k^(1/p)⌉,    (1/τ_i − L_i − γ) / κ_i > σ²_max(A_i)

    Every round has links of its own, and counts as communication. The dual is −μ. Source: Aybat
    and Yazdandoost Hamedani (2016), figure 2.

    Parameters
    ----------
    step, penalty, dual_step : optional
        As for `DPDAS`, with c_i = L_i + γ.
    root : float, optional
        p, at least 1. By default the paper's 2, or less on a network that mixes slowly.
    radius : float, optional
        That of a ball about the origin known to hold the solution; by default none.
    """

    step: PerAgent | None = None
    _: KW_ONLY
    penalty: float | None = None
    dual_step: PerAgent | None = None
    root: float | None = None
    radius: float = np.inf

    needs = Needs(regularizer=True, constraint=True, own_steps=True)

    def start(self, agents: Agents, x: Value) -> State:
        if as_number(self.root, "root") < 1 or not self.radius > 0:
            raise InputError(
                f"DPDAD needs root ≥ 1 and radius > 0, got {self.root}, {self.radius}."
            )
        return {"x": x, "dual": 0 * x, "multiplier": 0 * agents.residual(x)}

    def update(self, agents: Agents, x: Value, dual: Value, multiplier: Value) -> State:
        gamma, p = chosen(self.penalty), chosen(self.root)
        x, reflected, theta = self._descend(agents, x, -dual, multiplier)
        sent = reflected - dual / gamma
        mean = agents.average(sent, (agents.iteration + 1) ** (1 / p))
        if self.radius < np.inf:
            mean = agents.apply(_into_ball(float(self.radius), agents.shared), mean)
        return {"x": x, "dual": gamma * (mean - sent), "multiplier": theta}

    def _consensus_term(self, known: Constants) -> float | Floats:
        return 1.0

    def defaults(self, known: Constants) -> dict[str, Any]:
        # What the rounds leave of a disagreement biases x: e⁻¹² of it by iteration 5,000.
        root = np.log(5000) / np.log(12 / known.gap)
        return super().defaults(known) | {"root": float(np.clip(root, 1.0, 2.0))}


@cache
def _into_ball(radius: float, shared: int) -> Function:
    @kernel
    def project(row: Floats) -> Floats:
        size = 0.0
        for c in range(shared):
            size += row[c] ** 2
        for c in range(shared):
            row[c] *= min(1.0, radius / np.sqrt(size))
        return row

    return project
