"""A picture of a network."""

from typing import TYPE_CHECKING, Protocol

import numpy as np

from dynsys import plotting
from dynsys.arguments import Floats, Ints, SparseMatrix
from dynsys.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Drawable(Protocol):
    """What is drawn of a `Network`."""

    agents: int
    adjacency: SparseMatrix
    is_directed: bool
    positions: Floats | None

    @property
    def edges(self) -> Ints: ...


def draw(network: Drawable, ax: "Axes | None", active: Drawable | None) -> "Axes":
    """Draw agents as dots and links as lines or arrows; those that ``active`` links in colour."""
    if active is not None and active.agents != network.agents:
        raise InputError(f"active has {active.agents} agents, but the network {network.agents}.")
    ax, points = plotting.axes(ax), _places(network)
    _draw_links(ax, network, points, "0.7", "link" if active is None else "idle link")
    if active is None:
        _draw_agents(ax, points, plotting.COLOURS[0], "agent")
    else:
        _draw_links(ax, active, points, plotting.COLOURS[1], "active link")
        is_active = np.isin(np.arange(network.agents), active.edges)
        _draw_agents(ax, points[~is_active], "0.55", "idle agent")
        _draw_agents(ax, points[is_active], plotting.COLOURS[1], "active agent")
    ax.set(aspect="equal", xlabel="x", ylabel="y")
    ax.grid(visible=False)
    if network.positions is None:
        ax.set_axis_off()
    plotting.legend(ax)
    return ax


def _places(network: Drawable) -> Floats:
    if network.positions is not None:
        return np.pad(network.positions, ((0, 0), (0, 1)))[:, :2]
    import networkx as nx

    layout = nx.spring_layout(nx.from_scipy_sparse_array(network.adjacency), weight=None, seed=0)
    return np.array([layout[agent] for agent in range(network.agents)])


def _draw_agents(ax: "Axes", points: Floats, colour: str, label: str) -> None:
    ax.scatter(points[:, 0], points[:, 1], s=18, color=colour, zorder=3, label=label)


def _draw_links(ax: "Axes", network: Drawable, points: Floats, colour: str, label: str) -> None:
    from matplotlib.collections import LineCollection

    ends = points[network.edges]
    ax.add_collection(LineCollection(list(ends), colors=colour, linewidths=1.0, label=label))
    if network.is_directed:
        start, along = ends[:, 0], 0.7 * (ends[:, 1] - ends[:, 0])
        ax.quiver(*start.T, *along.T, color=colour, angles="xy", scale_units="xy", scale=1)
