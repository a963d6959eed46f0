"""Links that are up at random."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, as_floats, as_number, per_agent
from dynsys.errors import InputError
from dynsys.jit.draws import uniform
from dynsys.jit.kernels import kernel
from dynsys.network.changing.base import Links
from dynsys.network.network import Network


def _probabilities(p: ArrayLike, count: int, what: str) -> Floats:
    given = as_floats(p, "p", sign="non-negative")
    if given.shape not in ((), (count,)):
        raise InputError(f"p has shape {given.shape}; give one number, or {count}: one per {what}.")
    if (given > 1).any():
        raise InputError(f"p is a probability, from 0 to 1; got {given.max():g}.")
    return np.full(count, given)


def _mean(values: Floats) -> float:
    return float(values.mean()) if values.size else 1.0


class RandomLinks(Links):
    """In every round each link is up with probability p, independently of all else.

    Parameters
    ----------
    network : Network
        The links. An undirected one is up or down both ways at once.
    p : float or array_like
        The probability, for all links or for each row of ``network.edges``.

    Examples
    --------
    The agents find their mean although each link is down half of the time:

    >>> import networkx as nx
    >>> import discrete, dynsys
    >>> links = dynsys.RandomLinks(dynsys.Network(nx.cycle_graph(4)), 0.5)
    >>> run = discrete.solve(None, links, discrete.AverageConsensus(), x0=[1, 2, 3, 6], seed=0)
    >>> print(run.x.ravel().round(4))
    [3. 3. 3. 3.]
    """

    def __init__(self, network: Network, p: ArrayLike) -> None:
        super().__init__(network)
        chance = _probabilities(p, len(network.edges), "link")
        self.spec = self._drawn_by(_independent, chance)._replace(uptime=_mean(chance))
        self._shown = f", p={self.spec.uptime:.3g}"


@kernel
def _independent(data: Any, seed: int, k: int, up: Floats, awake: Floats) -> None:
    for link in range(up.size):
        up[link] = uniform(seed, k, link) < data[0][link]


class Bursty(Links):
    """Outages that last: each link is a two-state Markov chain (Gilbert, 1960).

    Parameters
    ----------
    network : Network
        The links.
    p : float
        The share of rounds in which a link is up.
    outage : float
        The mean length of an outage, in rounds.
    """

    def __init__(self, network: Network, p: float, *, outage: float) -> None:
        super().__init__(network)
        p = float(_probabilities(as_number(p, "p", sign="positive"), 1, "network")[0])
        outage = as_number(outage, "outage", sign="positive")
        if outage < (least := max(1.0, (1 - p) / p)):
            raise InputError(f"With p={p:g}, an outage lasts at least {least:g} rounds on average.")
        model = self._drawn_by(_markov, p, (1 - p) / p / outage, 1 / outage, memory=True)
        self.spec = model._replace(uptime=p, outage=outage)
        self._shown = f", p={p:g}, outage={outage:g}"


@kernel
def _markov(data: Any, seed: int, k: int, up: Floats, awake: Floats) -> None:
    share, fails, recovers = data
    for link in range(up.size):
        chance = share if k == 0 else 1.0 - fails if up[link] else recovers
        up[link] = uniform(seed, k, link) < chance


class Gossip(Links):
    """In every round one agent wakes, and talks with one neighbour chosen at random.

    Parameters
    ----------
    network : Network
        The links.
    rates : array_like, optional
        How often each agent wakes, relative to the others.

    Examples
    --------
    >>> import networkx as nx
    >>> import dynsys
    >>> links = dynsys.links.Gossip(dynsys.Network(nx.cycle_graph(6)))
    >>> [len(links.snapshot(k, seed=0).edges) for k in range(3)]
    [1, 1, 1]
    """

    def __init__(self, network: Network, *, rates: ArrayLike = 1.0) -> None:
        super().__init__(network)
        each = per_agent(rates, self.agents, "rates", sign="non-negative")
        each /= np.maximum(network.degrees, 1)
        chance = each[network.edges[:, 1] if network.is_directed else network.edges]
        total = np.cumsum(chance if network.is_directed else chance.sum(axis=1))
        if not (total.size and total[-1]):
            raise InputError("Gossip needs an agent with a neighbour and a rate above zero.")
        self.spec = self._drawn_by(_one_link, total / total[-1])._replace(uptime=1 / total.size)


@kernel
def _one_link(data: Any, seed: int, k: int, up: Floats, awake: Floats) -> None:
    (below,), drawn = data, uniform(seed, k, 0)
    up[0] = drawn <= below[0]
    for link in range(1, up.size):
        up[link] = below[link - 1] < drawn <= below[link]


class Waking(Links):
    """In every round each agent is awake with its own probability; a link needs both ends.

    Parameters
    ----------
    network : Network
        The links.
    p : float or array_like
        The probability of being awake, for all agents or for each.
    """

    def __init__(self, network: Network, p: ArrayLike) -> None:
        super().__init__(network)
        chance = _probabilities(p, self.agents, "agent")
        model = self._drawn_by(_both_ends, chance, np.array(network.edges, order="C"))
        self.spec = model._replace(uptime=_mean(chance[network.edges].prod(axis=1)), by_waking=True)
        self._shown = f", p={chance.mean():.3g}"


@kernel
def _both_ends(data: Any, seed: int, k: int, up: Floats, awake: Floats) -> None:
    chance, ends = data
    for i in range(awake.size):
        awake[i] = uniform(seed, k, i) < chance[i]
    for link in range(up.size):
        up[link] = awake[ends[link, 0]] * awake[ends[link, 1]]
