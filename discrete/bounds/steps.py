"""The papers' bounds on steps, as functions of their own symbols."""

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, as_floats, as_number
from dynsys.errors import InputError
from dynsys.network.network import Network, require_network
from dynsys.problems.problem import Problem, require_problem


def _largest_lipschitz(problem: Problem) -> np.float64:
    return np.float64(require_problem(problem).cost.lipschitz.max())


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


def idfbbs_step(problem: Problem, network: Network) -> float:
    """Return ID-FBBS's bound λ_min(W) / L_max; zero unless W is positive definite.

    Source: Xu, Zhu, Soh and Xie (2016), proposition 6.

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
    """Return Δ_γ = ‖γ − γ̄‖ / ‖γ̄‖, the heterogeneity of the steps (Xu 2016, definition 5.7).

    Parameters
    ----------
    steps : array_like
        γ_i.
    """
    gamma = as_floats(steps, "steps", sign="positive")
    return float(gamma.std() / gamma.mean())


def _symbols(
    mixing_rate: ArrayLike, heterogeneity: ArrayLike, lipschitz: float
) -> tuple[Floats, Floats, float]:
    eta = as_floats(mixing_rate, "mixing_rate", sign="non-negative")
    if (eta > 1).any():
        raise InputError(f"mixing_rate is at most 1, got {eta.max():g}.")
    delta = as_floats(heterogeneity, "heterogeneity", sign="non-negative")
    eta, delta = np.broadcast_arrays(eta, delta)
    return eta, delta, as_number(lipschitz, "lipschitz", sign="positive")


def augdgm_step(
    mixing_rate: ArrayLike, *, heterogeneity: ArrayLike = 0.0, lipschitz: float = 1.0
) -> Floats:
    """Return the bound on AugDGM's largest step for any convex costs (Xu 2016, theorem 5.2).

    It is the least of three bounds on β = γ_max L, divided by L::

        β < (1 − η) / (1 + Δ_γ)                             η' < 1, in lemma 5.7
        β < (1 − η)² / ((1 + Δ_γ)(2η³ + 2η² − η + 1))       ρ₁ρ₂ < 1, in lemma 5.7
        β < (b − √(b² − 4ac)) / 2a                          μ > 0, with a, b and c of (5.55)

    The last is the least. It is as printed; at nearly equal steps that is up to 1.7% above the β at
    which μ of (5.53) becomes zero.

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
    """Return the bound on AsynDGM's largest step (Xu 2016, theorem 6.2).

    The proof needs a₀ > 0 in (6.29), a condition on β = γ_max L. This is the step at which it
    ceases to hold.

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
