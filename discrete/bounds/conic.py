"""The errors of DPDA-S and DPDA-D, after Aybat and Yazdandoost Hamedani (2016).

All bounds come from the paper's inequality (6). For the running average x̄ after k iterations, and
any multipliers θ of the constraints and λ of consensus, it gives

    k (Lagrangian(x̄, θ, λ) − Φ*) ≤ H(θ, λ),

where H is quadratic in ‖θ_i‖ and ‖λ‖. At a saddle point's (θ*, λ*) the left side is not negative.
So multipliers of twice their norms bound the objective error. Adding a vector of length ρ along
one residual to θ* or to λ* bounds that residual by H / ρk, for which the best ρ is taken.
"""

import math
import sys
from collections.abc import Iterable
from itertools import islice
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import splu

from discrete.algorithms.dpda import DPDAD, DPDAS
from discrete.bounds.assumptions import (
    ROUNDING,
    as_iterations,
    as_start,
    require_fixed,
    settings_of_run,
)
from discrete.bounds.averaging import Remainder, remainders
from discrete.bounds.saddle import SaddlePoint, saddle_point
from discrete.engine.local_problem import no_constraint
from dynsys.arguments import Floats, as_number, listing, per_agent
from dynsys.errors import InputError
from dynsys.network.changing.base import Links, as_links
from dynsys.network.network import Network
from dynsys.problems.constraint import norm_by_agent
from dynsys.problems.problem import Problem, require_problem

Metric = Literal["average_objective_error", "average_infeasibility", "average_consensus_error"]

#: A solution that lies on the ball may be found outside it by this share; CVXPY is no more exact.
_SOLVER_ERROR = 1e-7


def dpdas_error(
    problem: Problem,
    network: Network | Links,
    algorithm: DPDAS,
    iterations: ArrayLike,
    *,
    x0: ArrayLike | None = None,
    metric: Metric = "average_objective_error",
) -> Floats:
    """Return a bound on DPDA-S's ``run[metric]``, an error of the running average, as Θ / k.

    With Δ_i = x*_i − x₀_i, and M such that MᵀM is the Laplacian, let::

        H(t) = Σ_i (‖Δ_i‖² / 2τ_i + t ‖θ*_i‖ ‖A_i Δ_i‖ + t² ‖θ*_i‖² / 2κ_i)
               + t² ‖λ*‖² / 2γ − γ ‖M x₀‖² / 2

    For m agents, and the Laplacian's second eigenvalue λ₂, Θ is::

        average_objective_error    H(2)
        average_infeasibility      (√Σ_i (‖θ*_i‖ / κ_i + ‖A_i Δ_i‖)² + √(2 H(1) / min κ_i)) / √m
        average_consensus_error    (‖λ*‖ / γ + √(2 H(1) / γ)) / √(m λ₂)

    H(2) is the theorem's Θ₁, derived again from the paper's inequality (6), which gives
    2 ‖θ*_i‖ ‖A_i Δ_i‖ in place of half of the printed 4 ‖θ*_i‖² / κ_i. The theorem bounds the two
    residuals only in a sum weighted by the multipliers, which may be zero; their own constants are
    derived from (6) too. With constraints, private components or unlike regularizers, CVXPY finds
    the multipliers θ* and λ*. Source: Aybat and Yazdandoost Hamedani (2016), theorem 2.2.

    Parameters
    ----------
    problem : Problem
        Smooth convex costs, with any regularizers, constraints and private components.
    network : Network
        A fixed, undirected network.
    algorithm : DPDAS
        As given to `solve`, with (1/τ_i − L_i − 2γ d_i) / κ_i ≥ σ²_max(A_i), as the defaults have.
        The run must not use batches.
    iterations : int or array_like
        k, such as ``run.iteration``.
    x0 : array_like, optional
        The start, for all agents or for each; zero by default.
    metric : {"average_objective_error", "average_infeasibility", "average_consensus_error"}
        What to bound, by the name under which a run records it; by default the first.

    Returns
    -------
    ndarray
        The bound, in the shape of ``iterations``. It is infinite at k = 0.

    Raises
    ------
    InputError
        If an assumption does not hold. The message names it.

    Examples
    --------
    >>> import discrete, dynsys
    >>> problem = dynsys.examples.lasso(10, seed=0)
    >>> network = dynsys.graphs.random_edges(10, density=0.5, seed=0)
    >>> run = discrete.solve(problem, network, discrete.DPDAS())
    >>> bound = discrete.bounds.dpdas_error(problem, network, discrete.DPDAS(), run.iteration)
    >>> print((run["average_objective_error"] <= bound).all())
    True
    """
    k, problem, links = as_iterations(iterations), require_problem(problem), as_links(network)
    _require_choices(algorithm, DPDAS, metric)
    require_fixed(links)
    steps = _steps_of(problem, settings_of_run(problem, links, algorithm))
    graph, gamma = links.network, steps.gamma
    _require_steps(problem, steps, 2 * gamma * graph.laplacian.diagonal(), "2γ d_i")
    start, saddle = as_start(x0, problem), saddle_point(problem)
    shared = start[:, : saddle.mu.shape[1]]
    apart = np.vdot(shared, graph.laplacian @ shared)  # ‖M x₀‖²
    consensus = _ConsensusTerms(-gamma * apart / 2, 0.0, 1 / (2 * gamma))
    own = _agent_terms(problem, steps, saddle, start)
    theta = _constant(metric, own, consensus, _edge_multiplier_norm(graph, saddle.mu))
    if metric == "average_consensus_error" and graph.agents > 1:
        theta = theta / np.sqrt(graph.algebraic_connectivity)
    return _per_iteration(theta, k)


def dpdad_error(
    problem: Problem,
    network: Network | Links,
    algorithm: DPDAD,
    iterations: ArrayLike,
    *,
    x0: ArrayLike | None = None,
    metric: Metric = "average_objective_error",
) -> Floats:
    """Return a bound on DPDA-D's ``run[metric]``, an error of the running average, as Θ(k) / k.

    With Δ_i = x*_i − x₀_i, and the agents' mean start x̄₀, let::

        H(t) = Σ_i (‖Δ_i‖² / 2τ_i + t ‖θ*_i‖ ‖A_i Δ_i‖ + t² ‖θ*_i‖² / 2κ_i)
               + t ‖λ*‖ ‖x₀ − x̄₀‖ + t² ‖λ*‖² / 2γ + Σ_{l ≤ k} ε_l(t ‖λ*‖)

    The objective error is at most H(2) / k, with H(2) in place of the theorem's Θ₂ + Θ₃(k). The two
    residuals follow from H(1) as in `dpdas_error`. ε_l is the price of inexact averaging in
    iteration l, and has a finite sum. If that iteration's rounds multiply by 11ᵀ/m + E, then::

        ε(n) = (‖E‖ n S + λ_max(EᵀE − (E + Eᵀ)/2) S²) / γ          without a radius
        ε(n) = e (n + ‖λ*‖ + √(2γ H(1))) + γ e² / 2                with one, B
        e    = min(‖E‖ S / γ, 2B √m)
        S    = ‖λ*‖ + √(2 H(1) / (1/γ − max_i 1 / (1/τ_i − κ_i σ²_max(A_i))))

    H(1) is that of the iteration before. On fixed symmetric weights, the first line is replaced by
    a sharper one, mode by mode. These constants are derived from the paper's inequality (6), and
    are not the printed ones, which need bounded domains and take the worst case of lemma 3.1 for
    ‖E‖. The bound is still far above a run if the rounds mix slowly, most of all on a sequence of
    networks; a lower ``root`` brings it down. Source: Aybat and Yazdandoost Hamedani (2016),
    theorem 3.2.

    Parameters
    ----------
    problem, iterations, x0, metric
        As for `dpdas_error`.
    network : Network or links.Sequence
        With doubly stochastic weights. Links that fail at random are not covered. Unless the
        weights are fixed and symmetric, their products are formed as dense matrices.
    algorithm : DPDAD
        As given to `solve`, with (1/τ_i − L_i − γ) / κ_i > σ²_max(A_i), as the defaults have. A
        ball, if it has one, must hold the solution. The run must not use batches.

    Returns
    -------
    ndarray
        The bound, in the shape of ``iterations``. It is infinite at k = 0, and where it overflows.

    Raises
    ------
    InputError
        If an assumption does not hold. The message names it.

    Examples
    --------
    >>> import discrete, dynsys
    >>> problem = dynsys.examples.lasso(10, seed=0)
    >>> graphs = [dynsys.graphs.random_edges(10, density=0.5, seed=seed) for seed in range(3)]
    >>> links = dynsys.links.Sequence(graphs)
    >>> run = discrete.solve(problem, links, discrete.DPDAD(), 300)
    >>> bound = discrete.bounds.dpdad_error(problem, links, discrete.DPDAD(), run.iteration)
    >>> print((run["average_objective_error"] <= bound).all())
    True
    """
    k, problem, links = as_iterations(iterations), require_problem(problem), as_links(network)
    _require_choices(algorithm, DPDAD, metric)
    settings = settings_of_run(problem, links, algorithm)
    steps = _steps_of(problem, settings)
    root = as_number(settings["root"], "root")
    radius = as_number(settings["radius"], "radius", sign="positive", infinite=True)
    if root < 1:
        raise InputError(f"The bound needs root ≥ 1, got {root:g}.")
    _require_steps(problem, steps, steps.gamma, "γ", strictly=True)
    of_iterations = islice(remainders(links, root), int(min(k.max(initial=0), sys.maxsize)))
    start, saddle = as_start(x0, problem), saddle_point(problem)
    _require_in_ball(saddle, radius)
    shared = start[:, : saddle.mu.shape[1]]
    apart = float(np.linalg.norm(shared - shared.mean(axis=0)))
    own = _agent_terms(problem, steps, saddle, start)
    multiplier = float(np.linalg.norm(saddle.mu))
    exact = _ConsensusTerms(0.0, apart, 1 / (2 * steps.gamma))
    table = _with_inexact_averages(exact, of_iterations, own, multiplier, steps, radius)
    consensus = _ConsensusTerms(*table[:, np.minimum(k, table.shape[1] - 1).astype(np.int64)])
    with np.errstate(over="ignore"):
        return _per_iteration(_constant(metric, own, consensus, multiplier), k)


class _Steps(NamedTuple):
    """τ_i, κ_i and γ, and what the constraint leaves of 1/τ_i: 1/τ_i − κ_i σ²_max(A_i)."""

    tau: Floats
    kappa: Floats
    gamma: float
    room: Floats


class _AgentTerms(NamedTuple):
    """The part of H that sums over the agents."""

    #: Σ ‖Δ_i‖² / 2τ_i.
    distance: float
    #: ‖θ*_i‖, and ‖A_i Δ_i‖.
    theta: Floats
    moved: Floats
    #: κ_i; infinite for an agent without a constraint, which has no θ_i.
    kappa: Floats

    def at(self, t: float) -> float:
        """For multipliers of t times the norms of the θ*_i."""
        theta = t * self.theta
        return self.distance + float(theta @ self.moved + (theta**2 / (2 * self.kappa)).sum())


class _ConsensusTerms(NamedTuple):
    """The rest of H, a polynomial in ‖λ‖. Its coefficients may be arrays along the iterations."""

    constant: float | Floats
    linear: float | Floats
    quadratic: float | Floats

    def at(self, norm: float) -> float | Floats:
        """For a multiplier of this norm."""
        return self.constant + norm * (self.linear + norm * self.quadratic)


def _require_choices(algorithm: object, kind: type, metric: str) -> None:
    if type(algorithm) is not kind:  # a subclass may have another update
        raise InputError(f"The bound is for discrete.{kind.__name__}(), got {algorithm!r:.60}.")
    if metric not in get_args(Metric):
        raise InputError(f"metric must be one of {listing(get_args(Metric))}; got {metric!r:.60}.")


def _steps_of(problem: Problem, settings: dict[str, Floats]) -> _Steps:
    tau = per_agent(settings["step"], problem.agents, "step")
    kappa = per_agent(settings["dual_step"], problem.agents, "dual_step")
    sigma = problem.constraint.spec.norms() if problem.constraint else 0.0
    return _Steps(tau, kappa, as_number(settings["penalty"], "penalty"), 1 / tau - kappa * sigma**2)


def _require_steps(
    problem: Problem, steps: _Steps, taken: float | Floats, symbol: str, *, strictly: bool = False
) -> None:
    """Conditions (10) and (23). ``taken`` is what consensus takes of 1/τ_i."""
    spare = steps.tau * (steps.room - problem.cost.lipschitz - taken)  # as a share of 1/τ_i
    worst = spare.argmin()
    if spare[worst] < (ROUNDING if strictly else -ROUNDING):
        limit = steps.tau[worst] / (1 - spare[worst])
        raise InputError(
            f"The bound needs steps below 1 / (L_i + {symbol} + κ_i σ²_max(A_i)). For agent "
            f"{worst} that is {limit:.4g}, but its step is {steps.tau[worst]:.4g}."
        )


def _require_in_ball(saddle: SaddlePoint, radius: float) -> None:
    size = np.linalg.norm(saddle.x[0, : saddle.mu.shape[1]])
    if size > radius * (1 + _SOLVER_ERROR):
        raise InputError(
            f"The bound needs a ball that holds the solution, whose norm is {size:.4g}, but radius "
            f"is {radius:g}."
        )


def _agent_terms(
    problem: Problem, steps: _Steps, saddle: SaddlePoint, start: Floats
) -> _AgentTerms:
    delta = saddle.x - start
    distance = float(((delta**2).sum(axis=1) / (2 * steps.tau)).sum())
    rows = (problem.constraint or no_constraint(problem)).spec
    moved = norm_by_agent(rows.offsets, rows.matrix() @ delta.ravel())
    kappa = np.where(np.diff(rows.offsets) > 0, steps.kappa, np.inf)
    return _AgentTerms(distance, saddle.theta_norms, moved, kappa)


def _edge_multiplier_norm(network: Network, mu: Floats) -> float:
    """The least ‖λ‖ with Mᵀλ = μ, which is √(μᵀ Ω⁺ μ)."""
    if network.agents == 1:
        return 0.0
    # The μ_i sum to zero, so agent 0 can be held at zero. That makes the Laplacian invertible.
    potentials = splu(network.laplacian[1:, 1:].tocsc()).solve(mu[1:])
    return math.sqrt(max(np.vdot(mu[1:], potentials), 0.0))


def _with_inexact_averages(
    exact: _ConsensusTerms,
    of_iterations: Iterable[Remainder],
    own: _AgentTerms,
    multiplier: float,
    steps: _Steps,
    radius: float,
) -> Floats:
    """The three coefficients after 0, 1, … iterations, in columns. The last holds from then on.

    In the norm in which the method never moves away from a saddle point, half the squared
    distance from it is at most H(1). That bounds the next multiplier, and so the next error.
    """
    gamma, at_saddle = steps.gamma, own.at(1.0)
    # How far the multiplier of consensus can move, squared, per squared distance in that norm.
    reach = 1 / (1 / gamma - 1 / float(steps.room.min()))
    across_ball = 2 * radius * math.sqrt(len(own.theta))
    constant, linear, quadratic = map(float, exact)
    table = [(constant, linear, quadratic)]
    for remainder in of_iterations:
        squared = 2 * (at_saddle + constant + multiplier * (linear + multiplier * quadratic))
        size = multiplier + math.sqrt(reach * squared)
        if radius < math.inf:
            error = min(remainder.norm * size / gamma, across_ball)
            constant += error * (multiplier + math.sqrt(gamma * squared) + gamma * error / 2)
            linear += error
        else:
            constant += remainder.growing * size * size / gamma
            linear += remainder.mixed * size / gamma
            quadratic += remainder.settled / gamma
        if not math.isfinite(constant + linear):
            table.append((math.inf, 0.0, quadratic))
            break
        table.append((constant, linear, quadratic))
    return np.array(table).T


def _constant(
    metric: Metric, own: _AgentTerms, consensus: _ConsensusTerms, multiplier: float
) -> float | Floats:
    """k times the bound. ``multiplier`` is ‖λ*‖."""
    if metric == "average_objective_error":
        return np.maximum(own.at(2.0) + consensus.at(2 * multiplier), 0.0)
    # A step of ρ from the saddle point makes H at most at_saddle + slope ρ + curvature ρ².
    at_saddle = np.maximum(own.at(1.0) + consensus.at(multiplier), 0.0)
    slope: float | Floats
    if metric == "average_infeasibility":
        if np.isinf(own.kappa).all():
            return 0.0
        slope = float(np.linalg.norm(own.theta / own.kappa + own.moved))
        curvature = 1 / (2 * own.kappa.min())
    else:
        slope = consensus.linear + 2 * multiplier * consensus.quadratic
        curvature = consensus.quadratic
    of_all: Floats = slope + 2 * np.sqrt(curvature * at_saddle)
    return of_all / math.sqrt(len(own.theta))  # a run records root mean squares


def _per_iteration(constant: float | Floats, k: Floats) -> Floats:
    """Before the first iteration there is no average to bound."""
    bound: Floats = np.divide(constant, k, out=np.full(k.shape, np.inf), where=k > 0)
    return bound[()]
