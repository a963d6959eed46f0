"""How a dynamic plant answers a dither, compared with its steady slopes."""

import math
from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats, Phasors
from dynsys.blocks.block import Block
from dynsys.blocks.diagram import Diagram
from dynsys.blocks.signal import Signal
from dynsys.blocks.system import System
from dynsys.jit.arrays import raveled
from dynsys.jit.kernels import kernel
from schemes.dithers.sinusoids import Sinusoids, base_period
from schemes.experiments.bench import DynamicBench
from schemes.seeking.sampled_step import EARLY
from schemes.tuning.probes import Axes, Probes
from schemes.tuning.request import Request
from schemes.tuning.survey import Survey

_PRECISION = 0.07  # of a measured slope, relative to that one amplitude from the optimum
_MOST_PERIODS = 1000
#: The dither's amplitude over which a central difference errs as a sinusoid does.
_EQUIVALENT = math.sqrt(3) / 2


class Response(NamedTuple):
    """What a dither meets at some frequencies. Arrays have an entry for each."""

    gain: Floats  # relative to the steady slope
    phase: Floats  # the lag, in radians
    #: How far the dynamics move the rest of θ, in accuracies.
    bias: float = 0.0
    #: How badly one gain and phase fit the slopes at all the test points; up to 1 is harmless.
    distortion: float = 0.0
    #: The gain at the start, relative to that at the optimum.
    at_start: float = 1.0

    def misfit(self, band: float) -> float:
        """At most 1 if the response is true, and within a factor ``band`` of the steady slope."""
        size = np.abs(np.log(self.gain)).max() / np.log(band)
        return float(max(3 * self.bias, self.distortion, size))


def steady(size: int) -> Response:
    """That of a plant that has settled at every measurement."""
    return Response(np.ones(size), np.zeros(size))


class _Point(NamedTuple):
    probes: Probes
    centre: Floats


class ResponseTests:
    """Runs the dither at the start, at the optimum, and an amplitude to each side of it."""

    def __init__(
        self, request: Request, survey: Survey, first: Probes, axes: Axes, lag: float
    ) -> None:
        self._request, self._survey, self._axes, self._lag = request, survey, axes, lag
        size, probes = axes.lengths.size, survey.probes
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (2, size))
        sides = [
            axes.combined(weights) for weights in (np.eye(size) if request.is_detailed else signs)
        ]
        centre = probes.inside(survey.optimum, 2 * axes.peaks)
        places = [(first, first.inside(request.start, axes.peaks)), (probes, centre)]
        places += [(probes, centre + sign * side) for side in sides for sign in (1, -1)]
        self._points = [_Point(*place) for place in places]
        self._steady: list[Floats] = []
        self._moving = axes.lengths > 0
        #: The change of a slope over one amplitude, along each axis.
        self._unit = np.where(self._moving, survey.curvature * axes.lengths**2, np.inf)

    def measure(
        self,
        omega: Floats,
        noise: Floats,
        filtered: Phasors,
        phase: Floats | None,
        *,
        drifting: bool,
    ) -> Response:
        """The response at these frequencies, behind a high-pass filter, under a noise density.

        With a ``phase``, the gain is that of the part of the response that lags by it.
        """
        period = base_period(omega)
        needed = (3 * noise / (_PRECISION * self._survey.flattest**0.5 * self._unit) ** 2).max()
        duration = period * int(np.clip(np.ceil(needed / period), 2, _MOST_PERIODS))
        records, slopes = self._run(omega, duration, drifting=drifting)
        phasors = np.array([self._phasors(record, omega) for record in records])
        errors = np.sqrt(3 * noise / duration), self._survey.probes.error
        ratio = self._ratio(phasors, slopes, omega)
        if phase is None:
            turns = np.round((omega * self._lag + np.angle(ratio)) / math.tau)
            phase = math.tau * turns - np.angle(ratio)
        turned = np.exp(1j * phase) * filtered
        gain = np.abs(ratio)
        alignment = (ratio * turned).real / gain
        if alignment.min() < 0.3:
            return Response(gain, phase, distortion=np.inf)
        read = (phasors * turned).real / (gain * alignment)
        chance = np.hypot(errors[0] / gain, errors[1])
        bias = self._bias(read[1] - slopes[1], chance)
        distortion, at_start = self._distortion(read, slopes, chance)
        if self._request.scheme == "newton":
            doubled = self._phasors(records[1], 2 * omega) * np.exp(2j * phase)
            distortion = max(distortion, self._curvature_error(doubled, gain, errors[0]))
        return Response((ratio * np.exp(1j * phase)).real, phase, bias, distortion, at_start)

    def _run(
        self, omega: Floats, duration: float, *, drifting: bool
    ) -> tuple[list[tuple[Floats, Floats]], Floats]:
        """For each point a record under the dither, and the steady slopes at its mean time."""
        if not drifting:
            self._steady = self._steady or [self._slopes(point) for point in self._points]
            records = [self._record(point, omega, duration) for point in self._points]
            return records, np.array(self._steady)
        records, slopes = [], []
        for point in self._points:
            with point.probes.in_sequence():
                before = self._slopes(point)
                records.append(self._record(point, omega, duration))
                slopes.append((before + self._slopes(point)) / 2)
        return records, np.array(slopes)

    def _slopes(self, point: _Point) -> Floats:
        """The steady change of the cost over one amplitude, along each axis."""
        short = self._axes._replace(lengths=_EQUIVALENT * self._axes.lengths)
        return point.probes.differences(point.centre, short)[0] / _EQUIVALENT

    def _curvature_error(self, doubled: Phasors, gain: Floats, chance: Floats) -> float:
        """A curvature c answers at twice the frequency with −(c a²/4) cos 2ωt; 1 is 40% off."""
        centre = self._points[1]
        expected = gain * centre.probes.differences(centre.centre, self._axes)[1]
        chance = np.hypot(4 * chance, np.sqrt(6) * centre.probes.error)
        error = np.abs(4j * doubled - expected) - 2.5 * chance
        return float((error / (0.4 * self._unit)).max())

    def _ratio(self, phasors: Phasors, slopes: Floats, omega: Floats) -> Phasors:
        """For each axis, the complex gain that fits all points best. The start counts little."""
        scaled = slopes / self._unit
        weights = np.ones(slopes.shape)
        weights[0] = 0.1 / np.maximum(scaled[0] ** 2, 1.0)
        evidence = (weights * scaled**2).sum(axis=0)
        ratio = (weights * scaled * phasors / self._unit).sum(axis=0) / (evidence + 1e-300)
        known = np.flatnonzero(evidence >= min(0.01, 0.1 * evidence.max()))
        # An axis without a slope takes after the one nearest in frequency.
        nearest = known[np.abs(omega[:, None] - omega[known]).argmin(axis=1)]
        return np.asarray(np.where(ratio[nearest] == 0, 1e-300, ratio[nearest]))

    def _bias(self, error: Floats, chance: Floats) -> float:
        survey, accuracy = self._survey, self._request.accuracy
        error = (np.abs(error) - 2.5 * chance).clip(0) * (survey.pressure == 0)
        shifts = self._axes.spread(error / self._unit * self._axes.lengths / survey.flattest)
        return float((shifts / np.where(accuracy, accuracy, np.inf)).max())

    def _distortion(self, read: Floats, slopes: Floats, chance: Floats) -> tuple[float, float]:
        """The distortion, and the gain at the start."""
        scale = np.sqrt(self._unit)
        read, slopes, noise = read / scale, slopes / scale, 3 * np.linalg.norm(chance / scale)
        errors = np.linalg.norm((read - slopes)[2:] - (read - slopes)[1], axis=1)
        sizes = np.linalg.norm(slopes[2:], axis=1)
        least = self._survey.flattest * scale[self._moving].min()
        worst = float(((errors - 1.5 * noise) / (0.4 * np.maximum(sizes, least))).max())
        size = np.linalg.norm(slopes[0])
        if size < 3 * max(noise, sizes.min(), least):  # the start is at the optimum already
            return worst, 1.0
        share = read[0] @ slopes[0] / size**2
        if share <= 0:
            return np.inf, 1.0
        return max(worst, abs(math.log(share)) / math.log(3)), float(share)

    def _phasors(self, record: tuple[Floats, Floats], omega: Floats) -> Phasors:
        """For each axis, the phasor of its cost at a frequency, relative to sin ωt."""
        (t, costs), owners = record, self._survey.probes.owners
        window = np.sin(np.pi * np.arange(t.size) / t.size) ** 2
        sums = [window * costs[:, owners[k]] @ np.exp(-1j * w * t) for k, w in enumerate(omega)]
        return np.asarray(2j * np.array(sums) / window.sum())

    def _record(self, point: _Point, omega: Floats, duration: float) -> tuple[Floats, Floats]:
        """Times, and the costs then under the dither, without their mean and their drift."""
        bench, period = point.probes.bench, self._request.period
        assert isinstance(bench, DynamicBench)
        if period:
            t, costs = self._sampled(point, bench, omega, round(duration), period)
        else:
            samples = bench.resolving(duration, math.ceil(2 * omega.max() * duration), omega.size)
            times = bench.hold + np.linspace(0, duration, samples + 1)[1:]
            start, z = bench.record(lambda _: self._source(point, bench, omega), times)
            t, costs = start + times, point.probes.costs_of(z)
        # Whole periods have one mean, so the means of the two halves show the drift alone.
        period_count = round(duration / base_period(omega))
        whole = t.size * (period_count // 2) // period_count
        drift = (costs[-whole:].mean(axis=0) - costs[:whole].mean(axis=0)) / (t[-whole] - t[0])
        return t, costs - costs.mean(axis=0) - np.outer(t - t.mean(), drift)

    def _source(self, point: _Point, bench: DynamicBench, omega: Floats) -> System:
        dither = sinusoids(self._axes, omega, np.zeros(omega.size))
        offset = Block(
            "offset",
            inputs={"mu": omega.size},
            outputs={"u": bench.input_shape},
            parameters={
                "centre": point.centre,
                "limits": (self._request.lower, self._request.upper),
            },
            output=_offset,
        )
        return Diagram([dither, offset])

    def _sampled(
        self, point: _Point, bench: DynamicBench, omega: Floats, steps: int, period: float
    ) -> tuple[Floats, Floats]:
        """The steps, and the change that the dither makes to the costs at each."""
        waiting = math.ceil(bench.hold / period / 2)
        k = np.arange(waiting + steps, dtype=np.float64)
        inputs = np.tile(point.centre, (2 * k.size, 1))
        inputs[1::2] += [self._axes.combined(np.sin(omega * each)) for each in k]
        inputs = inputs.clip(self._request.lower, self._request.upper).reshape(
            -1, *bench.input_shape
        )
        changes = period * np.arange(2 * k.size)

        def source(start: float) -> System:
            return Signal("u", inputs, times=start + changes, interpolation="hold")

        costs = point.probes.costs_of(bench.record(source, changes + (1 - EARLY) * period)[1])
        return k[waiting:], (costs[1::2] - costs[::2])[waiting:]


def sinusoids(axes: Axes, omega: Floats, phase: Floats) -> Sinusoids:
    """The dither that moves each axis at its frequency, in the shape of the frequencies."""
    mixing = None if axes.basis is None else axes.basis * axes.lengths
    return Sinusoids(axes.peaks.reshape(omega.shape), omega, phase=phase, mixing=mixing)


@kernel
def _offset(centre: Floats, limits: tuple[Floats, Floats], mu: Floats, u: Floats) -> None:
    out = raveled(u)
    for k in range(out.size):
        out[k] = min(max(centre[k] + mu[k], limits[0][k]), limits[1][k])
