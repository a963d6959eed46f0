"""Local D-SPA on a farm, set up from the layout and the measured wind alone.

Who affects whom depends on the wind, so each sector of direction and speed has a scheme of its own.
It rests while the wind is elsewhere, and goes on from where it was when the wind returns.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

import dynsys
import schemes
from dynsys.arguments import Floats, Outage, per_agent
from schemes.seeking.scheme import Setting
from windfarm.flow.dynamic import YAW_RATE, DynamicPlant
from windfarm.flow.motion import SLOWEST_TRAVEL
from windfarm.studies.plants import in_wind
from windfarm.wakes.model import Bounds
from windfarm.wakes.policies import seeking_bounds

SAMPLE_PERIOD = 5.0  # seconds
_AMPLITUDES = {"induction": 0.04, "yaw": 5.0}
_AVERAGING = 600.0  # seconds over which the wind is measured
_SAME_DIRECTION, _SAME_SPEED = 3.0, 0.1  # degrees, and a share


class Wind(NamedTuple):
    """As measured."""

    direction: float
    speed: float

    def is_along(self, other: "Wind") -> bool:
        """Whether the same turbines stand in each other's wakes."""
        return abs((self.direction - other.direction + 180) % 360 - 180) <= _SAME_DIRECTION

    def is_near(self, other: "Wind") -> bool:
        """Whether the wakes also take about as long."""
        return self.is_along(other) and abs(self.speed - other.speed) <= _SAME_SPEED * self.speed


class Stretch(NamedTuple):
    """A part of a run under one scheme."""

    scheme: schemes.LocalDSPA
    run: dynsys.Trajectory


@dataclass
class LocalControl:
    """The arguments of `simulate` that bear on the scheme."""

    plant: DynamicPlant
    bounds: Bounds | None
    travel_error: float
    link_failures: Mapping[tuple[int, int], Outage]
    settings: Mapping[str, Setting]

    @property
    def period(self) -> float:
        """A whole number of the plant's periods."""
        own = self.plant.dynamics["period"]
        return own * max(math.floor(SAMPLE_PERIOD / own + 1e-9), 1)

    def scheme(self, wind: Wind, start: Floats | None = None) -> schemes.LocalDSPA:
        """The scheme for one wind. A turbine that affects no other stays greedy, undithered."""
        like, dynamics = self.plant.at(0.0), self.plant.dynamics
        wakes = in_wind(like, *wind).wakes
        lower, upper = seeking_bounds(self.bounds, wakes, like.turbulence * dynamics["gusts"])
        influence, delays = like.farm.influence(
            wind.direction,
            max(wind.speed, SLOWEST_TRAVEL),
            lag=dynamics["lag"] + self.period / 2,
        )
        greedy, alone = np.clip(wakes.control.greedy, lower, upper), influence.sum(axis=0) == 1
        lower, upper = np.where(alone, greedy, lower), np.where(alone, greedy, upper)
        amplitude = np.minimum(_AMPLITUDES[like.control], (upper - lower) / 2)
        settings = dict(self.settings)
        first = per_agent(settings.pop("theta0", greedy), greedy.size, "theta0")
        scheme = schemes.LocalDSPA(
            influence,
            theta0=(first if start is None else start).clip(lower, upper),
            bounds=(lower, upper),
            maximize=True,
            delays=delays * (1 + self.travel_error),
            amplitude=amplitude,
            period=self.period,
            link_failures=self.link_failures or None,
        )
        if like.control == "yaw":
            fastest = min(scheme.settings["frequency"], YAW_RATE / _AMPLITUDES["yaw"])
            return scheme.replace(**{"frequency": fastest, **settings})
        return scheme.replace(**settings) if settings else scheme

    def run(self, times: Floats) -> Iterator[Stretch]:
        """Simulate up to the last of the times, and keep those and the end of each stretch."""
        known: dict[Wind, schemes.LocalDSPA] = {}
        left: dict[Wind, dynsys.Trajectory] = {}  # where each scheme goes on from, latest last
        latest = None
        for start, end, wind, is_kept in self._sectors(times[-1]):
            if wind not in known:
                along = [run for other, run in left.items() if other.is_along(wind)]
                known[wind] = self.scheme(wind, along[-1].final_state["theta"] if along else None)
            x0 = None if latest is None else _spliced(latest, known[wind], left.get(wind))
            kept = np.append(times[(times >= start) & (times < end)], end)
            loop = dynsys.feedback(self.plant, known[wind])
            latest = dynsys.simulate(loop, (start, end), t_eval=kept, x0=x0)
            if is_kept:
                left.pop(wind, None)
                left[wind] = latest
            yield Stretch(known[wind], latest)
            if latest.status != "finished":
                return

    def _sectors(self, duration: float) -> Iterator[tuple[float, float, Wind, bool]]:
        """The start, end and wind of each stretch, and whether what it learns is kept.

        A change is noticed once it has been measured. What was learnt meanwhile is discarded.
        """
        schedule, averaging = self.plant.schedule, self.period * math.ceil(_AVERAGING / self.period)
        known = [Wind(*schedule.at(0.0)[:2])]
        start, wind, series = 0.0, known[0], schedule.wind
        windows = np.floor(series.time[series.time > 0] / averaging)
        for now in averaging * np.union1d(windows + 1, windows + 2):
            if now >= duration:
                break
            moments = now - averaging * (np.arange(60) + 0.5) / 60
            rows = (np.searchsorted(series.time, moments, "right") - 1).clip(0)
            mean = np.angle(np.exp(1j * np.radians(series.direction[rows])).mean(), deg=True)
            measured = Wind(float(mean % 360), float(series.speed[rows].mean()))
            if not wind.is_near(measured):
                if start < now - averaging:
                    yield start, now - averaging, wind, True
                yield now - averaging, now, wind, False
                start, wind = now, next((w for w in known if w.is_near(measured)), measured)
                known += [wind] * (wind not in known)
        yield start, duration, wind, True


def _spliced(
    latest: dynsys.Trajectory, scheme: schemes.LocalDSPA, own: dynsys.Trajectory | None
) -> dynsys.Trajectory:
    """The plant as it is now, with the scheme as it was left, or at its start."""
    assert latest.spec is not None
    states = scheme.spec.parts[0].block.initial_state
    held = {key: value for key, value in latest.spec.held.items() if not key.startswith("theta:")}
    if own is not None:
        assert own.spec is not None
        states = {key: own.final_state[key] for key in states}
        held |= {key: value for key, value in own.spec.held.items() if key.startswith("theta:")}
    memory = replace(latest.spec, held=held)
    return replace(latest, final_state={**latest.final_state, **states}, spec=memory)
