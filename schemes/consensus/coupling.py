"""A network's Laplacian as blocks use it, whether the network is fixed or switches."""

from typing import Any

import numpy as np

from dynsys.arguments import Floats, Ints, Shape
from dynsys.blocks.block import Block
from dynsys.blocks.system import System
from dynsys.errors import InputError
from dynsys.evaluation.linear import LinearTerm
from dynsys.jit.arrays import fill
from dynsys.jit.csr import add_product, csr_indices
from dynsys.jit.kernels import kernel
from dynsys.network.changing.base import Links
from dynsys.network.network import Network, require_network
from schemes.consensus.switching import Switching

Topology = Network | Switching


def whole_network(topology: Topology) -> Network:
    """All the links that are ever up."""
    if isinstance(topology, Links):
        raise InputError(
            f"{type(topology).__name__} counts rounds, and a continuous scheme has none. Say how "
            "long a round lasts: schemes.Switching.random(links, hold=seconds)."
        )
    return topology.network if isinstance(topology, Switching) else require_network(topology)


class Coupling:
    """A checked network. A scheme puts ``sources`` in its diagram, and ``inputs`` on its blocks."""

    def __init__(self, topology: Topology, who: str) -> None:
        self.network = whole_network(topology)
        self.network.require_connected(who)
        self.agents = self.network.agents
        self.sources: list[System] = []
        self.inputs: dict[str, int] = {}
        if isinstance(topology, Switching):
            self.matrix, self.sources = topology.spec
            self.inputs = {"_entries": self.matrix.nnz}
        else:
            self.network.require_balanced(who)
            self.matrix = self.network.laplacian
        #: Gershgorin's bound on the eigenvalues.
        self.radius = 2 * float(self.matrix.diagonal().max())

    def term(self, state: str, gain: float, *, offset: str | None = None) -> list[LinearTerm]:
        """The stiff term ``−gain · L (state + offset)``."""
        if not (gain and self.matrix.nnz):
            return []
        entries = "_entries" if self.inputs else None
        return [LinearTerm(state, self.matrix, gain=-gain, offset=offset, entries=entries)]

    def product(
        self, source: str, result: str, shape: Shape, *, transposed: bool = False, private: int = 0
    ) -> System:
        """A block that gives ``result = L source``, and zero in the last ``private`` columns."""
        fixed = {} if self.inputs else {"_entries": self.matrix.data}
        parameters: dict[str, Any] = {"pattern": csr_indices(self.matrix), "private": private}
        return Block(
            "neighbours",
            inputs={"x": shape, **self.inputs},
            outputs={"out": shape},
            parameters=parameters | fixed,
            output=_transposed_product if transposed else _product,
            sparsity={("out", "x"): self.matrix.T if transposed else self.matrix},
        ).renamed({"x": source, "out": result})


@kernel
def _product(
    pattern: tuple[Ints, Ints], _entries: Floats, private: int, x: Floats, out: Floats
) -> None:
    fill(out, 0.0)
    add_product(pattern[0], pattern[1], _entries, 1.0, x.ravel(), out.ravel())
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
    for i in range(len(out)):
        for k in range(pattern[0][i], pattern[0][i + 1]):
            for c in range(width):
                target[np.int64(pattern[1][k]) * width + c] += _entries[k] * source[i * width + c]
