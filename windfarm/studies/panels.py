"""The figure of a run: its gain and its set-points over time, beside the final wakes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from dynsys import plotting
from dynsys.arguments import Floats, Ints
from windfarm.wakes.model import YAW, WakeModel
from windfarm.wakes.wake_map import draw_wakes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw_panels(
    figure: "Figure | None",
    wakes: WakeModel,
    names: Sequence[str],
    time: tuple[Floats, str],
    theta: Floats,
    set_points: Floats,
    links: Ints | None,
) -> tuple["Figure", "Axes"]:
    """``time`` comes with its label. Returns the figure, and the axes left empty for the gain."""
    if figure is None:
        import matplotlib.pyplot as plt

        figure = plt.figure(figsize=(11.5, 5.2), layout="constrained")
    panels = figure.subplot_mosaic("pm;im", width_ratios=[1, 1.15])
    ax, opacity = plotting.axes(panels["i"]), float(np.clip(12 / theta.shape[1], 0.25, 0.9))
    if len(names) <= len(plotting.COLOURS):
        for name, values, colour in zip(names, theta.T, plotting.COLOURS, strict=False):
            ax.plot(time[0], values, color=colour, lw=0.8, label=plotting.plain(name))
        plotting.legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=4)
    else:
        ax.plot(time[0], theta, color=plotting.COLOURS[0], lw=0.8, alpha=opacity)
    name = "yaw (°)" if wakes.control is YAW else "induction"
    ax.set(xlabel=time[1], ylabel=f"{name} of each turbine")
    panels["p"].sharex(ax)
    draw_wakes(wakes, set_points, links, panels["m"])
    return figure, panels["p"]
