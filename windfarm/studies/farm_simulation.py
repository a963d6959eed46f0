"""The result of model-free control of a farm in time."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from dynsys import plotting
from dynsys.arguments import Floats
from dynsys.results.result import Result
from windfarm.flow.steady import SteadyPlant
from windfarm.layouts.farm import turbine_names
from windfarm.studies.panels import draw_panels
from windfarm.studies.plants import restored_plant, saved_plant
from windfarm.wakes.policies import NOTABLE, notable_share

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from xarray import Dataset

_POLICIES = ("greedy", "optimal", "achieved")
_ATTRIBUTES = ("findings", "status", "parameters", "statistics")
_POINTS = 96  # of the curve of gains


@dataclass(frozen=True, repr=False, eq=False)
class FarmSimulation(Result, kind="windfarm.FarmSimulation"):
    """What `simulate` returns.

    Attributes
    ----------
    plant : SteadyPlant
        The farm under the conditions at the end.
    set_points : ndarray
        θ over the last base period of the dither; zero for a turbine that is offline.
    t : ndarray
        Times in seconds.
    theta : ndarray, shape (times, turbines)
        The set-points over time.
    energy : dict of str to ndarray
        For "greedy", "optimal" and "achieved": the watt-hours so far, all in the same wind.
    steady_power : dict of str to ndarray
        For the same three: the watts that the set-points of each time would give in steady wind.
    travel : ndarray
        How far each actuator has moved in all; in degrees for yaw.
    findings : dict
        Those of ``scheme.assess``, since the wind last changed its sector.
    status : str
        "finished" or "interrupted".
    parameters, statistics : dict
        The settings of the scheme and the plant; the probes that tuning took.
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

    @property
    def greedy(self) -> float:
        """The greedy policy's watt-hours."""
        return float(self.energy["greedy"][-1])

    @property
    def optimal(self) -> float:
        """The optimal policy's watt-hours."""
        return float(self.energy["optimal"][-1])

    @property
    def achieved(self) -> float:
        """The scheme's watt-hours, with all that its start and its dither cost."""
        return float(self.energy["achieved"][-1])

    @property
    def captured_energy(self) -> float | None:
        """(achieved − greedy) / (optimal − greedy); None if under 0.1% is to be gained."""
        return notable_share(self.achieved, self.greedy, self.optimal)

    @property
    def captured_gain(self) -> float | None:
        """The same share of the power in steady wind, at the final set-points."""
        greedy, optimal = (float(self.steady_power[key][-1]) for key in _POLICIES[:2])
        return notable_share(float(self.plant.power(self.set_points).sum()), greedy, optimal)

    @property
    def hours_to_90(self) -> float | None:
        """The hours after which that share stays over 90%; None if it ends below, or is none."""
        greedy, optimal, achieved = (self.steady_power[key] for key in _POLICIES)
        gainful = optimal > greedy * NOTABLE
        (short,) = np.nonzero(gainful & (achieved - greedy <= 0.9 * (optimal - greedy)))
        first = short[-1] + 1 if short.size else 0
        return float(self.t[first] / 3600) if gainful[first:].any() else None

    @property
    def _label(self) -> str:
        return "local D-SPA" if self.parameters["scheme"] == "local" else "D-SPA"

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
        edges = np.unique(np.linspace(0, self.t.size - 1, _POINTS + 1).round().astype(int))
        made = {key: np.diff(energy[edges]) for key, energy in self.energy.items()}
        greedy, hours = np.where(made["greedy"], made["greedy"], np.nan), self.t[edges] / 3600
        middles = (hours[1:] + hours[:-1]) / 2
        gain = {key: 100 * (made[key] / greedy - 1) for key in made}
        ax.plot(middles, gain["optimal"], "--", color=plotting.COLOURS[2], label="optimal")
        ax.plot(middles, gain["achieved"], color=plotting.COLOURS[0], label=self._label)
        ax.fill_between(middles, gain["achieved"], color=plotting.COLOURS[0], alpha=0.12, lw=0)
        ax.axhline(0, ls=":", color=plotting.COLOURS[1], label="greedy")
        ax.set(xlabel="time (h)", ylabel="energy over greedy (%)", xlim=(0, hours[-1] or None))
        plotting.legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=3)
        return ax

    def figure(self, figure: "Figure | None" = None) -> "Figure":
        """Draw the gain, each turbine's set-point and the final wakes, and return the figure.

        Parameters
        ----------
        figure : matplotlib.figure.Figure, optional
            An empty figure to draw on.
        """
        plant, hours = self.plant, (self.t / 3600, "time (h)")
        figure, ax = draw_panels(
            figure, plant.wakes, plant.farm.names, hours, self.theta, self.set_points, None
        )
        self.plot(ax=ax).set_xlabel("")
        if self.greedy:
            gusts = f"{plant.turbulence:.0%} gusts" if self.parameters["gusts"] else "no gusts"
            figure.suptitle(
                f"{self.achieved / self.greedy - 1:+.1%} of energy by {self._label}, of "
                f"{self.optimal / self.greedy - 1:+.1%} attainable "
                f"({plotting.plain(f'{turbine_names(plant.farm)}, {plant.wakes.name}')} wake, "
                f"{gusts})"
            )
        return figure

    def _to_dataset(self) -> "Dataset":
        import xarray as xr

        variables: dict[str, tuple[object, Floats]] = {"theta": (("t", "turbine"), self.theta)}
        variables |= {key: ("turbine", getattr(self, key)) for key in ("set_points", "travel")}
        for policy in _POLICIES:
            variables[f"{policy}_energy"] = "t", self.energy[policy]
            variables[f"{policy}_steady_power"] = "t", self.steady_power[policy]
        attributes = {key: getattr(self, key) for key in _ATTRIBUTES} | saved_plant(self.plant)
        names = np.array(self.plant.farm.names, object)
        return xr.Dataset(variables, {"t": self.t, "turbine": names}, attributes)

    @classmethod
    def _from_dataset(cls, dataset: "Dataset") -> Self:
        fields = {key: dataset.attrs[key] for key in _ATTRIBUTES}
        fields |= {key: dataset[key].values for key in ("set_points", "t", "theta", "travel")}
        for kind in ("energy", "steady_power"):
            fields[kind] = {policy: dataset[f"{policy}_{kind}"].values for policy in _POLICIES}
        plant = restored_plant(dataset.attrs)
        assert isinstance(plant, SteadyPlant)
        return cls(plant, **fields)
