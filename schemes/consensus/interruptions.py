"""How links that keep switching hold up consensus, however high its gain.

Consensus can at best average within each connected group. A disagreement between groups stays
until links join them, and so a signal that changes faster than that is not shared.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from dynsys.arguments import Floats, Ints, SparseMatrix
from dynsys.network.matrices import with_values

#: A share of each link's strength, and the seconds for which that holds.
Slot = tuple[Floats, float]
_POWER_STEPS = 12  # towards the worst disagreement, of which an estimate will do


class Interruptions(NamedTuple):
    """The effect of switching on the pattern of disagreement that it holds up the most."""

    #: The share of that disagreement which lies between groups, at a typical time.
    share: float
    #: About how long it stays there.
    seconds: float
    #: The mean strength of a link, over its full one.
    links_up: float

    def fastest(self, margin: float) -> float:
        """The frequency ω of a signal of which 1/margin² stays unshared.

        That part is share · (ω seconds)² / (1 + (ω seconds)²).
        """
        excess = self.share * margin**2 - 1
        return 1 / (self.seconds * math.sqrt(excess)) if excess > 0 else math.inf


NEVER = Interruptions(0.0, 0.0, 1.0)


def interruptions(links: SparseMatrix, slots: Iterable[Slot]) -> Interruptions:
    """Estimate them from successive slots."""
    slots = list(slots)
    if not (slots and links.nnz):
        return NEVER
    groups = [_groups(links, shares) for shares, _ in slots]
    strengths, lengths = np.array([(shares.mean(), length) for shares, length in slots]).T
    weights = lengths / lengths.sum()
    links_up = float(weights @ strengths)
    if all(labels.max() == 0 for labels in groups):  # the network never splits
        return Interruptions(share=0.0, seconds=0.0, links_up=links_up)
    x: Floats = np.random.default_rng(0).standard_normal(links.shape[0])
    for _ in range(_POWER_STEPS):
        x = _mean_lag(x - x.mean(), groups, lengths)
        x /= np.linalg.norm(x)
    share = float(weights @ [x @ _averaged(x, each) for each in groups])
    seconds = float(x @ _mean_lag(x, groups, lengths)) / share
    return Interruptions(share, seconds, links_up)


def _groups(links: SparseMatrix, share: Floats) -> Ints:
    """For each agent, the number of its connected group."""
    live = with_values(links, share).copy()
    live.eliminate_zeros()
    return np.asarray(connected_components(live, directed=False)[1])


def _averaged(x: Floats, groups: Ints) -> Floats:
    """For each agent, the mean of x over its group."""
    return np.asarray((np.bincount(groups, x) / np.bincount(groups))[groups])


def _mean_lag(x: Floats, groups: list[Ints], lengths: Floats) -> Floats:
    """The mean disagreement of agents whose values grow at the rates x."""
    left: Floats = np.zeros(x.size)
    total = np.zeros(x.size)
    for each, length in zip(groups, lengths, strict=True):
        left = _averaged(left, each)
        added = length * _averaged(x, each)
        total += length * (left + added / 2)
        left += added
    return np.asarray(total / lengths.sum())
