"""How far the rounds of consensus in each iteration of DPDA-D are from an exact average.

The q rounds of an iteration multiply by 11ᵀ/m + E. Where an exact average would make the
multiplier of consensus s, they make it s − E s. In the proof of the 1/k rate this leaves the
term ⟨E s, μ − s + E s⟩ / γ, for the multiplier μ with which the run is compared.
"""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import count
from typing import NamedTuple

import numpy as np

from discrete.bounds.assumptions import require_mixing
from discrete.engine.messages import turns_of
from dynsys.errors import InputError
from dynsys.network.changing.base import Links
from dynsys.network.changing.sequence import period_of
from dynsys.network.network import Network

#: An ‖E‖ below this is lost in the rounding of the average itself, even over many iterations.
_NEGLIGIBLE = 1e-20


class Remainder(NamedTuple):
    """⟨E s, μ − s + E s⟩ ≤ settled ‖μ‖² + mixed ‖μ‖ ‖s‖ + growing ‖s‖², and the norm of E."""

    norm: float
    settled: float
    mixed: float
    growing: float


def remainders(links: Links, root: float) -> Iterator[Remainder]:
    """Those of iterations 1, 2, …, with ⌈k^(1/root)⌉ rounds each, until all others are nil."""
    period = period_of(links.spec)
    if period is None:
        raise InputError(
            f"The bound needs links that are all up within a known time, but {links!r} leaves "
            "that to chance. It takes a fixed network, or a dynsys.links.Sequence."
        )
    if not links.spec.changing and links.spec.stochastic.symmetric:
        of_rounds = _of_symmetric(links.network)
    else:
        of_rounds = _of_products(links, period)
    rate = of_rounds(0, period).norm
    require_mixing(rate)
    return _by_iteration(cache(of_rounds), root, period, rate)


def _by_iteration(
    of_rounds: Callable[[int, int], Remainder], root: float, period: int, rate: float
) -> Iterator[Remainder]:
    """``rate`` is ‖E‖ over one whole period."""
    first = 0
    for k in count(1):
        rounds = turns_of(k ** (1 / root))
        whole_periods = max((rounds + 1) // period - 1, 0)  # wherever the rounds begin
        if rate**whole_periods < _NEGLIGIBLE:
            return
        yield of_rounds(first, rounds)
        first = (first + rounds) % period


def _of_symmetric(network: Network) -> Callable[[int, int], Remainder]:
    """Mode by mode. An eigenvalue e ≥ 0 of E adds at most e μ² / 4(1 − e), whatever s is."""
    rate = network.mixing_rate
    most_negative = max(-network.smallest_weight_eigenvalue, 0.0)

    def of_rounds(first: int, rounds: int) -> Remainder:
        norm = rate**rounds
        negative = most_negative**rounds if rounds % 2 else 0.0
        settled = norm / (4 * (1 - norm)) if norm < 1 else np.inf
        return Remainder(norm, settled, negative, negative * (1 + negative))

    return of_rounds


def _of_products(links: Links, period: int) -> Callable[[int, int], Remainder]:
    """From the dense product of the weights, over so many rounds from the ``first``."""
    factors = [links.snapshot(t).weights.toarray() - 1 / links.agents for t in range(period)]

    def of_rounds(first: int, rounds: int) -> Remainder:
        E = factors[first]
        for t in range(first + 1, first + rounds):
            E = factors[t % period] @ E
        norm = float(np.linalg.norm(E, 2))
        growing = float(np.linalg.eigvalsh(E.T @ E - (E + E.T) / 2)[-1])
        return Remainder(norm, 0.0, norm, max(growing, 0.0))

    return of_rounds
