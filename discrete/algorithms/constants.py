"""What is known of a problem and a network before the run, for choosing steps."""

import copy
import weakref
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from discrete.algorithms.curvature import curvature_at_optimum, hessian_at_origin
from discrete.engine.local_problem import LocalProblem
from dynsys.arguments import Floats, SparseMatrix
from dynsys.network.changing.base import Links
from dynsys.network.changing.sequence import period_of
from dynsys.network.matrices import with_values
from dynsys.network.network import Network
from dynsys.network.spectrum import DENSE, second_smallest_eigenvalue
from dynsys.network.weights import link_weights, mixing_matrix
from dynsys.problems.constraint import norm_by_agent

_MAX_AGENTS_FOR_EIGENVALUES = 5000  # beyond that they would cost more than most runs
_MAX_HESSIAN_DIMENSION = 500  # its eigenvalues take time as the cube of this
_SAMPLED_ROUNDS = 24  # of links that change; each costs an eigenvalue problem
_IMBALANCE_ROUNDS = 100  # about four passes over those samples
_ASSUMED_CONDITION_NUMBER = 100  # a guess, for a cost whose least curvature is not known
_caches: "weakref.WeakKeyDictionary[object, dict[str, float]]" = weakref.WeakKeyDictionary()


class CoupledConstants(NamedTuple):
    """What `Constants.coupled` returns."""

    lipschitz: Floats
    coupling_norms: Floats
    constraint_norms: Floats
    is_curvature_measurable: bool


class Constants:
    """The facts that `Algorithm.defaults` and `Algorithm.largest_step` may use.

    Each is computed when first asked for. Arrays are in the network's order.

    Attributes
    ----------
    network : Network
        All the links.
    changing, directed : bool
        Whether links come and go, and whether some are one-way.
    is_periodic : bool
        Whether the links are fixed, or come and go by a schedule and not by chance.
    uptime : float
        The share of rounds in which a link is up.
    recovery : float
        The chance that a link which is down comes up: min(uptime, 1 / mean outage).
    has_spectrum : bool
        Whether eigenvalues are computed, as they are up to 5,000 agents.
    protocol : NamedTuple
        Of the messages: the ``latest`` delay, the ``threshold``, and the components ``kept``.
    may_use_optimum : bool
        False under ``defaults="local"``.
    """

    def __init__(
        self,
        local: LocalProblem,
        links: Links,
        batch: int | None = None,
        may_use_optimum: bool = True,
    ) -> None:
        self._local, self._links, self._batch = local, links, batch
        self._cost, self._gathered = local.problem.spec.cost, local.gathered
        self.may_use_optimum = may_use_optimum
        self.network: Network = links.network
        model = links.spec
        self.changing, self.directed, self.uptime = model.changing, model.directed, model.uptime
        self.is_periodic = period_of(model) is not None
        self.protocol = model.protocol
        self.recovery = min(model.uptime, 1 / model.outage)
        self.has_spectrum = self.network.agents <= _MAX_AGENTS_FOR_EIGENVALUES
        self._cache = _caches.setdefault(links if self.changing else self.network, {})

    def __repr__(self) -> str:
        return f"<Constants of {self._local.given!r} on {self._links!r}>"

    @cached_property
    def lipschitz(self) -> Floats:
        """L_i. An agent whose cost is linear, or not smooth, gets the mean of the others, or 1.

        In `Algorithm.defaults` under batches of b from n rows, it is (1 − w) L_i + w n ℓ_i, with
        w = (n − b) / (b (n − 1)) and ℓ_i the largest Lipschitz constant of a single row.
        """
        if self._batch and (rows := self._cost.spec.rows):
            return _usable(self._gathered(rows.lipschitz(self._batch)))
        return _usable(self._gathered(self._cost.lipschitz))

    @cached_property
    def _typical(self) -> float:
        """L, the mean of `lipschitz`; less if that holds only across kinks."""
        if self._batch:
            return float(self.lipschitz.mean())
        return float(_usable(self._gathered(self._cost.spec.typical_curvature())).mean())

    @cached_property
    def strong_convexity(self) -> Floats:
        """μ_i."""
        return self._gathered(self._cost.strong_convexity)

    @cached_property
    def smooth(self) -> bool:
        """Whether every gradient is Lipschitz."""
        return all(self._local.comm.gather(self._cost.spec.is_smooth()))

    @cached_property
    def has_hessian(self) -> bool:
        """Whether the cost is smooth, not random, and has at most 500 components."""
        return (
            self.smooth and not self._is_random and self._cost.dimension <= _MAX_HESSIAN_DIMENSION
        )

    @cached_property
    def _is_random(self) -> bool:
        origin = np.zeros(self._cost.dimension)
        return any(self._local.comm.gather(self._cost.spec.is_random(origin)))

    @property
    def dimension(self) -> int:
        """The number of components of x that the agents share."""
        return self._local.problem.dimension - self._local.problem.private

    @cached_property
    def curvature(self) -> float:
        """An estimate of the least curvature of the mean cost, from its Hessian at the origin."""
        if not self.has_hessian:
            assumed = self._typical / _ASSUMED_CONDITION_NUMBER
            return max(float(self.strong_convexity.mean()), assumed)
        return self._least_curvature(hessian_at_origin(self._local))

    def at_optimum(self) -> Self:
        """Return the same with `lipschitz` and `curvature` measured at the centralized optimum.

        That is done for logistic and multinomial costs of up to 500 components, with one
        regularizer for all or none, and without batches. For any other, and under
        ``defaults="local"``, it returns itself. A run is marked if this changes its settings.
        """
        if self._batch or not (self.may_use_optimum and self.has_hessian):
            return self
        if (found := curvature_at_optimum(self._local, self.lipschitz)) is None:
            return self
        other: Self = copy.copy(self)
        other.lipschitz, other._typical = found.lipschitz, float(found.lipschitz.mean())
        other.curvature = float(np.float32(other._least_curvature(found.hessian)))
        return other

    def _least_curvature(self, hessian: Floats) -> float:
        typical = self._typical
        values = np.linalg.eigvalsh(hessian) / self.network.agents
        positive = values[values > 1e-9 * typical]
        return float(positive[0]) if positive.size else typical / _ASSUMED_CONDITION_NUMBER

    @cached_property
    def degrees(self) -> Floats:
        """The total strength of each agent's links; 1 for an agent that is alone."""
        total = self.network.adjacency.sum(axis=1)
        return np.where(total > 0, total, 1.0)

    @cached_property
    def constraint_norms(self) -> Floats:
        """σ_max(A_i) of the constraints; zero without."""
        constraint = self._local.problem.constraint
        return (
            self._gathered(constraint.spec.norms()) if constraint else np.zeros(self.network.agents)
        )

    @cached_property
    def gradient_scale(self) -> float:
        """max(L, ‖∇f_i(0)‖ σ_max(A_i) / 4‖b_i‖), each a mean over agents; L without constraints."""
        problem, least = self._local.problem, float(self.lipschitz.mean())
        if problem.constraint is None or not self.constraint_norms.any():
            return least
        slope = self._gathered(np.linalg.norm(self._cost.gradient(0.0), axis=1)).mean()
        rows = problem.constraint.spec
        offset = self._gathered(norm_by_agent(rows.offsets, rows.b)).mean()
        return max(least, slope * self.constraint_norms.mean() / offset / 4) if offset else least

    def coupled(self, *, scaled: bool = True) -> CoupledConstants:
        """Return the sizes of a coupled problem's data, in the units of `Agents.preconditioners`.

        They are ``lipschitz``, ``coupling_norms`` and ``constraint_norms``, the bounds L_i, ‖A_i‖
        and ‖C_i‖; and ``is_curvature_measurable``, whether the curvature differs from point to
        point, and two successive gradients show it.

        Parameters
        ----------
        scaled : bool, optional
            If not, they are in the problem's own units.
        """
        units, spec = self._local.units(scaled=scaled), self._cost.spec
        varies = not all(self._local.comm.gather(spec.is_quadratic))
        is_steady = not (self._is_random or self._batch or spec.moments)
        return CoupledConstants(
            self._gathered(units.lipschitz),
            self._gathered(units.coupling_norms),
            self._gathered(units.constraint_norms),
            varies and is_steady,
        )

    def _cached(self, find: Callable[[], float]) -> float:
        """A fact of the links alone, which later runs on them need not find again."""
        if find.__name__ not in self._cache:
            self._cache[find.__name__] = float(find())
        return self._cache[find.__name__]

    @property
    def smallest_eigenvalue(self) -> float:
        """λ_min(W); the least of some rounds if links change, a lower bound on a large network.

        Under `links.Delayed` it is 2 min w_ii − 1, which late messages can bring about.
        """
        is_late = "late" in self.protocol.effects
        return self._cached(self._find_lower_bound if is_late else self._find_smallest)

    @property
    def fastest_mode(self) -> float:
        """λ_max(I − W)."""
        return 1 - self._cached(self._find_smallest)

    @property
    def gap(self) -> float:
        """1 − |λ₂| of the mean W, leaving negative eigenvalues aside; 1 on a large network.

        Messages that are up to τ rounds late divide it by 1 + τ.
        """
        return self._cached(self._find_gap) / (1 + self.protocol.latest)

    @property
    def connectivity(self) -> float:
        """λ₂ of the mean Laplacian; the mean degree on a large network."""
        if self.has_spectrum and (mean := self.network.algebraic_connectivity * self.uptime):
            return float(mean)
        return float(self.degrees.mean())

    def balanced_step(self, gap: float) -> float:
        """Return α = √(gap / (μ L)), with μ the `curvature` and L the mean of `lipschitz`.

        At this step descent, at the rate α μ, is as fast as a dual variable, at gap / (α L).

        Parameters
        ----------
        gap : float
            The spectral gap of the mixing that the algorithm uses, such as ``known.gap / 2``.
        """
        return float(np.sqrt(gap / (self.curvature * self._typical)))

    @cached_property
    def _samples(self) -> list[Network]:
        if not self.changing:
            return []
        return [self._links.snapshot(k, seed=0) for k in range(_SAMPLED_ROUNDS)]

    def _find_smallest(self) -> float:
        network = self.network
        if self.has_spectrum:
            few = self._samples[: _SAMPLED_ROUNDS if network.agents <= DENSE else 2]
            # A sequence's given weights need not add up to a matrix that any round could have.
            is_possible = not few or network.weights.diagonal().min() >= 0
            rounds = [network, *few] if is_possible else few
            return min(each.smallest_weight_eigenvalue for each in rounds)
        return self._find_lower_bound()

    def _find_lower_bound(self) -> float:
        network = self.network
        values = link_weights(network.adjacency, network.rule, network.spec.step)
        return 1 - 2 * float(with_values(network.adjacency, values).sum(axis=1).max())

    def _find_gap(self) -> float:
        network = self.network
        if not self.has_spectrum or network.agents == 1:
            return 1.0
        links = network.adjacency
        values = link_weights(links, network.rule, network.spec.step)
        values = values if network.spec.signs is None else network.spec.signs * values
        if self.changing:
            # Links that are up weigh more when others are down.
            sent = np.mean([network.agents - each.weights.trace() for each in self._samples])
            values = values * (sent / values.sum() or self.uptime or 1.0)
        mean = with_values(links, values)
        mean = (mean + mean.T) / 2
        return second_smallest_eigenvalue((sparse.diags_array(mean.sum(axis=1)) - mean).tocsr())

    @property
    def mean_weights(self) -> tuple[Floats, Floats]:
        """Dense R and C of `Agents.pull` and `Agents.push`, with I for the share of time down."""
        still = (1 - self.uptime) * np.eye(self.network.agents)
        R = still + self.uptime * _stochastic(self.network, 0, "row-stochastic").toarray()
        C = still + self.uptime * _stochastic(self.network, 1, "column-stochastic").toarray()
        return R, C

    @property
    def imbalance(self) -> float:
        """max(v_i, 1 / v_i) over 100 rounds of v⁺ = C v from v = 1; 1 if W is doubly stochastic."""
        return self._cached(self._find_imbalance)

    def _find_imbalance(self) -> float:
        if self._links.spec.stochastic.doubly:
            return 1.0
        rounds = self._samples or [self.network]
        pushes = [_stochastic(each, 1, "column-stochastic") for each in rounds]
        v, worst = np.ones(self.network.agents), 1.0
        for k in range(_IMBALANCE_ROUNDS):
            v = pushes[k % len(pushes)] @ v
            worst = max(worst, v.max(), 1 / v.min())
        return worst

    @property
    def agent_uptime(self) -> float:
        """The share of rounds in which an agent has a link up, over 24 sampled rounds."""
        return self._cached(self._find_linked) if self.changing else 1.0

    def _find_linked(self) -> float:
        return float(np.mean([each.degrees > 0 for each in self._samples]) or self.uptime or 1.0)

    @property
    def mode_damping(self) -> float:
        """The least (1 − |λ|)² / |1 − λ| over a digraph's modes; infinite if undirected.

        Gradient tracking is stable on a complex mode λ of W if step · L is below about this.
        Above 400 agents it is estimated as gap^1.5 / 2.
        """
        return self._cached(self._find_damping) if self.directed else np.inf

    def _find_damping(self) -> float:
        if self.network.agents > DENSE:
            return float(self.gap**1.5 / 2)
        least = 1.0
        for side, rule in enumerate(("row-stochastic", "column-stochastic")):
            modes = np.linalg.eigvals(_stochastic(self.network, side, rule).toarray())
            modes = 1 - self.uptime * (1 - modes[np.argsort(np.abs(1 - modes))[1:]])
            least = min(least, ((1 - np.abs(modes)) ** 2 / np.abs(1 - modes)).min(initial=1.0))
        return max(least, 1e-9)


def _usable(curvatures: Floats) -> Floats:
    """With the mean of the others, or 1, for each that is zero or infinite."""
    usable = (curvatures > 0) & (curvatures < np.inf)
    return np.where(usable, curvatures, curvatures[usable].mean() if usable.any() else 1.0)


def _stochastic(network: Network, side: int, rule: str) -> SparseMatrix:
    """W if its rows (side 0) or columns (1) sum to one, else the matrix of a rule."""
    fits = network.spec.stochastic[side]
    return network.weights if fits else mixing_matrix(network.adjacency, rule)
