"""One closed-loop run of D-SPA on a farm."""

import math

import numpy as np

import dynsys
from dynsys.arguments import Floats, as_number
from dynsys.errors import InputError
from schemes.seeking.aliases import resolve_law
from schemes.seeking.base import Seeker
from schemes.seeking.sampled import SampledDSPA
from schemes.seeking.scheme import Setting
from windfarm.control.contract import LinkFailures
from windfarm.control.thesis import (
    Law,
    is_worth_seeking,
    probes_of,
    topology_of,
    tuned,
    tuning_plant,
    with_lag,
)
from windfarm.plants.base import FarmPlant
from windfarm.site.farm import links_of
from windfarm.studies.farm_run import FarmRun
from windfarm.wakes.model import Bounds, seeking_bounds

_IDLE_TIME = 600.0  # seconds of a run in which there is nothing to seek


def seek(
    plant: FarmPlant,
    network: dynsys.Network | None = None,
    *,
    scheme: Law = "high-order",
    bounds: Bounds | None = None,
    lag: float = 0.0,
    link_failures: LinkFailures | None = None,
    duration: float | None = None,
    progress: bool | None = None,
    **settings: Setting,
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
    scheme : {"high-order", "basic", "sampled"} or class, optional
        The form of D-SPA, or any seeking law that `schemes.tune` takes. A sampled one needs steady
        conditions.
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

    Examples
    --------
    The first turbine of a row learns to take less than the greedy 1/3:

    >>> import windfarm
    >>> plant = windfarm.ParkPlant(windfarm.Farm([0, 400], [0, 0], diameter=80.0))
    >>> run = windfarm.seek(plant)
    >>> print(run.induction.round(2), run.captured_gain > 0.99)
    [0.22 0.33] True
    """
    if not isinstance(plant, FarmPlant):
        raise InputError(
            "plant must be a ParkPlant or a ChangingParkPlant, or a SteadyPlant; got "
            f"{plant!r:.60}. For a DynamicPlant, see windfarm.simulate."
        )
    lag = as_number(lag, "lag", sign="non-negative")
    if duration is not None:
        duration = as_number(duration, "duration", sign="positive")
    law, name = resolve_law(scheme)
    changes = np.asarray(plant.spec.parts[0].block.breakpoints)
    if law.is_sampled and (lag or link_failures or changes.size):
        raise InputError("The sampled scheme has no clock; lag and changes need another scheme.")
    steady = plant.at(0.0)
    if changes.size:
        steady = tuning_plant(steady, plant.wind)
    wakes = steady.wakes
    limits = seeking_bounds(bounds, wakes)
    # Turbines with limits may well stand still, but ideal rotors do so only by mistake.
    if not (wakes.keeps_to_limits or steady.greedy().total):
        raise InputError("The farm makes no power, so there is nothing to seek. Is there wind?")
    network = plant.farm.network() if network is None else network
    links = links_of(plant.farm, network)
    topology = topology_of(plant.farm, network, link_failures)
    last_change = _last_change(changes, link_failures or {})

    if is_worth_seeking(steady, limits):
        seeker = tuned(with_lag(steady, lag), topology, wakes.control, limits, law, settings)
        if duration is None:
            # A jump in power kicks the set-points, which then have further to go than at first.
            duration = last_change + seeker.settling_time * (2 if last_change else 1)
        run = run_seeker(plant, seeker, duration, lag=lag, progress=progress)
        theta, set_points = run["theta"], seeker.set_point(run)
        parameters, probes = {**seeker.settings, "scheme": name}, probes_of(seeker)
    else:
        set_points = np.clip(wakes.control.greedy, *limits)
        duration = duration or last_change + _IDLE_TIME
        run = dynsys.simulate(plant, duration, inputs={"u": set_points})
        theta = np.tile(set_points, (run.t.size, 1))
        parameters, probes = {"scheme": "none"}, 0

    greedy, optimal = _policy_powers(plant, changes, run.t, bounds)
    final = plant.at(run.t[-1])
    set_points[list(final.offline)] = 0.0
    return FarmRun(
        plant=final,
        induction=set_points,
        t=run.t,
        theta=theta,
        power=run["z"].sum(axis=1),
        greedy_power=greedy,
        optimal_power=optimal,
        status=run.status,
        parameters=parameters,
        statistics={**run.statistics, "probes": probes},
        _links=links,
    )


def run_seeker(
    plant: FarmPlant,
    seeker: Seeker,
    duration: float,
    *,
    lag: float = 0.0,
    t_eval: Floats | None = None,
    rtol: float | None = None,
    progress: bool | None = None,
) -> dynsys.Trajectory:
    """Close the loop. A sampled law counts steps and records each, and needs no tolerance."""
    if isinstance(seeker, SampledDSPA):
        return seeker.run(plant.at(0.0).power, math.ceil(duration), progress=progress)
    loop = dynsys.feedback(with_lag(plant, lag), seeker)
    return dynsys.simulate(
        loop, duration, method="compiled", t_eval=t_eval, rtol=rtol, progress=progress
    )


def _last_change(plant_changes: Floats, failures: LinkFailures) -> float:
    """The time of the last change in the plant or in a link, or zero."""
    changes = np.concatenate([plant_changes, *map(np.ravel, failures.values())])
    return float(changes[np.isfinite(changes)].max(initial=0.0))


def _policy_powers(
    plant: FarmPlant, changes: Floats, t: Floats, bounds: Bounds | None
) -> tuple[Floats, Floats]:
    """The farm's greedy and optimal watts at each of the times."""
    greedy, optimal = np.empty(t.size), np.empty(t.size)
    interval = np.searchsorted(changes, t, "right")
    for number in np.unique(interval):
        during = interval == number
        steady = plant.at(t[during][0])
        greedy[during] = steady.greedy().total
        optimal[during] = steady.optimal(bounds=bounds).total
    return greedy, optimal
