"""A controller of a farm in time, against its baselines in the same wind."""

import math
from collections.abc import Sequence

import numpy as np

from dynsys.arguments import Floats, as_number
from dynsys.errors import InputError, warn
from dynsys.progress import Interrupt
from schemes.learning.table import LookupTable
from schemes.seeking.scheme import Setting
from windfarm.control.catalog import ControllerLike, controller_for
from windfarm.control.contract import (
    TRAVEL_ERROR,
    ClosedLoop,
    Controller,
    LinkFailures,
    Record,
    Request,
)
from windfarm.control.policies import (
    baseline_table,
    is_optimum_tabulated,
    optimal_commands,
    starts_of_conditions,
)
from windfarm.plants.dynamic import DynamicPlant, greedy_travel
from windfarm.site.series import WindSeries, hold_of_record, seconds_within, unmeasured_spans
from windfarm.site.table import SetPointTable
from windfarm.studies.comparison import greedy_with_travel, run_beside_baselines
from windfarm.studies.farm_simulation import SAME_TRAVEL, FarmSimulation
from windfarm.wakes.model import Bounds, checked_bounds

Table = SetPointTable | LookupTable

_SAMPLES = 1440  # of a result: one every two minutes of the default run
_MAX_HOURS = 1e6  # over a century, so a greater number is a mistake
_ROUNDING = 1e-9  # of a count of periods
_COVERED = 0.9  # the share of a run that a record should last
_UNREMARKED = 0.01  # the share of a run that may be unmeasured without a warning


def simulate(
    plant: DynamicPlant,
    hours: float = 48.0,
    *,
    scheme: ControllerLike = "local",
    bounds: Bounds | None = None,
    travel_error: float = TRAVEL_ERROR,
    link_failures: LinkFailures | None = None,
    progress: bool | None = None,
    table: Table | Sequence[Table] | None = None,
    **settings: Setting,
) -> FarmSimulation:
    """Run a controller on a farm, and compare its energy with that of baselines in the same wind.

    The baselines are greedy control, a look-up table, and the optimal policy. That is the steady
    model's optimum for the wind of each moment. If the direction is uncertain, or changes more than
    2,016 times, it is `optimal_table` with the true north. Ctrl-C keeps what has been run.

    Parameters
    ----------
    plant : DynamicPlant
        The farm in its wind. A ``period`` of 5 s is enough for the local scheme, and 30 s for
        the learned one and the table.
    hours : float, optional
        How long to run, rounded up to whole periods.
    scheme : str, System or class, optional
        "learned" is `schemes.TableLearning`, for wind that turns, and "local" is
        `schemes.LocalDSPA` with `Farm.influence`. "high-order", "basic" and "sampled" are the
        thesis's D-SPA, tuned as by `seek` on the steady plant, as is the class of any seeking law.
        These start from the greedy policy. "greedy", "table" and "optimal" are the baselines. Any
        block or diagram that outputs ``u`` runs as it is. Its inputs may be any of the plant's
        ``z``, ``speed``, ``direction``, ``heading``, ``setting``, ``travel`` and ``energy``.
    bounds : (lower, upper), optional
        The range of the set-points, for the optimal policy and for a scheme that is built here; by
        default that of `SteadyPlant.optimal`.
    travel_error : float, optional
        The local scheme is told delays that are off by this share: by default 10% too short.
    link_failures, progress : optional
        As for `seek`.
    table : SetPointTable, schemes.LookupTable or a list of both, optional
        Your own table for that baseline, in place of `optimal_table`. The learned scheme starts
        from it and corrects it. It can also go on from an earlier run's ``learned``, with the
        table that that run started from, if any.
    **settings
        Overrides for `schemes.LocalDSPA`, such as ``message_delay``, for `schemes.TableLearning`,
        such as ``amplitude``, or for `schemes.tune`.

    Examples
    --------
    Holding every turbine at an induction of 0.25 gains over greedy control:

    >>> import dynsys, windfarm
    >>> plant = windfarm.DynamicPlant(windfarm.load("thesis-4x3"), period=5.0)
    >>> derated = dynsys.Signal("u", [0.25] * 12)
    >>> run = windfarm.simulate(plant, hours=1, scheme=derated)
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
    own, learned = _tables(table)
    if learned is not None and not (isinstance(scheme, str) and scheme == "learned"):
        raise InputError('A learnt table runs only under --scheme learned (scheme="learned").')
    failures = link_failures or {}
    request = Request(
        plant, times[-1], bounds, travel_error, failures, settings, own, learned, progress
    )
    _warn_of_later_changes(request)
    _warn_of_unmeasured_time(plant.wind, request.duration)
    controller = controller_for(scheme, request)
    loop, records = run_beside_baselines(request, controller, times)
    with Interrupt():  # so that only a second Ctrl-C loses what has been run
        return _compared(request, controller, loop, records)


def _tables(
    given: Table | Sequence[Table] | None,
) -> tuple[SetPointTable | None, LookupTable | None]:
    """The table by direction, and the learnt one."""
    if given is None:
        return None, None
    tables = given if isinstance(given, list | tuple) else [given]
    own = [each for each in tables if isinstance(each, SetPointTable)]
    learned = [each for each in tables if isinstance(each, LookupTable)]
    if len(own[:1]) + len(learned[:1]) < len(tables):
        raise InputError(
            f"table must be a SetPointTable, a LookupTable or one of each; got {given!r:.60}. "
            "windfarm.load_table reads either from a file."
        )
    return next(iter(own), None), next(iter(learned), None)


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


def _warn_of_unmeasured_time(wind: WindSeries, end: float) -> None:
    """A series that says nothing of it may still have the times of a record."""
    hold = hold_of_record(wind.time) if wind.hold is None else wind.hold
    spans = unmeasured_spans(wind.time, hold)
    hours = seconds_within(spans, end) / 3600
    if wind.hold is not None:
        if spans.size and spans[0, 0] == 0 and spans[0, 1] >= end:
            raise InputError(
                f"The wind series starts at {wind.time[0]:g} s, after the run's end at {end:g} s. "
                "Count its times from zero, or give dates."
            )
        if hours > _UNREMARKED * end / 3600:
            warn(
                f"The wind series has no rows for {hours:,.4g} h of the run's {end / 3600:,.4g} h, "
                "in which the farm makes nothing. If each row is meant to hold until the next, "
                "give --hold inf (hold=numpy.inf in Python).",
                UserWarning,
            )
    elif spans.size and spans[-1, 0] < _COVERED * end:
        warn(
            f"The wind series ends at {wind.time[-1] / 3600:,.4g} h, so its last row holds for the "
            f"rest of the {end / 3600:,.4g} h. Steady wind is the easier to gain in; to leave it "
            "out, give the series' length as --hours (hours= in Python).",
            UserWarning,
        )
    elif seconds_within(spans[:-1], end) > _UNREMARKED * end:
        warn(
            f"The wind series has no rows for {hours:,.4g} h, in which a row holds. Steady wind is "
            "the easier to gain in; to leave it out, give the series a hold=, such as 600 s.",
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


def _compared(
    request: Request, controller: Controller, loop: ClosedLoop, records: dict[str, Record]
) -> FarmSimulation:
    """The result ends where the controller has come to, which Ctrl-C may have cut."""
    plant = request.plant
    own, t = records["achieved"], records["achieved"].t
    _warn_of_saturation(plant, controller.label, own.set_points)
    reference, status = request.for_policies(duration=t[-1]), loop.last.status
    if status == "finished" and t[-1] < request.duration:
        status = "interrupted"
    unmeasured = unmeasured_spans(plant.wind.time, plant.wind.hold)
    moments = np.append(t[:-1], _last_measured(plant.wind, unmeasured, t[-1]))
    final, summary = plant.at(moments[-1]), controller.summary(loop.last)
    facts = {
        "travel_error": request.travel_error,
        "changes": starts_of_conditions(reference).size - 1,
        "scheme": controller.name,
        "series_rows": plant.wind.time.size,
        "series_turbulence": plant.schedule.wind.turbulence is not None,
        "unmeasured_hours": seconds_within(unmeasured, t[-1]) / 3600,
        "own_table": request.table is not None,
        "optimum_is_table": is_optimum_tabulated(reference),
    }
    if final.wakes.control.steers:
        if same := greedy_with_travel(request, float(own.travel[-1].mean()), t):
            facts["same_travel_deadband"], records[SAME_TRAVEL] = same
        yaw_travel = {name: float(record.travel[-1].mean()) for name, record in records.items()}
    else:  # the nacelles only follow the wind, whatever the controller
        yaw_travel = dict.fromkeys(records, greedy_travel(plant, t[-1]))
    limits = final.wakes.control.limits  # where the actuators saturate
    theta = own.set_points.clip(*limits)
    return FarmSimulation(
        plant=final,
        set_points=summary.set_points.clip(*limits) * final.wakes.running,
        t=t,
        theta=theta,
        energy={name: record.watt_hours for name, record in records.items()},
        steady_power=_steady_powers(reference, moments, theta),
        travel=own.travel[-1],
        findings=dict(summary.findings),
        status=status,
        parameters={**summary.settings, **plant.dynamics, **plant.errors, **facts},
        statistics={"probes": summary.probes},
        label=controller.label,
        yaw_travel=yaw_travel,
        set_point_table=baseline_table(reference),
        learned=summary.learned,
    )


def _last_measured(wind: WindSeries, unmeasured: Floats, end: float) -> float:
    """A run that ends in unmeasured time is judged in the last wind that it met."""
    if ((unmeasured[:, 0] <= end) & (end < unmeasured[:, 1])).any():
        return float(wind.time[wind.time <= end].max(initial=0.0))
    return end


def _steady_powers(request: Request, t: Floats, theta: Floats) -> dict[str, Floats]:
    """The watts that each controller's set-points would give if the conditions stayed."""
    power: dict[str, Floats] = {key: np.zeros(t.size) for key in ("greedy", "optimal", "achieved")}
    starts = starts_of_conditions(request)
    interval = np.searchsorted(starts, t, "right") - 1
    numbers = np.unique(interval)
    for number, best in zip(numbers, optimal_commands(request, starts[numbers]), strict=True):
        during, steady = interval == number, request.plant.at(starts[number])
        power["greedy"][during] = steady.greedy().total
        power["optimal"][during] = steady.power(best).sum()
        power["achieved"][during] = steady.power(theta[during]).sum(axis=1)
    return power
