"""A survey of any number of parameters, in a number of probes that grows in proportion."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dynsys.arguments import Floats, Phasors
from schemes.survey.probes import MORE_REPEATS, SECOND_DIFFERENCE_VARIANCE, TINY, Axes, Probes
from schemes.survey.record import (
    NO_EFFECT,
    RUNAWAY_SCALES,
    Survey,
    refuse_no_response,
    stands_out,
    warn_of_noise,
    warn_of_runaway,
)

# As shares of a parameter's scale:
STEP_FRACTION = 0.05  # of the central differences
_CLOSE_FRACTION = 0.01  # a Newton step below this has arrived
_RIPPLE_FRACTION = 1e-4  # by which θ's ripple moves it off a maximum

# The noise of a curvature, relative to the curvature:
_ALLOWED_NOISE = 0.15
_HARMFUL_NOISE = 0.5
_MOST_READINGS = 4096  # of repeats times parameters, beyond which repeats are not added

# A parameter's effect on the cost, relative to the largest:
_INACTIVE_EFFECT = 1e-9
_LEAST_ASSUMED_EFFECT = 1e-3
_NOTABLE_GAIN = 0.02  # of the largest gain from a Newton step

_CURVATURE_MARGIN = 2  # since a flat parameter may not stay flat when conditions change
_ASSUMED_CONDITION = 10  # of a Hessian that is not definite where it was probed
_KRYLOV_DIRECTIONS = 8
_TIME_CONSTANTS = 4.0  # of the slowest mode in a settling time, which leave 2% of the way
_MOST_NEWTON_STEPS = 16
_MOST_HALVINGS = 6  # of a Newton step


class _Derivatives(NamedTuple):
    """Of its cost, along each parameter."""

    slope: Floats
    curvature: Floats


class _Differencer:
    """Central differences over a fraction of the scale. No point is probed twice."""

    def __init__(self, probes: Probes, fraction: float) -> None:
        scale = probes.request.scale
        self.probes = probes
        self.step = fraction * scale
        #: The scale, made safe to divide by.
        self.width = np.where(scale, scale, 1.0)
        self._known: dict[bytes, _Derivatives] = {}

    def inside(self, point: Floats) -> Floats:
        """The nearest point about which there is room for differences of slopes."""
        return self.probes.inside(point, 2 * self.step)

    def at(self, point: Floats) -> _Derivatives:
        """The derivatives at a point."""
        if (key := point.tobytes()) not in self._known:
            first, second = self.probes.differences(point, Axes(self.step))
            step = np.where(self.step, self.step, 1.0)
            self._known[key] = _Derivatives(first / step, second / step**2)
        return self._known[key]

    def least_curvature(self, point: Floats) -> Floats:
        """That at a point, or if it is more, that which levels the slope within half a scale."""
        slope, curvature = self.at(point)
        return np.asarray(np.maximum(np.abs(curvature), 2 * np.abs(slope) / self.width))


def varies_finely(probes: Probes) -> bool:
    """Whether the cost varies about the start on a much finer scale than the probes."""
    wide = _Differencer(probes, STEP_FRACTION)
    narrow = _Differencer(probes, STEP_FRACTION / 4)
    point = wide.inside(probes.request.start)
    coarse = np.abs(wide.at(point).curvature).max()
    fine = np.abs(narrow.at(point).curvature).max()
    noise = 10 * probes.error.max() / narrow.step.max() ** 2  # 4 deviations of a second difference
    # Over a quarter of the step, a smooth cost shows the same curvature, a kink 4 times as much,
    # and a feature that is narrower than both steps 16 times.
    if not fine - noise > 12 * coarse > 0:
        return False
    # A ripple of under a thousandth of the cost does not matter.
    return bool(coarse * wide.step.max() ** 2 > 1e-3 * abs(probes.cost(point)))


def survey_by_parameter(probes: Probes) -> Survey:
    """Probe each parameter at the start and on the way, and the Hessian in a few directions."""
    request = probes.request
    cost = _resolving_noise(probes)
    start = cost.inside(request.start)
    slope = cost.at(start).slope
    least_curvature = cost.least_curvature(start) + TINY

    # The loop will travel downhill, so that is where the curvature matters.
    ahead = cost.inside(start - slope / least_curvature)
    far_ahead = cost.inside(start - np.sign(slope) * request.scale / 2)
    downhill = [np.abs(cost.at(point).curvature) for point in (ahead, far_ahead)]
    effect = np.max([least_curvature, *downhill], axis=0) * cost.width**2
    if not stands_out(effect.max(), np.abs(probes.values([start])).max()):
        refuse_no_response()
    effect, active = _with_margin(effect, probes)
    curvature = effect / cost.width**2

    whitening = np.where(active & (cost.step > 0), curvature**-0.5, 0.0)
    flattest, steepest = _extremes(_ritz_values(cost, ahead, whitening), game=request.is_game)
    travel_time, optimum, beyond_bound = _way_down(cost, curvature)
    time_constants = _TIME_CONSTANTS
    if request.accuracy_given:  # enough to come within a quarter of it
        distance = np.abs(optimum - request.start) / request.accuracy
        time_constants = max(time_constants, np.log(4 * distance.max() + 1))
    further = (time_constants - _TIME_CONSTANTS) / flattest
    return Survey(
        probes=probes.at(optimum, cost.step) if travel_time else probes,
        optimum=optimum,
        basis=None,
        curvature=curvature,
        flattest=flattest,
        steepest=steepest,
        transient=max(time_constants / flattest, travel_time + further),
        beyond_bound=beyond_bound,
        improvement=float((slope**2 / least_curvature).sum()),
        rivals=_rivals_slopes(cost, optimum) if request.is_game else None,
    )


def _resolving_noise(probes: Probes) -> _Differencer:
    """Longer steps, and then more repeats, until noise leaves the curvature visible."""
    cost = _Differencer(probes, STEP_FRACTION)
    if not probes.noise.any() or _relative_noise(cost) < _ALLOWED_NOISE:
        return cost
    while True:
        cost = _Differencer(probes, 2 * STEP_FRACTION)
        noise = _relative_noise(cost)
        if noise < _ALLOWED_NOISE:
            return cost
        if probes.repeats * probes.noise.size > _MOST_READINGS:
            if noise > _HARMFUL_NOISE:
                warn_of_noise(probes)
            return cost
        probes.repeats *= MORE_REPEATS


def _relative_noise(cost: _Differencer) -> float:
    """Of the curvatures at the start: the median over the parameters that can move."""
    probes, free = cost.probes, cost.step > 0
    effect = cost.least_curvature(cost.inside(probes.request.start)) * cost.step**2
    noise = np.sqrt(SECOND_DIFFERENCE_VARIANCE) * probes.error
    return float(np.median(noise[free] / (effect[free] + TINY)))


def _with_margin(effect: Floats, probes: Probes) -> tuple[Floats, NDArray[np.bool_]]:
    """The effects of the parameters that the gains assume, and which have any."""
    request = probes.request
    largest = np.full(effect.size, effect.max())
    if request.is_game:  # each agent's cost may have a unit of its own
        of_agent = effect.reshape(request.agents, -1).max(axis=1)[probes.owners]
        largest = np.where(of_agent > NO_EFFECT, of_agent, largest)
    active = effect >= _INACTIVE_EFFECT * largest
    assumed = np.clip(_CURVATURE_MARGIN * effect, _LEAST_ASSUMED_EFFECT * largest, largest)
    return np.where(active, assumed, largest), active


def _rivals_slopes(cost: _Differencer, point: Floats) -> Floats:
    """At a Nash point each agent's own slope is zero, but not those along its rivals' inputs."""
    probes, centre, steps = cost.probes, cost.inside(point), Axes(cost.step)
    slopes = np.zeros((probes.request.agents, centre.size))
    for k in np.flatnonzero(cost.step).tolist():
        ahead, behind = probes.values([centre + steps.axis(k), centre - steps.axis(k)])
        slopes[:, k] = (ahead - behind) / (2 * cost.step[k])
        slopes[probes.owners[k], k] = 0.0
    return slopes


def _extremes(values: Phasors, *, game: bool) -> tuple[float, float]:
    """The flattest and the steepest curvature, from estimates of the eigenvalues."""
    steepest = max(np.abs(values).max(), 1.0)
    if values.real.min() <= 0:
        return steepest / _ASSUMED_CONDITION, steepest
    if game:  # a complex mode λ stands only the lag that a real one of |λ|²/Re λ does
        steepest = max((np.abs(values) ** 2 / values.real).max(), 1.0)
    return float(min(values.real.min(), steepest)), float(steepest)


def _ritz_values(cost: _Differencer, point: Floats, whitening: Floats) -> Phasors:
    """Estimates of the extreme eigenvalues of W H W, for the diagonal W, from a few products."""
    free = cost.step > 0

    def product(direction: Floats) -> Floats:
        move = whitening * direction
        length = 1 / np.abs(move[free] / cost.step[free]).max()
        change = cost.at(point + length * move).slope - cost.at(point - length * move).slope
        return np.asarray(whitening * change / (2 * length))

    projected = _krylov_projection(product, whitening > 0)
    if not cost.probes.request.is_game:  # the Hessian of one cost is symmetric
        projected = (projected + projected.T) / 2
    return np.linalg.eigvals(projected).astype(complex)


def _krylov_projection(product: Callable[[Floats], Floats], active: NDArray[np.bool_]) -> Floats:
    """A linear map on the first directions of a Krylov space, by Arnoldi's method."""
    basis: list[Floats] = []
    images: list[Floats] = []
    vector = np.where(active, np.random.default_rng(0).uniform(0.5, 1.5, active.size), 0.0)
    for _ in range(min(_KRYLOV_DIRECTIONS, active.sum())):
        before = np.linalg.norm(vector)
        for _ in range(2):  # one pass leaves rounding, which a short remainder magnifies
            for known in basis:
                vector = vector - (known @ vector) * known
        if np.linalg.norm(vector) <= 1e-6 * before:  # the space is exhausted
            break
        basis.append(vector / np.linalg.norm(vector))
        vector = product(basis[-1])
        images.append(vector)
    return np.array(basis) @ np.array(images).T


class _WayDown(NamedTuple):
    time: float  # that θ' = −slope / curvature needs to get close to its rest
    optimum: Floats
    beyond_bound: Floats


def _way_down(cost: _Differencer, assumed_curvature: Floats) -> _WayDown:
    """Follow the averaged loop by a few damped Newton steps.

    The gain suits the steepest place. Where the cost is flatter, or the way is long, θ is slow.
    """
    request, width = cost.probes.request, cost.width
    point = cost.inside(request.start)
    times = np.zeros(width.size)
    for step in range(_MOST_NEWTON_STEPS):
        longest = width * 2.0 ** (step - 1)  # half a scale at first, and then ever more
        ahead = _damped(cost, point, _newton_move(cost.at(point), longest))
        moved = np.abs(ahead - point)
        by_noise = 2 * cost.probes.error / (cost.step * assumed_curvature + TINY)
        if (moved <= _CLOSE_FRACTION * width + by_noise).all():
            break
        times += _time_of_move(cost, point, moved, assumed_curvature)
        point = ahead
    if (np.abs(point - request.start) > RUNAWAY_SCALES * width).any():
        warn_of_runaway()
        return _WayDown(0.0, request.start, np.zeros(width.size))

    # The probes keep away from the bounds, so the last stretch to one is extrapolated.
    slope, curvature = cost.at(point)
    target = point + _newton_move(cost.at(point), width)
    reachable = cost.inside(target)
    held_back = (reachable != target) & (np.abs(reachable - point) <= _CLOSE_FRACTION * width)
    optimum = np.where(held_back, target, point).clip(request.lower, request.upper)
    on_bound = held_back & (optimum != target)
    slope_at_optimum = slope + curvature.clip(0) * (optimum - point)
    beyond_bound = np.where(on_bound, np.abs(slope_at_optimum) / assumed_curvature, 0.0)
    return _WayDown(float(times.max()), optimum, beyond_bound)


def _newton_move(derivatives: _Derivatives, longest: Floats) -> Floats:
    """For each parameter on its own, downhill, and no further than ``longest``."""
    slope, curvature = derivatives
    return np.asarray(-slope / (np.maximum(curvature, np.abs(slope) / longest) + TINY))


def _damped(cost: _Differencer, point: Floats, move: Floats) -> Floats:
    """A part of a move that lowers the cost; in a game, whose agents all move, half of it."""
    probes = cost.probes
    if probes.request.is_game:
        return cost.inside(point + move / 2)
    for halvings in range(_MOST_HALVINGS):
        ahead = cost.inside(point + move / 2**halvings)
        here, there = probes.values([point, ahead])[:, 0]
        if there < here:
            return ahead
    return point


def _time_of_move(
    cost: _Differencer, point: Floats, moved: Floats, assumed_curvature: Floats
) -> Floats:
    """How long θ' = −slope / assumed_curvature takes to move each parameter so far from a point."""
    signed_slope, curvature = cost.at(point)
    slope, width = np.abs(signed_slope), cost.width
    at_even_pace = moved * assumed_curvature / (slope + TINY)

    # From a maximum θ leaves exponentially, once its ripple has moved it off the very top.
    concave = curvature < 0
    growth = (-curvature).clip(0) + TINY
    first_slope = np.maximum(slope, growth * _RIPPLE_FRACTION * width) + TINY
    e_folds = np.log1p(moved * growth / first_slope)
    from_maximum = e_folds * assumed_curvature / np.where(concave, growth, 1.0)
    time = np.where(concave & (first_slope > 2 * slope), from_maximum, at_even_pace)

    # A move that uses up the slope ends at a minimum, on which θ closes in exponentially.
    slope_used = np.clip(curvature * moved / (slope + TINY), 0.0, 1.0)
    time_constants = np.log(np.maximum(moved / (_CLOSE_FRACTION * width), 1.0))
    time = time * np.maximum(slope_used * time_constants, 1.0)

    counts = time_constants > 0
    if not cost.probes.request.is_game:
        # A parameter that hardly matters yet will get its slope as the others move.
        gains = slope * moved
        counts &= gains >= _NOTABLE_GAIN * gains.max()
    return np.where(counts, time, 0.0)
