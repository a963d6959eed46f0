"""A controller of a farm in time, against the two policies in the same wind."""

import math

import numpy as np

from dynsys.arguments import Floats, as_number
from dynsys.errors import InputError, warn
from schemes.seeking.scheme import Setting
from windfarm.control.catalog import ControllerLike, controller_for
from windfarm.control.contract import (
    TRAVEL_ERROR,
    ClosedLoop,
    Controller,
    LinkFailures,
    Request,
    close_loop,
)
from windfarm.control.policies import (
    greedy_controller,
    optimal_command,
    optimal_controller,
    starts_of_conditions,
)
from windfarm.plants.dynamic import DynamicPlant
from windfarm.studies.farm_simulation import FarmSimulation
from windfarm.wakes.model import Bounds, checked_bounds

_SAMPLES = 1440  # of a result: one every two minutes of the default run
_MAX_HOURS = 1e6  # over a century, so a greater number is a mistake
_ROUNDING = 1e-9  # of a count of periods
_RECORD_ROWS = 10  # a series with fewer is a schedule of steps, whose last is meant to hold
_COVERED = 0.9  # the share of a run that a record should last


def simulate(
    plant: DynamicPlant,
    hours: float = 48.0,
    *,
    scheme: ControllerLike = "local",
    bounds: Bounds | None = None,
    travel_error: float = TRAVEL_ERROR,
    link_failures: LinkFailures | None = None,
    progress: bool | None = None,
    **settings: Setting,
) -> FarmSimulation:
    """Run a controller on a farm, and compare its energy with two policies' in the same wind.

    The greedy and the optimal policy run on the same plant, and so meet the same gusts. The optimal
    one is the steady model's for the wind of each moment.

    Parameters
    ----------
    plant : DynamicPlant
        The farm in its wind. A ``period`` of 5 s is enough for the local scheme, and faster.
    hours : float, optional
        How long to run, rounded up to whole periods.
    scheme : str, System or class, optional
        "local" is `schemes.LocalDSPA` with `Farm.influence`. "high-order", "basic" and "sampled"
        are the thesis's D-SPA, tuned as by `seek` on the steady plant, as is the class of any
        seeking law. These start from the greedy policy. "greedy" and "optimal" are the policies.
        Any block or diagram that outputs ``u`` runs as it is. Its inputs may be any of the plant's
        ``z``, ``speed``, ``setting``, ``travel`` and ``energy``.
    bounds : (lower, upper), optional
        The range of the set-points, for the optimal policy and for a scheme that is built here; by
        default that of `SteadyPlant.optimal`.
    travel_error : float, optional
        The local scheme is told delays that are off by this share: by default 10% too short.
    link_failures, progress : optional
        As for `seek`.
    **settings
        Overrides for `schemes.LocalDSPA`, such as ``message_delay``, or for `schemes.tune`.

    Examples
    --------
    >>> import dynsys
    >>> plant = DynamicPlant(windfarm.load("thesis-4x3"), period=5.0)
    >>> derated = dynsys.Signal("u", [0.25] * 12)
    >>> run = simulate(plant, hours=1, scheme=derated)
    >>> f"{run.achieved / run.greedy - 1:+.0%}"
    '+12%'
    """
    if not isinstance(plant, DynamicPlant):
        raise InputError(f"plant must be a windfarm.DynamicPlant, got {plant!r:.60}.")
    if (hours := as_number(hours, "hours", sign="positive")) > _MAX_HOURS:
        raise InputError(f"hours must be at most {_MAX_HOURS:g}, got {hours:g}.")
    if (travel_error := as_number(travel_error, "travel_error")) < -1:
        raise InputError(f"travel_error is a share such as -0.1, got {travel_error:g}.")
    checked_bounds(bounds, plant.at(0.0).wakes)  # before the run, and not after it
    period = plant.dynamics["period"]
    ticks = max(math.ceil(hours * 3600 / period - _ROUNDING), 1)
    times = period * np.unique(np.linspace(0, ticks, _SAMPLES + 1).round())
    request = Request(plant, times[-1], bounds, travel_error, link_failures or {}, settings)
    _warn_of_later_changes(request)
    _warn_of_short_series(plant.wind.time, request.duration)
    controller = controller_for(scheme, request)
    loop = close_loop(plant, controller, times, progress)
    _warn_of_saturation(plant, controller.label, loop.set_points)
    return _compared(request, controller, loop)


def _warn_of_later_changes(request: Request) -> None:
    plant, end = request.plant, request.duration
    stops = plant.schedule.outages[0]
    starts = {
        "wind series": plant.wind.time[1:],
        "trips": stops[np.isfinite(stops)],
        "link failures": np.array([np.min(when) for when in request.link_failures.values()]),
    }
    for name, times in starts.items():
        if later := np.count_nonzero(times > end):
            warn(
                f"The run ends at {end:g} s, before {later:,} of the {times.size:,} changes in the "
                f"{name}; the last is at {times.max():g} s.",
                UserWarning,
            )


def _warn_of_short_series(times: Floats, end: float) -> None:
    if times.size >= _RECORD_ROWS and times[-1] + np.diff(times).max() < _COVERED * end:
        warn(
            f"The wind series ends at {times[-1] / 3600:,.4g} h, so its last row holds for the "
            f"rest of the {end / 3600:,.4g} h. Steady wind is the easier to gain in; to leave it "
            "out, give the series' length as --hours (hours= in Python).",
            UserWarning,
        )


def _warn_of_saturation(plant: DynamicPlant, label: str, set_points: Floats) -> None:
    control = plant.at(0.0).wakes.control
    lowest, highest = control.limits
    if ((set_points < lowest) | (set_points > highest)).any():
        warn(
            f"'{label}' gave set-points from {set_points.min():.4g} to {set_points.max():.4g}, but "
            f"under control={control.name!r} the actuators stop at {lowest:g} and {highest:g}. The "
            "result holds the set-points within those limits.",
            UserWarning,
        )


def _compared(request: Request, controller: Controller, loop: ClosedLoop) -> FarmSimulation:
    """Run the two policies for as long as the controller has run, which Ctrl-C may have cut."""
    plant, t = request.plant, loop.t
    reference = request.for_policies(duration=t[-1])
    energy = {"achieved": loop.watt_hours}
    for policy in (greedy_controller(reference), optimal_controller(reference)):
        energy[policy.name] = close_loop(plant, policy, t, progress=False).watt_hours

    final, summary = plant.at(t[-1]), controller.summary(loop.last)
    limits = final.wakes.control.limits  # where the actuators saturate
    theta = loop.set_points.clip(*limits)
    return FarmSimulation(
        plant=final,
        set_points=summary.set_points.clip(*limits) * final.wakes.running,
        t=t,
        theta=theta,
        energy=energy,
        steady_power=_steady_powers(reference, t, theta),
        travel=loop.travel,
        findings=dict(summary.findings),
        status=loop.last.status,
        parameters={
            **summary.settings,
            **plant.dynamics,
            "travel_error": request.travel_error,
            "changes": starts_of_conditions(reference).size - 1,
            "scheme": controller.name,
        },
        statistics={"probes": summary.probes},
        label=controller.label,
    )


def _steady_powers(request: Request, t: Floats, theta: Floats) -> dict[str, Floats]:
    """The watts that each controller's set-points would give if the conditions stayed."""
    power: dict[str, Floats] = {key: np.zeros(t.size) for key in ("greedy", "optimal", "achieved")}
    starts = starts_of_conditions(request)
    interval = np.searchsorted(starts, t, "right") - 1
    for number in np.unique(interval):
        during, start = interval == number, starts[number]
        steady = request.plant.at(start)
        power["greedy"][during] = steady.greedy().total
        power["optimal"][during] = steady.power(optimal_command(request, start)).sum()
        power["achieved"][during] = steady.power(theta[during]).sum(axis=1)
    return power
