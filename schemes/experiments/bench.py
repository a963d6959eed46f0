"""Experiments on a plant: apply an input, wait, and read the measurements."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats, Shape
from dynsys.blocks.system import System
from schemes.experiments.probing import Plant, as_plant, is_static, isolated, static_map
from schemes.experiments.settling import Rest, Simulator, StartUp, mean_lag, settle, start_up
from schemes.experiments.timing import Ledger, Timing, timing_of

#: From the time at which an experiment starts to a system with the output ``u``.
Source = Callable[[float], System]

STATIC_TIME = 1.0  # what a static plant is taken to need for a probe, in seconds
_MOST_VALUES = 2_000_000  # that one record keeps of each signal
_SAMPLES_IN_READING = 4  # at least
_FEWEST_TO_SIMULATE = 100  # samples of a static system, from which one run beats separate calls


class Record(NamedTuple):
    """The measurements of one experiment, with a row for each time."""

    start: float  # in the plant's time
    measurements: Floats


class Bench(ABC):
    """A plant about one operating point. Inputs and measurements are flat.

    Attributes
    ----------
    hold : float
        The time from a step in the input to the end of the first reading, in seconds.
    """

    hold: float

    def __init__(self, timing: Timing, ledger: Ledger) -> None:
        self.timing, self.ledger = timing, ledger

    @abstractmethod
    def readings(self, u: Floats, count: int) -> Floats:
        """Hold an input, and return a row of measurements for each of some probes in a row."""

    @abstractmethod
    def record(self, u: Floats | Source, times: Floats) -> Record:
        """Drive the plant, and measure it at these times after the start."""

    def at(self, u: Floats, move: Floats) -> "Bench":
        """The plant at rest at another input. ``move`` is a step of a typical size from there."""
        return self

    def lag(self, moves: Floats) -> float:
        """The longest mean time by which the measurements lag a step in one input."""
        return 0.0

    def start_up(self) -> StartUp:
        """How the plant comes to rest from its initial state."""
        return StartUp(np.zeros(1), np.zeros(1))

    def samples_for(self, duration: float, least: int, width: int) -> int:
        """How many samples resolve the plant's noise over a duration, as far as memory allows."""
        two_a_draw = math.ceil(2 * duration / (self.timing.shortest_hold or np.inf))
        return max(least, min(two_a_draw, _MOST_VALUES // width))


class StaticBench(Bench):
    """A function, or a system without states or delays."""

    def __init__(self, plant: Plant, shape: Shape, period: float | None) -> None:
        system = as_plant(plant)
        timing = Timing() if system is None else timing_of(system.spec)
        super().__init__(timing, Ledger(timing.first_change))
        self.hold = max(period or 0.0, timing.longest_hold) or STATIC_TIME
        self._map = static_map(plant, shape)
        self._simulator = None
        if system is not None:
            self._simulator = Simulator(isolated(system, shape), timing, self.ledger)

    def readings(self, u: Floats, count: int) -> Floats:
        start = self.ledger.book(count * self.hold, count)
        return self._evaluated(u, start, (np.arange(count) + 0.5) * self.hold)

    def record(self, u: Floats | Source, times: Floats) -> Record:
        assert not callable(u), "A static plant has no frequency response to measure."
        probes = times.size if self._simulator is None else 1  # each call of a function counts
        start = self.ledger.book(times[-1], probes)
        return Record(start, self._evaluated(u, start, times))

    def _evaluated(self, u: Floats, start: float, times: Floats) -> Floats:
        if self._simulator is None or times.size < _FEWEST_TO_SIMULATE:
            return np.array([self._map(start + t, u) for t in times])
        run = self._simulator.run(self._simulator.constant(u), start, times, None)
        return run["z"].reshape(times.size, -1)


class DynamicBench(Bench):
    """A system with states or delays. Every experiment starts from its rest.

    A reading is the mean over half a settling time, as a real one would be.
    """

    def __init__(self, simulator: Simulator, rest: Rest) -> None:
        super().__init__(simulator.timing, simulator.ledger)
        self._simulator, self.rest = simulator, rest
        self._window = max(rest.settling / 2, self.timing.longest_hold)
        self.hold = rest.settling + self._window

    def readings(self, u: Floats, count: int) -> Floats:
        duration = count * self._window
        samples = self.samples_for(duration, _SAMPLES_IN_READING * count, u.size)
        each = max(samples // count, 1)
        times = self.rest.settling + np.linspace(0, duration, each * count + 1)[1:]
        self.ledger.count(0.0, count - 1)  # the record counts the first probe, and all the time
        measurements = self.record(u, times).measurements
        return np.asarray(measurements.reshape(count, each, -1).mean(axis=1))

    def record(self, u: Floats | Source, times: Floats) -> Record:
        start = self.ledger.book(times[-1])
        source = u(start) if callable(u) else self._simulator.constant(u)
        run = self._simulator.run(source, start, times, self.rest.run)
        return Record(start, run["z"].reshape(times.size, -1))

    def at(self, u: Floats, move: Floats) -> "DynamicBench":
        return DynamicBench(self._simulator, settle(self._simulator, u, _uneven(move), self.rest))

    def lag(self, moves: Floats) -> float:
        return mean_lag(self._simulator, self.rest, moves)

    def start_up(self) -> StartUp:
        return start_up(self._simulator, self.rest)

    @property
    def input_shape(self) -> Shape:
        """The shape that a source must give ``u``."""
        return self._simulator.system.inputs["u"]


def bench_for(plant: Plant, theta0: Floats, move: Floats, period: float | None = None) -> Bench:
    """The plant at rest at a start. ``period`` is how long a sampled scheme holds each input."""
    system = as_plant(plant)
    if system is None or is_static(system):
        return StaticBench(plant, theta0.shape, period)
    timing = timing_of(system.spec)
    simulator = Simulator(isolated(system, theta0.shape), timing, Ledger(timing.first_change))
    return DynamicBench(simulator, settle(simulator, theta0.ravel(), _uneven(move.ravel())))


def _uneven(move: Floats) -> Floats:
    """Equal steps in two inputs could cancel."""
    return move * np.random.default_rng(0).uniform(0.5, 1.0, move.shape)
