"""Gradient tracking on directed networks that need not be balanced."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from discrete.algorithms.base import SHARE_OF_BOUND, Needs, PerAgent, State, chosen
from discrete.algorithms.constants import Constants
from discrete.algorithms.tracking import LinearForm, Tracking, mixed_descent_bound
from discrete.engine.agents import Agents
from discrete.engine.values import Value
from dynsys.arguments import Floats

#: Above this `Constants.imbalance`, PushDIGing's default is very slow or diverges. By trial.
_MAX_IMBALANCE = 100


class _Pushing(Tracking):
    def _longest_default(self, known: Constants) -> float:
        # W's most negative mode limits both, as it does AsynDGM. At −1 that bound would be zero.
        bound = mixed_descent_bound(known) if known.smallest_eigenvalue > -1 else 0.5
        limit = SHARE_OF_BOUND * bound / known.lipschitz.max()
        return float(min(super()._longest_default(known), limit))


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
        α, for all agents or for each; by default as for `AugDGM`.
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

    def _linear_form(self, R: Floats, C: Floats) -> LinearForm:
        balance = np.vstack([C - np.eye(len(C)), np.ones(len(C))])
        v = np.linalg.lstsq(balance, np.append(np.zeros(len(C)), len(C)))[0].clip(1e-12)
        return C * v / v[:, None], C / v[:, None], C, np.eye(len(C))

    def _imbalance(self, known: Constants) -> float:
        return known.imbalance

    def _longest_default(self, known: Constants) -> float:
        # An agent's step is in effect α / v_i, and v_i dwindles while it hears nothing.
        dwindled = 1 / (known.imbalance * known.lipschitz.max()) if known.changing else np.inf
        return min(super()._longest_default(known), dwindled)

    def doubts(self, known: Constants) -> Iterator[str]:
        if not (known.changing and known.directed):
            return
        outages = known.recovery < known.uptime
        if outages or known.imbalance > _MAX_IMBALANCE or _is_dwindling_unbounded(known):
            yield "every agent hearing often, or its weight v_i dwindles; PushPull is safer"

    def start(self, agents: Agents, x: Value) -> State:
        return super().start(agents, x) | {"_u": x, "_v": agents.constant(1.0)}

    def update(self, agents: Agents, x: Value, y: Value, g: Value, _u: Value, _v: Value) -> State:
        u, v = agents.push(_u - chosen(self.step) * y), agents.push(_v)
        x = u / v
        new = agents.gradient(x)
        return {"x": x, "y": agents.push(y) + new - g, "g": new, "_u": u, "_v": v}


def _is_dwindling_unbounded(known: Constants) -> bool:
    """Whether some 1 / v_i, which multiplies the step, has no finite mean on links that fail.

    With links up by chance p, an agent hears nothing in a round with the chance (1 − p)^(links in).
    That round multiplies 1 / v_i by 1 + p · (links out), in the mean.
    """
    if known.is_periodic:
        return False
    p, senders, receivers = known.uptime, *known.network.edges.T
    links_in = np.bincount(receivers, minlength=known.network.agents)
    links_out = np.bincount(senders, minlength=known.network.agents)
    return bool(((1 - p) ** links_in * (1 + p * links_out) >= 1).any())
