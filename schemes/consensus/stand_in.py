"""What a function in `dynsys.Equations` gets for a `Switching` or a `Messages`."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from dynsys.arguments import Floats, SparseMatrix
from dynsys.blocks.system import System
from dynsys.equations.stand_in import Attachment, Placed, StandIn, plain_value, stand_in_for
from dynsys.errors import InputError
from dynsys.network.matrices import places_of, rows_of
from dynsys.tracing.graph import Span
from dynsys.tracing.operators import LinearMap, Operator, network_matrix
from dynsys.tracing.products import sparse_product
from dynsys.tracing.trace import active, entries_of, refuse
from dynsys.tracing.traced import Operand, Traced, lift
from schemes.consensus import channel
from schemes.consensus.inferred_law import inferred_gain
from schemes.consensus.limits import ConsensusLaw, warn_if_unstable
from schemes.consensus.messages import Messages, as_messages, whole_network
from schemes.consensus.switching import Switching

_SHARES, _ENTRIES = "_shares", "_entries"
#: What a network has that neither a switch nor a late message changes.
_UNCHANGING = ("agents", "nodes", "positions", "is_directed")


class TracedNetwork(StandIn):
    """A product with one of its matrices sends the other factor, and takes it as it arrives."""

    def __init__(self, topology: Switching | Messages, prefix: str) -> None:
        self._topology, self._prefix = topology, prefix
        self._messages, self._network = as_messages(topology), whole_network(topology)
        links = self._messages.network
        self._switching = links.spec if isinstance(links, Switching) else None
        self._pattern = self._switching.pattern if self._switching else self._network.laplacian
        self._is_instant = not (self._messages.delay or self._messages.period)
        #: For each value that is sent: the input that brings it, and whether against the links.
        self._sent: dict[Placed, tuple[str, bool]] = {}
        #: Whether the function has read which links there are, and how strong they are now.
        self._reads_links = self._reads_strengths = False

    @property
    def laplacian(self) -> Operator:
        """As for `Network`."""
        entries = self._link_signal(_ENTRIES) if self._switching else self._pattern.data
        return self._matrix(self._pattern, entries)

    @property
    def adjacency(self) -> Operator:
        """As for `Network`."""
        return self._matrix(self._network.adjacency, self._link_strengths())

    @property
    def weights(self) -> Operator:
        """As for `Network`."""
        if self._switching:
            refuse("a Switching has no weights; write x - step * (network.laplacian @ x)")
        matrix = self._network.weights
        return self._matrix(matrix, matrix.data)

    @property
    def incidence(self) -> Operator:
        """As for `Network`. Each agent sums the flows on its own links, so only Bᵀ x sends."""
        matrix, self._reads_links = self._network.incidence, True
        if self._switching and not self._switching.is_undirected():
            refuse("some of the switching networks are directed, so they have no incidence matrix")
        differences = matrix.T.tocsr()
        products = LinearMap.by_products(
            matrix.shape,
            lambda flows: sparse_product(matrix, matrix.data, flows),
            lambda x: sparse_product(differences, differences.data, self._received(x, False)),
            sends=not self._is_instant,
        )
        return Operator(products)

    @property
    def strengths(self) -> Traced:
        """As for `Network`; zero while a link is down."""
        network = self._network
        return lift(self._link_strengths()[places_of(network.adjacency, network.edges[:, ::-1])])

    @property
    def degrees(self) -> Operand:
        """As for `Network`, of the links that are up."""
        links = self._network.adjacency
        return np.bincount(rows_of(links), self._link_strengths() > 0, links.shape[0])

    @property
    def edges(self) -> Traced:
        """As for `Network`: all that are ever up."""
        if not self._is_instant:
            refuse(
                "indexing by network.edges would read the neighbours' present values, and send no "
                "message. Write network.incidence.T @ x for the differences along the links"
            )
        self._reads_links = True
        return lift(self._network.edges)

    def __getattr__(self, name: str) -> object:
        if name in _UNCHANGING:
            return getattr(self._network, name)
        raise AttributeError(
            f"a {type(self._topology).__name__} has no '{name}' here. It has laplacian, adjacency, "
            f"incidence, strengths, degrees, {', '.join(_UNCHANGING)}; pass anything else as a "
            "parameter"
        )

    @cached_property
    def _all_up(self) -> dict[str, Floats]:
        if not self._switching:
            return {}
        return {_SHARES: np.ones(self._network.adjacency.nnz), _ENTRIES: self._pattern.data}

    def _matrix(self, pattern: SparseMatrix, entries: Operand) -> Operator:
        return network_matrix(pattern, entries, self._received, sends=not self._is_instant)

    def _own(self, signal: str) -> str:
        return f"_{self._prefix}{signal.lstrip('_')}"

    def _link_signal(self, signal: str) -> Traced:
        sample, self._reads_strengths = self._all_up[signal], True
        return Traced(entries_of(active().source(self._own(signal), sample), sample.shape))

    def _link_strengths(self) -> Traced:
        """Of each stored entry of the adjacency matrix."""
        strongest = lift(self._network.adjacency.data)
        return lift(strongest * self._link_signal(_SHARES)) if self._switching else strongest

    def _received(self, value: Traced, transposed: bool) -> Traced:
        if self._is_instant or value.is_constant or value.shape[:1] != (self._network.agents,):
            return value
        trace = active()
        sent = Placed(trace.span_of(value.entries), value.shape)
        if sent not in self._sent:
            loaded = {span: key for key, span in trace.graph.loads().items()}
            label = self._prefix + loaded.get(sent.span, f"value{len(self._sent) + 1}")
            is_taken = any(key == channel.received(label) for key, _ in self._sent.values())
            label += str(len(self._sent) + 1) if is_taken else ""
            self._sent[sent] = channel.received(label), transposed
        name, _ = self._sent[sent]
        return Traced(entries_of(trace.source(name, trace.sample_of(sent.span)), value.shape))

    def attachment(self, named: Mapping[str, Placed]) -> Attachment:
        """The blocks that switch the links and carry the messages."""
        if self._switching and self._reads_links and not self._reads_strengths:
            raise InputError(
                "would use every link that is ever up, all the time. Multiply what flows on the "
                "links by network.strengths, which is zero while a link is down."
            )
        names = {} if self._prefix else {placed: key for key, placed in named.items()}
        systems = list(self._switching.sources) if self._switching else []
        sent, labels = {}, []
        for count, (value, (late, transposed)) in enumerate(self._sent.items(), 1):
            labels.append(label := names.get(value, self._own(f"value{count}")))
            if value not in names:
                sent[label] = value
            switching = self._switching is not None
            blocks = channel.channel(
                self._messages,
                label,
                value.shape,
                self._pattern,
                switching=switching,
                transposed=transposed,
            )
            systems += [*blocks[:-1], blocks[-1].renamed({channel.received(label): late})]
        if self._messages.period and labels:
            total = channel.total(labels, self._network.agents)
            systems.append(total.renamed({"messages": f"{self._prefix}messages"}))
        links = {signal: self._own(signal) for signal in self._all_up}
        return Attachment(
            [
                each.renamed({k: v for k, v in links.items() if k in each.spec.signals})
                for each in systems
            ],
            sent,
            {late: value for value, (late, _) in self._sent.items()},
            {links[signal]: values for signal, values in self._all_up.items()},
        )

    def review(self, block: System) -> None:
        """If a value moves by consensus, warn of a gain that the messages cannot carry."""
        channels: dict[str, Span] = {late: value.span for value, (late, _) in self._sent.items()}
        if gain := inferred_gain(block, channels, self._network.laplacian):
            warn_if_unstable(self._topology, gain, f"Block '{block.name}'")
            if not self._prefix:
                block.law = ConsensusLaw(self._topology, gain)


for _kind in (Switching, Messages):
    stand_in_for.register(_kind, TracedNetwork)
    plain_value.register(_kind, whole_network)
