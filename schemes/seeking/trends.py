"""Statistics of a recorded signal, which has time on its first axis and a column for each entry."""

import numpy as np
from numpy.typing import NDArray
from scipy import integrate, interpolate

from dynsys.arguments import Floats

_MOST_MEANS = 240
_SAMPLES_A_MEAN = 3
_WINDOWS = 8
_CHANCE = 2.5  # deviations that noise may have added to a change, or taken from it
_LONGEST_TAIL = 200.0  # windows over which a steady trend is taken to go on


def period_means(t: Floats, values: Floats, period: float) -> Floats:
    """Means over equal blocks of whole periods that end with the record: the ripple drops out."""
    span = t[-1] - t[0]
    blocks = min(_MOST_MEANS, t.size // _SAMPLES_A_MEAN)
    length = period * np.ceil(span / period / blocks)
    if length > span / 4:
        length = span / 4
    edges = t[-1] - length * np.arange(int(span / length + 1e-9), -1, -1)
    areas = integrate.cumulative_trapezoid(values - values[-1], t, axis=0, initial=0.0)
    at_edges = interpolate.make_interp_spline(t, areas, k=1)(edges)
    return np.asarray(values[-1] + np.diff(at_edges, axis=0) / length)


def scatter(values: Floats) -> Floats:
    """The standard deviation of each column."""
    return np.asarray(values.std(axis=0))


def is_periodic(values: Floats) -> NDArray[np.bool_]:
    """Whether most of a column's variance lies at one frequency, of three cycles or more."""
    power = np.abs(np.fft.rfft(values - values.mean(axis=0), axis=0)) ** 2
    padded = np.pad(power, ((0, 1), (0, 0)))
    peaks = (padded[2:-2] + padded[3:-1] + padded[4:]).max(axis=0, initial=0.0)
    return np.asarray((peaks > 0.75 * power.sum(axis=0)) & (power.argmax(axis=0) >= 3))


def way_left(means: Floats) -> Floats:
    """How far each column has still to go, with its sign; zero where noise explains the trend.

    The changes between the last three windows are continued as a geometric series.
    """
    width = max(len(means) // _WINDOWS, 1)
    at_least = _extrapolated(means, width, -_CHANCE)
    # Shorter windows show an approach that has quickened at the end.
    at_most = _extrapolated(means, max(width // 3, 1), _CHANCE)
    return np.asarray(np.sign(at_least) * np.minimum(np.abs(at_least), at_most))


def is_monotone(values: Floats) -> NDArray[np.bool_]:
    """Whether a column has gone mostly one way."""
    return np.asarray(
        np.abs(values[-1] - values[0]) > 0.7 * np.abs(np.diff(values, axis=0)).sum(axis=0)
    )


def _extrapolated(means: Floats, width: int, deviations: float) -> Floats:
    """The rest of the series, if chance has hidden so many deviations of its last change."""
    windows = means[-3 * width :].reshape(3, width, -1).mean(axis=1)
    earlier, latest = np.diff(windows, axis=0)
    hidden = deviations * _chance_change(means[-max(4 * width, 7) :], width)
    ratio = (np.abs(latest) + hidden).clip(0) / ((np.abs(earlier) - hidden).clip(0) + 1e-30)
    tail = np.minimum(ratio / np.maximum(1 - ratio, 1e-9), _LONGEST_TAIL)
    if deviations > 0:
        return np.asarray((np.abs(latest) + hidden) * tail)
    return np.where(earlier * latest > 0, latest * tail, 0.0)


def _chance_change(means: Floats, width: int) -> Floats:
    """The deviation of the change between two windows, if a column were a random walk."""
    lag = max(width // 3, 1)
    # Third differences remove a smooth trend, and have six times the variance of an increment.
    rough = means
    for _ in range(3):
        rough = rough[lag:] - rough[:-lag]
    return np.asarray(np.sqrt((rough**2).mean(axis=0) / 6 * width / lag))
