"""One closed-loop run of D-SPA on a farm."""

from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np

import dynsys
import schemes
from dynsys.arguments import Floats, Outage, as_number
from dynsys.errors import InputError, require_unshadowed
from schemes.consensus.messages import Topology
from windfarm.layouts.farm import Farm, links_of, rated_powers
from windfarm.park.plant import ParkPlant
from windfarm.studies.farm_run import FarmRun
from windfarm.studies.plants import Changing, Steady, in_wind
from windfarm.wakes.model import Bounds, Control
from windfarm.wakes.policies import seeking_bounds
from windfarm.wind.series import WindSeries

LinkFailures = Mapping[tuple[str | int, str | int], Outage]
Scheme = Literal["high-order", "basic", "sampled"]
_NEAR_RATED = 0.75  # the share of its rating from which a real turbine lowers its thrust
_IDLE_TIME = 600.0  # seconds of a run in which there is nothing to seek


def tuned(
    plant: dynsys.System | Callable[[Floats], Floats],
    network: Topology | None,
    control: Control,
    bounds: Bounds,
    scheme: Scheme,
    **settings: Any,
) -> Any:
    """D-SPA that starts from the greedy policy."""
    start = np.clip(control.greedy, *bounds)
    return schemes.tune(
        plant, network, theta0=start, bounds=bounds, maximize=True, scheme=scheme, **settings
    )


def closed_loop(plant: Any, scheme: Any, duration: float, **options: Any) -> dynsys.Trajectory:
    """Run any of the schemes; time counts steps for the sampled one."""
    if isinstance(scheme, schemes.SampledDSPA):
        return scheme.run(plant.power, int(np.ceil(duration)), progress=options.get("progress"))
    return dynsys.simulate(dynsys.feedback(plant, scheme), duration, method="compiled", **options)


def seek(
    plant: Steady | Changing,
    network: dynsys.Network | None = None,
    *,
    scheme: Scheme = "high-order",
    bounds: Bounds | None = None,
    lag: float = 0.0,
    link_failures: LinkFailures | None = None,
    duration: float | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> FarmRun:
    """Tune D-SPA on a farm, simulate it from the greedy policy, and measure what it gains.

    The scheme is tuned once, with every turbine running, at the first wind direction and the
    highest wind speed short of rated power. It is not told of any change. Wakes follow at once;
    `simulate` lets them travel.

    Parameters
    ----------
    plant : ParkPlant, ChangingParkPlant or SteadyPlant
        The farm in its wind.
    network : Network, optional
        By default ``farm.network()``.
    scheme : {"high-order", "basic", "sampled"}, optional
        The form of D-SPA. The sampled one needs steady conditions.
    bounds : (lower, upper), optional
        The range of the set-points; by default that of the plant's optimal policy.
    lag : float, optional
        The turbines' time constant, in seconds.
    link_failures : mapping, optional
        For a pair of turbines, the time at which their link fails, or (failure, repair).
    duration : float, optional
        In seconds, or steps if sampled; by default the settling time after the last change.
    progress : bool, optional
        By default a bar appears on long runs in a terminal or notebook.
    **settings
        Overrides for `schemes.tune`.
    """
    if not isinstance(plant, Steady | Changing):
        raise InputError(
            "plant must be a ParkPlant or a ChangingParkPlant, or a SteadyPlant; got "
            f"{plant!r:.60}. For a DynamicPlant, see windfarm.simulate."
        )
    farm, lag = plant.farm, as_number(lag, "lag", sign="non-negative")
    network = farm.network() if network is None else network
    steady = plant if isinstance(plant, Steady) else tuning_plant(plant.at(0.0), plant.wind)
    limits, links = seeking_bounds(bounds, steady.wakes), links_of(farm, network)
    plant_changes = np.asarray(plant.spec.parts[0].block.breakpoints)
    if scheme == "sampled" and (lag or link_failures or steady is not plant):
        raise InputError("The sampled scheme has no clock; lag and changes need another scheme.")
    if isinstance(steady, ParkPlant) and not steady.greedy().total:
        raise InputError("The farm makes no power, so there is nothing to seek. Is there wind?")
    topology = topology_of(farm, network, link_failures)
    changes = np.concatenate([plant_changes, *map(np.ravel, (link_failures or {}).values())])
    last = changes[np.isfinite(changes)].max(initial=0.0)
    if duration is not None:
        duration = as_number(duration, "duration", sign="positive")

    def lagged(farm_plant: dynsys.Block) -> dynsys.System:
        return with_lag(farm_plant, lag)

    if is_worth_seeking(steady, limits):
        seeker = tuned(lagged(steady), topology, steady.wakes.control, limits, scheme, **settings)
        # A jump in power kicks the set-points, which then have further to go than at first.
        duration = duration or last + seeker.settling_time * (2 if last else 1)
        run = closed_loop(lagged(plant), seeker, duration, progress=progress)
        theta, induction = run["theta"], seeker.set_point(run)
        parameters, probes = {**seeker.settings, "scheme": scheme}, seeker.tuning.probes
    else:
        induction = np.clip(steady.wakes.control.greedy, *limits)
        run = dynsys.simulate(plant, duration or last + _IDLE_TIME, inputs={"u": induction})
        theta, parameters, probes = np.tile(induction, (run.t.size, 1)), {"scheme": "none"}, 0

    interval = np.searchsorted(plant_changes, run.t, "right")
    greedy, optimal = np.empty((2, run.t.size))
    for number in np.unique(interval):
        during = interval == number
        now = plant if isinstance(plant, Steady) else plant.at(run.t[during][0])
        greedy[during], optimal[during] = now.greedy().total, now.optimal(bounds=bounds).total
    induction[list(now.offline)] = 0.0
    series = run.t, theta, run["z"].sum(axis=1), greedy, optimal
    statistics = {**run.statistics, "probes": probes}
    return FarmRun(now, induction, *series, run.status, parameters, statistics, links)


def is_worth_seeking(plant: Steady, limits: tuple[Floats, Floats]) -> bool:
    """Not if every turbine stands still or is at its rated power, which each can see."""
    if isinstance(plant, ParkPlant):
        return True
    power = plant.greedy().power
    below_rated = (power > 0) & (power < 0.999 * rated_powers(plant.farm))
    return bool((limits[0] < limits[1]).any() and below_rated.any())


def tuning_plant(first: Steady, wind: WindSeries) -> Steady:
    """The wind in which the power is steepest, since a gain that is stable there is so in all."""
    speeds = np.unique(wind.speed)[::-1]
    useful = []
    for speed in speeds[np.unique(speeds.round(1), return_index=True)[1][::-1]]:
        plant = in_wind(first, first.wind_direction, speed)
        power = plant.greedy().power
        below_rated = (power < _NEAR_RATED * rated_powers(plant.farm)).all()
        if isinstance(plant, ParkPlant) or (power.any() and below_rated):
            return plant
        useful += [plant] * bool(power.any())
    return useful[-1] if useful else plant


def topology_of(farm: Farm, network: dynsys.Network, failures: LinkFailures | None) -> Topology:
    """The network with the links of some pairs of turbines down for a time."""
    if not failures:
        return network
    down = {
        (network.nodes[farm.index(first)], network.nodes[farm.index(second)]): when
        for (first, second), when in failures.items()
    }
    return schemes.Switching.outages(network, down)


def with_lag(plant: dynsys.System, lag: float) -> dynsys.System:
    """A user's own plants.py is a likely file, so it is in the way only where a lag is needed."""
    if not lag:
        return plant
    require_unshadowed("plants")
    from plants import Lag

    return Lag(plant, lag)
