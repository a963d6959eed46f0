"""How code that sees only some of a problem's agents reaches the others, as under MPI."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dynsys.arguments import Floats

_MANTISSA_BITS = 53


class Ranks(NamedTuple):
    """By default there is one process, which holds all agents."""

    #: The sum over the processes. Its rounding depends on their number.
    total: Callable[[Any], Any] = lambda part: part
    #: From a row for each agent held, the rows of all agents in the network's order.
    gathered: Callable[[Floats], Floats] = lambda rows: rows


class ExactSum:
    """A sum whose every bit is the same in whatever order and groups its terms are added.

    Each term is cut into parts on fixed grids, so coarse that no sum of parts is rounded (Demmel
    and Nguyen, 2013). ``bound`` is at least any term's size, and ``count`` the number of terms.
    """

    def __init__(self, bound: float, count: int, shape: tuple[int, ...]) -> None:
        bits = _MANTISSA_BITS - 2 - count.bit_length()
        exponent = math.frexp(bound)[1]
        # Three levels keep more than the bits of a double, for up to 2^30 terms.
        self._grids = [math.ldexp(1.0, exponent - bits * level) for level in (1, 2, 3)]
        self._parts = np.zeros((len(self._grids), *shape))

    def add(self, terms: Floats) -> None:
        """Add terms that are stacked along the first axis."""
        for part, grid in zip(self._parts, self._grids, strict=True):
            rounded = np.rint(terms / grid) * grid
            part += rounded.sum(axis=0)
            terms = terms - rounded

    def value(self, ranks: Ranks) -> Floats:
        """The sum of what all processes have added."""
        high, middle, low = ranks.total(self._parts)
        return np.asarray(high + (middle + low))
