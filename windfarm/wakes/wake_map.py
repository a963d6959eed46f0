"""The wind speed over a farm, seen from above."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from dynsys import plotting
from dynsys.arguments import Floats, Ints, as_floats
from dynsys.errors import InputError
from windfarm.site.drawing import draw_base_map
from windfarm.wakes.model import WakeModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PIXELS = 700  # along the longer side: about those of a saved figure


def checked_points(points: ArrayLike | None) -> Floats | None:
    """A user's points as rows east and north."""
    if points is None:
        return None
    places = as_floats(points, "points", ndim=2)
    if places.shape[1] != 2:
        raise InputError(f"points has shape {places.shape}, but (n, 2) is needed.")
    return places.T


def draw_wakes(
    wakes: WakeModel, set_points: Floats, links: Ints | None, ax: "Axes | None"
) -> "Axes":
    """Draw the speed as colour, and each rotor to scale, as it faces."""
    from matplotlib.collections import LineCollection

    farm = wakes.farm
    ax = draw_base_map(farm, links, ax)
    (west, east), (south, north) = ax.get_xlim(), ax.get_ylim()
    pixel = max(east - west, north - south) / _PIXELS
    x, y = np.meshgrid(_centres(west, east, pixel), _centres(south, north, pixel))
    speeds = wakes.speeds(set_points, np.column_stack([x.ravel(), y.ravel()]).T).reshape(x.shape)
    fastest = wakes.wind_speed or 1.0
    image = ax.imshow(
        speeds,
        extent=(west, east, south, north),
        origin="lower",
        cmap="Blues_r",
        vmin=min(speeds.min(), 0.9 * fastest),
        vmax=fastest,
    )
    bar = ax.inset_axes((1.03, 0.0, 0.03, 1.0))
    ax.figure.colorbar(image, cax=bar, label="wind speed (m/s)")

    yaw = set_points if wakes.control.steers else np.zeros(set_points.size)
    angle = np.radians(wakes.wind_direction - yaw)
    hubs = farm.points.T
    blade = farm.radius[:, None] * np.column_stack([np.cos(angle), -np.sin(angle)])
    rotors = list(np.stack([hubs - blade, hubs + blade], axis=1))
    ax.add_collection(LineCollection(rotors, colors="black", lw=1.8, zorder=3, label="rotor"))
    ax.set_title(
        f"{plotting.plain(farm.name)}: {wakes.wind_speed:.3g} m/s from {wakes.wind_direction:.4g}°"
    )
    if links is not None:
        plotting.legend(ax, loc="lower center", bbox_to_anchor=(0.5, -0.012), ncols=2)
    return ax


def _centres(low: float, high: float, pixel: float) -> Floats:
    count = max(round((high - low) / pixel), 2)
    return low + (np.arange(count) + 0.5) * (high - low) / count
