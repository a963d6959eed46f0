"""How a dynamic plant answers a dither, compared with its steady slopes.

A slope here is the change of the cost over one amplitude, along one of the dither's axes. Arrays of
them have a row for each test point, and a column for each axis.
"""

import math
from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats, Phasors
from schemes.dithers.sinusoids import Sinusoids, base_period
from schemes.seeking import filters
from schemes.seeking.rules.base import TuningRules
from schemes.seeking.rules.design import Response
from schemes.survey.probes import NOISE_DEVIATIONS, SECOND_DIFFERENCE_VARIANCE, TINY, Axes, Probes
from schemes.survey.record import Survey

# The rows of the test points.
_START, _OPTIMUM, _SIDES = 0, 1, slice(2, None)

_PRECISION = 0.07  # of a measured slope, relative to that one amplitude from the optimum
_FEWEST_PERIODS = 2  # a drift shows between two
_MOST_PERIODS = 1000
#: Under a Hann window of length T, noise of density S gives a phasor's part the variance 3 S/T.
_HANN_VARIANCE = 3
#: A central difference over this share of the amplitude has a sinusoid's error, a² J‴/8.
_EQUIVALENT_STEP = math.sqrt(3) / 2
_LEAST_ALIGNMENT = 0.3  # the cosine between the response and the demodulating signal
_WEIGHT_OF_START = 0.1  # in the fit of the gain, which must be right at the optimum above all
# A distortion of 1 is this relative error in a slope or a curvature, or this factor at the start.
_ALLOWED_ERROR = 0.4
_ALLOWED_FACTOR_AT_START = 3
#: A side whose slope is this many times the other's lies near a fold, such as a reactor's washout.
_LOPSIDED = 2
_MOST_RETREATS = 3
_SIGNIFICANT = 3  # deviations of the noise


class _Point(NamedTuple):
    probes: Probes
    centre: Floats


class _Record(NamedTuple):
    """The costs under a dither, without their mean and their drift."""

    t: Floats
    costs: Floats


class ResponseTests:
    """Runs the dither at the start, at the optimum, and an amplitude to each side of it."""

    def __init__(
        self, rules: TuningRules, survey: Survey, first: Probes, axes: Axes, lag: float
    ) -> None:
        request, probes = rules.request, survey.probes
        self._rules, self._request, self._survey, self._axes = rules, request, survey, axes
        self._clock = rules.clock(probes)
        self._lag = lag / self._clock.unit

        size = axes.lengths.size
        if request.is_detailed:
            directions = np.eye(size)
        else:  # two random ones keep the number of tests from growing with the parameters
            directions = np.random.default_rng(0).choice([-1.0, 1.0], (2, size))
        centre = probes.inside(survey.optimum, 2 * axes.peaks)
        self._points = [_Point(first, first.inside(request.start, axes.peaks))]
        self._points.append(_Point(probes, centre))
        for side in map(axes.combined, directions):
            self._points += [_Point(probes, centre + side), _Point(probes, centre - side)]

        self._known_slopes: Floats | None = None
        self._retreats_left = _MOST_RETREATS
        self._moving = axes.lengths > 0
        #: The slope at one amplitude from the optimum, along each axis.
        self._unit = np.where(self._moving, survey.curvature * axes.lengths**2, np.inf)

    def measure(
        self,
        dither: Sinusoids,
        high_pass: filters.Filter | None,
        noise: Floats,
        *,
        drifting: bool,
    ) -> Response:
        """The response at a dither's frequencies, behind a filter, under a noise density.

        A dither that the caller gave keeps its phase, and the gain is that of the part of the
        response that lags by it.
        """
        omega = dither.frequencies.ravel()
        duration = self._duration(omega, noise)
        records, slopes = self._run(omega, duration, drifting=drifting)
        while self._retreats_left and self._retreat_from_folds(slopes):
            self._known_slopes, self._retreats_left = None, self._retreats_left - 1
            records, slopes = self._run(omega, duration, drifting=drifting)
        phasors = np.array([self._phasors(record, omega) for record in records])
        complex_gain = self._fitted_gain(phasors, slopes, omega)
        gain = np.abs(complex_gain)
        if self._request.dither is None:
            # Of the phases a whole turn apart, take the nearest to that of a delay by the lag.
            turns = np.round((omega * self._lag + np.angle(complex_gain)) / math.tau)
            phase = math.tau * turns - np.angle(complex_gain)
        else:
            phase = dither.phase.ravel()

        demodulation = np.exp(1j * phase) * self._filter_gain(high_pass, omega)
        alignment = (complex_gain * demodulation).real / gain
        if alignment.min() < _LEAST_ALIGNMENT:
            return Response(gain, phase, distortion=np.inf)
        read_slopes = (phasors * demodulation).real / (gain * alignment)
        phasor_noise = np.sqrt(_HANN_VARIANCE * noise / duration)
        slope_noise = np.hypot(phasor_noise / gain, self._survey.probes.error)

        bias = self._bias(read_slopes[_OPTIMUM] - slopes[_OPTIMUM], slope_noise)
        distortion, at_start = self._distortion(read_slopes, slopes, slope_noise)
        if self._rules.reads_curvature:
            doubled = self._phasors(records[_OPTIMUM], 2 * omega) * np.exp(2j * phase)
            distortion = max(distortion, self._curvature_error(doubled, gain, phasor_noise))
        in_phase = (complex_gain * np.exp(1j * phase)).real
        return Response(in_phase, phase, bias, distortion, at_start)

    def _duration(self, omega: Floats, noise: Floats) -> float:
        """Whole base periods, enough to measure the slopes through the noise."""
        period = base_period(omega)
        allowed_error = _PRECISION * self._survey.flattest**0.5 * self._unit
        needed = (_HANN_VARIANCE * noise / allowed_error**2).max()
        return period * int(np.clip(np.ceil(needed / period), _FEWEST_PERIODS, _MOST_PERIODS))

    def _filter_gain(self, high_pass: filters.Filter | None, omega: Floats) -> Phasors:
        """For each axis, the complex gain of its agent's filter at its frequency."""
        agents, axes = self._request.agents, np.arange(omega.size)
        if high_pass is None:
            return np.ones(omega.size, complex)
        gains = filters.high_pass_response(high_pass, omega, np.ones((agents, omega.size), complex))
        return gains[axes // (omega.size // agents), axes]

    def _run(
        self, omega: Floats, duration: float, *, drifting: bool
    ) -> tuple[list[_Record], Floats]:
        """For each point a record under the dither, and the steady slopes at its mean time."""
        if not drifting:
            if self._known_slopes is None:
                self._known_slopes = np.array([self._slopes(point) for point in self._points])
            records = [self._record(point, omega, duration) for point in self._points]
            return records, self._known_slopes
        records, slopes = [], []
        for point in self._points:
            with point.probes.in_sequence():
                before = self._slopes(point)
                records.append(self._record(point, omega, duration))
                after = self._slopes(point)
            slopes.append((before + after) / 2)
        return records, np.array(slopes)

    def _retreat_from_folds(self, slopes: Floats) -> bool:
        """Move each side that is far steeper than the other towards the optimum; true if any is.

        The dither may push the plant over a fold there, and that record would decide the fit.
        """
        (probes, centre), scale = self._points[_OPTIMUM], np.sqrt(self._unit)
        noise = _SIGNIFICANT * np.linalg.norm(probes.error / scale)
        rises = np.linalg.norm((slopes[_SIDES] - slopes[_OPTIMUM]) / scale, axis=1).reshape(-1, 2)
        is_steep = rises > _LOPSIDED * rises[:, ::-1] + noise
        for row in _SIDES.start + np.flatnonzero(is_steep):
            self._points[row] = _Point(probes, (self._points[row].centre + centre) / 2)
        return bool(is_steep.any())

    def _slopes(self, point: _Point) -> Floats:
        """The steady ones."""
        steps = Axes(_EQUIVALENT_STEP * self._axes.lengths, self._axes.basis)
        return point.probes.differences(point.centre, steps).first / _EQUIVALENT_STEP

    def _record(self, point: _Point, omega: Floats, duration: float) -> _Record:
        t, costs = self._clock.dithered_costs(
            point.probes, point.centre, self._axes, omega, duration
        )
        # Whole periods have one mean, so the means of the two halves show the drift alone.
        periods = round(duration / base_period(omega))
        half = t.size * (periods // 2) // periods
        drift = (costs[-half:].mean(axis=0) - costs[:half].mean(axis=0)) / (t[-half] - t[0])
        return _Record(t, costs - costs.mean(axis=0) - np.outer(t - t.mean(), drift))

    def _phasors(self, record: _Record, omega: Floats) -> Phasors:
        """For each axis, the phasor of its cost at a frequency, relative to sin ωt."""
        t, costs = record
        window = np.sin(np.pi * np.arange(t.size) / t.size) ** 2
        sums = [
            window * costs[:, owner] @ np.exp(-1j * frequency * t)
            for owner, frequency in zip(self._survey.probes.owners, omega, strict=True)
        ]
        return np.asarray(2j * np.array(sums) / window.sum())

    def _fitted_gain(self, phasors: Phasors, slopes: Floats, omega: Floats) -> Phasors:
        """For each axis, the complex gain from slopes to phasors, by weighted least squares."""
        scaled = slopes / self._unit
        weights = np.ones(slopes.shape)
        weights[_START] = _WEIGHT_OF_START / np.maximum(scaled[_START] ** 2, 1.0)
        evidence = (weights * scaled**2).sum(axis=0)
        gain = (weights * scaled * phasors / self._unit).sum(axis=0) / (evidence + TINY)
        # An axis with under a tenth of the expected slope, and far less than the best axis has,
        # takes the gain of the one nearest in frequency.
        known = np.flatnonzero(evidence >= min(0.01, 0.1 * evidence.max()))
        nearest = known[np.abs(omega[:, None] - omega[known]).argmin(axis=1)]
        return np.asarray(np.where(gain[nearest] == 0, TINY, gain[nearest]))

    def _bias(self, error: Floats, noise: Floats) -> float:
        """The accuracies by which an error in the slopes at the optimum moves θ."""
        survey = self._survey
        beyond_noise = (np.abs(error) - NOISE_DEVIATIONS * noise).clip(0)
        error = np.where(survey.is_free, beyond_noise, 0.0)
        shifts = self._axes.spread(error / self._unit * self._axes.lengths / survey.flattest)
        return float(self._request.in_accuracies(shifts).max())

    def _distortion(self, read: Floats, slopes: Floats, noise: Floats) -> tuple[float, float]:
        """The distortion, and the gain at the start, from the slopes as read and as they are."""
        scale = np.sqrt(self._unit)  # which gives every axis the same curvature
        read, slopes = read / scale, slopes / scale
        significant = _SIGNIFICANT * np.linalg.norm(noise / scale)

        # The error at the optimum is the bias, which is counted apart. Their difference has about
        # 1.5 times the noise of one.
        errors = read - slopes
        side_errors = np.linalg.norm(errors[_SIDES] - errors[_OPTIMUM], axis=1) - 1.5 * significant
        side_slopes = np.linalg.norm(slopes[_SIDES], axis=1)
        least_slope = self._survey.flattest * scale[self._moving].min()
        allowed = _ALLOWED_ERROR * np.maximum(side_slopes, least_slope)
        at_sides = float((side_errors / allowed).max())

        start_slope = np.linalg.norm(slopes[_START])
        if start_slope < 3 * max(significant, side_slopes.min(), least_slope):
            return at_sides, 1.0  # the start is within a few amplitudes of the optimum
        gain_at_start = read[_START] @ slopes[_START] / start_slope**2
        if gain_at_start <= 0:
            return np.inf, 1.0
        at_start = abs(math.log(gain_at_start)) / math.log(_ALLOWED_FACTOR_AT_START)
        return max(at_sides, at_start), float(gain_at_start)

    def _curvature_error(self, doubled: Phasors, gain: Floats, phasor_noise: Floats) -> float:
        """The distortion at twice the frequency, where a curvature c gives −(c a²/4) cos 2ωt."""
        probes, centre = self._points[_OPTIMUM]
        expected = gain * probes.differences(centre, self._axes).second
        noise = np.hypot(4 * phasor_noise, np.sqrt(SECOND_DIFFERENCE_VARIANCE) * probes.error)
        error = np.abs(4j * doubled - expected) - NOISE_DEVIATIONS * noise
        return float((error / (_ALLOWED_ERROR * self._unit)).max())
