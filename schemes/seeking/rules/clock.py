"""How a law meets the plant in time: continuously, or in steps of two measurements.

That decides the law's unit of time, the noise that reaches it, and how a dither is tried on the
plant.
"""

import math
from collections.abc import Mapping

import numpy as np
from numpy.polynomial import polynomial

from dynsys.arguments import Floats, as_number
from dynsys.blocks.block import Block
from dynsys.blocks.diagram import Diagram
from dynsys.blocks.signal import Signal
from dynsys.blocks.system import System
from dynsys.jit.arrays import raveled
from dynsys.jit.kernels import kernel
from schemes.dithers.base import Dither
from schemes.experiments.bench import DynamicBench
from schemes.seeking.sampled_step import EARLY
from schemes.seeking.scheme import Setting
from schemes.survey.probes import Axes, Probes

_NOISE_CYCLES = 64  # of the slowest dither in a record of the noise
_NOISE_SAMPLES_IN_CYCLE = 4  # of the fastest dither
_NOISE_BAND = 0.7, 1.3  # over which the density is averaged, relative to the dither's own
_NOISE_STEPS = 256  # in a record for a sampled law
_INTEGRATOR_STEP = 0.3  # a typical one, in radians of the fastest dither


class Clock:
    """A continuous law's, which counts seconds. ``probes`` are those about the optimum."""

    def __init__(self, probes: Probes) -> None:
        self._probes = probes

    @staticmethod
    def period(overrides: Mapping[str, Setting]) -> float | None:
        """For how many seconds the caller wants each input held."""
        return None

    @property
    def unit(self) -> float:
        """The seconds in the law's unit of time."""
        return 1.0

    @property
    def waits_for_plant(self) -> bool:
        """Whether the plant has settled at every measurement, so that its dynamics do not show."""
        return False

    def loop_lag(self, seconds: float) -> float:
        """What a plant's lag adds to the loop's, in the law's unit of time."""
        return seconds

    def noise(self, point: Floats, dither: Dither) -> Floats:
        """For each parameter, the density S: a mean of its cost over T has the variance S/T."""
        probes, bench = self._probes, self._probes.bench
        lowest, highest = dither.spectrum.lowest, dither.spectrum.highest
        if not probes.varies:
            return np.zeros(point.size)
        if probes.is_random:  # new at every step of an integrator
            return probes.noise**2 * max(_INTEGRATOR_STEP / highest, bench.timing.longest_hold)

        duration = _NOISE_CYCLES * 2 * np.pi / lowest
        fewest = int(_NOISE_SAMPLES_IN_CYCLE * _NOISE_CYCLES * highest / lowest)
        samples = bench.samples_for(duration, fewest, point.size)
        times = np.linspace(0, duration, samples + 1)[1:]
        costs = probes.costs_of(bench.record(point, times).measurements)
        drift = polynomial.polyfit(times / duration, costs, 2)
        costs = costs - polynomial.polyval(times / duration, drift).T

        spacing = times[0]
        window = np.hanning(samples)[:, None]
        periodogram = np.abs(np.fft.rfft(window * costs, axis=0)) ** 2 * spacing / (window**2).sum()
        omega = 2 * np.pi * np.fft.rfftfreq(samples, spacing)
        in_band = (omega >= _NOISE_BAND[0] * lowest) & (omega <= _NOISE_BAND[1] * highest)
        return np.asarray(periodogram[in_band].mean(axis=0))[probes.owners]

    def dithered_costs(
        self, probes: Probes, centre: Floats, axes: Axes, omega: Floats, duration: float
    ) -> tuple[Floats, Floats]:
        """Times, and the costs that the law would see then, with θ held at a centre."""
        bench, request = probes.bench, probes.request
        assert isinstance(bench, DynamicBench)
        offset = Block(
            "offset",
            inputs={"mu": omega.size},
            outputs={"u": bench.input_shape},
            parameters={"centre": centre, "limits": (request.lower, request.upper)},
            output=_offset,
        )
        source = Diagram([axes.sinusoids(omega, np.zeros(omega.size)), offset])
        fewest = math.ceil(2 * omega.max() * duration)  # two in each radian
        samples = bench.samples_for(duration, fewest, omega.size)
        times = bench.hold + np.linspace(0, duration, samples + 1)[1:]
        record = bench.record(lambda start: source, times)
        return record.start + times, probes.costs_of(record.measurements)


@kernel
def _offset(centre: Floats, limits: tuple[Floats, Floats], mu: Floats, u: Floats) -> None:
    out = raveled(u)
    lower, upper = limits
    for k in range(out.size):
        out[k] = min(max(centre[k] + mu[k], lower[k]), upper[k])


class StepClock(Clock):
    """A sampled law's, which counts steps. A step holds θ, then θ + μ, and takes the difference.

    Without a period, each input is held until the plant has settled.
    """

    @staticmethod
    def period(overrides: Mapping[str, Setting]) -> float | None:
        period = overrides.get("period")
        return None if period is None else as_number(period, "period", sign="positive")

    @property
    def _hold(self) -> float:
        return self._probes.request.period or self._probes.bench.hold

    @property
    def unit(self) -> float:
        return 2 * self._hold

    @property
    def waits_for_plant(self) -> bool:
        return self._hold >= self._probes.bench.hold

    def loop_lag(self, seconds: float) -> float:
        # Half a step passes before each measurement anyway.
        return max(seconds / self.unit - 0.5, 0.0)

    def noise(self, point: Floats, dither: Dither) -> Floats:
        """For each parameter, the variance of the change in its cost within a step."""
        probes = self._probes
        if not probes.varies:
            return np.zeros(point.size)
        # Within each hold, and so clear of the instants at which noise is drawn anew.
        times = self._hold * (np.arange(_NOISE_STEPS) + 0.75)
        costs = probes.costs_of(probes.bench.record(point, times).measurements)
        return np.asarray(np.diff(costs, axis=0).var(axis=0))[probes.owners]

    def dithered_costs(
        self, probes: Probes, centre: Floats, axes: Axes, omega: Floats, duration: float
    ) -> tuple[Floats, Floats]:
        """The steps, and the change that the dither makes to the costs in each."""
        bench, request, hold = probes.bench, probes.request, self._hold
        assert isinstance(bench, DynamicBench)
        settling_steps = math.ceil(bench.hold / hold / 2)
        steps = np.arange(settling_steps + round(duration), dtype=np.float64)
        inputs = np.tile(centre, (2 * steps.size, 1))
        inputs[1::2] += [axes.combined(np.sin(omega * step)) for step in steps]
        inputs = inputs.clip(request.lower, request.upper).reshape(-1, *bench.input_shape)
        switches = hold * np.arange(2 * steps.size)

        def source(start: float) -> System:
            return Signal("u", inputs, times=start + switches, interpolation="hold")

        record = bench.record(source, switches + (1 - EARLY) * hold)
        costs = probes.costs_of(record.measurements)
        changes = costs[1::2] - costs[::2]
        return steps[settling_steps:], changes[settling_steps:]
