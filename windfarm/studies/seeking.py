"""One closed-loop run of D-SPA on a farm."""

from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np

import dynsys
import plants
import schemes
from dynsys.arguments import Floats, Outage, as_number
from dynsys.errors import InputError
from schemes.consensus.messages import Topology
from windfarm.layouts.farm import links_of
from windfarm.park.changing import ChangingParkPlant
from windfarm.park.plant import ParkPlant
from windfarm.studies.farm_run import FarmRun
from windfarm.wakes.model import INDUCTION, Bounds, Control
from windfarm.wakes.policies import checked_bounds

Scheme = Literal["high-order", "basic", "sampled"]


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
    plant: ParkPlant | ChangingParkPlant,
    network: dynsys.Network | None = None,
    *,
    scheme: Scheme = "high-order",
    bounds: Bounds = INDUCTION.bounds,
    lag: float = 0.0,
    link_failures: Mapping[tuple[str | int, str | int], Outage] | None = None,
    duration: float | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> FarmRun:
    """Tune D-SPA on a farm, simulate it from the greedy policy, and measure what it gains.

    The scheme is tuned once, with every turbine running, at the first wind direction and the
    highest wind speed. It is not told of any change.

    Parameters
    ----------
    plant : ParkPlant or ChangingParkPlant
        The farm in its wind.
    network : Network, optional
        By default ``farm.network()``.
    scheme : {"high-order", "basic", "sampled"}, optional
        The form of D-SPA. The sampled one needs steady conditions.
    bounds : (lower, upper), optional
        The range of induction.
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
    if not isinstance(plant, ParkPlant | ChangingParkPlant):
        raise InputError(f"plant must be a ParkPlant or a ChangingParkPlant, got {plant!r:.60}.")
    farm, lag = plant.farm, as_number(lag, "lag", sign="non-negative")
    network = farm.network() if network is None else network
    steady = plant if isinstance(plant, ParkPlant) else _tuning_plant(plant)
    control = steady.wakes.control
    limits, links = checked_bounds(bounds, control, farm.turbines), links_of(farm, network)
    changes = plant_changes = np.asarray(plant.spec.parts[0].block.breakpoints)
    if scheme == "sampled" and (lag or link_failures or steady is not plant):
        raise InputError("The sampled scheme has no clock; lag and changes need another scheme.")
    if not steady.greedy().total:
        raise InputError("The farm makes no power, so there is nothing to seek. Is there wind?")
    topology: Topology = network
    if link_failures:
        down = {
            tuple(network.nodes[farm.index(end)] for end in pair): when
            for pair, when in link_failures.items()
        }
        topology = schemes.Switching.outages(network, down)  # type: ignore[arg-type]
        changes = np.concatenate([changes, *map(np.ravel, down.values())])

    def lagged(farm_plant: dynsys.Block) -> dynsys.System:
        return plants.Lag(farm_plant, lag) if lag else farm_plant

    seeker = tuned(lagged(steady), topology, control, limits, scheme, **settings)
    if duration is None:
        # A jump in power kicks the set-points, which then have further to go than at first.
        last = changes[np.isfinite(changes)].max(initial=0.0)
        duration = last + seeker.settling_time * (2 if last else 1)
    duration = as_number(duration, "duration", sign="positive")
    run = closed_loop(lagged(plant), seeker, duration, progress=progress)

    interval = np.searchsorted(plant_changes, run.t, "right")
    greedy, optimal = np.empty((2, run.t.size))
    for number in np.unique(interval):
        during = interval == number
        now = plant if isinstance(plant, ParkPlant) else plant.at(run.t[during][0])
        greedy[during], optimal[during] = now.greedy().total, now.optimal(bounds=limits).total
    induction = seeker.set_point(run)
    induction[list(now.offline)] = 0.0
    series = run.t, run["theta"], run["z"].sum(axis=1), greedy, optimal
    parameters = {**seeker.settings, "scheme": scheme}
    statistics = {**run.statistics, "probes": seeker.tuning.probes}
    return FarmRun(now, induction, *series, run.status, parameters, statistics, links)


def _tuning_plant(plant: ChangingParkPlant) -> ParkPlant:
    first = plant.at(0.0)
    return ParkPlant(
        plant.farm,
        wind_direction=first.wind_direction,
        wind_speed=plant.wind.speed.max(),
        wake_expansion=first.wake_expansion,
        air_density=first.air_density,
    )
