"""Networks that switch in continuous time."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from functools import cache, cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from dynsys.arguments import (
    Floats,
    Ints,
    Outage,
    Seed,
    SparseMatrix,
    as_floats,
    as_number,
    as_outage,
)
from dynsys.blocks.block import Block
from dynsys.blocks.signal import Signal
from dynsys.blocks.slots import slot_ends
from dynsys.blocks.system import System
from dynsys.errors import InputError
from dynsys.jit.draws import as_key, slot_at
from dynsys.jit.kernels import kernel
from dynsys.network.changing.base import Links
from dynsys.network.changing.sequence import union_of
from dynsys.network.changing.spec import Draw
from dynsys.network.matrices import is_symmetric, rows_of, with_values
from dynsys.network.network import Network, require_network
from schemes.consensus.interruptions import Interruptions, Slot, interruptions

_MOST_OCCASIONAL = 8  # networks; a longer schedule counts as switching all the time
_SAMPLED_SLOTS = 500  # from which the effect of such switching is estimated


class SwitchingSpec(NamedTuple):
    """The pattern of the Laplacian, and blocks whose output ``_entries`` fills it.

    ``slots()`` yields typical slots if the switching goes on all the time, and ``interruptions()``
    tells how they hold up consensus. ``schedule`` has a row for each listed network, with its share
    of each strength in ``links``; it has none if the links are drawn. With ``drawn_one_way``, a
    draw may take a link down in one direction alone.
    """

    pattern: SparseMatrix
    sources: list[System]
    slots: Callable[[], Iterator[Slot]]
    interruptions: Callable[[], Interruptions]
    links: SparseMatrix
    schedule: Floats
    drawn_one_way: bool

    def is_undirected(self) -> bool:
        """Whether every link is always as strong one way as the other."""
        return not self.drawn_one_way and all(is_symmetric(member) for member in self._members())

    def require_balanced(self, nodes: Sequence[Hashable]) -> None:
        """Refuse links that would not always conserve sums."""
        if self.drawn_one_way and not is_symmetric(self.links):
            raise InputError(
                "A digraph that loses links at random does not stay balanced, as this scheme "
                "needs. Use an undirected network, or give balanced digraphs and their times to "
                "Switching."
            )
        for k, member in enumerate(self._members()):
            if not is_symmetric(member):
                network = Network.from_adjacency(member, nodes=nodes)
                network.require_balanced(f"Network {k} of a switching topology")

    def _members(self) -> Iterator[SparseMatrix]:
        rows = (shares for shares, _ in self.slots()) if self.drawn_one_way else self.schedule
        return (with_values(self.links, shares * self.links.data) for shares in rows)


class Switching:
    """A network that changes at given times. Any continuous scheme takes it for its network.

    No single network needs to be connected. An agent that has left is a node without links.

    Parameters
    ----------
    networks : iterable of Network
        Networks on the same agents. The toolkit's own schemes need them balanced.
    times : array_like
        When each takes over, in seconds, increasing. The first also holds before its time.

    Attributes
    ----------
    network : Network
        All the links that are ever up.

    Examples
    --------
    The last agent's link fails after 20 s, and the others then find their own mean:

    >>> import networkx as nx
    >>> import dynsys, schemes
    >>> links = schemes.Switching.outages(dynsys.Network(nx.path_graph(4)), {(2, 3): 20.0})
    >>> run = dynsys.simulate(schemes.PIConsensus(links, [1, 2, 3, 6]), 60.0)
    >>> print(run["y"][-1].round(3))
    [2. 2. 2. 6.]
    """

    _drawn_one_way = False

    def __init__(self, networks: Iterable[Network], times: ArrayLike) -> None:
        members, self.network, shares = union_of(networks)
        clock = as_floats(times, "times", ndim=1)
        if clock.size != len(members):
            raise InputError(
                f"There are {len(members)} networks and {clock.size} times; give the time at "
                "which each takes over, such as 0 for the first."
            )
        self._schedule(shares, clock, recurring=clock.size > _MOST_OCCASIONAL)

    def _schedule(self, shares: Floats, times: Floats, *, recurring: bool) -> None:
        # Occasional changes have no typical slots, and a single time gives none.
        self._slots = partial(_scheduled_slots, shares, times if recurring else times[:1])
        self._shown = f"{len(times) - 1} switches"
        self._shares: System = Signal("_shares", shares, times=times, interpolation="hold")

    @classmethod
    def outages(cls, network: Network, down: Mapping[tuple[Hashable, Hashable], Outage]) -> Self:
        """Take some links of a network down for a time.

        Parameters
        ----------
        network : Network
            The links when all are up.
        down : mapping
            For a pair of node labels, the time at which their link fails, or (failure, repair).
            On a directed network the pair is (sender, receiver), and the link back stays up.
        """
        self = cls._on(network)
        matrix = network.adjacency
        place = {node: i for i, node in enumerate(network.nodes)}
        rows = rows_of(matrix)
        outages = []
        for pair, when in down.items():
            ends = [place.get(node, -1) for node in pair]
            entries = np.isin(rows, ends) & np.isin(matrix.indices, ends)
            if network.is_directed:
                entries &= np.isin(matrix.indices, ends[:1])
            if len(ends) != 2 or not entries.any():
                raise InputError(f"The network has no link {pair!r}; see network.edges and .nodes.")
            start, end = as_outage(when, f"The outage of {pair!r}")
            outages.append((entries, start, end))
        changes = [t for _, start, end in outages for t in (start, end) if np.isfinite(t)]
        times = np.unique(changes or [0.0])
        # The schedule begins before the run and before any outage, with all links up.
        times = np.append(min(times[0], 0.0) - 1.0, times)
        shares = np.ones((times.size, matrix.nnz))
        for entries, start, end in outages:
            shares[np.ix_((start <= times) & (times < end), entries)] = 0.0
        self._schedule(shares, times, recurring=False)
        return self

    @classmethod
    def random(cls, links: Links, *, hold: float, seed: Seed = None) -> Self:
        """Drop links at random, with a new draw every ``hold`` seconds.

        Parameters
        ----------
        links : Links
            A model such as `dynsys.RandomLinks` or `dynsys.links.Bursty`. Slot k has the links of
            ``links.snapshot(k, seed=seed)``. The toolkit's own schemes need it undirected.
        hold : float
            The length of a slot, in seconds.
        seed : int or numpy.random.Generator, optional
            The seed.
        """
        refuse_discrete_messages(links)
        if not isinstance(links, Links) or links.spec.draw is None or any(links.spec.channel):
            raise InputError(
                f"links must come and go, as dynsys.RandomLinks(network, p) do; got {links!r:.80}."
            )
        self = cls._on(links.network)
        hold = as_number(hold, "hold", sign="positive")
        draw = links.spec.draw
        key = as_key(seed)
        self._slots = partial(_drawn_slots, draw, links.agents, hold, key)
        self._shown = f"drawn every {hold:g} s"
        if links.spec.directed:
            self._drawn_one_way = True
        self._shares = Block(
            "links",
            outputs={"_shares": draw.link_of_entry.size},
            parameters={"data": draw.data, "link": draw.link_of_entry, "hold": hold, "seed": key},
            scratch={"up": draw.links, "awake": links.agents, "drawn": 1},
            output=_drawing(draw.function, draw.memory),
            breakpoints=slot_ends(hold),
        )
        return self

    @classmethod
    def _on(cls, network: Network) -> Self:
        self = cls.__new__(cls)
        self.network = require_network(network)
        return self

    @property
    def spec(self) -> SwitchingSpec:
        """Internal: the Laplacian over time."""
        links = self.network.adjacency
        pattern = sparse.csr_array(self.network.laplacian, copy=True)
        pattern.eliminate_zeros()
        pattern.sort_indices()
        on_diagonal = rows_of(pattern) == pattern.indices
        diagonal = np.zeros(self.network.agents, np.int64)
        diagonal[pattern.indices[on_diagonal]] = np.flatnonzero(on_diagonal)
        places = np.flatnonzero(~on_diagonal), diagonal[rows_of(links)], links.data
        assemble = Block(
            "laplacian",
            inputs={"_shares": links.nnz},
            outputs={"_entries": pattern.nnz},
            parameters={"places": places},
            output=_assemble,
        )
        listed = self._shares.spec.parts[0].block.parameters.get(
            "samples", np.zeros((0, links.nnz))
        )
        return SwitchingSpec(
            pattern,
            sources=[self._shares, assemble],
            slots=self._slots,
            interruptions=lambda: self._interruptions,
            links=links,
            schedule=np.asarray(listed),
            drawn_one_way=self._drawn_one_way,
        )

    @cached_property
    def _interruptions(self) -> Interruptions:
        return interruptions(self.network.adjacency, self._slots())

    def __repr__(self) -> str:
        return f"Switching({self.network!r}, {self._shown})"


def refuse_discrete_messages(links: object) -> None:
    """Those of `dynsys.links` count rounds."""
    if isinstance(links, Links) and links.spec.protocol.effects:
        raise InputError("A continuous scheme takes delays and thresholds as schemes.Messages.")


def _scheduled_slots(shares: Floats, times: Floats) -> Iterator[Slot]:
    return zip(shares, np.diff(times)[:_SAMPLED_SLOTS].tolist(), strict=False)


def _drawn_slots(draw: Draw, agents: int, hold: float, seed: int) -> Iterator[Slot]:
    up, awake = np.ones(draw.links), np.ones(agents)
    for k in range(_SAMPLED_SLOTS):
        draw.function(draw.data, seed, k, up, awake)
        yield up[draw.link_of_entry], hold


@kernel
def _assemble(places: tuple[Ints, Ints, Floats], _shares: Floats, _entries: Floats) -> None:
    """The Laplacian's entries. ``places`` has each link's own entry, and that of its diagonal."""
    own, diagonal, strength = places
    for k in range(diagonal.size):
        _entries[diagonal[k]] = 0.0
    for k in range(diagonal.size):
        _entries[own[k]] = -strength[k] * _shares[k]
        _entries[diagonal[k]] += strength[k] * _shares[k]


@cache
def _drawing(draw: Callable[..., None], memory: bool) -> Callable[..., None]:
    """The kernel for a model of links. With ``memory``, each draw depends on the one before."""

    @kernel
    def shares(
        t: float,
        data: Any,
        link: Ints,
        hold: float,
        seed: int,
        up: Floats,
        awake: Floats,
        drawn: Floats,
        _shares: Floats,
    ) -> None:
        slot = max(slot_at(t, hold), 0)
        next_slot = int(drawn[0])
        if next_slot != slot + 1:
            if not memory:
                first = slot
            elif next_slot <= slot:
                first = next_slot
            else:  # the integrator has gone back in time
                first = 0
            for k in range(first, slot + 1):
                draw(data, seed, k, up, awake)
            drawn[0] = slot + 1
        for k in range(link.size):
            _shares[k] = up[link[k]]

    return shares
