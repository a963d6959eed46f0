"""A survey of one agent with few parameters, from whole Hessians on the way to its optimum.

Points are in units of each parameter's scale. With gains that are scaled by the curvature along the
dither's axes, the averaged loop is v' = −∇J in the coordinates v of x = whitening · v.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy import integrate

from dynsys.arguments import Floats
from dynsys.errors import warn
from schemes.survey.descent import Descent, Model, Way, target_distance
from schemes.survey.probes import Probes
from schemes.survey.record import Survey

_UNRESOLVED = 1e-8  # of the greatest curvature
#: The share of the curvature at a point on the way that counts, since θ only passes there.
_PASSING_SHARE = 0.3
_FLAT_STRETCH_MARGIN = 1.5  # on the time that a flat stretch adds, which rests on few points
_EXTRA_TIME_CONSTANTS = 0.5  # of the slowest mode
_MOST_STEEPENING = 100  # of the curvature from one point to the next
#: The times at which the approach to the optimum is looked at: 2.6% apart, over any condition.
_APPROACH_TIMES = np.append(0.0, np.geomspace(0.1, 1e10, 1000))


def detailed_survey(
    probes: Probes, prefers_rotation: Callable[[Survey, Survey], bool] | None
) -> Survey:
    """Find the optimum, and the axes along which to dither.

    ``prefers_rotation`` chooses between the survey along the parameters and that along the
    Hessian's axes. Without it, the axes are the parameters, or those of a given dither.
    """
    request = probes.request
    way = Descent(probes).run()
    hessian = _convex_hessian(way)
    if (given := request.given_basis) is not None:
        return _survey_along(way, hessian, given / request.scale[:, None])
    plain = _survey_along(way, hessian, None)
    # A dither that mixes the parameters cannot search along a bound.
    if prefers_rotation is None or way.on_bound.any():
        return plain
    rotated = _survey_along(way, hessian, np.linalg.eigh(hessian).eigenvectors)
    return rotated if prefers_rotation(plain, rotated) else plain


def _convex_hessian(way: Way) -> Floats:
    """The Hessian at the optimum, with curvature supplied on bounds and where there is none."""
    model = way.models[-1]
    # On a bound, at least the curvature that would level the slope within half a scale.
    levelling = 2 * np.abs(model.slope_at(way.optimum))
    supplied = np.where(way.on_bound, (levelling - np.diag(model.hessian)).clip(0), 0.0)
    hessian = model.hessian + np.diag(supplied)
    largest = max(np.abs(hessian).max(), levelling.max())
    values, vectors = np.linalg.eigh(hessian)
    flat = np.abs(values) < _UNRESOLVED * largest
    if flat.any() and not way.on_bound.all():
        direction = vectors[:, flat.argmax()] * model.probes.request.scale
        shown = np.round(direction / np.abs(direction).max(), 2) + 0.0  # so that −0 prints as 0
        warn(
            f"The plant's measurements do not change along {shown}, so θ will end anywhere in "
            "that direction. Fix a parameter with equal bounds.",
            RuntimeWarning,
        )
    values = np.where(flat, largest, np.maximum(np.abs(values), model.hessian_error))
    return np.asarray(vectors * values @ vectors.T)


def _survey_along(way: Way, hessian: Floats, axes: Floats | None) -> Survey:
    """The survey for gains that are scaled along some axes, or else along the parameters."""
    first, last = way.models[0], way.models[-1]
    scale = last.probes.request.scale
    basis = np.eye(scale.size) if axes is None else axes
    curvature = np.diag(basis.T @ hessian @ basis)
    loop = _AveragedDescent(way, hessian, whitening=basis / np.sqrt(curvature))

    # The first model's centre keeps a step from the bounds, and so may not be the start.
    before_first = float(np.abs(loop.slopes[0] @ (loop.points[0] - first.centre)))
    unit = scale if axes is None else np.ones(scale.size)  # of θ in one step along an axis
    return Survey(
        probes=last.probes,
        optimum=way.optimum * scale,
        basis=None if axes is None else scale[:, None] * axes,
        curvature=curvature / unit**2,
        flattest=float(loop.slowest_rate),
        steepest=float(loop.fastest_rate),
        transient=loop.settling_time(),
        beyond_bound=np.where(way.on_bound, np.abs(loop.slopes[-1]) / curvature * scale, 0.0),
        improvement=first.value - last.value + before_first,
        slopes=loop.slopes @ basis / unit,
        hessian=hessian / np.outer(scale, scale),
        steepest_on_way=loop.fastest_rate_on_way(),
    )


class _AveragedDescent:
    """The loop v' = −∇J, as far as the models on the way tell of it."""

    def __init__(self, way: Way, hessian: Floats, whitening: Floats) -> None:
        self._way, self._hessian, self._whitening = way, hessian, whitening
        self._request = way.models[-1].probes.request
        start = self._request.start / self._request.scale
        #: From the start to the optimum, and the slope at each.
        self.points = [start, *(model.centre for model in way.models[1:]), way.optimum]
        models = [*way.models, way.models[-1]]
        self.slopes = np.array(
            [model.slope_at(point) for model, point in zip(models, self.points, strict=True)]
        )
        whitened = whitening.T @ hessian @ whitening
        # Parameters on a bound have no slow mode, unless there is no other.
        moving = way.on_bound if way.on_bound.all() else ~way.on_bound
        self.slowest_rate = np.linalg.eigvalsh(whitened[np.ix_(moving, moving)])[0]
        self.fastest_rate = np.linalg.eigvalsh(whitened)[-1]

    def _local_rates(self, model: Model) -> tuple[Floats, float]:
        """The loop's rates about a model's centre, and two deviations of their noise."""
        whitening = self._whitening
        rates = np.linalg.eigvalsh(whitening.T @ model.hessian @ whitening)
        return rates, float(2 * model.hessian_error * np.linalg.norm(whitening, 2) ** 2)

    def fastest_rate_on_way(self) -> float:
        """The greatest that counts, from the curvature at each point and the mean one from it."""
        way, inverse = self._way, np.linalg.inv(self._whitening)
        found = [self.fastest_rate]
        for model, point, slope in zip(way.models, self.points, self.slopes, strict=False):
            rates, noise = self._local_rates(model)
            found.append(_PASSING_SHARE * (rates[-1] - noise))
            if np.abs(point - way.optimum).max() > model.step and not way.on_bound.any():
                # A curvature that grows evenly from zero ends at twice its mean.
                distance = np.linalg.norm(inverse @ (point - way.optimum))
                speed = np.linalg.norm(slope @ self._whitening)
                found.append(2 * _PASSING_SHARE * speed / distance)
        return float(max(found))

    def settling_time(self) -> float:
        """That of the last model, and what a flat stretch on the way adds to it."""
        quadratic = max(self._time_on_last_model(), 1 / self.slowest_rate)
        added = max(self._time_through_points() - quadratic, 0.0)
        extra = _EXTRA_TIME_CONSTANTS / self.slowest_rate
        return float(quadratic + _FLAT_STRETCH_MARGIN * added + extra)

    def _time_on_last_model(self) -> float:
        """The time to get close to the optimum, if the cost were the last model everywhere."""
        way, request = self._way, self._request
        lower, upper = request.lower / request.scale, request.upper / request.scale
        gain = self._whitening @ self._whitening.T
        slope_at_optimum = np.where(way.on_bound, self.slopes[-1], 0.0)

        def flow(t: float, x: Floats) -> Floats:
            velocity = -gain @ (slope_at_optimum + self._hessian @ (x - way.optimum))
            if way.on_bound.any():
                velocity = (x + velocity).clip(lower, upper) - x
            return np.asarray(velocity)

        close, times = target_distance(request), _APPROACH_TIMES
        run = integrate.solve_ivp(
            flow, times[[0, -1]], self.points[0], "LSODA", times, rtol=1e-4, atol=close / 100
        )
        away = (np.abs(run.y.T - way.optimum) > close).any(axis=1)
        arrival = np.flatnonzero(away).max(initial=-1) + 1
        return float(run.t[min(arrival, run.t.size - 1)])

    def _time_through_points(self) -> float:
        """The time from point to point, at a speed that changes in proportion to the distance."""
        way, whitening, rate = self._way, self._whitening, self.slowest_rate
        # θ gets this close to a point of rest, and so keeps some speed even there.
        nearest = np.abs(target_distance(self._request) / np.abs(whitening).sum(axis=1)).min()
        time = 0.0
        for model, (here, there), slopes in zip(
            way.models, pairwise(self.points), pairwise(self.slopes), strict=True
        ):
            # The models keep one step from a bound, give or take rounding.
            arrived = way.on_bound & (np.abs(here - way.optimum) <= 1.01 * way.models[-1].step)
            length = np.linalg.norm(np.linalg.solve(whitening, np.where(arrived, 0, there - here)))

            # Far out on a flat tail, the slope and the curvature are less than near the optimum.
            rates, noise = self._local_rates(model)
            local_rate = np.clip(np.abs(rates).max() + noise, 1e-9 * rate, rate)
            next_rate = min(rate, _MOST_STEEPENING * local_rate)
            speeds = np.linalg.norm(np.where(arrived, 0, slopes) @ whitening, axis=1)
            speed, next_speed = np.maximum(speeds, [local_rate * nearest, next_rate * nearest])

            growth = np.log(next_speed / speed)
            logarithmic_mean = speed * (np.expm1(growth) / growth if growth else 1.0)
            leg = length / logarithmic_mean
            if local_rate < rate:  # for a third of the leg, the speed grows only at the local rate
                leg = max(leg, np.log1p(local_rate * length / 3 / speed) / local_rate)
            time += leg
        return float(time)
