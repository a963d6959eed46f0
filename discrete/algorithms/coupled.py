"""The primal-dual method for agents that own their variables and share resources."""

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
from dynsys.arguments import Floats, as_number, per_agent
from dynsys.problems.routine import VANISHING_STEP

#: The share of its measured curvature that an agent keeps from one iteration to the next.
_REMEMBERED = 0.8
_NO_MOVE = 1e-300  # added to a square that is divided by
_STEPS = ("step", "dual_step", "transfer_step", "constraint_step")


@dataclass(frozen=True)
class CoupledPrimalDual(Algorithm):
    """Condat's and Vũ's iteration for Σ_i (A_i x_i − b_i) ∈ K. Agents send only their prices.

    Each agent keeps a price p_i, the multiplier with its sign turned, and a transfer y_i, what its
    neighbours take over of its part. Then the coupling is A_i x_i − b_i + y_i ∈ K with Σ y_i = 0::

        x⁺ = prox_τr(x − τ (g − Aᵀp + Cᵀθ)),    y⁺ = y + η L p
        p⁺ = projection on the dual of K (p − σ (A (2x⁺ − x) − b + 2y⁺ − y))
        θ⁺ = projection on the polar of K_i (θ + κ (C (2x⁺ − x) − c))

    θ is the ``multiplier`` of the agents' own constraints C_i x_i − c_i ∈ K_i, if any. It converges
    for 1/τ_i > L_i / 2 + ‖A_i‖² / (1/σ_i − 2η d_i) + κ_i ‖C_i‖². Source: Condat (2013), Vũ (2013).

    Parameters
    ----------
    step : float or array_like, optional
        τ, for all agents or for each; by default 1 / (L_i + ω ‖A_i‖ + ω ‖C_i‖).
    dual_step : float or array_like, optional
        σ; by default 0.99 / (‖A_i‖ / ω + 2η d_i).
    transfer_step : float, optional
        η; by default 1 / (4ω √(λ₂ d)), for the Laplacian's λ₂ and the mean degree d.
    constraint_step : float or array_like, optional
        κ; by default 0.99 ω / ‖C_i‖.
    penalty : float, optional
        ω. A larger one moves the prices faster, and x more slowly.
    scaled : bool, optional
        Whether it runs in units that give the data a size of about 1, with
        `Agents.preconditioners` on the steps. By default so if no step is given.
    adaptive : bool, optional
        Whether each agent adds to 1/τ_i the curvature that it meets as it moves, in place of the
        bound L_i. By default so if no ``step`` is given and the cost is not quadratic.

    Examples
    --------
    Two generators with the costs x² and 2x² meet a demand of 3, at a price of 4:

    >>> import networkx as nx
    >>> import discrete
    >>> from dynsys import Network, Problem, cones, costs
    >>> balance = cones.Constraint([[[1.0]], [[1.0]]], [[3.0], [0.0]], cones.Zero(1))
    >>> problem = Problem(costs.Quadratic([[2.0], [4.0]]), coupling=balance)
    >>> result = discrete.solve(problem, Network(nx.path_graph(2)), discrete.CoupledPrimalDual())
    >>> print(result.x.ravel().round(4), result.prices.round(4))
    [2. 1.] [4.]
    """

    step: PerAgent | None = None
    _: KW_ONLY
    dual_step: PerAgent | None = None
    transfer_step: float | None = None
    constraint_step: PerAgent | None = None
    penalty: float = 1.0
    scaled: bool | None = None
    adaptive: bool | None = None

    needs = Needs(
        weights="undirected",
        links="fixed",
        regularizer=True,
        constraint=True,
        own_steps=True,
        coupling=True,
    )
    searched = "penalty"

    def start(self, agents: Agents, x: Value) -> State:
        x = agents.prox(x, VANISHING_STEP)  # an entry that is fixed takes no step later
        nothing = 0 * agents.coupling_residual(x)
        state = {"x": x, "price": nothing, "transfer": nothing}
        if agents.has_constraint:
            state["multiplier"] = 0 * agents.residual(x)
        if self.adaptive:
            state |= {"_gradient": agents.gradient(x), "_curvature": agents.constant(1.0)}
        return state

    def update(
        self, agents: Agents, x: Value, price: Value, transfer: Value, **others: Value
    ) -> State:
        factors = agents.preconditioners(scaled=bool(self.scaled))
        tau: float | Floats | Value = chosen(self.step)
        if self.adaptive:
            tau = 1 / (others["_curvature"] + 1 / tau)
        slope = others["_gradient"] if self.adaptive else agents.gradient(x)
        slope = slope - agents.coupling_adjoint(price)
        if agents.has_constraint:
            slope = slope + agents.adjoint(others["multiplier"])
        new = agents.prox(x - tau * (factors.x * slope), tau * factors.prox)
        reflected = 2 * new - x
        passed = chosen(self.transfer_step) * (agents.laplacian(price) / factors.coupling)
        excess = agents.coupling_residual(reflected) + transfer + 2 * passed
        lowered = price - chosen(self.dual_step) * (factors.coupling * excess)
        state = {"x": new, "price": -agents.coupling_polar(-lowered), "transfer": transfer + passed}
        if agents.has_constraint:
            ascent = chosen(self.constraint_step) * (
                factors.constraint * agents.residual(reflected)
            )
            state["multiplier"] = agents.polar(others["multiplier"] + ascent)
        if self.adaptive:
            state["_gradient"] = agents.gradient(new)
            change, move = state["_gradient"] - others["_gradient"], new - x
            moved = (move * move / (factors.x + _NO_MOVE)).sum() + _NO_MOVE
            met = ((factors.x * change * change).sum() / moved) ** 0.5
            state["_curvature"] = met.clip(_REMEMBERED * others["_curvature"])
        return state

    def defaults(self, known: Constants) -> dict[str, Any]:
        given, m = self.settings, known.network.agents
        scaled = all(given[name] is None for name in _STEPS) if self.scaled is None else self.scaled
        sizes, omega = known.coupled(scaled=scaled), as_number(self.penalty, "penalty")
        adaptive = self.adaptive
        if adaptive is None:
            adaptive = self.step is None and sizes.is_curvature_measurable
        lipschitz = np.zeros(m) if adaptive else sizes.lipschitz
        norms = sizes.coupling_norms + sizes.constraint_norms
        typical = norms[norms > 0].mean() if norms.any() else 1.0
        weights = np.full(m, omega)
        if self.step is not None:  # then ω is what that step leaves
            left = 1 / per_agent(self.step, m, "step") - lipschitz / 2
            weights = np.where((left > 0) & (norms > 0), left / np.maximum(norms, _NO_MOVE), omega)
        # At this η the network's slowest mode decays as fast as the mean of the prices.
        eta = typical / (
            4 * np.median(weights) * np.sqrt(known.connectivity * known.degrees.mean())
        )
        if self.dual_step is not None:  # the network and the agent each get half of 1/σ
            room = 1 / per_agent(self.dual_step, m, "dual_step")
            eta = min(eta, (room / (4 * known.degrees)).min())
        eta = self.transfer_step or float(eta)
        network = 2 * eta * known.degrees
        sigma = SHARE_OF_STRICT_BOUND / (sizes.coupling_norms / weights + network)
        own = np.where(sizes.constraint_norms > 0, sizes.constraint_norms, 1.0)
        found = {
            "dual_step": sigma,
            "transfer_step": eta,
            "constraint_step": SHARE_OF_STRICT_BOUND * weights / own,
            "scaled": scaled,
            "adaptive": adaptive,
        }
        done = self.replace(**{key: found[key] for key in found if given[key] is None})
        taken = lipschitz + _taken_by_rows(done, known) / SHARE_OF_STRICT_BOUND
        usable = (taken > 0) & (taken < np.inf)
        return found | {"step": 1 / np.where(usable, taken, omega * typical)}

    def largest_step(self, known: Constants) -> Floats:
        lipschitz = 0.0 if self.adaptive else known.coupled(scaled=bool(self.scaled)).lipschitz
        return 1 / np.maximum(lipschitz / 2 + _taken_by_rows(self, known), _NO_MOVE)

    def doubts(self, known: Constants) -> Iterator[str]:
        if (_left_for_the_coupling(self, known) <= 0).any():
            yield "dual_step · transfer_step below 1 / (2 d_i), for each agent's degree d_i"

    def _safer(self, known: Constants) -> "CoupledPrimalDual | None":
        """The measured curvature has no proof, and L_i has."""
        if not self.adaptive:
            return None
        lipschitz = known.coupled(scaled=bool(self.scaled)).lipschitz
        return self.replace(step=1 / (1 / chosen(self.step) + lipschitz), adaptive=False)


def _left_for_the_coupling(steps: CoupledPrimalDual, known: Constants) -> Floats:
    """1/σ_i − 2η d_i."""
    sigma = per_agent(steps.dual_step, known.network.agents, "dual_step")
    return np.asarray(1 / sigma - 2 * chosen(steps.transfer_step) * known.degrees)


def _taken_by_rows(steps: CoupledPrimalDual, known: Constants) -> Floats:
    """What the coupling and the constraints take of 1/τ_i."""
    sizes, left = known.coupled(scaled=bool(steps.scaled)), _left_for_the_coupling(steps, known)
    kappa = per_agent(steps.constraint_step, known.network.agents, "constraint_step")
    coupling = sizes.coupling_norms**2 / np.where(left > 0, left, np.inf)
    return np.asarray(coupling + kappa * sizes.constraint_norms**2)
