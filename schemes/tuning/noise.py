"""The noise that a dither meets, and the speed at which the optimum drifts."""

import numpy as np

from dynsys.arguments import Floats
from schemes.tuning.probes import Axes, Probes
from schemes.tuning.survey import Survey

_CYCLES = 64  # of the slowest dither in a record of the noise
_STEPS = 256


def density(probes: Probes, point: Floats, band: tuple[float, float]) -> Floats:
    """For each parameter, S in a band of rad/s: a mean of its cost over T has the variance S/T."""
    if not probes.varies:
        return np.zeros(point.size)
    if probes.is_random:  # new at every step of an integrator
        return probes.noise**2 * max(0.3 / band[1], probes.bench.timing.longest_hold)
    duration = _CYCLES * 2 * np.pi / band[0]
    samples = probes.bench.resolving(duration, int(4 * _CYCLES * band[1] / band[0]), point.size)
    times = np.linspace(0, duration, samples + 1)[1:]
    costs = probes.costs_of(probes.bench.record(point, times)[1])
    window = np.hanning(samples)[:, None]
    costs = (
        costs
        - np.polynomial.polynomial.polyval(
            times / duration, np.polynomial.polynomial.polyfit(times / duration, costs, 2)
        ).T
    )
    power = np.abs(np.fft.rfft(window * costs, axis=0)) ** 2 * times[0] / (window**2).sum()
    omega = 2 * np.pi * np.fft.rfftfreq(samples, times[0])
    inside = (omega >= 0.7 * band[0]) & (omega <= 1.3 * band[1])
    return np.asarray(power[inside].mean(axis=0))[probes.owners]


def step_variance(probes: Probes, point: Floats, hold: float) -> Floats:
    """For each parameter, the variance of the change in its cost over ``hold`` seconds."""
    if not probes.varies:
        return np.zeros(point.size)
    costs = probes.costs_of(probes.bench.record(point, hold * (np.arange(_STEPS) + 0.75))[1])
    return np.asarray(np.diff(costs, axis=0).var(axis=0))[probes.owners]


def drift_speed(survey: Survey, axes: Axes, duration: float) -> Floats:
    """How fast each parameter's optimum moves, from its slopes now and after a duration."""
    probes, ledger = survey.probes, survey.probes.bench.ledger
    duration = min(duration, ledger.horizon / 2)
    centre, slopes, speeds = probes.inside(survey.optimum, axes.peaks), [], []
    # A drift that turns back may show at only one of two times.
    origins = 0.0, duration / 5, duration
    clock = ledger.clock
    for origin in origins:
        ledger.origin = ledger.clock = origin
        slopes.append(probes.differences(centre, axes)[0])
    ledger.origin, ledger.clock = 0.0, clock
    stiffness = survey.curvature * max(survey.flattest, 0.25) * axes.lengths
    for origin, later in zip(origins[1:], slopes[1:], strict=True):
        change = np.abs(later - slopes[0])
        change *= (change > 4 * probes.error) & (survey.pressure == 0)
        speeds.append(axes.spread(change / np.where(stiffness, stiffness, np.inf)) / origin)
    return np.asarray(np.max(speeds, axis=0))
