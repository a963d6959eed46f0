"""Whether a run has settled, judged from its θ and its measurements alone.

Recorded signals have time on their first axis, and a column for each entry. θ is judged in units of
its accuracy. The thresholds are heuristics, found by trial on settled and unsettled runs.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import integrate, interpolate

from dynsys.arguments import Floats, listing
from dynsys.errors import InputError
from dynsys.simulation.trajectory import Trajectory, started_at

#: Findings that leave a run settled.
_HARMLESS = ("on a bound",)
_MOST_LISTED = 5  # parameters that a finding names

# A trend is read from three windows of means, and the start of the run must lie before them.
_FEWEST_PERIODS = 4
_FEWEST_SAMPLES = 12
_MOST_MEANS = 240
_SAMPLES_IN_MEAN = 3  # at least
_WINDOWS = 8  # into which the means are divided
_NARROWEST_WINDOW = 2  # eighths of one of those, down to which a creep is sought
_CREEPING_WINDOWS = 4  # the three of a trend, and one more for its noise
_STEADY_PACE = 0.5  # the last change in them, over the greatest
_CLEAR_TREND = 4.0  # times what noise may have added to a change
_NOISE_DEVIATIONS = 2.5  # that noise may have added to a change, or taken from it
_LONGEST_EXTRAPOLATION = 200.0  # windows over which a steady trend is taken to go on

# In accuracies:
_LARGEST_DISTANCE_LEFT = 1.5
_LARGEST_DEVIATION = 0.75  # about the mean
_LEAST_CREEP = 1e-4  # in a window; less may be the integrator's error
_NEAR_BOUND = 0.25
_TOUCHING_BOUND = 0.01
_LEAST_TRAVEL = 5  # over a shorter way, the change of the cost says little

_MONOTONE_SHARE = 0.7  # of all the changes of a signal, that go one way
_PERIODIC_SHARE = 0.75  # of the variance, that lies at one frequency
_FEWEST_CYCLES = 3  # fewer cannot be told from a trend
_RISE_OVER_FALL = 10  # of a cost that has risen steadily
_DIED_AWAY = 1e-4  # of the largest measurement


class Finding(NamedTuple):
    """Something that a run shows. With ``indices``, the text completes "at these, θ is"."""

    name: str
    text: str
    indices: tuple[int, ...] = ()  # flat, of the parameters concerned

    def sentence(self, labels: Sequence[str] | None = None) -> str:
        """The whole text, with the parameters called by their labels or else their indices."""
        if not self.indices:
            return self.text
        if labels is None:
            place = f"flat index {listing(self.indices, most=_MOST_LISTED)}"
        else:
            place = listing((labels[k] for k in self.indices), most=_MOST_LISTED)
        return f"at {place}, θ is {self.text}"


@dataclass(frozen=True, repr=False, eq=False)
class Assessment:
    """The report of ``scheme.assess``; true if the run has settled.

    Parameters
    ----------
    set_point : ndarray
        θ averaged over the last base period.
    findings : dict
        What was seen and what to change, under any of "too short", "drifting", "wandering",
        "oscillating", "wrong way", "no response", "not convex", "stuck" and "on a bound". The last
        alone leaves a run settled, since an optimum may lie on a bound.
    """

    set_point: Floats
    findings: Mapping[str, str]

    @property
    def settled(self) -> bool:
        """Whether θ has come to rest. A run cannot show that the rest is the best one."""
        return all(name in _HARMLESS for name in self.findings)

    def named(self, labels: Sequence[str]) -> "Assessment":
        """Return the same report, with labels in place of the parameters' flat indices.

        Parameters
        ----------
        labels : sequence of str
            One for each entry of θ, in flat order.
        """
        if isinstance(labels, str) or len(labels) != self.set_point.size:
            raise InputError(
                f"labels must list a name for each of the {self.set_point.size} entries of θ, "
                f"got {labels!r:.60}."
            )
        if found := vars(self).get("_found"):
            return _report(self.set_point, found, labels)
        return self

    def __bool__(self) -> bool:
        return self.settled

    def __repr__(self) -> str:
        values = listing((f"{value:.4g}" for value in self.set_point.ravel()), most=6)
        heading = (
            f"θ has settled at {values}." if self else f"θ has not settled; it ends at {values}."
        )
        rows = (f"  {name.capitalize()}: {text}" for name, text in self.findings.items())
        return "\n".join([heading, *rows])


def _report(
    set_point: Floats, found: Sequence[Finding], labels: Sequence[str] | None = None
) -> Assessment:
    """The findings as plain text. Their data is kept beside it, for `Assessment.named`."""
    assessment = Assessment(set_point, {each.name: each.sentence(labels) for each in found})
    vars(assessment)["_found"] = tuple(found)
    return assessment


class Criteria(NamedTuple):
    """What a scheme knows of itself. The arrays have the shape of θ."""

    accuracy: Floats
    amplitude: Floats
    bounds: tuple[Floats, Floats]
    period: float
    warm_up: float
    #: 1 if the sum of the measurements should fall, −1 if it should rise, 0 in a game.
    sign: float
    follows_bounds: bool = True  # whether θ can rest at the best point on one
    #: From the run and what has been found in it, what only this scheme's own states show.
    own_findings: Callable[[Trajectory, list[Finding]], list[Finding]] | None = None


def assess(result: Trajectory, criteria: Criteria) -> Assessment:
    """Judge the later part of a run."""
    shape = criteria.accuracy.shape
    if not isinstance(result, Trajectory):
        raise InputError(f"Expected the result of a run, got {result!r:.60}.")
    if result["theta"].shape[1:] != shape or not result.t.size:
        raise InputError(
            f"This scheme's θ has shape {shape}, but the run holds {result.t.size} samples of "
            f"shape {result['theta'].shape[1:]}."
        )
    # A sample exactly one period before the end would count its phase twice.
    last_period = result.t > result.t[-1] - criteria.period * (1 - 1e-9)
    set_point = result["theta"][last_period].mean(axis=0)
    found = list(_findings(result, criteria, set_point))
    if criteria.own_findings is not None:
        found += criteria.own_findings(result, found)
    return _report(set_point, found)


def _findings(result: Trajectory, criteria: Criteria, set_point: Floats) -> Iterator[Finding]:
    active = result.t - started_at(result) >= criteria.warm_up
    t = result.t[active]
    periods = np.ptp(t) / criteria.period if t.size else 0.0
    if periods < _FEWEST_PERIODS or t.size < _FEWEST_SAMPLES:
        yield Finding(
            "too short",
            f"the record has {t.size} samples over {periods:.2g} base periods of the dither. Run "
            f"for longer, and keep at least {_FEWEST_SAMPLES} samples over {_FEWEST_PERIODS}.",
        )
        return
    # A fixed parameter has no accuracy. An infinite one keeps it out of every finding.
    accuracy = np.where(criteria.accuracy > 0, criteria.accuracy, np.inf).ravel()
    values = result["theta"][active].reshape(t.size, -1)
    theta = values / accuracy
    means = _period_means(t, theta, criteria.period)
    lower, upper = (bound.ravel() for bound in criteria.bounds)

    room_above = (upper - set_point.ravel()) / accuracy
    room_below = (set_point.ravel() - lower) / accuracy
    ripple = np.maximum(criteria.amplitude.ravel() / accuracy, 1.0)
    distance_left = _distance_left(means, room_above, room_below)
    yield from _motion(theta, means, distance_left, ripple, accuracy)

    if "z" in result:
        z = result["z"][active].reshape(t.size, -1)
        yield from _measurements(t, z, means, criteria)

    ending = values[t > t[-1] - criteria.period]
    gap = np.minimum(ending - lower, upper - ending).min(axis=0) / accuracy
    on_bound = (gap < _NEAR_BOUND) & (accuracy < np.inf)
    if (gap < _TOUCHING_BOUND).any() and not criteria.follows_bounds:
        yield Finding(
            "stuck",
            "θ has met a bound, along which a dither with mixing cannot find the best point. Tune "
            "again with an amplitude=, which leaves the dither unmixed.",
        )
    elif on_bound.any():
        yield _about(
            on_bound,
            "on a bound",
            "as close to its bound as the dither allows. Widen the bounds if the optimum may lie "
            "beyond, or lower the amplitude to come closer. If θ went the wrong way, check "
            "maximize=.",
        )


def _about(which: NDArray[np.bool_], name: str, text: str) -> Finding:
    """A finding on some of the parameters. A sole parameter needs no index."""
    if which.size == 1:
        return Finding(name, f"θ is {text}")
    return Finding(name, text, tuple(np.flatnonzero(which).tolist()))


def _motion(
    theta: Floats, means: Floats, distance_left: Floats, ripple: Floats, accuracy: Floats
) -> Iterator[Finding]:
    """Drift, oscillation or noise in θ. ``ripple`` is how far the dither alone may move it."""
    late = _last_third(means)
    deviation = late.std(axis=0)
    still_moving = late[len(late) // 2 :].std(axis=0) > _LARGEST_DEVIATION / 2
    restless = (deviation > _LARGEST_DEVIATION) & still_moving & ~_is_monotone(late)
    slow_oscillation = restless & _is_periodic(means[len(means) // 3 :])
    # The means hide an oscillation that is faster than the base period.
    swing = _last_sixth(theta).std(axis=0)
    fast_oscillation = swing > 2 * ripple + 2 * deviation

    oscillating = slow_oscillation | fast_oscillation
    drifting = (distance_left > _LARGEST_DISTANCE_LEFT) & ~oscillating
    wandering = restless & ~oscillating & ~drifting
    if drifting.any():
        moved = (np.abs(late[-1] - late[0])[drifting] * accuracy[drifting]).max()
        yield _about(
            drifting,
            "drifting",
            f"still on its way, and moved by {moved:.2g} in the last third of the run. Run for "
            "longer or raise the gain, unless the optimum itself is moving.",
        )
    if oscillating.any():
        size = (np.maximum(deviation, swing)[oscillating] * accuracy[oscillating]).max()
        yield _about(
            oscillating, "oscillating", f"swinging with a deviation of {size:.2g}. Lower the gain."
        )
    if wandering.any():
        size = (deviation[wandering] * accuracy[wandering]).max()
        yield _about(
            wandering,
            "wandering",
            f"moving at random with a deviation of {size:.2g}, as under noise. Raise the "
            "amplitude, or lower the gain and run for longer.",
        )


def _measurements(t: Floats, z: Floats, means: Floats, criteria: Criteria) -> Iterator[Finding]:
    """Whether the cost got worse as θ moved, or has stopped answering the dither."""
    travel = np.linalg.norm(means - means[0], axis=1)
    if travel[-1] < _LEAST_TRAVEL:
        return
    cost = _period_means(t, criteria.sign * z.sum(axis=1, keepdims=True), criteria.period)

    # The cost is compared at even stages of the way, however long θ stayed at each.
    stages = [np.argmax(travel >= share * travel[-1]) for share in (0.1, 0.3, 0.5, 0.7, 0.9)]
    changes = np.diff(cost[np.unique([0, *stages, len(cost) - 1]), 0])
    rise = changes.clip(min=0).sum()
    fall = -changes.clip(max=0).sum()
    steadily = rise > _RISE_OVER_FALL * fall and np.mean(changes > 0) > _MONOTONE_SHARE
    deviation = cost[len(cost) // 2 :].std(axis=0)[0]
    beyond_noise = changes.sum() > 4 * deviation
    if steadily and beyond_noise:
        yield Finding(
            "wrong way",
            "the measurements got worse as θ moved. Unless the plant itself changed, lower the "
            "dither's frequencies, or set its phase to the plant's lag.",
        )

    died_away = np.abs(_last_sixth(z)).max() < _DIED_AWAY * np.abs(z).max()
    # A cost whose least value is zero dies away too, but it has improved.
    ends_badly = cost[-1, 0] - cost.min() > 0.5 * np.ptp(cost)
    if died_away and ends_badly:
        yield Finding(
            "no response",
            "the measurements have died away, as after a washout. Narrow the bounds to where the "
            "plant works, and lower the amplitude and the gain.",
        )


def _last_third(means: Floats) -> Floats:
    return means[-max(len(means) // 3, 3) :]


def _last_sixth(samples: Floats) -> Floats:
    return samples[-len(samples) // 6 :]


def _period_means(t: Floats, values: Floats, period: float) -> Floats:
    """Means over equal blocks of whole periods that end with the record: the ripple drops out."""
    span = t[-1] - t[0]
    most_blocks = min(_MOST_MEANS, t.size // _SAMPLES_IN_MEAN)
    length = min(period * np.ceil(span / period / most_blocks), span / _FEWEST_PERIODS)
    blocks = int(span / length + 1e-9)
    edges = t[-1] - length * np.arange(blocks, -1, -1)
    areas = integrate.cumulative_trapezoid(values - values[-1], t, axis=0, initial=0.0)
    at_edges = interpolate.make_interp_spline(t, areas, k=1)(edges)
    return np.asarray(values[-1] + np.diff(at_edges, axis=0) / length)


def _is_periodic(values: Floats) -> NDArray[np.bool_]:
    """Whether most of a column's variance lies at one frequency."""
    power = np.abs(np.fft.rfft(values - values.mean(axis=0), axis=0)) ** 2
    # A frequency between two bins spreads over its neighbours, so three are summed.
    padded = np.pad(power, ((0, 1), (0, 0)))
    peak = (padded[2:-2] + padded[3:-1] + padded[4:]).max(axis=0, initial=0.0)
    cycles = power.argmax(axis=0)
    return np.asarray((peak > _PERIODIC_SHARE * power.sum(axis=0)) & (cycles >= _FEWEST_CYCLES))


def _is_monotone(values: Floats) -> NDArray[np.bool_]:
    """Whether a column has gone mostly one way."""
    net = np.abs(values[-1] - values[0])
    total = np.abs(np.diff(values, axis=0)).sum(axis=0)
    return np.asarray(net > _MONOTONE_SHARE * total)


def _is_creeping(values: Floats) -> NDArray[np.bool_]:
    """Whether a column has gone one way at every step, and has hardly slowed down."""
    changes = np.diff(values, axis=0)
    is_one_way = (changes > 0).all(axis=0) | (changes < 0).all(axis=0)
    sizes = np.abs(changes)
    return np.asarray(is_one_way & (sizes[-1] > _STEADY_PACE * sizes.max(axis=0)))


def _distance_left(means: Floats, room_above: Floats, room_below: Floats) -> Floats:
    """How far each column has still to go, up to its bounds; zero where noise explains the trend.

    The changes between the last three windows are continued as a geometric series.
    """
    width = max(len(means) // _WINDOWS, 1)
    at_least = _least_remainder(means, width)
    # A creep that follows a swing shows only in windows that begin after it.
    for shorter in range(width - 1, _NARROWEST_WINDOW * width // _WINDOWS, -1):
        later = _least_remainder(means, shorter)
        is_steady = _is_creeping(means[-_CREEPING_WINDOWS * shorter :])
        at_least = np.where(is_steady & (np.abs(later) > np.abs(at_least)), later, at_least)
    # Shorter windows show an approach that has quickened at the end.
    short_width = max(width // 3, 1)
    at_most = _greatest_remainder(means, short_width)
    trend = np.sign(at_least) * np.minimum(np.abs(at_least), at_most)
    # A move that began late has no trend yet.
    latest = np.where(_is_monotone(_last_third(means)), means[-1] - means[-1 - short_width], 0.0)
    left = np.where(np.abs(latest) > np.abs(trend), latest, trend)
    creep = _remainder_of_creep(means, width, short_width)
    left = np.where(np.abs(creep) > np.abs(left), creep, left)
    return np.asarray(np.minimum(np.abs(left), np.where(left > 0, room_above, room_below)))


def _remainder_of_creep(means: Floats, width: int, short_width: int) -> Floats:
    """Where a trend is beyond doubt and goes on, the signed most that may be left of it; else zero.

    That is infinite unless the trend can be seen to slow down.
    """
    earlier, latest, noise = _last_changes(means, width)
    is_clear = (np.abs(latest) > _CLEAR_TREND * noise + _LEAST_CREEP) & (earlier * latest > 0)
    slowing = np.abs(earlier) - np.abs(latest) - noise
    left = np.divide(latest**2, slowing, out=np.full(slowing.shape, np.inf), where=slowing > 0)
    at_end = (means[-1] - means[-1 - short_width]) * width / short_width
    goes_on = at_end * latest > _STEADY_PACE * latest**2
    return np.where(is_clear & goes_on, np.copysign(left, latest), 0.0)


def _least_remainder(means: Floats, width: int) -> Floats:
    """The signed rest of the series, if noise has made the approach look slower than it is."""
    earlier, latest, noise = _last_changes(means, width)
    factor = _series_factor(np.abs(earlier) + noise, np.abs(latest) - noise)
    return np.where(earlier * latest > 0, latest * factor, 0.0)


def _greatest_remainder(means: Floats, width: int) -> Floats:
    """The size of the rest of the series, if noise has made the approach look faster."""
    earlier, latest, noise = _last_changes(means, width)
    largest = np.abs(latest) + noise
    return np.asarray(largest * _series_factor(np.abs(earlier) - noise, largest))


def _series_factor(earlier: Floats, latest: Floats) -> Floats:
    """r + r² + …, for the ratio r of the sizes of two successive changes."""
    ratio = latest.clip(0) / (earlier.clip(0) + 1e-30)
    return np.asarray(np.minimum(ratio / np.maximum(1 - ratio, 1e-9), _LONGEST_EXTRAPOLATION))


def _last_changes(means: Floats, width: int) -> tuple[Floats, Floats, Floats]:
    """The two changes between the last three windows, and how much of each may be noise."""
    windows = means[-3 * width :].reshape(3, width, -1).mean(axis=1)
    earlier, latest = np.diff(windows, axis=0)
    # The noise is taken for a random walk. Third differences remove a smooth trend, and have six
    # times the variance of an increment. Seven means leave four of them.
    lag = max(width // 3, 1)
    rough = means[-max(4 * width, 7) :]
    for _ in range(3):
        rough = rough[lag:] - rough[:-lag]
    deviation = np.sqrt((rough**2).mean(axis=0) / 6 * width / lag)
    return earlier, latest, _NOISE_DEVIATIONS * deviation
