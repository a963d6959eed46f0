"""A given sequence of graphs."""

from collections.abc import Iterable
from functools import reduce
from typing import Any

import numpy as np

from dynsys.arguments import Floats, Seed, as_count, listing
from dynsys.errors import InputError
from dynsys.jit.kernels import kernel
from dynsys.network.changing.base import Links, require_unsigned
from dynsys.network.changing.spec import Draw, LinkModel
from dynsys.network.matrices import places_of, rows_of
from dynsys.network.network import Network, require_network, set_weights
from dynsys.network.weights import Stochasticity


def union_of(networks: Iterable[Network]) -> tuple[list[Network], Network, Floats]:
    """The networks in one order of agents, their union, and each one's share of its strengths."""
    members = [require_network(network) for network in networks]
    if not members:
        raise InputError("A sequence needs at least one network.")
    first = members[0]
    for k, member in enumerate(members):
        if set(member.nodes) != set(first.nodes):
            raise InputError(
                f"Network {k} has the agents {listing(member.nodes)}, but network 0 has "
                f"{listing(first.nodes)}. Keep an agent that is away as a node without links."
            )
        if tuple(member.nodes) != tuple(first.nodes):
            place = {node: i for i, node in enumerate(member.nodes)}
            order = [place[node] for node in first.nodes]
            links, W = (matrix[order][:, order] for matrix in (member.adjacency, member.weights))
            members[k] = Network.from_adjacency(links, nodes=first.nodes)
            set_weights(members[k], member.rule, member.spec.step, W)
    strongest = reduce(lambda a, b: a.maximum(b), (member.adjacency for member in members))
    union = Network.from_adjacency(strongest, nodes=first.nodes, weights="laplacian")
    union.positions, matrix = first.positions, union.adjacency
    shares = np.zeros((len(members), matrix.nnz))
    for share, member in zip(shares, members, strict=True):
        links = member.adjacency
        share[places_of(matrix, np.column_stack([rows_of(links), links.indices]))] = links.data
    return members, union, shares / matrix.data


class Sequence(Links):
    """Given networks, one for each round, over and over. Each keeps its own weights.

    Parameters
    ----------
    networks : iterable of Network
        Networks on the same agents. None needs to be connected, but their union does. If their
        rules differ, the weights also serve as the links' strengths.

    Examples
    --------
    Neither network is connected, but in turn they bring all agents to the mean:

    >>> import networkx as nx
    >>> import discrete, dynsys
    >>> left = dynsys.Network(nx.Graph({0: [1], 1: [], 2: []}))
    >>> right = dynsys.Network(nx.Graph({0: [], 1: [2], 2: []}))
    >>> links = dynsys.links.Sequence([left, right])
    >>> run = discrete.solve(None, links, discrete.AverageConsensus(), x0=[1, 2, 6])
    >>> print(run.x.ravel().round(4))
    [3. 3. 3.]
    """

    def __init__(self, networks: Iterable[Network]) -> None:
        given = [require_network(network) for network in networks]
        rules = {(member.rule, member.spec.step) for member in given if len(member.edges)}
        for member in given:
            require_unsigned(member)
        if len(rules) > 1:
            given = [Network.from_weights(member.weights, nodes=member.nodes) for member in given]
            rules = {("given", None)}
        self._members, union, shares = union_of(given)
        super().__init__(union)
        set_weights(union, *(rules.pop() if rules else ("metropolis", None)))
        weights = (self._members[0] if union.rule == "given" else union).spec
        always = np.all([member.spec.stochastic for member in self._members], axis=0)
        if not always[:2].any():
            raise InputError(
                "The networks have different weights: the rows of some sum to one, and the columns "
                "of others. Give all the same weights=."
            )
        entries = union.adjacency.nnz
        self.spec = LinkModel(
            union,
            weights.rule,
            weights.step,
            Stochasticity(*always.tolist()),
            directed=any(member.is_directed for member in self._members),
            draw=Draw(_listed, (shares,), entries, np.arange(entries)),
            uptime=float((shares > 0).mean()) if shares.size else 1.0,
        )
        self._shown = f", {len(shares)} rounds"

    def snapshot(self, k: int = 0, *, seed: Seed = None) -> Network:
        """Return the network of one round.

        Parameters
        ----------
        k : int, optional
            The round, from zero.
        seed : int or numpy.random.Generator, optional
            Not used.
        """
        return self._members[as_count(k, "k", minimum=0) % len(self._members)]


def period_of(links: LinkModel) -> int | None:
    """After how many rounds the same links are up again; None if that is left to chance."""
    if links.draw is None:
        return 1
    return len(links.draw.data[0]) if links.draw.function is _listed else None


@kernel
def _listed(data: Any, seed: int, k: int, up: Floats, awake: Floats) -> None:
    row = data[0][k % len(data[0])]
    for link in range(up.size):
        up[link] = row[link]
