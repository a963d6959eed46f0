"""Which agents a process holds, and in what order.

Callers always see the network's order. Large networks are stored with neighbours close together,
and under MPI each process holds a run of that order. Each agent keeps its neighbours in the
network's order, so that sums, and with them the iterates, are the same in any layout.
"""

import weakref
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee

from discrete.engine.communicator import Communicator
from dynsys.arguments import Floats, Ints
from dynsys.errors import InputError
from dynsys.network.matrices import rows_of
from dynsys.network.network import Network
from dynsys.problems.routine import take_runs

_REORDERED_FROM = 30_000  # agents; below that their values stay in cache anyway
_ONE_EACH = np.zeros(0, np.int64)
_layouts: "weakref.WeakKeyDictionary[Network, Layout]" = weakref.WeakKeyDictionary()


@dataclass(eq=False)
class Space:
    """The agents, their links or their constraints' rows, as far as this process holds them."""

    name: str
    #: For each row held, its place among all of them.
    places: Ints
    total: int
    #: Where each agent's rows start, and those agents' places among all ``agents``.
    offsets: Ints
    owners: Ints
    agents: int
    ghosts: int = 0
    #: Fills the ghost rows of an array from the processes that own them.
    fetch: Callable[[Floats], None] | None = None

    @property
    def size(self) -> int:
        """The number of rows held."""
        return len(self.places)

    def own_part(self, array: Floats) -> Floats:
        """A number for each row held, from one for each agent or for each row."""
        if array.shape == (self.agents,):
            own = array[self.owners]
            return np.repeat(own, np.diff(self.offsets)) if self.offsets.size else own
        if array.shape != (self.total,):
            raise InputError(
                f"An update rule uses an array of shape {array.shape}; it needs one number, or "
                f"one per {self.name}: shape ({self.total},)."
            )
        return array[self.places]


def partition_of(network: Network, parts: int) -> list[Ints]:
    """The agents of each process, in the order of storage."""
    if parts > network.agents:
        raise InputError(f"{parts} processes are too many for {network.agents} agents.")
    order = np.arange(network.agents)
    if parts > 1 or network.agents >= _REORDERED_FROM:
        order = reverse_cuthill_mckee(network.adjacency, not network.is_directed).astype(np.int64)
    return np.array_split(order, parts)


def layout_of(network: Network, comm: Communicator) -> "Layout":
    """The layout of a run; a network keeps the one for a single process."""
    if comm.size > 1:
        return Layout(network, comm)
    if network not in _layouts:
        _layouts[network] = Layout(network, Communicator(None))
    return _layouts[network]


class Layout:
    """The adjacency rows of this process's agents, with columns that count its own rows."""

    def __init__(self, network: Network, comm: Communicator) -> None:
        matrix, m = network.adjacency, network.agents
        runs = partition_of(network, comm.size)
        self.matrix, self.comm, self.own = matrix, comm, runs[comm.rank]
        self.in_order = comm.size == 1 and m < _REORDERED_FROM
        self.offsets, entries = take_runs(matrix.indptr.astype(np.int64), self.own)
        self.entries: Ints = entries.astype(np.uint32 if matrix.nnz < 2**32 else np.uint64)
        del entries
        self._rank = np.repeat(np.arange(comm.size, dtype=np.int32), list(map(len, runs)))
        self._rank[np.concatenate(runs)] = self._rank.copy()
        self.agents = Space("agent", self.own, m, _ONE_EACH, self.own, m)
        self.columns = self._locate(self.agents, matrix.indices[self.entries], lambda j: j)
        #: The weights of fixed networks, by their kind.
        self.weights: dict[str, tuple[Floats, Floats]] = {}

    def _locate(self, space: Space, wanted: Ints, agent_of: Callable[[Ints], Any]) -> Ints:
        """The rows in which to find members of a space, which gains ghosts for those elsewhere."""
        place = np.zeros(space.total, np.uint32)
        place[space.places] = np.arange(space.size)
        if self.comm.size > 1:
            ghosts = np.unique(wanted[self._rank[agent_of(wanted)] != self.comm.rank])
            ghosts = ghosts[np.argsort(self._rank[agent_of(ghosts)], kind="stable")]
            place[ghosts] = space.size + np.arange(ghosts.size)
            space.ghosts = ghosts.size
            space.fetch = self.comm.halo(ghosts, self._rank[agent_of(ghosts)], place, space.size)
        return place[wanted]

    @cached_property
    def links(self) -> tuple[Space, Ints]:
        """The space with a row for each agent and neighbour, and the row of each one's reverse."""
        matrix, m = self.matrix, self.agents.total
        space = Space("link", self.entries, matrix.nnz, self.offsets, self.own, m)
        receiver = rows_of(matrix)
        reverse = np.argsort(matrix.indices, kind="stable")[self.entries]
        return space, self._locate(space, reverse, lambda entry: receiver[entry])
