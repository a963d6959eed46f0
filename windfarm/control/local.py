"""Local D-SPA on a farm, set up from the layout and the measured wind alone.

Who affects whom depends on the wind, so each sector of direction and speed has a scheme of its own.
It pauses while the wind is elsewhere, and goes on from where it was when the wind returns.
"""

import math
from typing import NamedTuple

import numpy as np

import dynsys
import schemes
from dynsys.arguments import Floats, per_agent
from dynsys.simulation.checkpoint import Checkpoint
from windfarm.control.contract import (
    Controller,
    Request,
    Summary,
    failures_by_position,
    greedy_command,
)
from windfarm.plants.motion import SLOWEST_TRAVEL
from windfarm.plants.nacelles import YAW_RATE
from windfarm.site.series import WindSeries, rows_at
from windfarm.wakes.model import seeking_bounds

SAMPLE_PERIOD = 5.0  # seconds; a wake needs over ten of them to reach the next turbine
_ROUNDING = 1e-9  # of a ratio of periods
#: The largest dither, in induction and in degrees: a tenth of the default range.
_AMPLITUDES = {"induction": 0.04, "yaw": 5.0}
_AVERAGING = 600.0  # seconds over which the wind is measured, as is the custom
_READINGS = 60  # in that time
#: A sector: degrees, about half the width of a wake; and a share of the speed, which is the error
#: in the delays that the scheme tolerates.
_SAME_DIRECTION, _SAME_SPEED = 3.0, 0.1
#: The scheme's settings that are too large to keep in a result.
_MATRICES = ("influence", "delays", "link_failures")


class _Wind(NamedTuple):
    """As measured."""

    direction: float
    speed: float
    is_idle: bool  # whether every turbine is at its rating or stands still

    def is_along(self, other: "_Wind") -> bool:
        """Whether the same turbines stand in each other's wakes."""
        return abs((self.direction - other.direction + 180) % 360 - 180) <= _SAME_DIRECTION

    def is_near(self, other: "_Wind") -> bool:
        """Whether the wakes also take about as long."""
        is_as_fast = abs(self.speed - other.speed) <= _SAME_SPEED * self.speed
        return self.is_along(other) and is_as_fast and self.is_idle == other.is_idle


class _Stretch(NamedTuple):
    """A part of the run under one sector's scheme."""

    end: float
    sector: _Wind
    is_kept: bool  # whether what the scheme learns in it counts


class LocalController(Controller):
    """A `schemes.LocalDSPA` for each sector that the measured wind visits."""

    name, label = "local", "local D-SPA"
    set_point_signal = "theta"

    def __init__(self, request: Request) -> None:
        self._request, self._plant = request, request.plant
        self._like, self._greedy = self._plant.at(0.0), greedy_command(self._plant)
        plant_period = self._plant.dynamics["period"]
        self._period = plant_period * max(math.floor(SAMPLE_PERIOD / plant_period + _ROUNDING), 1)
        self._stretches = self._split_by_sector()
        self.switches = [stretch.end for stretch in self._stretches[:-1]]
        self._schemes: dict[_Wind, schemes.LocalDSPA] = {}
        self._paused: dict[_Wind, Checkpoint] = {}  # the latest last
        self._running: schemes.LocalDSPA

    def enter(self, stretch: int) -> tuple[dynsys.System, Checkpoint | None]:
        sector = self._stretches[stretch].sector
        if sector not in self._schemes:
            # A new sector starts from what was last learnt in its direction, at any speed.
            along = [
                paused
                for other, paused in self._paused.items()
                if other.is_along(sector) and not other.is_idle
            ]
            start = along[-1].states["theta"] if along else None
            self._schemes[sector] = self._scheme_for(sector, start)
        self._running = self._schemes[sector]
        return self._running, self._paused.get(sector)

    def leave(self, stretch: int, checkpoint: Checkpoint) -> None:
        _, sector, is_kept = self._stretches[stretch]
        if is_kept:
            self._paused.pop(sector, None)
            self._paused[sector] = checkpoint

    def summary(self, run: dynsys.Trajectory) -> Summary:
        scheme = self._running
        assessment = scheme.assess(run).named(self._plant.farm.names)
        settings = {key: value for key, value in scheme.settings.items() if key not in _MATRICES}
        settings["base_period"] = scheme.base_period
        return Summary(assessment.set_point, assessment.findings, settings)

    def _scheme_for(self, sector: _Wind, start: Floats | None) -> schemes.LocalDSPA:
        """A turbine stays greedy and undithered if it affects no other, or none that could gain."""
        request, farm, dynamics = self._request, self._plant.farm, self._plant.dynamics
        steady = self._like.in_wind(sector.direction, sector.speed)
        control = steady.wakes.control
        # Holding a command for a period delays it by half of one, on average.
        lag = dynamics["lag"] + self._period / 2
        travel_speed = max(sector.speed, SLOWEST_TRAVEL)
        influence, delays = farm.influence(
            sector.direction + self._plant.errors["direction_bias"], travel_speed, lag=lag
        )

        gusts = steady.turbulence if dynamics["gusts"] else 0.0
        lower, upper = seeking_bounds(request.bounds, steady.wakes, gusts)
        greedy = np.clip(control.greedy, lower, upper)
        affects_only_itself = influence.sum(axis=0) == 1
        could_gain = steady.wakes.below_rating(greedy).astype(np.float64)
        rests = affects_only_itself | (could_gain @ influence == 0)
        lower, upper = np.where(rests, greedy, lower), np.where(rests, greedy, upper)

        settings = dict(request.settings)
        first = per_agent(settings.pop("theta0", greedy), greedy.size, "theta0")
        failures = failures_by_position(farm, request.link_failures)
        scheme = schemes.LocalDSPA(
            influence,
            theta0=(first if start is None else start).clip(lower, upper),
            bounds=(lower, upper),
            maximize=True,
            delays=delays * (1 + request.travel_error),
            amplitude=np.minimum(_AMPLITUDES[control.name], (upper - lower) / 2),
            period=self._period,
            link_failures=failures or None,
        )
        if control.steers:  # the nacelle must be able to follow the dither
            fastest = min(scheme.settings["frequency"], YAW_RATE / _AMPLITUDES["yaw"])
            settings.setdefault("frequency", fastest)
        return scheme.replace(**settings) if settings else scheme

    def _split_by_sector(self) -> list[_Stretch]:
        """A change is noticed once it has been measured. What was learnt meanwhile is discarded."""
        series, duration = self._plant.schedule.wind, self._request.duration
        averaging = self._period * math.ceil(_AVERAGING / self._period)
        first = self._plant.schedule.at(0.0)
        sector = self._wind(first.wind_direction, first.wind_speed)
        sectors, stretches, start = [sector], [], 0.0
        # A row of the series changes the mean of the window that it starts in, and of the next.
        windows = np.floor(series.time[series.time > 0] / averaging)
        for now in averaging * np.union1d(windows + 1, windows + 2):
            if now >= duration:
                break
            measured = self._wind(*_mean_wind(series, now, averaging))
            if sector.is_near(measured):
                continue
            if start < now - averaging:
                stretches.append(_Stretch(now - averaging, sector, is_kept=True))
            stretches.append(_Stretch(now, sector, is_kept=False))
            start = now
            sector = next((known for known in sectors if known.is_near(measured)), measured)
            if sector not in sectors:
                sectors.append(sector)
        return [*stretches, _Stretch(duration, sector, is_kept=True)]

    def _wind(self, direction: float, speed: float) -> _Wind:
        wakes = self._like.in_wind(direction, speed).wakes
        return _Wind(direction, speed, is_idle=not wakes.below_rating(self._greedy).any())


def _mean_wind(series: WindSeries, end: float, window: float) -> tuple[float, float]:
    moments = end - window * (np.arange(_READINGS) + 0.5) / _READINGS
    rows = rows_at(series, moments)
    direction = np.angle(np.exp(1j * np.radians(series.direction[rows])).mean(), deg=True)
    return float(direction % 360), float(series.speed[rows].mean())
