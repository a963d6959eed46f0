"""A fixed communication network."""

from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dynsys.arguments import (
    Floats,
    Graph,
    Ints,
    MatrixLike,
    SparseMatrix,
    as_floats,
    as_number,
    frozen,
    listing,
)
from dynsys.errors import InputError
from dynsys.network import matrices, spectrum
from dynsys.network.matrices import ROUNDING, read_only
from dynsys.network.weights import WeightSpec, check_rule

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Nodes = Iterable[Hashable] | None


class Network:
    """Agents, the links between them, and the weights with which they average.

    In every matrix, entry (i, j) is what agent i takes from agent j. Self-loops are ignored and
    parallel edges add their strengths.

    Parameters
    ----------
    graph : networkx.Graph
        Any networkx graph; agents are in its node order. The edge attribute ``weight`` is a
        link's strength in the Laplacian. In a directed graph an edge (u, v) lets u send to v.
    weights : str, optional
        The rule for the mixing matrix W, with d the number of an agent's links:

        - ``"metropolis"``: w_ij = 1 / (1 + max(d_i, d_j)); the default if undirected.
        - ``"lazy-metropolis"``: (I + W) / 2 of that, which is positive definite.
        - ``"modified-metropolis"``: w_ij = 1 / (2 max(d_i, d_j)), positive semidefinite.
        - ``"laplacian"``: W = I − step · L; the default on a balanced digraph.
        - ``"max-degree"``: W = I − L / (2 + max_i L_ii), the thesis's rule for D-FBBS.
        - ``"row-stochastic"``: equal weights on an agent's in-neighbours; the default on an
          unbalanced digraph.
        - ``"column-stochastic"``: equal shares to an agent's out-neighbours.
    step : float, optional
        The step of the ``"laplacian"`` rule; by default 1 / (2 max_i L_ii).

    Attributes
    ----------
    agents : int
        The number of agents.
    nodes : sequence
        Their labels.
    adjacency : scipy.sparse.csr_array
        The strength of each link.
    rule : str
        The rule behind ``weights``; ``"given"`` after `from_weights`.
    is_directed : bool
        Whether some link is one-way, or stronger one way than the other.
    positions : ndarray or None
        Where the agents stand, if that is known.

    Examples
    --------
    >>> import networkx as nx
    >>> import dynsys
    >>> ring = dynsys.Network(nx.cycle_graph(4))
    >>> print(ring.weights.toarray()[0].round(4))
    [0.3333 0.3333 0.     0.3333]
    >>> print(round(ring.algebraic_connectivity, 4), round(ring.mixing_rate, 4))
    2.0 0.3333
    """

    positions: Floats | None

    def __init__(
        self, graph: Graph, *, weights: str | None = None, step: float | None = None
    ) -> None:
        import networkx as nx

        if not isinstance(graph, nx.Graph):
            raise InputError(
                f"Network takes a networkx graph, got {type(graph).__name__}. For a matrix use "
                "Network.from_adjacency, from_laplacian or from_weights."
            )
        if not len(graph):
            raise InputError("The graph has no nodes; a network needs at least one agent.")
        try:
            matrix = nx.to_scipy_sparse_array(graph, dtype=np.float64).T
        except (TypeError, ValueError):
            raise InputError("The edge attribute 'weight' must be a number.") from None
        name = "The graph's matrix of edge weights"
        self._build(matrices.links_of(matrices.as_square(matrix, name), name), graph, weights, step)
        places = [place for _, place in graph.nodes(data="pos")]
        if all(isinstance(place, list | tuple | np.ndarray) for place in places):
            self.positions = frozen(as_floats(places, "The node attribute 'pos'", ndim=2))

    def _build(
        self, adjacency: SparseMatrix, nodes: Nodes, rule: str | None, step: float | None
    ) -> None:
        self.agents: int = adjacency.shape[0]
        self.nodes: Sequence[Hashable] = range(self.agents) if nodes is None else tuple(nodes)
        if nodes is not None and not len(self.nodes) == len(set(self.nodes)) == self.agents:
            raise InputError(
                f"nodes must be {self.agents} different labels, one per agent; got "
                f"{len(self.nodes)}, of which {len(set(self.nodes))} differ."
            )
        self.adjacency = read_only(adjacency)
        self.is_directed = not matrices.is_symmetric(adjacency)
        self.positions = None
        if rule is None and (step is not None or self.is_directed):
            rule = "laplacian" if step is not None or self.is_balanced else "row-stochastic"
        self.rule = "metropolis" if rule is None else rule
        check_rule(self.rule, directed=self.is_directed)
        if step is not None:
            step = as_number(step, "step", sign="positive")
            if self.rule != "laplacian":
                raise InputError(f"step belongs to weights='laplacian', not to {rule!r}.")
            self._require_stable(step)
        #: Internal: how W is made.
        self.spec = WeightSpec(self.adjacency, self.is_directed, self.rule, step)

    def _require_stable(self, step: float) -> None:
        if step * (largest := self.adjacency.sum(axis=1).max()) <= 1 + ROUNDING:
            return
        if self.is_directed:
            raise InputError(
                f"step={step:g} makes a weight negative; it can be at most {1 / largest:g}."
            )
        if step * self.laplacian_radius >= 2:
            raise InputError(
                f"step={step:g} makes a weight negative, and averaging unstable; it must be below "
                f"{2 / self.laplacian_radius:g}."
            )

    @classmethod
    def _of(
        cls, adjacency: SparseMatrix, nodes: Nodes, rule: str | None, step: float | None
    ) -> Self:
        network: Self = cls.__new__(cls)
        network._build(adjacency, nodes, rule, step)
        return network

    @classmethod
    def from_adjacency(
        cls,
        adjacency: MatrixLike,
        *,
        nodes: Nodes = None,
        weights: str | None = None,
        step: float | None = None,
    ) -> Self:
        """Build a network from link strengths.

        Parameters
        ----------
        adjacency : array_like or sparse matrix
            Entry (i, j) is positive if agent j sends to agent i. The diagonal is ignored.
        nodes : iterable, optional
            A label for each agent.
        weights, step : optional
            As for `Network`.
        """
        links = matrices.links_of(matrices.as_square(adjacency, "adjacency"), "adjacency")
        return cls._of(links, nodes, weights, step)

    @classmethod
    def from_laplacian(
        cls,
        laplacian: MatrixLike,
        *,
        nodes: Nodes = None,
        weights: str | None = None,
        step: float | None = None,
    ) -> Self:
        """Build a network whose Laplacian is exactly the one given.

        Parameters
        ----------
        laplacian : array_like or sparse matrix
            L, with rows that sum to zero and no positive entry off the diagonal.
        nodes : iterable, optional
            A label for each agent.
        weights, step : optional
            As for `Network`.
        """
        matrix = matrices.as_square(laplacian, "laplacian")
        links = matrices.links_of(matrix.copy(), "laplacian", negated=True)
        sums = matrix.sum(axis=1)
        if (wrong := np.flatnonzero(np.abs(sums) > ROUNDING * np.abs(matrix.diagonal()))).size:
            raise InputError(
                f"Each row of a Laplacian sums to zero, but row {wrong[0]} sums to "
                f"{sums[wrong[0]]:g}. For link strengths alone, use Network.from_adjacency."
            )
        network = cls._of(links, nodes, weights, step)
        network.laplacian = read_only(matrix)
        return network

    @classmethod
    def from_weights(cls, weights: MatrixLike, *, nodes: Nodes = None) -> Self:
        """Build a network whose mixing matrix is exactly the one given.

        Parameters
        ----------
        weights : array_like or sparse matrix
            W, with rows or columns that sum to one. The sizes of its entries off the diagonal
            are also the link strengths. Entries may be negative, as in the fastest-mixing weights
            of Xiao and Boyd (2004), if both sums are one and the powers of W tend to the mean.
        nodes : iterable, optional
            A label for each agent.
        """
        matrix = matrices.as_square(weights, "weights")
        links = matrices.links_of(abs(matrix), "weights")
        if not (matrices.sums_to_one(matrix, 1) or matrices.sums_to_one(matrix, 0)):
            sums = matrix.sum(axis=1)
            row = np.abs(sums - 1).argmax()
            raise InputError(
                f"The rows or the columns of weights must sum to one, but row {row} sums to "
                f"{sums[row]:.12g}. To have weights chosen, use Network.from_adjacency."
            )
        network = cls._of(links, nodes, None, None)
        set_weights(network, "given", None, read_only(matrix))
        is_signed = (lowest := matrix.data.min()) < -ROUNDING
        if is_signed and not (network.spec.stochastic.doubly and spectrum.averages(matrix)):
            raise InputError(
                f"weights must be non-negative, unless their powers tend to the mean; got "
                f"{lowest:g}."
            )
        return network

    @classmethod
    def from_positions(
        cls,
        positions: ArrayLike,
        *,
        radius: float | None = None,
        nodes: Nodes = None,
        weights: str | None = None,
        step: float | None = None,
    ) -> Self:
        """Link agents that stand near each other.

        Parameters
        ----------
        positions : array_like, shape (agents, dimension)
            Where the agents stand.
        radius : float, optional
            Link all agents within this distance. By default two agents are linked if no third
            stands in the disc that they span (the Gabriel graph), which is always connected.
        nodes : iterable, optional
            A label for each agent.
        weights, step : optional
            As for `Network`.
        """
        from dynsys.network import geometry

        points = as_floats(positions, "positions", ndim=2)
        if not points.size:
            raise InputError(f"positions needs a row for each agent, got shape {points.shape}.")
        if radius is None:
            pairs = geometry.natural_pairs(points)
        else:
            pairs = geometry.pairs_within(points, as_number(radius, "radius", sign="positive"))
        links = geometry.adjacency_of(pairs, len(points))
        del pairs
        network = cls._of(links, nodes, weights, step)
        network.positions = frozen(points)
        return network

    @cached_property
    def laplacian(self) -> SparseMatrix:
        """The sparse Laplacian L = diag(A 1) − A."""
        return read_only((sparse.diags_array(self.adjacency.sum(axis=1)) - self.adjacency).tocsr())

    @cached_property
    def weights(self) -> SparseMatrix:
        """The sparse mixing matrix W."""
        return self.spec.matrix

    @cached_property
    def edges(self) -> Ints:
        """Agent indices, shape (edges, 2): pairs i < j, or (sender, receiver) if directed."""
        pairs = np.column_stack(self.adjacency.T.tocsr().nonzero()).astype(np.int64)
        return frozen(pairs if self.is_directed else pairs[pairs[:, 0] < pairs[:, 1]])

    @cached_property
    def incidence(self) -> SparseMatrix:
        """The sparse B with L = B diag(`strengths`) Bᵀ; Bᵀ x is x_i − x_j on each edge (i, j).

        Only an undirected network has one.
        """
        if self.is_directed:
            raise InputError(
                "A directed network has no incidence matrix B with L = B diag(s) Bᵀ. Sum over its "
                "links: with j, i = network.edges.T, write "
                "np.bincount(i, network.strengths * f(x[j] - x[i]), network.agents)."
            )
        count = len(self.edges)
        signs, columns = np.tile([1.0, -1.0], count), np.repeat(np.arange(count), 2)
        return read_only(
            sparse.csr_array((signs, (self.edges.ravel(), columns)), (self.agents, count))
        )

    @cached_property
    def strengths(self) -> Floats:
        """The strength of each of the `edges`."""
        return frozen(self.adjacency.data[matrices.places_of(self.adjacency, self.edges[:, ::-1])])

    @cached_property
    def degrees(self) -> Ints:
        """The in-degrees: how many agents send to each agent."""
        return frozen(np.diff(self.adjacency.indptr).astype(np.int64))

    @cached_property
    def _component(self) -> Ints:
        labels: Ints = connected_components(self.adjacency, connection="strong")[1]
        return labels

    @property
    def is_connected(self) -> bool:
        """Whether every agent can reach every other, along the links' directions."""
        return not self._component.any()

    @cached_property
    def _unbalanced(self) -> Ints:
        into, out_of = self.adjacency.sum(axis=1), self.adjacency.sum(axis=0)
        return np.flatnonzero(np.abs(into - out_of) > ROUNDING * (into + out_of))

    @property
    def is_balanced(self) -> bool:
        """Whether the strengths into each agent sum to those out of it."""
        return not (self.is_directed and self._unbalanced.size)

    @cached_property
    def algebraic_connectivity(self) -> float:
        """λ₂ of (L + Lᵀ) / 2, the slowest rate of consensus; zero if disconnected or alone."""
        if not self.is_connected:
            return 0.0
        if self.agents > spectrum.DENSE:
            self.require_balanced("The algebraic connectivity of a large network")
        return spectrum.second_smallest_eigenvalue((self.laplacian + self.laplacian.T) / 2)

    @cached_property
    def laplacian_radius(self) -> float:
        """The largest |λ| of L, the fastest rate of consensus; a bound on it if large, directed."""
        if not self.is_directed:
            return spectrum.largest_eigenvalue(self.laplacian)
        if self.agents <= spectrum.DENSE:
            return float(np.abs(np.linalg.eigvals(self.laplacian.toarray())).max())
        return float(np.sqrt(spectrum.largest_eigenvalue(self.laplacian.T @ self.laplacian)))

    @cached_property
    def smallest_weight_eigenvalue(self) -> float:
        """λ_min of (W + Wᵀ) / 2, which limits the step of most algorithms."""
        symmetric = (self.weights + self.weights.T) / 2
        return 1.0 - spectrum.largest_eigenvalue(sparse.eye_array(self.agents) - symmetric)

    @cached_property
    def mixing_rate(self) -> float:
        """‖W − 11ᵀ/m‖₂, by which a round of doubly stochastic averaging shrinks disagreement."""
        weights = self.weights
        if self.agents <= spectrum.DENSE:
            return float(np.linalg.norm(weights.toarray() - 1 / self.agents, 2))
        if not (matrices.sums_to_one(weights, 0) and matrices.sums_to_one(weights, 1)):
            raise InputError("The mixing rate of a large network needs doubly stochastic weights.")
        if not self.is_connected:
            return 1.0
        identity = sparse.eye_array(self.agents, format="csr")
        if matrices.is_symmetric(weights):
            gap = spectrum.second_smallest_eigenvalue(identity - weights)
            return max(1.0 - gap, -self.smallest_weight_eigenvalue)
        gap = spectrum.second_smallest_eigenvalue(identity - weights.T @ weights)
        return float(np.sqrt(1.0 - gap))

    def require_connected(self, who: str) -> None:
        """Raise an error that names the components, unless the network is connected.

        Parameters
        ----------
        who : str
            What needs it; the message starts with this.
        """
        if self.is_connected:
            return
        count = int(self._component.max()) + 1
        smallest = np.argsort(np.bincount(self._component), kind="stable")[:4]
        groups = [agent_names(self, np.flatnonzero(self._component == label)) for label in smallest]
        kind = "strongly connected" if self.is_directed else "connected"
        raise InputError(
            f"{who} needs a {kind} network, but this one has {count} components: "
            f"{{{'}, {'.join(groups)}}}{', …' if count > 4 else ''}. "
            "Add links between them, or treat each on its own."
        )

    def require_balanced(self, who: str) -> None:
        """Raise an error that names the unbalanced agents, if there are any.

        Parameters
        ----------
        who : str
            What needs it; the message starts with this.
        """
        if not self.is_balanced:
            raise InputError(
                f"{who} needs a balanced network, but the links into and out of agents "
                f"{agent_names(self, self._unbalanced)} differ in total strength. Make the graph "
                "undirected, or use discrete.PushPull, PushDIGing or PushSum, which need none."
            )

    def plot(self, *, ax: "Axes | None" = None, active: "Network | None" = None) -> "Axes":
        """Draw the agents and their links, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        active : Network, optional
            A snapshot of the same agents, whose links are highlighted.
        """
        from dynsys.network.drawing import draw

        return draw(self, ax, active)

    def __repr__(self) -> str:
        links = self.adjacency.nnz // (1 if self.is_directed else 2)
        kind = "directed links" if self.is_directed else "links"
        return f"Network({self.agents} agents, {links} {kind}, {self.rule} weights)"


def set_weights(
    network: Network, rule: str, step: float | None, W: SparseMatrix | None = None
) -> None:
    """Give a network that is still being built these weights, unchecked."""
    network.rule = rule
    network.spec = WeightSpec(network.adjacency, network.is_directed, rule, step, W)


def agent_names(network: Network, agents: Ints) -> str:
    """The labels of some agents, for a message."""
    return listing(repr(network.nodes[agent]) for agent in agents)


def require_network(network: object) -> Network:
    """Return ``network``, or say how to make one."""
    if not isinstance(network, Network):
        raise InputError(
            f"Expected a dynsys.Network, got {type(network).__name__}. Wrap a networkx graph as "
            "dynsys.Network(graph), or a matrix with Network.from_laplacian or from_weights. "
            "For iterations, late or lost messages are in dynsys.links, not in schemes."
        )
    return network
