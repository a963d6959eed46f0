"""The result of a closed-loop run on a farm."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from dynsys import plotting
from dynsys.arguments import Floats, Ints
from dynsys.results.result import Result
from windfarm.plants.base import SteadyFarmPlant
from windfarm.studies.results import captured_gain, draw_panels, restored_plant, saved_plant

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from xarray import Dataset

_OVER_TIME = ("power", "greedy_power", "optimal_power")
_ATTRIBUTES = ("status", "parameters", "statistics")


@dataclass(frozen=True, repr=False, eq=False)
class FarmRun(Result, kind="windfarm.FarmRun"):
    """What `seek` returns. Powers are the wake model's, in watts.

    Attributes
    ----------
    plant : ParkPlant or SteadyPlant
        The farm under the conditions at the end.
    induction : ndarray
        The set-point reached, which may be a yaw: θ over the last period of the dither.
    t : ndarray
        Times in seconds, or steps of the sampled scheme.
    theta : ndarray, shape (times, turbines)
        The set-points over time.
    power, greedy_power, optimal_power : ndarray
        Over time, what the farm makes, dither included, and what the two policies would.
    status : str
        "finished" or "interrupted".
    parameters, statistics : dict
        The scheme's settings; the solver's counts, and the probes that tuning took.
    """

    plant: SteadyFarmPlant
    induction: Floats
    t: Floats
    theta: Floats
    power: Floats
    greedy_power: Floats
    optimal_power: Floats
    status: str
    parameters: dict[str, Any]
    statistics: dict[str, Any]
    _links: Ints

    @property
    def greedy(self) -> float:
        """The greedy power at the end."""
        return float(self.greedy_power[-1])

    @property
    def optimal(self) -> float:
        """The optimal power at the end."""
        return float(self.optimal_power[-1])

    @property
    def achieved(self) -> float:
        """The power at the set-point reached."""
        return float(self.plant.power(self.induction).sum())

    @property
    def captured_gain(self) -> float | None:
        """(achieved − greedy) / (optimal − greedy) at the end; None if there is nothing to gain."""
        return captured_gain(self.achieved, self.greedy, self.optimal)

    @property
    def captured_while_changing(self) -> float | None:
        """The same share of the energy, from the start to the last change; None without one."""
        (changes,) = np.nonzero(np.diff([self.optimal_power, self.greedy_power]).any(axis=0))
        before = slice(changes[-1] + 1 if changes.size else 0)
        series = (self.power, self.greedy_power, self.optimal_power)
        return captured_gain(*(float(power[before].sum()) for power in series))

    @property
    def energy(self) -> dict[str, float]:
        """The watt-hours of "greedy", "optimal" and "achieved" over the whole run."""
        series = {
            "greedy": self.greedy_power,
            "optimal": self.optimal_power,
            "achieved": self.power,
        }
        return {key: float(np.trapezoid(power, self.t)) / 3600 for key, power in series.items()}

    def __repr__(self) -> str:
        share = self.captured_gain
        gain = "no gain to capture" if share is None else f"{share:.2%} of the gain"
        return f"<FarmRun: {self.plant.farm.name}, {self.achieved / 1e6:.4f} MW, {gain}>"

    def _time(self) -> tuple[Floats, str]:
        if self.statistics["method"] == "sampled":
            return self.t, "step"
        if self.t[-1] > 2 * 3600:
            return self.t / 3600, "time (h)"
        return self.t, "time (s)"

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the power over time between the greedy and the optimal, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        """
        ax = plotting.axes(ax)
        time, label = self._time()
        ax.plot(time, self.optimal_power / 1e6, "--", color=plotting.COLOURS[2], label="optimal")
        ax.plot(time, self.power / 1e6, color=plotting.COLOURS[0], lw=1.2, label="D-SPA")
        ax.plot(time, self.greedy_power / 1e6, ":", color=plotting.COLOURS[1], label="greedy")
        ax.set(xlabel=label, ylabel="farm power (MW)")
        plotting.legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=3)
        return ax

    def figure(self, figure: "Figure | None" = None) -> "Figure":
        """Draw the power, each turbine's induction and the wake map, and return the figure.

        Parameters
        ----------
        figure : matplotlib.figure.Figure, optional
            An empty figure to draw on.
        """
        time, label = self._time()
        figure, ax = draw_panels(
            figure,
            self.plant,
            time=time,
            time_label=label,
            theta=self.theta,
            set_points=self.induction,
            links=self._links,
        )
        self.plot(ax=ax).set_xlabel("")
        if (share := self.captured_gain) is not None:
            gain = f"the {self.plant.wakes.name} model's {self.optimal / self.greedy - 1:.1%} gain"
            title = f"D-SPA captures {share:.2%} of {plotting.plain(gain)}"
            if (earlier := self.captured_while_changing) is not None:
                title = f"{earlier:.0%} of the gain in energy up to the last change. Then {title}"
            figure.suptitle(title)
        return figure

    def _to_dataset(self) -> "Dataset":
        import xarray as xr

        variables: dict[str, Any] = {key: ("t", getattr(self, key)) for key in _OVER_TIME}
        variables["theta"] = ("t", "turbine"), self.theta
        variables["induction"] = "turbine", self.induction
        attributes = {key: getattr(self, key) for key in _ATTRIBUTES}
        attributes.update(saved_plant(self.plant), links=self._links)
        names = np.array(self.plant.farm.names, object)
        return xr.Dataset(variables, {"t": self.t, "turbine": names}, attributes)

    @classmethod
    def _from_dataset(cls, dataset: "Dataset") -> Self:
        attributes = dataset.attrs
        fields = {key: attributes[key] for key in _ATTRIBUTES}
        fields |= {key: dataset[key].values for key in ("induction", "t", "theta", *_OVER_TIME)}
        return cls(restored_plant(attributes), **fields, _links=attributes["links"])
