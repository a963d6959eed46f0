"""What the studies' results share: the share of the gain, the saved plant, and a run's figure."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from dynsys import plotting
from dynsys.arguments import Floats, Ints
from dynsys.errors import UndefinedError
from schemes.learning.table import LookupTable
from windfarm.plants.base import SteadyFarmPlant
from windfarm.plants.park import ParkPlant
from windfarm.plants.steady import SteadyPlant
from windfarm.site.farm import has_own_yaw_exponent, restored_farm, saved_farm
from windfarm.wakes.wake import BUILT_IN, DEFINED, Wake
from windfarm.wakes.wake_map import draw_wakes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

NOTABLE = 1.001  # the optimal over the greedy, below which a share of the gain says nothing
_ROUNDING = 1e-9  # relative, of a farm's power
PANELS_SIZE = (11.5, 5.2)  # inches


def captured_gain(achieved: float, greedy: float, optimal: float) -> float | None:
    """The share of the attainable gain that was achieved; None if there is none to attain."""
    if optimal > greedy * (1 + _ROUNDING):
        return (achieved - greedy) / (optimal - greedy)
    return None


def notable_share(achieved: float, greedy: float, optimal: float) -> float | None:
    """The same, but None too for a gain under 0.1%."""
    return captured_gain(achieved, greedy, optimal) if optimal > greedy * NOTABLE else None


def saved_plant(plant: SteadyFarmPlant) -> dict[str, object]:
    """Attributes for a result's file. Format 1 knows only the thesis's plant, without curves."""
    conditions = {
        "wind_direction": plant.wind_direction,
        "wind_speed": plant.wind_speed,
        "offline": plant.offline,
        **plant.wakes.arguments,
    }
    saved: dict[str, object] = {"farm": saved_farm(plant.farm), "conditions": conditions}
    if isinstance(wake := conditions.get("wake"), Wake):
        conditions["wake"] = wake.name
        saved["greedy_watts"] = plant.greedy().total  # to tell whether it is the same on loading
    if "wake" in conditions or plant.farm.turbine is not None:
        saved["dynsys_format"] = 2
    if has_own_yaw_exponent(plant.farm):
        saved["dynsys_format"] = 4
    return saved


def restored_plant(attributes: Mapping[Hashable, Any]) -> ParkPlant | SteadyPlant:
    """Undo `saved_plant`."""
    if "wake" in attributes["conditions"]:
        return restored_steady_plant(attributes)
    return ParkPlant(restored_farm(attributes["farm"]), **attributes["conditions"])


def restored_steady_plant(attributes: Mapping[Hashable, Any]) -> SteadyPlant:
    """The same for a plant with a choice of wake. A user's own must have been defined again."""
    farm, conditions = restored_farm(attributes["farm"]), dict(attributes["conditions"])
    if (name := conditions["wake"]) not in BUILT_IN:
        if name not in DEFINED:
            raise UndefinedError(
                f"This run used a wake of your own, {name!r}. Define that windfarm.Wake before "
                "loading it, or read its data with xarray.open_dataset."
            )
        conditions["wake"] = DEFINED[name]
    plant = SteadyPlant(farm, **conditions)
    if "greedy_watts" in attributes and not np.isclose(
        plant.greedy().total, attributes["greedy_watts"], rtol=_ROUNDING
    ):
        raise UndefinedError(
            f"The wake {name!r} gives other powers than when this run was saved. Define it as it "
            "was then, or read the run's data with xarray.open_dataset."
        )
    return plant


def draw_panels(
    figure: "Figure | None",
    plant: SteadyFarmPlant,
    *,
    time: Floats,
    time_label: str,
    theta: Floats,
    set_points: Floats,
    links: Ints | None = None,
    learned: LookupTable | None = None,
) -> tuple["Figure", "Axes"]:
    """Draw the set-points over time, or a learnt table, and the final wakes.

    Returns the axes left for the gain too.
    """
    if figure is None:
        import matplotlib.pyplot as plt

        figure = plt.figure(figsize=PANELS_SIZE, layout="constrained")
    mosaic = [["gain", "map"], ["set-points", "map"]]
    panels = figure.subplot_mosaic(mosaic, width_ratios=[1, 1.15])  # type: ignore[arg-type]
    draw_wakes(plant.wakes, set_points, links, panels["map"])
    if learned is not None:
        learned.plot(ax=panels["set-points"])
        return figure, panels["gain"]
    ax, names = plotting.axes(panels["set-points"]), plant.farm.names
    if len(names) <= len(plotting.COLOURS):
        for name, values, colour in zip(names, theta.T, plotting.COLOURS, strict=False):
            ax.plot(time, values, color=colour, lw=0.8, label=plotting.plain(name))
        plotting.legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=4)
    else:
        opacity = float(np.clip(12 / len(names), 0.25, 0.9))  # the more lines, the fainter each
        ax.plot(time, theta, color=plotting.COLOURS[0], lw=0.8, alpha=opacity)
    quantity = "yaw (°)" if plant.wakes.control.steers else "induction"
    ax.set(xlabel=time_label, ylabel=f"{quantity} of each turbine")
    panels["gain"].sharex(ax)
    return figure, panels["gain"]
