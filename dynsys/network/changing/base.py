"""What every model of changing links shares."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dynsys.arguments import Floats, Ints, Seed, as_count
from dynsys.jit.draws import as_key
from dynsys.network import matrices
from dynsys.network.network import Network, require_network


class Draw(NamedTuple):
    """``function(data, seed, k, up, awake)`` fills in round k.

    ``up`` has the share of each link's strength that is there, and ``awake`` 1 or 0 for each
    agent. With ``memory`` the function reads ``up`` as round k − 1 left it.
    """

    function: Callable[..., None]
    data: tuple[Any, ...]
    memory: bool = False


class Links:
    """A network as each round finds it. The base class has every link up and every message exact.

    The weights W_k are rebuilt in every round from the links that are up, by the network's rule,
    so that they stay stochastic. The draws depend only on the seed and the round.

    Parameters
    ----------
    network : Network
        All the links that can ever be up.

    Attributes
    ----------
    network : Network
        As given.
    agents : int
        The number of agents.
    """

    _draw: Draw | None = None
    #: The deviation of noise on messages, and the grid to which they are rounded.
    _channel = (0.0, 0.0)
    #: Whether links are down only because agents sleep.
    _by_waking = False
    #: The share of rounds in which a link is up, on average.
    _uptime = 1.0
    #: How many rounds an outage lasts, where that is more than chance would have it.
    _outage = 1.0
    _shown = ""

    def __init__(self, network: Network) -> None:
        self.network = require_network(network)
        self.agents = network.agents

    @cached_property
    def _link(self) -> Ints:
        """For each stored entry of the adjacency matrix, its row in ``network.edges``."""
        matrix = self.network.adjacency
        hearer, teller = matrices.rows_of(matrix).astype(np.int64), matrix.indices.astype(np.int64)
        if not self.network.is_directed:
            teller, hearer = np.minimum(teller, hearer), np.maximum(teller, hearer)
        first, second = self.network.edges.T
        return np.asarray(
            np.searchsorted(first * self.agents + second, teller * self.agents + hearer)
        )

    @property
    def _links(self) -> int:
        return len(self.network.edges)

    @property
    def _stochastic(self) -> tuple[bool, bool, bool]:
        """Whether every W_k is row-stochastic, column-stochastic and symmetric."""
        rows, columns, symmetric = self.network._stochastic
        rule = self.network.rule
        if self._draw is None or (symmetric and not rule.endswith("-stochastic")):
            return rows, columns, symmetric
        by_rows = rows and rule != "column-stochastic"
        return by_rows, not by_rows, False

    @property
    def _directed(self) -> bool:
        return self.network.is_directed

    def _round(self, k: int, key: int) -> tuple[Floats, Floats]:
        """The links that are up, and the agents that are awake, in round k."""
        up, awake = np.ones(self._links), np.ones(self.agents)
        if self._draw is not None:
            function, data, memory = self._draw
            for past in range(0 if memory else k, k + 1):
                function(data, key, past, up, awake)
        return up, awake

    def snapshot(self, k: int = 0, *, seed: Seed = None) -> Network:
        """Return the network of one round; its ``weights`` are W_k.

        Parameters
        ----------
        k : int, optional
            The round, from zero.
        seed : int or numpy.random.Generator, optional
            The seed of the run.
        """
        whole = self.network
        if self._draw is None:
            return whole
        up = self._round(as_count(k, "k", minimum=0), as_key(seed))[0]
        live = matrices.with_values(whole.adjacency, whole.adjacency.data * up[self._link])
        rule, step = whole.rule, whole._step
        if rule == "given":
            rule, step = ("laplacian", 1.0) if self._stochastic[0] else ("column-stochastic", None)
        network = Network.from_adjacency(live, nodes=whole.nodes, weights=rule, step=step)
        network.positions = whole.positions
        return network

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.network!r}{self._shown})"


def as_links(network: object) -> Links:
    """Return a model of links as it is, and a fixed network as one."""
    return network if isinstance(network, Links) else Links(require_network(network))
