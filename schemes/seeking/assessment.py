"""Whether a run has settled, judged from its θ and its measurements alone."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dynsys.arguments import Floats, listing
from dynsys.errors import InputError
from dynsys.simulation.trajectory import Trajectory
from schemes.seeking import trends

_FEWEST_PERIODS = 4
_FEWEST_SAMPLES = 12
_WAY_LEFT = 1.5  # accuracies that θ may still have to go
_SCATTER = 0.75  # accuracies of standard deviation about the mean
#: Findings that leave a run settled.
_HARMLESS = ("on a bound",)

Finding = tuple[str, str]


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

    def __bool__(self) -> bool:
        return self.settled

    def __repr__(self) -> str:
        values = listing((f"{value:.4g}" for value in self.set_point.ravel()), most=6)
        heading = (
            f"θ has settled at {values}." if self else f"θ has not settled; it ends at {values}."
        )
        rows = (f"  {name.capitalize()}: {text}" for name, text in self.findings.items())
        return "\n".join([heading, *rows])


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
    last = result.t > result.t[-1] - criteria.period * (1 - 1e-9)
    set_point = result["theta"][last].mean(axis=0)
    return Assessment(set_point, dict(_findings(result, criteria, set_point)))


def _findings(result: Trajectory, criteria: Criteria, set_point: Floats) -> Iterator[Finding]:
    active = result.t >= criteria.warm_up
    t = result.t[active]
    periods = np.ptp(t) / criteria.period if t.size else 0.0
    if periods < _FEWEST_PERIODS or t.size < _FEWEST_SAMPLES:
        yield (
            "too short",
            f"the record has {t.size} samples over {periods:.2g} base periods of the dither. Run "
            f"for longer, and keep at least {_FEWEST_SAMPLES} samples over {_FEWEST_PERIODS}.",
        )
        return
    accuracy = np.where(criteria.accuracy > 0, criteria.accuracy, np.inf).ravel()
    values = result["theta"][active].reshape(t.size, -1)
    theta = values / accuracy
    means = trends.period_means(t, theta, criteria.period)
    lower, upper = (bound.ravel() for bound in criteria.bounds)
    ending = values[t > t[-1] - criteria.period]
    gap = np.minimum(ending - lower, upper - ending).min(axis=0) / accuracy
    on_bound = (gap < 0.25) & (accuracy < np.inf)
    room = ((upper - set_point.ravel()) / accuracy, (set_point.ravel() - lower) / accuracy)
    ripple = np.maximum(criteria.amplitude.ravel() / accuracy, 1.0)
    yield from _motion(theta, means, room, ripple, accuracy)
    if "z" in result:
        z = result["z"][active].reshape(t.size, -1)
        yield from _measurements(t, z, means, criteria)
    if (gap < 0.01).any() and not criteria.follows_bounds:
        yield (
            "stuck",
            "θ has met a bound, along which a dither with mixing cannot find the best point. Tune "
            "again with an amplitude=, which leaves the dither unmixed.",
        )
    elif on_bound.any():
        yield (
            "on a bound",
            f"{_named(on_bound)} as close to its bound as the dither allows. Widen the bounds if "
            "the optimum may lie beyond, or lower the amplitude to come closer. If θ went the "
            "wrong way, check maximize=.",
        )


def _motion(
    theta: Floats, means: Floats, room: tuple[Floats, Floats], ripple: Floats, accuracy: Floats
) -> Iterator[Finding]:
    """Drift, oscillation or noise in θ, which comes in units of its accuracy."""
    late = means[-max(len(means) // 3, 3) :]
    scatter, sustained = trends.scatter(late), trends.scatter(late[len(late) // 2 :])
    swing = trends.scatter(theta[-len(theta) // 6 :])
    monotone = trends.is_monotone(late)
    restless = (scatter > _SCATTER) & (sustained > _SCATTER / 2) & ~monotone
    periodic = restless & trends.is_periodic(means[len(means) // 3 :])
    oscillating = periodic | (swing > 2 * ripple + 2 * scatter)
    way = trends.way_left(means)
    # A move that began late has no trend yet.
    latest = monotone * (means[-1] - means[-1 - max(len(means) // 24, 1)])
    way = np.where(np.abs(latest) > np.abs(way), latest, way)
    way = np.minimum(np.abs(way), np.where(way > 0, *room))
    drifting = (way > _WAY_LEFT) & ~oscillating
    wandering = restless & ~oscillating & ~drifting
    if drifting.any():
        moved = (np.abs(late[-1] - late[0])[drifting] * accuracy[drifting]).max()
        yield (
            "drifting",
            f"{_named(drifting)} still on its way, and moved by {moved:.2g} in the last third of "
            "the run. Run for longer or raise the gain, unless the optimum itself is moving.",
        )
    if oscillating.any():
        size = (np.maximum(scatter, swing)[oscillating] * accuracy[oscillating]).max()
        yield (
            "oscillating",
            f"{_named(oscillating)} swinging with a deviation of {size:.2g}. Lower the gain.",
        )
    if wandering.any():
        size = (scatter[wandering] * accuracy[wandering]).max()
        yield (
            "wandering",
            f"{_named(wandering)} moving at random with a deviation of {size:.2g}, as under noise. "
            "Raise the amplitude, or lower the gain and run for longer.",
        )


def _measurements(t: Floats, z: Floats, means: Floats, criteria: Criteria) -> Iterator[Finding]:
    """Whether the cost got worse as θ moved, or has stopped answering the dither."""
    travel = np.linalg.norm(means - means[0], axis=1)
    cost = trends.period_means(t, criteria.sign * z.sum(axis=1, keepdims=True), criteria.period)
    if travel[-1] < 5:
        return
    marks = [np.argmax(travel >= share * travel[-1]) for share in (0.1, 0.3, 0.5, 0.7, 0.9)]
    changes = np.diff(cost[np.unique([0, *marks, len(cost) - 1]), 0])
    scatter = trends.scatter(cost[len(cost) // 2 :])[0]
    steadily = (
        changes.clip(0).sum() > -10 * changes.clip(max=0).sum() and np.mean(changes > 0) > 0.7
    )
    if changes.sum() > 4 * scatter and steadily:
        yield (
            "wrong way",
            "the measurements got worse as θ moved. Unless the plant itself changed, lower the "
            "dither's frequencies, or set its phase to the plant's lag.",
        )
    lost = cost[-1, 0] - cost.min() > 0.5 * np.ptp(cost)
    # A cost whose least value is zero dies away too, but it has improved.
    if np.abs(z[-len(z) // 6 :]).max() < 1e-4 * np.abs(z).max() and lost:
        yield (
            "no response",
            "the measurements have died away, as after a washout. Narrow the bounds to where the "
            "plant works, and lower the amplitude and the gain.",
        )


def _named(which: NDArray[np.bool_]) -> str:
    if which.size == 1:
        return "θ is"
    return f"at flat index {listing(np.flatnonzero(which), most=5)}, θ is"
