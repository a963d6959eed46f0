"""The papers' random networks. Each is drawn again until it is connected."""

from collections.abc import Callable

import numpy as np

from dynsys.arguments import Seed, as_count, as_generator, as_number
from dynsys.errors import InputError
from dynsys.network.geometry import adjacency_of
from dynsys.network.network import Network

__all__ = ["random_edges", "random_geometric"]

_MAX_ATTEMPTS = 1000  # to draw a connected graph; large graphs get fewer, to bound the time


def random_geometric(
    agents: int, *, radius: float | None = None, weights: str | None = None, seed: Seed = None
) -> Network:
    """Scatter agents over the unit square, and link those within range of each other.

    Parameters
    ----------
    agents : int
        The number of agents, m.
    radius : float, optional
        The range; by default sqrt(log(m) / m), as in Xu, Zhu, Soh and Xie (2016).
    weights : str, optional
        As for `Network`.
    seed : int or numpy.random.Generator, optional
        The seed.

    Examples
    --------
    >>> import dynsys
    >>> network = dynsys.graphs.random_geometric(20, seed=0)
    >>> network.positions.shape, network.is_connected
    ((20, 2), True)
    """
    m, generator = as_count(agents, "agents"), as_generator(seed)
    reach = np.sqrt(np.log(max(m, 2)) / m) if radius is None else radius
    return _connected(
        lambda: Network.from_positions(generator.random((m, 2)), radius=reach, weights=weights),
        m,
        "radius",
    )


def random_edges(
    agents: int, *, density: float = 0.3, weights: str | None = None, seed: Seed = None
) -> Network:
    """Link a share of all pairs of agents, chosen uniformly, as Yuan, Ling and Yin (2016) do.

    Parameters
    ----------
    agents : int
        The number of agents.
    density : float, optional
        The share of pairs, η. At least agents − 1 are linked.
    weights : str, optional
        As for `Network`.
    seed : int or numpy.random.Generator, optional
        The seed.

    Examples
    --------
    Ten agents make 45 pairs, of which 40% are linked:

    >>> import dynsys
    >>> network = dynsys.graphs.random_edges(10, density=0.4, seed=0)
    >>> len(network.edges), network.is_connected
    (18, True)
    """
    m, generator = as_count(agents, "agents"), as_generator(seed)
    if (density := as_number(density, "density", sign="positive")) > 1:
        raise InputError(f"density is a share of all pairs, at most 1; got {density:g}.")
    pairs = m * (m - 1) // 2

    def draw() -> Network:
        chosen = generator.choice(pairs, max(round(density * pairs), m - 1), replace=False)
        # The pairs (i, j), j < i, are numbered i (i − 1) / 2 + j.
        i = ((1 + np.sqrt(1 + 8 * chosen)) // 2).astype(np.int64)
        ends = np.column_stack([i, chosen - i * (i - 1) // 2])
        return Network.from_adjacency(adjacency_of(ends, m), weights=weights)

    return _connected(draw, m, "density")


def _connected(draw: Callable[[], Network], agents: int, remedy: str) -> Network:
    attempts = int(np.clip(1e6 // agents, 5, _MAX_ATTEMPTS))
    for _ in range(attempts):
        network = draw()
        if network.is_connected:
            return network
    raise InputError(f"None of {attempts} draws was connected. Give a larger {remedy}.")
