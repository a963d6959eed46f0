"""Gradient tracking on directed networks that need not be balanced."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from discrete.algorithms.base import Needs, PerAgent, State, chosen
from discrete.algorithms.constants import Constants
from discrete.algorithms.tracking import Tracking
from discrete.engine.agents import Agents
from discrete.engine.values import Value


class _Pushing(Tracking):
    _imbalance_power = 0.5

    def defaults(self, known: Constants) -> dict[str, Any]:
        step = min(super().defaults(known)["step"], 0.5 / known.lipschitz.max())
        return {"step": step / known.imbalance**self._imbalance_power}


@dataclass(frozen=True)
class PushPull(_Pushing):
    """Pull the estimates, and push the gradients.

    ::

        x⁺ = R (x − α y),    y⁺ = C y + g⁺ − g,    y₀ = g₀

    R is row-stochastic and C column-stochastic: the network's W where it is, else equal weights.
    Source: Pu, Shi, Xu and Nedić (2021).

    Parameters
    ----------
    step : float or array_like, optional
        α, for all agents or for each; by default as for `AugDGM`, and less the more unbalanced
        the network is.
    """

    step: PerAgent | None = None

    needs = Needs(weights="any", own_steps=True, messages=("late",))

    def update(self, agents: Agents, x: Value, y: Value, g: Value) -> State:
        x = agents.pull(x - chosen(self.step) * y)
        new = agents.gradient(x)
        return {"x": x, "y": agents.push(y) + new - g, "g": new}


@dataclass(frozen=True)
class PushDIGing(_Pushing):
    """`DIGing` over push-sum: an agent needs to know only its out-degree.

    ::

        u⁺ = C (u − α y),    v⁺ = C v,    x⁺ = u⁺ / v⁺,    y⁺ = C y + g⁺ − g,    v₀ = 1

    Source: Nedić, Olshevsky and Shi (2017).

    Parameters
    ----------
    step : float or array_like, optional
        α, as for `PushPull`.
    """

    step: PerAgent | None = None

    needs = Needs(weights="any", private=False, own_steps=True)
    _imbalance_power = 1.0  # an agent's step is in effect α / v_i

    def doubts(self, known: Constants) -> Iterator[str]:
        outages = known.recovery < known.uptime
        if known.changing and known.directed and (known.imbalance > 100 or outages):
            yield "every agent hearing often, or its weight v_i dwindles; PushPull is safer"

    def start(self, agents: Agents, x: Value) -> State:
        return super().start(agents, x) | {"_u": x, "_v": agents.constant(1.0)}

    def update(self, agents: Agents, x: Value, y: Value, g: Value, _u: Value, _v: Value) -> State:
        u, v = agents.push(_u - chosen(self.step) * y), agents.push(_v)
        x = u / v
        new = agents.gradient(x)
        return {"x": x, "y": agents.push(y) + new - g, "g": new, "_u": u, "_v": v}
