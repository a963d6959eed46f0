"""Model-free methods side by side, by how often each evaluates the plant."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

import schemes
from dynsys import plotting
from dynsys.arguments import Floats, Ints, Seed, as_count
from dynsys.results.result import Result
from windfarm.control.baselines import ga_mppt, limits_of, safe_experimentation
from windfarm.control.thesis import tuned
from windfarm.plants.base import SteadyFarmPlant
from windfarm.studies.results import captured_gain
from windfarm.wakes.model import Bounds

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from xarray import Dataset

_EVALUATIONS_PER_STEP = 2  # of sampled D-SPA: at θ, and with the dither


@dataclass(frozen=True, repr=False, eq=False)
class MethodComparison(Result, kind="windfarm.MethodComparison"):
    """What `compare_methods` returns.

    Attributes
    ----------
    evaluations : ndarray
        0, 1, 2, …
    power : dict of str to ndarray
        For each method, the farm's watts at its set-point after so many evaluations.
    greedy, optimal : float
        The two policies' watts.
    """

    evaluations: Ints
    power: dict[str, Floats]
    greedy: float
    optimal: float

    @property
    def captured_gain(self) -> dict[str, float | None]:
        """Each method's share of the attainable gain, over the last tenth of the budget."""
        late = self.evaluations >= 0.9 * self.evaluations[-1]
        return {
            method: captured_gain(float(power[late].mean()), self.greedy, self.optimal)
            for method, power in self.power.items()
        }

    def __repr__(self) -> str:
        shares = ", ".join(f"{name} {share or 0:.1%}" for name, share in self.captured_gain.items())
        return f"<MethodComparison after {self.evaluations[-1]:,} evaluations: {shares}>"

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw each method's power against evaluations, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        """
        ax = plotting.axes(ax)
        for method, power in self.power.items():
            ax.plot(self.evaluations, power / 1e6, lw=1.2, label=plotting.plain(method))
        ax.axhline(self.optimal / 1e6, color="0.3", ls="--", lw=1, label="optimal")
        ax.axhline(self.greedy / 1e6, color="0.3", ls=":", lw=1, label="greedy")
        ax.set(xlabel="plant evaluations", ylabel="farm power (MW)")
        plotting.legend(ax)
        return ax

    def _to_dataset(self) -> "Dataset":
        import xarray as xr

        power = (("evaluations", "method"), np.column_stack(list(self.power.values())))
        methods = np.array(list(self.power), object)
        coordinates = {"evaluations": self.evaluations, "method": methods}
        policies = {"greedy": self.greedy, "optimal": self.optimal}
        return xr.Dataset({"power": power}, coordinates, policies)

    @classmethod
    def _from_dataset(cls, dataset: "Dataset") -> Self:
        power = dict(zip(dataset["method"].values.tolist(), dataset["power"].values.T, strict=True))
        return cls(
            dataset["evaluations"].values, power, dataset.attrs["greedy"], dataset.attrs["optimal"]
        )


def compare_methods(
    plant: SteadyFarmPlant,
    evaluations: int = 2000,
    *,
    seekers: Mapping[str, "schemes.SampledDSPA"] | None = None,
    bounds: Bounds | None = None,
    seed: Seed = None,
) -> MethodComparison:
    """Give sampled D-SPA, `ga_mppt` and `safe_experimentation` the same budget of evaluations.

    Parameters
    ----------
    plant, evaluations, bounds, seed
        As for `safe_experimentation`.
    seekers : mapping of str to SampledDSPA, optional
        The schemes, with a label for each. By default one is tuned, and its probing is counted.
    """
    limits = limits_of(plant, bounds)
    budget = as_count(evaluations, "evaluations", minimum=2)
    probes = 0

    def counted(induction: Floats) -> Floats:
        nonlocal probes
        probes += 1
        return plant.power(induction)

    if seekers is None:
        network, control = plant.farm.network(), plant.wakes.control
        seekers = {"D-SPA": tuned(counted, network, control, limits, schemes.SampledDSPA, {})}
    paths = {}
    for label, seeker in seekers.items():
        run = seeker.run(plant.power, budget // _EVALUATIONS_PER_STEP)
        paths[label] = probes + _EVALUATIONS_PER_STEP * run.t, run["z"]
    for run in (
        ga_mppt(plant, budget, bounds=bounds),
        safe_experimentation(plant, budget, bounds=bounds, seed=seed),
    ):
        paths[run.statistics["method"]] = run.t, run["z"]
    spent = np.arange(budget + 1)
    power = {
        label: z.sum(axis=1)[(np.searchsorted(t, spent, "right") - 1).clip(0)]
        for label, (t, z) in paths.items()
    }
    return MethodComparison(spent, power, plant.greedy().total, plant.optimal(bounds=bounds).total)
