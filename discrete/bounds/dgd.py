"""The errors of decentralized gradient descent, in the symbols of Yuan, Ling and Yin (2016)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from discrete.algorithms.dgd import DGD, DSM
from discrete.bounds.assumptions import (
    ROUNDING,
    as_iterations,
    as_start,
    optimum_of,
    require_fixed,
    require_mixing,
    settings_of_run,
)
from discrete.bounds.steps import dgd_step
from dynsys.arguments import Floats, as_number
from dynsys.errors import InputError
from dynsys.network.changing.base import Links, as_links
from dynsys.network.network import Network
from dynsys.problems.cost import Cost
from dynsys.problems.problem import Problem, require_problem
from dynsys.problems.reference import LARGEST_HESSIAN

#: In units of 1 / L_max. A prox with so long a step ends near the least value of a cost.
_LONG_STEP = 1e9
#: Over that step a cost without a least value falls at its final slope all the way, and a logistic
#: cost on separable data for less than 1e-3 of its fall.
_MOST_FALL_AT_FINAL_SLOPE = 0.01
#: Enough for a condition number of about 1e8, as their number grows with its root.
_MOST_ACCELERATED_STEPS = 200_000
#: The share of its first slope that is left at DGD's limit; far less than the bound's slack.
_SLOPE_AT_LIMIT = 1e-8
_EPSILON = float(np.finfo(float).eps)


def dgd_objective_error(
    problem: Problem,
    network: Network | Links,
    algorithm: DGD | float,
    iterations: ArrayLike,
    *,
    x0: ArrayLike | None = None,
    at_mean: bool = False,
) -> Floats:
    """Return a bound on DGD's ``run["objective_error"]``, which falls as 1/k down to O(α).

    For m agents with convex costs, their mean x̄ after k iterations, and f = Σ f_i::

        f(x̄) − f*  ≤  m max(4C² r₀ / (4C² + k α r₀),  √2 C α L_max D / (1 − β))

        r₀ = (f(x₀) − f*) / m
        C  = (‖x₀ − x̃‖ + ‖x̃ − x*‖) / √m,    over the rows of all agents
        D² = 2 L_max Σ (f_i(x₀) − inf f_i)

    β is ``network.mixing_rate``, and x̃ the point at which DGD comes to rest, which is computed
    here. The theorem covers the iterations until the error reaches the second term; the recursion
    in its proof keeps the error below that term afterwards. A run records ``|Σ f_i(x_i) − f*|``, at
    each agent's own point, for which theorem 1 and lemma 2 add α D² / (1 − β). Source: Yuan, Ling
    and Yin (2016), theorem 4.

    Parameters
    ----------
    problem : Problem
        Smooth convex costs that are each bounded below, and no other terms.
    network : Network
        A fixed network with symmetric weights.
    algorithm : DGD or float
        The algorithm as given to `solve`, or its step α. The step is constant, and at most
        `dgd_step` and 1 / mean L_i. The run must not use batches.
    iterations : int or array_like
        k, such as ``run.iteration``.
    x0 : array_like, optional
        The start, the same for all agents; zero by default.
    at_mean : bool, optional
        Bound f(x̄) − f* instead, as the theorem does. A run records f(x̄) with
        ``metrics={"at_mean": lambda x: problem.objective(x.mean(axis=0))}``.

    Returns
    -------
    ndarray
        The bound, in the shape of ``iterations``.

    Raises
    ------
    InputError
        If an assumption does not hold. The message names it.

    Examples
    --------
    >>> import discrete, dynsys
    >>> problem = dynsys.examples.least_squares(10, seed=0)
    >>> network = dynsys.graphs.random_edges(10, density=0.5, seed=0)
    >>> run = discrete.solve(problem, network, discrete.DGD(0.001))
    >>> bound = discrete.bounds.dgd_objective_error(problem, network, 0.001, run.iteration)
    >>> print((run["objective_error"] <= bound).all())
    True
    """
    k = as_iterations(iterations)
    run = _checked_run(problem, network, algorithm, x0)
    _require_step(run, 1 / problem.cost.lipschitz.mean(), "1 / mean L_i")
    best, m, alpha = optimum_of(problem), problem.agents, run.alpha
    D = _gradient_bound(run)
    deviation = alpha * D / (1 - run.network.mixing_rate)
    rest = _resting_point(run, best.x)
    C = (np.linalg.norm(run.start - rest) + np.linalg.norm(rest - best.x)) / np.sqrt(m)
    r0 = max(problem.objective(run.start) - best.value, 0.0) / m
    rate = alpha * r0 / (4 * C**2) if C else 0.0
    floor = np.sqrt(2) * C * problem.cost.lipschitz.max() * deviation
    of_mean: Floats = m * np.maximum(r0 / (1 + rate * k), floor)
    return of_mean if at_mean else of_mean + D * deviation


def dgd_distance(
    problem: Problem,
    network: Network | Links,
    algorithm: DGD | float,
    iterations: ArrayLike,
    *,
    x0: ArrayLike | None = None,
    at_mean: bool = False,
) -> Floats:
    """Return a bound on DGD's ``run["distance"]``, which falls linearly down to O(α).

    It holds for every agent i after k iterations, and so for their root mean square::

        ‖x_i − x*‖  ≤  c₃^k ‖x₀ − x*‖ + c₄ / √(1 − c₃²) + α D / (1 − β)

        c₂  = μ L / (μ + L),    c₃² = 1 − α c₂ / 2
        c₄² = α³ (α + 2 (1 − α c₂) / c₂) L_max² D² / (1 − β)²
        D²  = 2 L_max Σ (f_i(x₀) − inf f_i)

    μ and L are the means of the μ_i and the L_i, and β is ``network.mixing_rate``. If the costs are
    quadratic and only their sum is strongly convex, μ is the least eigenvalue of their mean
    Hessian. From x₀ = 0 the bound tends to `dgd_neighbourhood`. Source: Yuan, Ling and Yin (2016),
    theorem 7 and corollary 9.

    Parameters
    ----------
    problem : Problem
        Smooth convex costs that are each bounded below, with a strongly convex mean, and no other
        terms.
    network, iterations, x0
        As for `dgd_objective_error`.
    algorithm : DGD or float
        The algorithm as given to `solve`, or its step α. The step is constant, and at most
        `dgd_step` and 1 / (μ + L). The run must not use batches.
    at_mean : bool, optional
        Bound the distance of the agents' mean instead, as theorem 7 does, without the last term.
        In a run its square is ``run["distance"]**2 - run["consensus_error"]**2``.

    Returns
    -------
    ndarray
        The bound, in the shape of ``iterations``.

    Raises
    ------
    InputError
        If an assumption does not hold. The message names it.

    Examples
    --------
    >>> import discrete, dynsys
    >>> problem = dynsys.examples.sensor_fusion(10, ridge=0.5, seed=0)
    >>> network = dynsys.graphs.random_edges(10, density=0.5, seed=0)
    >>> run = discrete.solve(problem, network, discrete.DGD(0.001))
    >>> bound = discrete.bounds.dgd_distance(problem, network, 0.001, run.iteration)
    >>> print((run["distance"] <= bound).all())
    True
    """
    k = as_iterations(iterations)
    run = _checked_run(problem, network, algorithm, x0)
    approach = _linear_approach(run)
    first = np.linalg.norm(run.start[0] - optimum_of(problem).x)
    of_mean: Floats = first * np.exp(k * approach.log_c3) + approach.floor
    return of_mean if at_mean else of_mean + approach.deviation


def dgd_neighbourhood(problem: Problem, network: Network, step: float) -> float:
    """Return the O(α / (1 − β)) radius about the optimum that every agent of DGD ends within.

    It is c₄ / √(1 − c₃²) + α D / (1 − β), the limit of `dgd_distance` from x₀ = 0. Source: Yuan,
    Ling and Yin (2016), theorem 7 and corollary 9.

    Parameters
    ----------
    problem : Problem
        Smooth convex costs that are each bounded below, with a strongly convex mean, and no other
        terms.
    network : Network
        A fixed network with symmetric weights.
    step : float
        α, at most `dgd_step` and 1 / (mean μ_i + mean L_i).

    Examples
    --------
    >>> import discrete, dynsys
    >>> problem = dynsys.examples.sensor_fusion(10, ridge=0.5, seed=0)
    >>> network = dynsys.graphs.random_edges(10, density=0.5, seed=0)
    >>> run = discrete.solve(problem, network, discrete.DGD(0.001), 10_000)
    >>> print(run["distance"][-1] < discrete.bounds.dgd_neighbourhood(problem, network, 0.001))
    True
    """
    approach = _linear_approach(_checked_run(problem, network, step, None))
    return approach.floor + approach.deviation


class _Run(NamedTuple):
    """A run that meets assumption 1, with a row of ``start`` for each agent."""

    problem: Problem
    network: Network
    alpha: float
    start: Floats


class _Approach(NamedTuple):
    """The terms of corollary 9."""

    log_c3: float
    #: Of the agents' mean from the optimum, and of an agent from that mean.
    floor: float
    deviation: float


def _checked_run(
    problem: Problem, network: Network | Links, algorithm: DGD | float, x0: ArrayLike | None
) -> _Run:
    problem, links = require_problem(problem), as_links(network)
    _require_costs_alone(problem)
    require_fixed(links)
    if not links.spec.stochastic.symmetric:
        raise InputError("The bound needs symmetric weights, on an undirected network.")
    settings = settings_of_run(problem, links, _as_constant_step(algorithm))
    require_mixing(links.network.mixing_rate)
    if not problem.cost.lipschitz.any():
        raise InputError("The bound needs costs that are bounded below and not all linear.")
    start = as_start(x0, problem)
    if (start != start[0]).any():
        raise InputError("The bound needs the same start for all agents, but x0's rows differ.")
    return _Run(problem, links.network, float(settings["step"]), start)


def _require_costs_alone(problem: Problem) -> None:
    others = {
        "a regularizer": problem.regularizer is not None,
        "a constraint": problem.constraint is not None,
        "a coupling": problem.coupling is not None,
        "private components": problem.private > 0,
    }
    for name, is_present in others.items():
        if is_present:
            raise InputError(f"The bound is for smooth costs alone, but the problem has {name}.")


def _as_constant_step(algorithm: DGD | float) -> DGD:
    if isinstance(algorithm, int | float | np.number | np.ndarray):
        return DGD(as_number(algorithm, "step", sign="positive"))
    # Any other subclass may have another update.
    if not isinstance(algorithm, DGD) or type(algorithm) not in (DGD, DSM):
        raise InputError(f"The bound is for discrete.DGD() or its step, got {algorithm!r:.60}.")
    if algorithm.decay:
        raise InputError(f"The bound needs a constant step, but decay is {algorithm.decay:g}.")
    return algorithm


def _require_step(run: _Run, own_limit: float, formula: str) -> None:
    limit = min(dgd_step(run.problem, run.network), own_limit)
    if run.alpha > limit * (1 + ROUNDING):
        raise InputError(
            f"The bound holds for a step up to {limit:.4g}, got {run.alpha:g}. That limit is the "
            f"lesser of dgd_step and {formula}."
        )


def _gradient_bound(run: _Run) -> float:
    """D of theorem 1, which the norm of the agents' stacked gradients never passes."""
    cost = run.problem.cost
    largest = cost.lipschitz.max()
    lowest = cost.prox(run.start, _LONG_STEP / largest)
    first = cost.value(run.start)
    fall = max((first - cost.value(lowest)).sum(), 0.0)
    at_final_slope = ((lowest - run.start) ** 2).sum(axis=1) * largest / _LONG_STEP
    rounding = _EPSILON * (np.abs(first).sum() + largest * (run.start**2).sum())
    if at_final_slope.sum() > _MOST_FALL_AT_FINAL_SLOPE * fall + rounding:
        raise InputError(
            "The bound needs each cost to be bounded below, but no least value was found for that "
            f"of agent {at_final_slope.argmax()}. A ridge term gives it one."
        )
    return float(np.sqrt(2 * largest * fall))


def _strong_convexity(cost: Cost) -> float:
    """A modulus of the mean cost."""
    mu = float(cost.strong_convexity.mean())
    if not mu and cost.spec.is_quadratic and cost.dimension <= LARGEST_HESSIAN:
        values = np.linalg.eigvalsh(cost.spec.hessian(np.zeros(cost.dimension))) / cost.agents
        mu = float(values[0]) if values[0] > ROUNDING * values[-1] else 0.0
    if not mu:
        raise InputError("The bound needs strongly convex costs; add a ridge term.")
    return mu


def _linear_approach(run: _Run) -> _Approach:
    cost, alpha = run.problem.cost, run.alpha
    mu, L = _strong_convexity(cost), cost.lipschitz.mean()
    _require_step(run, 1 / (mu + L), "1 / (μ + L), for the mean cost")
    deviation = alpha * _gradient_bound(run) / (1 - run.network.mixing_rate)
    c2 = mu * L / (mu + L)
    delta = c2 / (2 * (1 - alpha * c2))
    c4 = np.sqrt(alpha * (alpha + 1 / delta)) * cost.lipschitz.max() * deviation
    shrinkage = alpha * c2 / 2  # 1 − c₃²
    return _Approach(np.log1p(-shrinkage) / 2, float(c4 / np.sqrt(shrinkage)), float(deviation))


def _resting_point(run: _Run, optimum: Floats) -> Floats:
    """x̃, a minimizer of ξ(x) = xᵀ(I − W) x / 2 + α Σ f_i(x_i), on which DGD descends.

    By accelerated gradient steps with restarts (O'Donoghue and Candès, 2015).
    """
    cost, W = run.problem.cost, run.network.weights
    lipschitz = 1 - run.network.smallest_weight_eigenvalue + run.alpha * cost.lipschitz.max()
    x = ahead = np.tile(optimum, (cost.agents, 1))
    first_slope = run.alpha * np.linalg.norm(cost.gradient(x))
    age = 0
    for _ in range(_MOST_ACCELERATED_STEPS):
        slope = ahead - W @ ahead + run.alpha * cost.gradient(ahead)
        rounding = 100 * _EPSILON * np.linalg.norm(ahead)  # that of a long row of W
        if np.linalg.norm(slope) <= _SLOPE_AT_LIMIT * first_slope + rounding:
            return ahead
        new = ahead - slope / lipschitz
        is_uphill = np.vdot(slope, new - x) > 0
        age = 0 if is_uphill else age + 1
        ahead = new + age / (age + 3) * (new - x)
        x = new
    raise InputError(
        "The bound needs the point at which DGD comes to rest, and none was found. Scale the "
        "features alike, or add a ridge term."
    )
