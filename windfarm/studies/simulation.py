"""Model-free control of a farm in time, against the two policies in the same wind."""

import math
import re
from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

import dynsys
import schemes
from dynsys.arguments import Floats, Outage, as_number
from dynsys.errors import InputError, warn
from dynsys.progress import Progress
from schemes.seeking.scheme import Setting
from windfarm.flow.dynamic import DynamicPlant
from windfarm.flow.motion import SLOWEST_TRAVEL
from windfarm.flow.steady import SteadyPlant
from windfarm.studies.farm_simulation import FarmSimulation
from windfarm.studies.local_control import LocalControl
from windfarm.studies.seeking import (
    LinkFailures,
    Scheme,
    topology_of,
    tuned,
    tuning_plant,
    with_lag,
)
from windfarm.wakes.model import Bounds
from windfarm.wakes.policies import seeking_bounds
from windfarm.wind.schedule import Moment

_SAMPLES = 1440
_RECORDED = ("theta", "energy", "travel")
_MOST_HOURS = 1e6
_RECORD_ROWS = 10


class _Loop(NamedTuple):
    """What a closed loop gave."""

    t: Floats
    values: dict[str, Floats]  # each of `_RECORDED`
    assessment: schemes.Assessment
    status: str
    settings: Mapping[str, Setting]
    probes: int = 0


def simulate(
    plant: DynamicPlant,
    hours: float = 48.0,
    *,
    scheme: Literal["local"] | Scheme = "local",
    bounds: Bounds | None = None,
    travel_error: float = -0.1,
    link_failures: LinkFailures | None = None,
    progress: bool | None = None,
    **settings: Setting,
) -> FarmSimulation:
    """Run a scheme on a farm from the greedy policy, and compare its energy in the same wind.

    The greedy and the optimal policy run on the same plant, and so meet the same gusts. The optimal
    one is the steady model's for the wind of each moment.

    Parameters
    ----------
    plant : DynamicPlant
        The farm in its wind. A ``period`` of 5 s is enough for the local scheme, and faster.
    hours : float, optional
        How long to run, rounded up to whole periods.
    scheme : {"local", "high-order", "basic", "sampled"}, optional
        `schemes.LocalDSPA` with `Farm.influence`, or for comparison a form of the thesis's D-SPA,
        tuned as by `seek` on the steady plant.
    bounds : (lower, upper), optional
        The range of the set-points; by default that of `SteadyPlant.optimal`.
    travel_error : float, optional
        The local scheme is told delays that are off by this share: by default 10% too short.
    link_failures, progress : optional
        As for `seek`.
    **settings
        Overrides for `schemes.LocalDSPA`, such as ``message_delay``, or for `schemes.tune`.
    """
    if not isinstance(plant, DynamicPlant):
        raise InputError(f"plant must be a windfarm.DynamicPlant, got {plant!r:.60}.")
    if scheme not in ("local", "high-order", "basic", "sampled"):
        raise InputError(
            f'scheme must be "local", "high-order", "basic" or "sampled", got {scheme!r:.60}.'
        )
    if (hours := as_number(hours, "hours", sign="positive")) > _MOST_HOURS:
        raise InputError(f"hours must be at most {_MOST_HOURS:g}, got {hours:g}.")
    if (travel_error := as_number(travel_error, "travel_error")) < -1:
        raise InputError(f"travel_error is a share such as -0.1, got {travel_error:g}.")
    period = plant.dynamics["period"]
    ticks = math.ceil(hours * 3600 / period - 1e-9) or 1
    times = period * np.unique(np.linspace(0, ticks, _SAMPLES + 1).round())
    _warn_of_later_changes(plant, link_failures, times[-1])
    _warn_of_short_series(plant.wind.time, times[-1])
    if scheme == "local":
        cuts = {
            (plant.farm.index(first), plant.farm.index(second)): when
            for (first, second), when in (link_failures or {}).items()
        }
        loop = _local(LocalControl(plant, bounds, travel_error, cuts, settings), times, progress)
    else:
        loop = _thesis(plant, scheme, bounds, link_failures, settings, times, progress)
    return _compared(plant, loop, bounds, scheme, travel_error)


def _warn_of_later_changes(plant: DynamicPlant, failures: LinkFailures | None, end: float) -> None:
    stops = plant.schedule.outages[0]
    starts = {
        "wind series": plant.wind.time[1:],
        "trips": stops[np.isfinite(stops)],
        "link failures": np.array([np.min(when) for when in (failures or {}).values()]),
    }
    for name, times in starts.items():
        if later := np.count_nonzero(times > end):
            warn(
                f"The run ends at {end:g} s, before {later:,} of the {times.size:,} changes in the "
                f"{name}; the last is at {times.max():g} s.",
                UserWarning,
            )


def _warn_of_short_series(times: Floats, end: float) -> None:
    """A few rows are a schedule of steps, whose last is meant to hold."""
    if times.size >= _RECORD_ROWS and times[-1] + np.diff(times).max() < 0.9 * end:
        warn(
            f"The wind series ends at {times[-1] / 3600:,.4g} h, so its last row holds for the "
            f"rest of the {end / 3600:,.4g} h. Steady wind is the easier to gain in; to leave it "
            "out, give the series' length as --hours (hours= in Python).",
            UserWarning,
        )


def _local(control: LocalControl, times: Floats, show: bool | None) -> _Loop:
    kept: list[dict[str, Floats]] = []
    with Progress("Simulating", times[-1], show=show) as progress:
        for stretch in control.run(times):
            scheme, run = stretch
            wanted = np.isin(run.t, times) & (run.t < run.final_time)
            wanted |= run.t == times[-1]
            kept.append({"t": run.t[wanted], **{key: run[key][wanted] for key in _RECORDED}})
            progress.update(run.final_time)
    values = {key: np.concatenate([part[key] for part in kept]) for key in kept[0]}
    matrices = "influence", "delays", "link_failures"
    settings = {key: value for key, value in scheme.settings.items() if key not in matrices}
    settings |= {"base_period": scheme.base_period}
    return _Loop(values.pop("t"), values, scheme.assess(run), run.status, settings)


def _thesis(
    plant: DynamicPlant,
    scheme: Scheme,
    bounds: Bounds | None,
    failures: Mapping[tuple[str | int, str | int], Outage] | None,
    settings: Mapping[str, Setting],
    times: Floats,
    progress: bool | None,
) -> _Loop:
    steady, farm, lag = tuning_plant(plant.at(0.0), plant.wind), plant.farm, plant.dynamics["lag"]
    limits = seeking_bounds(bounds, steady.wakes)
    if not (limits[0] < limits[1]).any():
        raise InputError("In this wind no set-point has an effect, so D-SPA cannot be tuned.")
    topology = topology_of(farm, farm.network(), failures)
    model = steady if scheme == "sampled" else with_lag(steady, lag)
    if scheme == "sampled":  # each trial is held until its wakes have crossed the farm
        length = np.ptp(farm.spec.wind_frame(steady.wind_direction)[0])
        hold = length / max(steady.wind_speed, SLOWEST_TRAVEL) + 5 * lag
        period = plant.dynamics["period"]
        settings = {"period": period * (math.ceil(hold / period) + 2), **settings}
    seeker = tuned(model, topology, steady.wakes.control, limits, scheme, **settings)
    loop = dynsys.feedback(plant, seeker)
    run = dynsys.simulate(loop, times[-1], t_eval=times, method="fixed", progress=progress)
    values, probes = {key: run[key] for key in _RECORDED}, seeker.tuning.probes
    return _Loop(run.t, values, seeker.assess(run), run.status, seeker.settings, probes)


def _compared(
    plant: DynamicPlant, loop: _Loop, bounds: Bounds | None, scheme: str, travel_error: float
) -> FarmSimulation:
    t, theta, changes = loop.t, loop.values["theta"], plant.schedule.changes
    starts = np.append(0.0, changes[(changes > 0) & (changes <= t[-1])])
    interval = np.searchsorted(starts, t, "right") - 1
    best: dict[Moment, Floats] = {}
    power: dict[str, Floats] = {key: np.zeros(t.size) for key in ("greedy", "optimal", "achieved")}
    for number, start in enumerate(starts):
        now, during, moment = plant.at(start), interval == number, plant.schedule.at(start)
        if moment not in best:
            best[moment] = _optimal_command(now, bounds)
        power["greedy"][during] = now.greedy().total
        power["optimal"][during] = now.power(best[moment]).sum()
        power["achieved"][during] = now.power(theta[during]).sum(axis=1)
    optimal = [best[plant.schedule.at(start)] for start in starts]
    commands = {
        "greedy": dynsys.Signal("u", np.full(plant.farm.turbines, now.wakes.control.greedy)),
        "optimal": dynsys.Signal("u", optimal, times=starts, interpolation="hold"),
    }
    energy = {"achieved": loop.values["energy"].sum(axis=1) / 3600}
    for policy, command in commands.items():
        end = max(t[-1], plant.dynamics["period"])
        run = dynsys.simulate(plant, end, t_eval=t, inputs={"u": command}, progress=False)
        energy[policy] = run["energy"].sum(axis=1) / 3600
    conditions = {**plant.dynamics, "travel_error": travel_error, "changes": starts.size - 1}
    return FarmSimulation(
        now,
        loop.assessment.set_point * now.wakes.running,
        t,
        theta,
        energy,
        power,
        loop.values["travel"][-1],
        {name: _with_names(text, plant) for name, text in loop.assessment.findings.items()},
        loop.status,
        {**loop.settings, **conditions, "scheme": scheme},
        {"probes": loop.probes},
    )


def _optimal_command(plant: SteadyPlant, bounds: Bounds | None) -> Floats:
    """A turbine that is offline is greedy, so that it restarts as such."""
    best = plant.optimal(bounds=bounds).set_points
    return np.where(plant.wakes.running, best, plant.wakes.control.greedy)


def _with_names(finding: str, plant: DynamicPlant) -> str:
    """A finding with the turbines' names in place of their positions."""

    def named(found: re.Match[str]) -> str:
        return "at " + ", ".join(plant.farm.names[int(k)] for k in found[1].split(", "))

    return re.sub(r"at flat index (\d+(?:, \d+)*)", named, finding)
