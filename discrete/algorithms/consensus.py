"""Agreeing on an average. These take None for the problem."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from discrete.algorithms.base import Algorithm, Needs, State
from discrete.engine.agents import Agents
from discrete.engine.local_work import Samples
from discrete.engine.values import Value
from dynsys.arguments import Floats, as_floats


@dataclass(frozen=True)
class AverageConsensus(Algorithm):
    """``x⁺ = W x``: every agent tends to the mean of the rows of ``x0``."""

    needs = Needs(cost=False, messages=("equally late", "silent"))

    def update(self, agents: Agents, x: Value) -> State:
        return {"x": agents.mix(x)}


@dataclass(frozen=True)
class PushSum(Algorithm):
    """Average consensus on any strongly connected digraph.

    ::

        u⁺ = C u,    v⁺ = C v,    x⁺ = u⁺ / v⁺,    u₀ = x₀,    v₀ = 1

    C is column-stochastic. Source: Kempe, Dobra and Gehrke (2003).
    """

    needs = Needs(weights="any", cost=False, messages=("late",))

    def start(self, agents: Agents, x: Value) -> State:
        return {"x": x, "_u": x, "_v": agents.constant(1.0)}

    def update(self, agents: Agents, x: Value, _u: Value, _v: Value) -> State:
        u, v = agents.push(_u), agents.push(_v)
        return {"x": u / v, "_u": u, "_v": v}


@dataclass(frozen=True, repr=False)
class DynamicAverageConsensus(Algorithm):
    """``x⁺ = W x + u(k + 1) − u(k)`` from x₀ = u(0): every agent tracks the mean of u.

    The mean of x is the mean of u throughout, so the consensus error is the tracking error.
    Source: Zhu and Martínez (2010).

    Parameters
    ----------
    reference : callable or array_like, shape (times, agents) or (times, agents, d)
        u: ``reference(k)`` with a row for each agent, or samples, of which the last holds.
    """

    reference: Samples

    needs = Needs(cost=False, messages=("equally late", "silent"))
    _unmeasured = ("objective", "distance")

    def start(self, agents: Agents, x: Value) -> State:
        u = agents.signal(self.reference)
        return {"x": u, "u": u}

    def update(self, agents: Agents, x: Value, u: Value) -> State:
        new = agents.signal(self.reference)
        return {"x": agents.mix(x) + new - u, "u": new}

    def _averaged(self, x0: Any, state: Mapping[str, Floats]) -> Any:
        u = self.reference
        return u(0) if callable(u) else as_floats(u, "reference")[0]

    def __repr__(self) -> str:
        shown = self.reference if callable(self.reference) else f"<{np.shape(self.reference)}>"
        return f"DynamicAverageConsensus({shown})"
