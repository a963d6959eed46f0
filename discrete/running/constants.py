"""What is known of a problem and a network before the run, for choosing steps."""

import weakref
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from discrete.engine.share import Share
from dynsys.arguments import Floats
from dynsys.network.changing.base import Links
from dynsys.network.matrices import with_values
from dynsys.network.network import Network
from dynsys.network.spectrum import DENSE, second_smallest_eigenvalue
from dynsys.network.weights import link_weights, mixing_matrix

_EIGENVALUES_UP_TO = 5000  # agents; beyond that they would cost more than most runs
_HESSIAN_UP_TO = 500
_SAMPLED_ROUNDS = 24
_remembered: "weakref.WeakKeyDictionary[Any, dict[str, Any]]" = weakref.WeakKeyDictionary()


class Constants:
    """The facts that `Algorithm.defaults` and `Algorithm.largest_step` may use.

    Each is computed when first asked for. Arrays are in the network's order.

    Attributes
    ----------
    network : Network
        All the links.
    changing : bool
        Whether links come and go.
    uptime : float
        The share of rounds in which a link is up.
    """

    def __init__(self, share: Share, links: Links) -> None:
        self._share, self._links = share, links
        self.network: Network = links.network
        self.changing, self.uptime = links._draw is not None, links._uptime
        #: The chance that a link which is down comes up.
        self._renewal = min(links._uptime, 1 / links._outage)
        self._exact = self.network.agents <= _EIGENVALUES_UP_TO
        self._memory = _remembered.setdefault(links if self.changing else self.network, {})

    def __repr__(self) -> str:
        return f"<Constants of {self._share.given!r} on {self._links!r}>"

    def _everyone(self, own: Floats) -> Floats:
        return self._share.to_caller(self._share.layout.agents, own, whole=True)

    @cached_property
    def lipschitz(self) -> Floats:
        """L_i. An agent whose cost is linear, or not smooth, gets the mean of the others, or 1."""
        given = self._everyone(self._share.problem.cost.lipschitz)
        usable = (given > 0) & (given < np.inf)
        return np.where(usable, given, given[usable].mean() if usable.any() else 1.0)

    @cached_property
    def strong_convexity(self) -> Floats:
        """μ_i."""
        return self._everyone(self._share.problem.cost.strong_convexity)

    @cached_property
    def smooth(self) -> bool:
        """Whether every gradient is Lipschitz."""
        return not self._share.team.total(self._share.problem.cost._is_rough)

    @cached_property
    def curvature(self) -> float:
        """An estimate of the least curvature of the mean cost, from its Hessian at the origin."""
        cost, typical = self._share.problem.cost, float(self.lipschitz.mean())
        if cost.dimension > _HESSIAN_UP_TO or not self.smooth:
            return max(float(self.strong_convexity.mean()), typical / 100)
        hessian = self._share.team.total(cost._hessian(np.zeros(cost.dimension)))
        values = np.linalg.eigvalsh(hessian) / self.network.agents
        positive = values[values > 1e-9 * typical]
        return float(positive[0]) if positive.size else typical / 100

    @cached_property
    def degrees(self) -> Floats:
        """The total strength of each agent's links; 1 for an agent that is alone."""
        total = self.network.adjacency.sum(axis=1)
        return np.where(total > 0, total, 1.0)

    @cached_property
    def constraint_norms(self) -> Floats:
        """σ_max(A_i) of the constraints; zero without."""
        constraint = self._share.problem.constraint
        return self._everyone(constraint._norms) if constraint else np.zeros(self.network.agents)

    @cached_property
    def _stiffness(self) -> float:
        """A gradient per unit of x: the mean L_i, or more if constraints must hold back a slope."""
        problem, least = self._share.problem, float(self.lipschitz.mean())
        if problem.constraint is None or not self.constraint_norms.any():
            return least
        slope = self._everyone(np.linalg.norm(problem.cost.gradient(0.0), axis=1)).mean()
        offset = self._everyone(problem.constraint._per_agent_norm(problem.constraint._b)).mean()
        return max(least, slope * self.constraint_norms.mean() / offset / 4) if offset else least

    def _kept(self, name: str) -> Any:
        if name not in self._memory:
            self._memory[name] = getattr(self, f"_find_{name}")()
        return self._memory[name]

    @property
    def smallest_eigenvalue(self) -> float:
        """λ_min(W); the least of some rounds if links change, a lower bound on a large network."""
        return float(self._kept("smallest"))

    @property
    def gap(self) -> float:
        """1 − |λ₂| of the mean W, leaving negative eigenvalues aside; 1 on a large network."""
        return float(self._kept("gap"))

    @property
    def _connectivity(self) -> float:
        """λ₂ of the mean Laplacian; the mean degree on a large network."""
        known = self._exact and self.network.algebraic_connectivity * self.uptime
        return float(known or self.degrees.mean())

    def _balanced_step(self, gap: float) -> float:
        """The step at which descent is as fast as a dual variable whose consensus has this gap."""
        return float(np.sqrt(gap / (self.curvature * self.lipschitz.mean())))

    @cached_property
    def _samples(self) -> list[Network]:
        return [self._links.snapshot(k, seed=0) for k in range(_SAMPLED_ROUNDS * self.changing)]

    def _find_smallest(self) -> float:
        network = self.network
        if self._exact:
            few = self._samples[: _SAMPLED_ROUNDS if network.agents <= DENSE else 2]
            return min(each.smallest_weight_eigenvalue for each in (network, *few))
        values = link_weights(network.adjacency, network.rule, network._step)
        return 1 - 2 * float(with_values(network.adjacency, values).sum(axis=1).max())

    def _find_gap(self) -> float:
        network = self.network
        if not self._exact or network.agents == 1:
            return 1.0
        links = network.adjacency
        values = link_weights(links, network.rule, network._step)
        if self.changing:
            # Links that are up weigh more when others are down.
            sent = np.mean([network.agents - each.weights.trace() for each in self._samples])
            values = values * (sent / values.sum() or self.uptime or 1.0)
        mean = with_values(links, values)
        mean = (mean + mean.T) / 2
        return second_smallest_eigenvalue((sparse.diags_array(mean.sum(axis=1)) - mean).tocsr())

    @property
    def _imbalance(self) -> float:
        """The largest ratio between an agent's share of what is pushed and an equal share."""
        return float(self._kept("imbalance"))

    def _find_imbalance(self) -> float:
        if self._links._stochastic[1] and self._links._stochastic[0]:
            return 1.0
        rounds = self._samples or [self.network]
        pushes = [_stochastic(each, 1, "column-stochastic") for each in rounds]
        share, worst = np.ones(self.network.agents), 1.0
        for k in range(100):
            share = pushes[k % len(pushes)] @ share
            worst = max(worst, share.max(), 1 / share.min())
        return worst

    @property
    def _linked(self) -> float:
        """About the share of rounds in which an agent has a link up."""
        return float(self._kept("linked")) if self.changing else 1.0

    def _find_linked(self) -> float:
        return float(np.mean([each.degrees > 0 for each in self._samples]) or self.uptime or 1.0)

    @property
    def _damping(self) -> float:
        """The least (1 − |λ|)² / |1 − λ| over a digraph's modes; infinite if undirected.

        Gradient tracking is stable on a mode that turns if step · L is below about this.
        """
        return float(self._kept("damping")) if self._links._directed else np.inf

    def _find_damping(self) -> float:
        if self.network.agents > DENSE:
            return float(self.gap**1.5 / 2)
        least = 1.0
        for side, rule in enumerate(("row-stochastic", "column-stochastic")):
            modes = np.linalg.eigvals(_stochastic(self.network, side, rule).toarray())
            modes = 1 - self.uptime * (1 - modes[np.argsort(np.abs(1 - modes))[1:]])
            least = min(least, ((1 - np.abs(modes)) ** 2 / np.abs(1 - modes)).min(initial=1.0))
        return max(least, 1e-9)


def _stochastic(network: Network, side: int, rule: str) -> Any:
    """W if its rows (side 0) or columns (1) sum to one, else the matrix of a rule."""
    return network.weights if network._stochastic[side] else mixing_matrix(network.adjacency, rule)
