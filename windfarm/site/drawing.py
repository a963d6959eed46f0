"""A map of a farm: its turbines, their names and the links between them."""

from typing import TYPE_CHECKING

import numpy as np

from dynsys import plotting
from dynsys.arguments import Ints
from windfarm.site.geometry import FarmSpec

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Above this many turbines, names would cover each other.
_MAX_LABELS = 30


def draw_layout(farm: FarmSpec, links: Ints | None, ax: "Axes | None") -> "Axes":
    """Draw each turbine as the disc that its rotor sweeps, to scale."""
    from matplotlib.collections import EllipseCollection

    ax = draw_base_map(farm, links, ax)
    discs = EllipseCollection(
        2 * farm.radius,
        2 * farm.radius,
        0.0,
        units="xy",
        offsets=farm.points.T,
        offset_transform=ax.transData,
        color=plotting.COLOURS[0],
        zorder=3,
    )
    ax.add_collection(discs, autolim=False)
    ax.scatter(farm.points[0], farm.points[1], s=5, color=plotting.COLOURS[0], label="turbine")
    ax.set_title(plotting.plain(farm.name))
    plotting.legend(ax)
    return ax


def draw_base_map(farm: FarmSpec, links: Ints | None, ax: "Axes | None") -> "Axes":
    """What every map shares: links, names, and axes in the farm's metres, labelled in km."""
    from matplotlib.collections import LineCollection

    ax = plotting.axes(ax)
    points = farm.points.T
    if links is not None:
        style = {"colors": plotting.COLOURS[1], "linewidths": 0.7, "alpha": 0.8}
        ax.add_collection(LineCollection(list(points[links]), label="communication link", **style))  # type: ignore[arg-type]
    if len(points) <= _MAX_LABELS:
        for name, (x, y) in zip(farm.names, points, strict=True):
            ax.annotate(
                plotting.plain(name),
                (x, y),
                (5, 6),
                textcoords="offset points",
                fontsize="x-small",
                bbox={"fc": "white", "ec": "none", "alpha": 0.7, "pad": 0.5},
            )
    # Room for a rotor, and for a name beside it.
    margin = max(6 * farm.radius.max(), 0.09 * np.ptp(points, axis=0).max())
    low, high = points.min(axis=0) - margin, points.max(axis=0) + margin
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set(xlabel="east (km)", ylabel="north (km)")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(lambda metres, _: f"{metres / 1000:.7g}")
    ax.locator_params(nbins=6)
    ax.grid(visible=False)
    return ax
