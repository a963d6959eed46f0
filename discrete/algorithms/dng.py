"""The distributed Nesterov gradient method."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from discrete.algorithms.base import Needs, NeedsDefinite, State, chosen
from discrete.algorithms.constants import Constants
from discrete.engine.agents import Agents
from discrete.engine.values import Value


@dataclass(frozen=True)
class DNG(NeedsDefinite):
    """The distributed Nesterov gradient method, D-NG.

    ::

        x⁺ = W y − c / (k + 1) ∇f(y),    y⁺ = x⁺ + k / (k + 3) (x⁺ − x)

    It needs W ≻ 0, and its error falls as log(k) / k. Source: Jakovetić, Xavier and Moura (2014),
    as Xu, Zhu, Soh and Xie (2016) use it.

    Parameters
    ----------
    step : float, optional
        c; by default 1 / (2 L_max).
    lazy : bool, optional
        Mix by (I + W) / 2. By default so if no step is given and λ_min(W) < 1/4.
    """

    step: float | None = None
    _: KW_ONLY
    lazy: bool | None = None

    needs = Needs(weights="symmetric", links="fixed")

    def start(self, agents: Agents, x: Value) -> State:
        return {"x": x, "y": x}

    def update(self, agents: Agents, x: Value, y: Value) -> State:
        c, k = chosen(self.step), agents.iteration
        new = y - self._disagreement(agents, y) - c / (k + 1) * agents.gradient(y)
        return {"x": new, "y": new + k / (k + 3) * (new - x)}

    def defaults(self, known: Constants) -> dict[str, Any]:
        return {"step": 0.5 / known.lipschitz.max(), "lazy": self._is_lazy(known)}
