"""A network's Laplacian as blocks use it, on any kind of network."""

from collections.abc import Mapping
from itertools import chain
from typing import TypedDict

import numpy as np

from dynsys.arguments import Floats, Ints, Shape
from dynsys.blocks.block import Block
from dynsys.blocks.system import System
from dynsys.evaluation.linear import LinearTerm
from dynsys.jit.arrays import fill
from dynsys.jit.csr import add_product, csr_indices
from dynsys.jit.kernels import kernel
from schemes.consensus import channel
from schemes.consensus.limits import ConsensusLaw, warn_if_unstable
from schemes.consensus.messages import Topology, as_messages, whole_network
from schemes.consensus.switching import Switching


class Consensus(TypedDict):
    """The arguments of a `Block` whose state has a consensus term."""

    inputs: dict[str, Shape]
    linear: list[LinearTerm]


class Coupling:
    """A checked network, and the messages that a scheme sends over it.

    A scheme builds its blocks with `consensus` and `product`, and then adds `sources`.
    """

    def __init__(self, topology: Topology, who: str, gain: float) -> None:
        self.law = ConsensusLaw(topology, gain)
        self.network, self._messages = whole_network(topology), as_messages(topology)
        self.network.require_connected(who)
        self.agents = self.network.agents
        self._schedule: list[System] = []
        if isinstance(links := self._messages.network, Switching):
            spec = links.spec
            spec.require_balanced(self.network.nodes)
            self.matrix, self._schedule = spec.pattern, spec.sources
        else:
            self.network.require_balanced(who)
            self.matrix = self.network.laplacian
        self.switching = bool(self._schedule)
        self._entries = {"_entries": (self.matrix.nnz,)} if self.switching else {}
        self._channels: dict[str, list[System]] = {}
        #: Gershgorin's bound on the eigenvalues.
        self.radius = 2 * float(self.matrix.diagonal().max())
        warn_if_unstable(topology, gain, who)

    def sources(self) -> list[System]:
        """The blocks that switch the links and carry the messages."""
        blocks = [*self._schedule, *chain(*self._channels.values())]
        if self._messages.period and self._channels:
            blocks.append(channel.total(list(self._channels), self.agents))
        return blocks

    def consensus(
        self,
        state: str,
        shape: Shape,
        gain: float,
        *,
        inputs: Mapping[str, Shape] | None = None,
        offset: str | None = None,
        value: str | None = None,
    ) -> Consensus:
        """The term ``−gain · L (state + offset)``, with the block's other ``inputs``.

        With an offset, ``value`` is the signal that holds the sum, which is what agents send.
        """
        inputs = {**(inputs or {}), **self._entries}
        if not (gain and self.matrix.nnz):
            return {"inputs": inputs, "linear": []}
        value = value or state
        entries = "_entries" if self.switching else None
        if (source := self._received(value, shape)) == value:
            term = LinearTerm(state, self.matrix, gain=-gain, offset=offset, entries=entries)
            return {"inputs": inputs, "linear": [term]}
        term = LinearTerm(state, self.matrix, gain=-gain, source=source, entries=entries)
        return {"inputs": {**inputs, source: shape}, "linear": [term]}

    def _received(self, value: str, shape: Shape, *, transposed: bool = False) -> str:
        """The signal that holds a value as the neighbours have it."""
        if not (self._messages.delay or self._messages.period):
            return value
        if value not in self._channels:
            self._channels[value] = channel.channel(
                self._messages,
                value,
                shape,
                self.matrix,
                switching=self.switching,
                transposed=transposed,
            )
        return channel.received(value)

    def product(
        self, source: str, result: str, shape: Shape, *, transposed: bool = False, private: int = 0
    ) -> System:
        """A block that gives ``result = L source``, and zero in the last ``private`` columns."""
        parameters: dict[str, object] = {"pattern": csr_indices(self.matrix), "private": private}
        if not self.switching:
            parameters["_entries"] = self.matrix.data
        return Block(
            "neighbours",
            inputs={"x": shape, **self._entries},
            outputs={"out": shape},
            parameters=parameters,
            output=_transposed_product if transposed else _product,
            sparsity={("out", "x"): self.matrix.T if transposed else self.matrix},
        ).renamed({"x": self._received(source, shape, transposed=transposed), "out": result})


@kernel
def _product(
    pattern: tuple[Ints, Ints], _entries: Floats, private: int, x: Floats, out: Floats
) -> None:
    fill(out, 0.0)
    pointers, columns = pattern
    add_product(pointers, columns, _entries, 1.0, x.ravel(), out.ravel())
    if private:
        flat, width = out.ravel(), out.size // len(out)
        for i in range(len(out)):
            fill(flat[(i + 1) * width - private : (i + 1) * width], 0.0)


@kernel
def _transposed_product(
    pattern: tuple[Ints, Ints], _entries: Floats, x: Floats, out: Floats
) -> None:
    fill(out, 0.0)
    source, target, width = x.ravel(), out.ravel(), out.size // len(out)
    pointers, columns = pattern
    for i in range(len(out)):
        for k in range(pointers[i], pointers[i + 1]):
            for c in range(width):
                target[np.int64(columns[k]) * width + c] += _entries[k] * source[i * width + c]
