"""What coordination is worth over a year."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

import dynsys
from dynsys import plotting
from dynsys.arguments import Floats
from dynsys.errors import InputError
from dynsys.results.result import Result
from dynsys.sweeps.pool import Executor, all_of
from schemes.seeking.aliases import resolve_law
from schemes.seeking.base import Seeker
from windfarm.control.thesis import Law, is_worth_seeking, tuned
from windfarm.plants.base import SteadyFarmPlant
from windfarm.plants.park import unlimited_park_plant
from windfarm.plants.steady import SteadyPlant
from windfarm.site.farm import Farm, turbine_names
from windfarm.site.rose import HOURS_IN_YEAR, WindRose, speed_bins
from windfarm.site.turbine import AIR_DENSITY
from windfarm.studies.results import captured_gain
from windfarm.studies.seeking import run_seeker
from windfarm.wakes.model import Bounds, CheckedBounds, ControlName, seeking_bounds
from windfarm.wakes.park import WAKE_EXPANSION
from windfarm.wakes.physics import TURBULENCE
from windfarm.wakes.wake import Wake

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame
    from xarray import Dataset

_QUICK = 5e4  # turbines times directions whose optima take less time than starting workers does
_RTOL = 1e-4  # only the end counts, and the loop forgets its errors on the way
_LAST_SAMPLES = 33  # over the last period of the dither, whose mean is the set-point
_POLICIES = ("greedy", "optimal", "dspa")
_STYLES: dict[str, dict[str, Any]] = {
    "optimal": {"color": plotting.COLOURS[2], "label": "optimal"},
    "dspa": {"color": plotting.COLOURS[0], "label": "D-SPA", "ls": "", "marker": ".", "ms": 4},
}


@dataclass(frozen=True, repr=False, eq=False)
class AnnualEnergy(Result, kind="windfarm.AnnualEnergy"):
    """What `annual_energy` returns. Energies are the wake model's, in watt-hours a year.

    Attributes
    ----------
    direction, frequency : ndarray
        The directions in degrees, and the share of the year that each stands for.
    energy : dict of str to ndarray
        For "greedy", "optimal" and, if it was run, "dspa": the energy from each direction.
    induction : dict of str to ndarray
        For the last two: the set-points, shape (directions, turbines).
    names : tuple of str
        The turbines.
    parameters : dict
        The study's settings.
    """

    direction: Floats
    frequency: Floats
    energy: dict[str, Floats]
    induction: dict[str, Floats]
    names: tuple[str, ...]
    parameters: dict[str, Any]

    _rows = "direction"

    @property
    def greedy(self) -> float:
        """The year's energy under the greedy policy."""
        return float(self.energy["greedy"].sum())

    @property
    def optimal(self) -> float:
        """The year's energy under the optimal policy."""
        return float(self.energy["optimal"].sum())

    @property
    def achieved(self) -> float | None:
        """The year's energy at the set-points that D-SPA reached, if it was run."""
        return float(self.energy["dspa"].sum()) if "dspa" in self.energy else None

    @property
    def gain(self) -> float:
        """optimal / greedy − 1."""
        return self.optimal / self.greedy - 1 if self.greedy else 0.0

    @property
    def captured_gain(self) -> float | None:
        """The share of that which D-SPA captured; None without D-SPA or without a gain."""
        achieved = self.achieved
        return None if achieved is None else captured_gain(achieved, self.greedy, self.optimal)

    def __repr__(self) -> str:
        return (
            f"<AnnualEnergy: {self.parameters['farm']}, {self.greedy / 1e9:.5g} GWh greedy, "
            f"{self.gain:.2%} more at best>"
        )

    def set_points(self) -> "DataFrame":
        """Return the set-point of each turbine by direction: D-SPA's, or else the optimal."""
        import pandas as pd

        values = self.induction.get("dspa", self.induction["optimal"])
        return pd.DataFrame(values, pd.Index(self.direction, name="direction"), list(self.names))

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the gain over the greedy policy by wind direction, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        """
        ax, greedy = plotting.axes(ax), self.energy["greedy"]
        for policy in self.induction:
            gain = 100 * (self.energy[policy] / np.where(greedy != 0, greedy, np.nan) - 1)
            ax.plot(self.direction, gain, **_STYLES[policy])
        ax.axhline(100 * self.gain, color="0.3", ls="--", lw=1, label=f"year: {self.gain:.2%}")
        model = plotting.plain(self.parameters.get("model", "Park"))
        ax.set(xlabel="wind direction (°)", ylabel=f"gain over greedy, {model} model (%)")
        ax.set(xlim=(0, 360), xticks=range(0, 361, 45))
        ax.set_title(plotting.plain(self.parameters["farm"]))
        plotting.legend(ax)
        return ax

    def _to_dataset(self) -> "Dataset":
        import xarray as xr

        variables: dict[str, Any] = {"frequency": ("direction", self.frequency)}
        variables |= {f"{key}_energy": ("direction", v) for key, v in self.energy.items()}
        variables |= {
            f"{key}_induction": (("direction", "turbine"), v) for key, v in self.induction.items()
        }
        coordinates = {"direction": self.direction, "turbine": np.array(self.names, object)}
        return xr.Dataset(variables, coordinates, {"parameters": self.parameters})

    @classmethod
    def _from_dataset(cls, dataset: "Dataset") -> Self:
        def by_policy(kind: str) -> dict[str, Floats]:
            return {p: dataset[f"{p}_{kind}"].values for p in _POLICIES if f"{p}_{kind}" in dataset}

        return cls(
            dataset["direction"].values,
            dataset["frequency"].values,
            by_policy("energy"),
            by_policy("induction"),
            tuple(dataset["turbine"].values.tolist()),
            dataset.attrs["parameters"],
        )


def annual_energy(
    farm: Farm,
    rose: WindRose,
    *,
    scheme: Law | None = "high-order",
    resolution: float = 2.0,
    network: dynsys.Network | None = None,
    bounds: Bounds | None = None,
    wake: str | Wake | None = None,
    control: ControlName = "induction",
    turbulence: float = TURBULENCE,
    wake_expansion: float = WAKE_EXPANSION,
    air_density: float = AIR_DENSITY,
    executor: Executor | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> AnnualEnergy:
    """Return a year's energy under the greedy, the optimal and D-SPA's set-points.

    D-SPA is tuned and simulated at every direction until it has settled in steady wind, so its
    energy is an upper bound; `simulate` gives that in wind that turns. Set-points are found for
    ideal rotors without their limits, or for a farm's real turbines at 8 m/s, and are used at every
    speed. At a speed where the optimal ones lose, every policy is the greedy one.

    Parameters
    ----------
    farm : Farm
        The layout.
    rose : WindRose
        The wind.
    scheme : {"high-order", "basic", "sampled"}, class or None, optional
        As for `seek`; None leaves it out, and is far faster.
    resolution : float, optional
        Each sector is split into directions at most this many degrees apart. Its middle alone
        would often lie along a row, and overstate the gain.
    network, bounds : optional
        As for `seek`.
    wake, control, turbulence : optional
        As for `SteadyPlant`.
    wake_expansion, air_density : float, optional
        As for `ParkPlant`.
    executor, workers, progress : optional
        As for `dynsys.sweep`.

    Examples
    --------
    The energy in GWh under the greedy and the optimal set-points:

    >>> import windfarm
    >>> farm = windfarm.load("thesis-4x3")
    >>> rose = windfarm.WindRose([0, 90, 180, 270], [10, 20, 20, 50], speed=8.0)
    >>> year = windfarm.annual_energy(farm, rose, scheme=None, resolution=10.0, workers=1)
    >>> print(f"{year.greedy / 1e9:.1f} {year.optimal / 1e9:.1f}")
    87.5 88.8
    """
    if not isinstance(rose, WindRose):
        raise InputError(f"rose must be a WindRose, got {rose!r:.60}. See windfarm.load_rose.")
    like = SteadyPlant(
        farm,
        wake=wake,
        control=control,
        turbulence=turbulence,
        wake_expansion=None if wake_expansion == WAKE_EXPANSION else wake_expansion,
        air_density=air_density,
    )
    steady = unlimited_park_plant(like) or like
    limits = seeking_bounds(bounds, steady.wakes)
    directions, sectors, shares = rose.spec.split(resolution)
    law, name = None, None
    if scheme is not None:
        law, name = resolve_law(scheme)
        network = farm.network() if network is None else network
        if is_worth_seeking(steady, limits):  # bad arguments fail here, and once
            tuned(steady, network, steady.wakes.control, limits, law, {})
    is_quick = scheme is None and control != "yaw" and farm.turbines * len(directions) < _QUICK
    if is_quick and executor is None and workers is None:
        workers = 1
    speeds = {sector: speed_bins(rose, sector) for sector in np.unique(sectors)}
    tasks = {
        f"{direction:g}°": partial(
            _direction, steady, direction, bounds, law, network, *speeds[sector]
        )
        for direction, sector in zip(directions, sectors, strict=True)
    }
    found = all_of(tasks, "Wind directions", progress, executor=executor, workers=workers).values()
    watts, set_points = zip(*found, strict=True)
    return AnnualEnergy(
        directions,
        rose.spec.shares[sectors] * shares,
        {key: HOURS_IN_YEAR * shares * np.array([each[key] for each in watts]) for key in watts[0]},
        {key: np.array([each[key] for each in set_points]) for key in set_points[0]},
        farm.names,
        {
            "farm": farm.name,
            "rose": rose.name,
            "scheme": name,
            "resolution": resolution,
            "rated_power": float(farm.spec.ratings.max()),
            "wake_expansion": like.wake_expansion,
            "air_density": like.air_density,
            "model": like.wakes.name,
            "turbine": turbine_names(farm),
            "control": control,
            "turbulence": like.turbulence,
        },
    )


def _direction(
    like: SteadyFarmPlant,
    direction: float,
    bounds: Bounds | None,
    law: type[Seeker] | None,
    network: dynsys.Network | None,
    speeds: Floats,
    time: Floats,
) -> tuple[dict[str, float], dict[str, Floats]]:
    """Each policy's power, weighted by the time at each speed; and all but greedy's set-points."""
    plant = like.in_wind(direction, like.wind_speed)
    greedy = np.full(plant.farm.turbines, plant.wakes.control.greedy)
    found = {"optimal": plant.optimal(bounds=bounds).set_points}
    if law is not None:
        limits = seeking_bounds(bounds, plant.wakes)
        is_worth = is_worth_seeking(plant, limits)
        found["dspa"] = _sought(plant, network, limits, law) if is_worth else greedy
    policies = {"greedy": greedy, **found}
    power = {key: plant.wakes.limited_totals(each, speeds) for key, each in policies.items()}
    loses = power["optimal"] < power["greedy"]
    weighted = np.where(loses, power["greedy"], list(power.values())) @ time
    return dict(zip(policies, weighted, strict=True)), found


def _sought(
    plant: SteadyFarmPlant, network: dynsys.Network | None, limits: CheckedBounds, law: type[Seeker]
) -> Floats:
    """The set-points at which a tuned law has settled."""
    seeker = tuned(plant, network, plant.wakes.control, limits, law, {})
    end = seeker.settling_time
    last_period = end - seeker.dither.period * np.linspace(1, 0, _LAST_SAMPLES)
    run = run_seeker(plant, seeker, end, t_eval=last_period, rtol=_RTOL)
    return seeker.assess(run).set_point
