"""The papers' bounds on steps and errors, as functions of their own symbols."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, as_floats, as_number
from dynsys.errors import InputError
from dynsys.network.network import Network, require_network
from dynsys.problems.problem import Problem, require_problem

__all__ = [
    "asyndgm_step",
    "augdgm_step",
    "dfbbs_random_step",
    "dgd_neighbourhood",
    "dgd_step",
    "heterogeneity",
    "idfbbs_step",
]


def _largest_lipschitz(problem: Problem) -> Any:
    return require_problem(problem).cost.lipschitz.max()


def dgd_step(problem: Problem, network: Network) -> float:
    """Return DGD's critical step (1 + λ_min(W)) / L_max (Yuan, Ling and Yin 2016, theorem 1).

    Parameters
    ----------
    problem : Problem
        A smooth problem.
    network : Network
        A network with symmetric weights.
    """
    least = require_network(network).smallest_weight_eigenvalue
    return float((1 + least) / _largest_lipschitz(problem))


def dgd_neighbourhood(problem: Problem, network: Network, step: float) -> float:
    """Return the O(α / (1 − β)) radius about the optimum that every agent of DGD ends within.

    It holds from x₀ = 0, for a strongly convex mean cost (Yuan, Ling and Yin 2016, theorem 3 and
    corollary 1).

    Parameters
    ----------
    problem : Problem
        A smooth problem whose costs each have a least value.
    network : Network
        A network with symmetric weights.
    step : float
        α, at most `dgd_step` and 1 / (mean μ_i + mean L_i).
    """
    cost, alpha = require_problem(problem).cost, as_number(step, "step", sign="positive")
    mu, mean, largest = cost.strong_convexity.mean(), cost.lipschitz.mean(), cost.lipschitz.max()
    if not mu:
        raise InputError("The bound needs strongly convex costs; add a ridge term.")
    if alpha > (limit := min(dgd_step(problem, network), 1 / (mu + mean))):
        raise InputError(f"The bound holds for a step up to {limit:.4g}, got {alpha:g}.")
    own_least = cost.value(cost.prox(0.0, 1e9 / largest))
    spread = np.sqrt(2 * largest * (cost.value(0.0) - own_least).sum()) / (1 - network.mixing_rate)
    c2 = mu * mean / (mu + mean)
    delta = c2 / (2 * (1 - alpha * c2))
    c4 = np.sqrt(alpha**3 * (alpha + 1 / delta)) * largest * spread
    return float(c4 / np.sqrt(alpha * c2 / 2) + alpha * spread)


def idfbbs_step(problem: Problem, network: Network) -> float:
    """Return ID-FBBS's bound λ_min(W) / L_max; zero unless W is positive definite.

    Parameters
    ----------
    problem : Problem
        A smooth problem.
    network : Network
        A network with symmetric weights.
    """
    least = require_network(network).smallest_weight_eigenvalue
    return float(least / _largest_lipschitz(problem)) if least > 1e-12 else 0.0


def dfbbs_random_step(
    strong_convexity: float, *, smallest: float = 0.0, largest: float = 1.0, share: float = 0.5
) -> float:
    """Return the γ above which D-FBBS converges on random links (Xu 2016, theorem 6.1).

    It is 2 (1 − μ)(1 − λ_min) / (m μ) + 2 λ_max / m.

    Parameters
    ----------
    strong_convexity : float
        m, the least of any agent's cost.
    smallest, largest : float, optional
        λ_min and λ_max over all W_k, within [0, 1].
    share : float, optional
        μ, between 0 and 1. The bound falls toward 2 λ_max / m as it nears 1.
    """
    m = as_number(strong_convexity, "strong_convexity", sign="positive")
    if not (0 <= smallest <= largest <= 1 and 0 < share < 1):
        raise InputError("The theorem needs 0 ≤ smallest ≤ largest ≤ 1 and 0 < share < 1.")
    return 2 * (1 - share) * (1 - smallest) / (m * share) + 2 * largest / m


def heterogeneity(steps: ArrayLike) -> float:
    """Return Δ_γ = ‖γ − γ̄‖ / ‖γ̄‖, the heterogeneity of the agents' steps.

    Parameters
    ----------
    steps : array_like
        γ_i.
    """
    gamma = as_floats(steps, "steps", sign="positive")
    return float(gamma.std() / gamma.mean())


def _symbols(mixing_rate: ArrayLike, heterogeneity: ArrayLike, lipschitz: float) -> tuple[Any, ...]:
    eta = as_floats(mixing_rate, "mixing_rate", sign="non-negative")
    if (eta > 1).any():
        raise InputError(f"mixing_rate is at most 1, got {eta.max():g}.")
    delta = as_floats(heterogeneity, "heterogeneity", sign="non-negative")
    return *np.broadcast_arrays(eta, delta), as_number(lipschitz, "lipschitz", sign="positive")


def augdgm_step(
    mixing_rate: ArrayLike, *, heterogeneity: ArrayLike = 0.0, lipschitz: float = 1.0
) -> Floats:
    """Return the bound on AugDGM's largest step for any convex costs (Xu 2016, section 5.4).

    Parameters
    ----------
    mixing_rate : float or array_like
        η, as ``network.mixing_rate``.
    heterogeneity : float or array_like, optional
        Δ_γ.
    lipschitz : float, optional
        L_max.
    """
    eta, delta, scale = _symbols(mixing_rate, heterogeneity, lipschitz)
    a = (1 - eta**2) * (1 - eta) * (1 + delta)
    b = 4 * eta * (eta**2 + 1) * delta**2 + (4 * eta**3 - 4 * eta**2 + 6 * eta + 2) * delta
    b, c = b + 4 * eta**3 + 5 * eta**2 - 4 * eta + 3, 2 * (1 - eta) ** 2
    root = 2 * c / (b + np.sqrt(np.maximum(b**2 - 4 * a * c, 0.0)))
    contraction = (1 - eta) ** 2 / ((1 + delta) * (2 * eta**3 + 2 * eta**2 - eta + 1))
    bound: Floats = np.minimum(np.minimum(root, contraction), (1 - eta) / (1 + delta)) / scale
    return bound


def asyndgm_step(
    mixing_rate: ArrayLike, *, heterogeneity: ArrayLike = 0.0, lipschitz: float = 1.0
) -> Floats:
    """Return the bound on AsynDGM's largest step (Xu 2016, section 6.4).

    The thesis gives a condition on β = γ_max L; this is the β at which it stops to hold.

    Parameters
    ----------
    mixing_rate : float or array_like
        η, the square root of the spectral radius of E[W_kᵀ W_k] − 11ᵀ/m.
    heterogeneity, lipschitz : optional
        As for `augdgm_step`.
    """
    eta, delta, scale = _symbols(mixing_rate, heterogeneity, lipschitz)
    low, high = np.zeros(eta.shape), (1 - eta) ** 2 / (3 + eta + delta * (1 - eta))
    for _ in range(60):
        beta = (low + high) / 2
        slack = 1 - eta - beta * (1 + delta)
        with np.errstate(all="ignore"):
            n = (1 - eta) * slack - 2 * (1 + eta) * beta
            b1 = (2 * delta * (1 + eta) + 2**0.5 * delta * (1 + delta) * (1 - eta)) / n
            d1 = (2 * (1 + delta) * beta + 2**0.5 * slack * delta) / n
            holds = 1 / beta - 1 > b1 + (beta * b1) ** 2 + d1 + beta * b1 * d1
        low, high = np.where(holds, beta, low), np.where(holds, high, beta)
    bound: Floats = low / scale
    return bound
