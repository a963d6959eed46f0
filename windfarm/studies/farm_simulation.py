"""The result of a controller's run on a farm in time."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from dynsys import plotting
from dynsys.arguments import Floats
from dynsys.results.result import Result
from schemes.learning.table import LookupTable
from windfarm.plants.steady import SteadyPlant
from windfarm.site.farm import turbine_names
from windfarm.site.table import SetPointTable
from windfarm.studies.results import (
    NOTABLE,
    draw_panels,
    notable_share,
    restored_steady_plant,
    saved_plant,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame
    from xarray import Dataset

_POLICIES = ("greedy", "optimal", "achieved")
SAME_TRAVEL = "greedy_same_travel"
_MONTH = 730 * 3600.0  # seconds in a twelfth of a year
#: A longer run is plotted by months, since the gain of a day depends on its wind.
_MONTHS_TO_PLOT = 3
_ATTRIBUTES = ("findings", "status", "parameters", "statistics", "label")
_POINTS = 96  # of the curve of gains: half hours of the default run, over which gusts average out


@dataclass(frozen=True, repr=False, eq=False)
class FarmSimulation(Result, kind="windfarm.FarmSimulation"):
    """What `simulate` returns.

    Attributes
    ----------
    plant : SteadyPlant
        The farm under the conditions at the end.
    set_points : ndarray
        θ over the last base period of the dither, or the last ``u`` of a block that is no seeking
        scheme. Zero for a turbine that is offline.
    t : ndarray
        Times in seconds.
    theta : ndarray, shape (times, turbines)
        The set-points over time: θ, or else ``u``.
    energy : dict of str to ndarray
        For "greedy", "optimal", "table" and "achieved": the watt-hours so far, all in the same
        wind. If a narrower deadband lets greedy control turn as far as the controller did, or more
        nearly so, that run is "greedy_same_travel".
    steady_power : dict of str to ndarray
        For "greedy", "optimal" and "achieved": the watts that the set-points of each time would
        give in steady wind.
    travel : ndarray
        How far each actuator has moved in all. For yaw it is in degrees, and counts following the
        wind.
    findings : dict
        Those of a seeking scheme's ``assess``; the local one's since the wind last changed sector.
    status : str
        "finished" or "interrupted".
    parameters, statistics : dict
        The settings of the scheme and the plant; the probes that tuning took.
    label : str
        What tables and figures call the controller; a block's name.
    yaw_travel : dict of str to float
        For each run of ``energy``: the degrees that a nacelle turned in all, on average.
    set_point_table : SetPointTable
        That of the baseline. The model's is greedy in the winds that the run did not meet.
    learned : schemes.LookupTable or None
        What the learned scheme knows at the end.
    """

    plant: SteadyPlant
    set_points: Floats
    t: Floats
    theta: Floats
    energy: dict[str, Floats]
    steady_power: dict[str, Floats]
    travel: Floats
    findings: dict[str, str]
    status: str
    parameters: dict[str, Any]
    statistics: dict[str, Any]
    label: str
    yaw_travel: dict[str, float] = field(default_factory=dict)
    set_point_table: SetPointTable | None = None
    learned: LookupTable | None = None

    @property
    def greedy(self) -> float:
        """The greedy policy's watt-hours."""
        return float(self.energy["greedy"][-1])

    @property
    def optimal(self) -> float:
        """The optimal policy's watt-hours."""
        return float(self.energy["optimal"][-1])

    @property
    def table(self) -> float | None:
        """The look-up table's watt-hours; None for a run that was saved without them."""
        return float(self.energy["table"][-1]) if "table" in self.energy else None

    @property
    def achieved(self) -> float:
        """The controller's watt-hours, with all that its start and its dither cost."""
        return float(self.energy["achieved"][-1])

    @property
    def captured_energy(self) -> float | None:
        """(achieved − greedy) / (optimal − greedy); None if under 0.1% is to be gained."""
        return notable_share(self.achieved, self.greedy, self.optimal)

    @property
    def captured_gain(self) -> float | None:
        """The same share of the power in steady wind, at the final set-points."""
        greedy = float(self.steady_power["greedy"][-1])
        optimal = float(self.steady_power["optimal"][-1])
        return notable_share(float(self.plant.power(self.set_points).sum()), greedy, optimal)

    @property
    def hours_to_90(self) -> float | None:
        """The hours after which that share stays over 90%; None if it ends below, or is none."""
        greedy, optimal, achieved = (self.steady_power[key] for key in _POLICIES)
        gainful = optimal > greedy * NOTABLE
        (short,) = np.nonzero(gainful & (achieved - greedy <= 0.9 * (optimal - greedy)))
        first = short[-1] + 1 if short.size else 0
        return float(self.t[first] / 3600) if gainful[first:].any() else None

    def monthly_gain(self) -> "DataFrame":
        """Return each run's energy over the greedy one, less one, for each 730 h from the start."""
        import pandas as pd

        gains = self._gains(self._month_edges())
        return pd.DataFrame(gains, pd.RangeIndex(1, gains["achieved"].size + 1, name="month"))

    def _month_edges(self) -> Floats:
        """A rest of under a tenth of a month, whose gain says little, joins the last month."""
        months = max(int(np.ceil(self.t[-1] / _MONTH - 0.1)), 1)
        return np.append(_MONTH * np.arange(months), self.t[-1])

    def _gains(self, edges: Floats) -> dict[str, Floats]:
        made = {key: np.diff(np.interp(edges, self.t, each)) for key, each in self.energy.items()}
        greedy = made.pop("greedy")
        return {key: each / np.where(greedy != 0, greedy, np.nan) - 1 for key, each in made.items()}

    def __repr__(self) -> str:
        gain = self.achieved / self.greedy - 1 if self.greedy else 0.0
        return (
            f"<FarmSimulation: {self.plant.farm.name}, {self.t[-1] / 3600:g} h, "
            f"{self.achieved / 1e6:,.1f} MWh, {gain:+.2%} against greedy>"
        )

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the gain in energy over the greedy policy as time passes, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        """
        ax = plotting.axes(ax)
        edges = self.t[np.unique(np.linspace(0, self.t.size - 1, _POINTS + 1).round().astype(int))]
        if self.t[-1] > _MONTHS_TO_PLOT * _MONTH:
            edges = self._month_edges()
        hours = edges / 3600
        middles = (hours[1:] + hours[:-1]) / 2
        gain = {key: 100 * each for key, each in self._gains(edges).items()}
        is_series = self.parameters.get("series_rows", 1) > 1
        if self.table != self.optimal or not self.parameters.get("optimum_is_table"):
            label = "true table" if self.parameters.get("optimum_is_table") else "optimal"
            ax.plot(middles, gain["optimal"], "--", color=plotting.COLOURS[2], label=label)
        if (is_series or self.parameters.get("optimum_is_table")) and self.label != "table":
            ax.plot(middles, gain["table"], "-.", color=plotting.COLOURS[3], label="table")
        ax.plot(
            middles, gain["achieved"], color=plotting.COLOURS[0], label=plotting.plain(self.label)
        )
        ax.fill_between(middles, gain["achieved"], color=plotting.COLOURS[0], alpha=0.12, lw=0)
        ax.axhline(0, ls=":", color=plotting.COLOURS[1], label="greedy")
        ax.set(xlabel="time (h)", ylabel="energy over greedy (%)", xlim=(0, hours[-1] or None))
        plotting.legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=4)
        return ax

    def figure(self, figure: "Figure | None" = None) -> "Figure":
        """Draw the gain, the set-points or learnt table, and the final wakes; return the figure.

        Parameters
        ----------
        figure : matplotlib.figure.Figure, optional
            An empty figure to draw on.
        """
        plant = self.plant
        figure, ax = draw_panels(
            figure,
            plant,
            time=self.t / 3600,
            time_label="time (h)",
            theta=self.theta,
            set_points=self.set_points,
            learned=self.learned,
        )
        self.plot(ax=ax)
        if self.learned is None:
            ax.set_xlabel("")
        if self.greedy:
            digits = 1 if self.optimal > 1.02 * self.greedy else 2  # two figures at least
            gusts = gusts_of(self)
            figure.suptitle(
                plotting.plain(
                    f"{self.achieved / self.greedy - 1:+.{digits}%} of energy by {self.label}, of "
                    f"{self.optimal / self.greedy - 1:+.{digits}%} attainable "
                    f"({turbine_names(plant.farm)}, {plant.wakes.name} wake, {gusts})"
                )
            )
        return figure

    def _to_dataset(self) -> "Dataset":
        import xarray as xr

        variables: dict[str, tuple[object, Floats]] = {"theta": (("t", "turbine"), self.theta)}
        variables |= {key: ("turbine", getattr(self, key)) for key in ("set_points", "travel")}
        for policy in dict.fromkeys([*_POLICIES, *self.energy]):
            variables[f"{policy}_energy"] = "t", self.energy[policy]
        for policy in _POLICIES:
            variables[f"{policy}_steady_power"] = "t", self.steady_power[policy]
        attributes = {key: getattr(self, key) for key in _ATTRIBUTES} | saved_plant(self.plant)
        if self.yaw_travel:
            attributes |= {"yaw_travel": self.yaw_travel, "dynsys_format": 4}
        if (table := self.set_point_table) is not None:
            axes = "table_direction", "table_speed", "table_turbine"
            by_speed = table.set_points.reshape(table.direction.size, -1, len(table.names))
            variables["set_point_table"] = axes, by_speed
            given = {"direction": table.direction, "speed": table.speed, "names": table.names}
            attributes["set_point_table"] = given
        if self.learned is not None:
            attributes["learned"] = {
                key: getattr(self.learned, key) for key in ("knots", "values", "trials", "name")
            }
        names = np.array(self.plant.farm.names, object)
        return xr.Dataset(variables, {"t": self.t, "turbine": names}, attributes)

    @classmethod
    def _from_dataset(cls, dataset: "Dataset") -> Self:
        # A file without a label is of one of the D-SPA schemes.
        is_local = dataset.attrs["parameters"]["scheme"] == "local"
        attributes = dict(dataset.attrs)
        attributes.setdefault("label", "local D-SPA" if is_local else "D-SPA")
        fields = {key: attributes[key] for key in _ATTRIBUTES}
        fields |= {key: dataset[key].values for key in ("set_points", "t", "theta", "travel")}
        for kind in ("energy", "steady_power"):
            runs = [
                each for each in (*_POLICIES, "table", SAME_TRAVEL) if f"{each}_{kind}" in dataset
            ]
            fields[kind] = {each: dataset[f"{each}_{kind}"].values for each in runs}
        fields["yaw_travel"] = attributes.get("yaw_travel", {})
        if table := attributes.get("set_point_table"):
            values = dataset["set_point_table"].values
            set_points = values[:, 0] if table["speed"] is None else values
            fields["set_point_table"] = SetPointTable(set_points=set_points, **table)
        if learned := attributes.get("learned"):
            fields["learned"] = LookupTable(**learned)
        return cls(restored_steady_plant(attributes), **fields)


def gusts_of(run: FarmSimulation) -> str:
    """For a heading."""
    if not run.parameters["gusts"]:
        return "no gusts"
    if run.parameters.get("series_turbulence"):
        return "the series' own turbulence"
    return f"{run.plant.turbulence:.0%} gusts"
