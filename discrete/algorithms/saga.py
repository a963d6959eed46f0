"""Gradient tracking on variance-reduced gradients."""

from dataclasses import dataclass

from discrete.algorithms.base import Needs, State, chosen
from discrete.algorithms.tracking import DIGing
from discrete.engine.agents import Agents
from discrete.engine.values import Value


@dataclass(frozen=True)
class GTSAGA(DIGing):
    """GT-SAGA: `DIGing` on batches, which still reaches the optimum with a constant step.

    ::

        x⁺ = W x − α y,    y⁺ = W y + g⁺ − g,    y₀ = g₀
        g_i = Σ_r m_r + n_i / b · Σ_{r in the batch} (∇ℓ_r(x_i) − m_r),    then m_r = ∇ℓ_r(x_i)

    The remembered gradients m_r start at zero, and take a number for each row. The batch has one
    row unless `solve` is given ``batch=``. Source: Xin, Khan and Kar (2020).

    Parameters
    ----------
    step : float or array_like, optional
        α; by default that of `DIGing`, with the expected smoothness of a batch for L.
    """

    needs = Needs(own_steps=True, rows=True)

    def start(self, agents: Agents, x: Value) -> State:
        g = agents.saga_gradient(x)
        return {"x": x, "y": g, "g": g}

    def update(self, agents: Agents, x: Value, y: Value, g: Value) -> State:
        x = agents.mix(x) - chosen(self.step) * y
        new = agents.saga_gradient(x)
        return {"x": x, "y": agents.mix(y) + new - g, "g": new}
