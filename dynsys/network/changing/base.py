"""What every model of changing links shares."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from dynsys.arguments import Ints, Seed, as_count
from dynsys.errors import InputError
from dynsys.jit.draws import as_key
from dynsys.network import matrices
from dynsys.network.changing.spec import Draw, LinkModel
from dynsys.network.network import Network, require_network
from dynsys.network.weights import Stochasticity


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

    _shown = ""

    def __init__(self, network: Network) -> None:
        self.network = require_network(network)
        self.agents = network.agents

    @cached_property
    def spec(self) -> LinkModel:
        """Internal: what a run needs of these links."""
        weights = self.network.spec
        return LinkModel(
            self.network, weights.rule, weights.step, weights.stochastic, weights.directed
        )

    def _drawn_by(
        self, function: Callable[..., None], *data: Any, memory: bool = False
    ) -> LinkModel:
        """The model in which a `Draw` takes the rows of ``network.edges`` up and down."""
        model, network = self.spec, self.network
        require_unsigned(network)
        rule, step, stochastic = model.rule, model.step, model.stochastic
        if not stochastic.symmetric or rule.endswith("-stochastic"):
            by_rows = stochastic.rows and rule != "column-stochastic"
            stochastic = Stochasticity(by_rows, not by_rows, False)
        if rule == "given":
            rule, step = ("laplacian", 1.0) if stochastic.rows else ("column-stochastic", None)
        draw = Draw(function, data, len(network.edges), edge_of_entry(network), memory)
        return model._replace(rule=rule, step=step, stochastic=stochastic, draw=draw)

    def snapshot(self, k: int = 0, *, seed: Seed = None) -> Network:
        """Return the network of one round; its ``weights`` are W_k.

        Parameters
        ----------
        k : int, optional
            The round, from zero.
        seed : int or numpy.random.Generator, optional
            The seed of the run.
        """
        whole, model = self.network, self.spec
        if model.draw is None:
            return whole
        up = model.draw.sample(as_count(k, "k", minimum=0), as_key(seed), self.agents)[0]
        strengths = whole.adjacency.data * up[model.draw.link_of_entry]
        live = matrices.with_values(whole.adjacency, strengths)
        network = Network.from_adjacency(
            live, nodes=whole.nodes, weights=model.rule, step=model.step
        )
        network.positions = whole.positions
        return network

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.network!r}{self._shown})"


def require_unsigned(network: Network) -> None:
    """Without some of the others, a negative weight on a link makes averaging unstable."""
    if network.spec.signs is not None:
        raise InputError("Links with negative weights must be fixed. Use weights='metropolis'.")


def edge_of_entry(network: Network) -> Ints:
    """For each stored entry of the adjacency matrix, its row in ``network.edges``."""
    matrix, m = network.adjacency, network.agents
    receiver, sender = matrices.rows_of(matrix).astype(np.int64), matrix.indices.astype(np.int64)
    if not network.is_directed:
        sender, receiver = np.minimum(sender, receiver), np.maximum(sender, receiver)
    first, second = network.edges.T
    return np.asarray(np.searchsorted(first * m + second, sender * m + receiver))


def as_links(network: object) -> Links:
    """Return a model of links as it is, and a fixed network as one."""
    return network if isinstance(network, Links) else Links(require_network(network))
