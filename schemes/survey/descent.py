"""The way to an optimum of few parameters, by a trust region on quadratic models from probes.

Points are in units of each parameter's scale.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from dynsys.arguments import Floats
from dynsys.errors import InputError, warn
from schemes.survey.probes import MORE_REPEATS, SECOND_DIFFERENCE_VARIANCE, TINY, Axes, Probes
from schemes.survey.record import (
    RUNAWAY_SCALES,
    refuse_no_response,
    stands_out,
    warn_of_noise,
    warn_of_runaway,
)
from schemes.survey.request import Request

# The step of the central differences.
_FIRST_STEP = 0.025
_LONGEST_STEP = 0.1
_SHORTEST_STEP = 2e-4
_WIDEST_PLATEAU = 0.3  # to which it grows where the measurements are constant
_PLATEAU_GROWTH = 1.5

_RADIUS = 0.15  # of the trust region
_MOST_MODELS = 80
_MOST_READINGS = 100_000  # for one model
_ALLOWED_NOISE = 0.2  # of the slope or curvature that a model must resolve
_ALLOWED_BEND = 0.3  # the change in the curvature over a step, relative to the least curvature
_LEAST_CURVATURE = 1e-8  # relative to the greatest; it keeps the trust region's problem definite


def target_distance(request: Request) -> Floats:
    """How close to the optimum counts as there: a quarter of the accuracy, in scales."""
    return request.accuracy / request.scale / 4


class Model(NamedTuple):
    """The cost about a point."""

    probes: Probes
    centre: Floats
    value: float
    slope: Floats
    hessian: Floats
    step: float

    def slope_at(self, point: Floats) -> Floats:
        """The gradient by this model."""
        return self.slope + self.hessian @ (point - self.centre)

    @property
    def hessian_error(self) -> float:
        """The deviation that noise gives to an eigenvalue."""
        variance = SECOND_DIFFERENCE_VARIANCE * self.slope.size
        return float(self.probes.error[0] * np.sqrt(variance) / self.step**2)

    @property
    def is_level(self) -> bool:
        """Whether all its probes gave the same cost."""
        return not (self.slope.any() or self.hessian.any())


class Way(NamedTuple):
    """Models from the start to the optimum, and the parameters that end on a bound."""

    models: list[Model]
    optimum: Floats
    on_bound: NDArray[np.bool_]


class Descent:
    """One search."""

    def __init__(self, probes: Probes) -> None:
        request = probes.request
        self._first = probes
        self._scale = request.scale
        self._start = request.start / request.scale
        self._lower = request.lower / request.scale
        self._upper = request.upper / request.scale
        self._close = target_distance(request)
        self._step = _FIRST_STEP
        self._longest_step = _LONGEST_STEP

    def run(self) -> Way:
        """Search until a model puts the optimum close to its own centre."""
        first = self._model(self._first, self._start, final=False)
        if not stands_out(max(np.abs(first.slope).max(), np.abs(first.hessian).max()), first.value):
            refuse_no_response()
        none_on_bound = np.zeros(self._start.size, bool)
        models, radius = [first], _RADIUS
        final = False  # whether θ has arrived once, so that the models must resolve the curvature
        for _ in range(_MOST_MODELS):
            model = models[-1]
            target = self._target(model, radius)
            if np.abs(target - self._start).max() > RUNAWAY_SCALES:
                warn_of_runaway()
                return Way(models[:1], self._start, none_on_bound)

            move = np.abs(self._inside(target) - model.centre)
            held_back = move.max() >= 0.9 * radius  # by the trust region
            if (move <= self._resolution(model)).all() and not held_back:
                if final and not self._shorten_step(model, target):
                    return self._finished(models, target)
                final = True
                models[-1] = self._model(model.probes, target, final=True)
            elif (better := self._try(model, target, final=final)) is not None:
                models.append(better)
                radius = min(2 * radius, self._largest_radius(target))
            else:
                radius = move.max() / 3
                if radius < self._step / 2:  # the model fails even between its own probes
                    if self._step <= _SHORTEST_STEP:
                        break
                    self._halve_step()
                    models[-1] = self._model(model.probes, model.centre, final=final)
        warn(
            "tune found no smooth optimum: the plant changes abruptly near the best input probed, "
            f"{np.array2string(models[-1].centre * self._scale, precision=4)}, as at a washout. "
            "The scheme may overshoot it; put a bound just short of there.",
            RuntimeWarning,
        )
        return Way(models, models[-1].centre, none_on_bound)

    def _largest_radius(self, point: Floats) -> float:
        """Without bounds the scale is a guess, so the region may grow with the way so far."""
        if self._first.request.is_bounded.all():
            return _RADIUS
        return float(max(_RADIUS, np.abs(point - self._start).max()))

    def _halve_step(self) -> None:
        """For good: noise does not lengthen it again."""
        self._step = self._longest_step = self._step / 2

    def _finished(self, models: list[Model], optimum: Floats) -> Way:
        if models[-1].is_level:
            models[-1] = self._beyond_plateau(models[-1])
        if not self._is_resolved(models[-1], final=True):
            warn_of_noise(models[-1].probes)
        return Way(models, optimum, self._on_bound(optimum))

    def _beyond_plateau(self, model: Model) -> Model:
        """A model over steps so long that the measurements change."""
        while model.is_level and self._step < _WIDEST_PLATEAU:
            self._step *= _PLATEAU_GROWTH
            model = self._fit(model.probes, self._inside(model.centre))
        if model.is_level:
            refuse_no_response()
        warn(
            "The measurements are constant near the optimum, as with a coarse sensor, so θ may end "
            f"up to {np.array2string(self._step * self._scale, precision=2)} from it. An "
            "amplitude= of that size brings it closer.",
            RuntimeWarning,
        )
        return model

    def _on_bound(self, point: Floats) -> NDArray[np.bool_]:
        return np.asarray(np.minimum(point - self._lower, self._upper - point) < 1e-9)

    def _inside(self, point: Floats) -> Floats:
        return point.clip(self._lower + self._step, self._upper - self._step)

    def _resolution(self, model: Model) -> Floats:
        """The least move that the model can tell from none."""
        flattest = np.abs(np.linalg.eigvalsh(model.hessian)).min() + TINY
        by_noise = 2 * model.probes.error[0] / (model.step * flattest)
        return np.maximum(np.minimum(self._close, model.step / 4), min(by_noise, model.step / 2))

    def _target(self, model: Model, radius: float) -> Floats:
        """The least of the model, made convex, within the bounds and the trust region."""
        values, vectors = np.linalg.eigh(model.hessian)
        slope = model.slope
        is_concave = values[0] < -3 * model.hessian_error - 1e-9 * np.abs(values).max()
        if is_concave:
            # At a saddle there is no slope to follow, so add that of a tenth of a step down it.
            downhill = vectors[:, 0]
            side = downhill @ slope or 1.0
            slope = slope + np.copysign(values[0] * model.step / 10, side) * downhill

        # With H = RᵀR, the model is ½ |R p + R⁻ᵀ slope|² and a constant: bounded least squares.
        size = max(np.abs(values).max(), np.abs(slope).max()) or 1.0
        roots = np.sqrt(np.maximum(values / size, _LEAST_CURVATURE))
        along = vectors.T @ slope / size
        along[np.abs(along) < 1e-10] = 0.0  # rounding would pass for a slope in a flat direction
        limits = (
            np.maximum(self._lower - model.centre, -radius),
            np.minimum(self._upper - model.centre, radius),
        )
        fit = optimize.lsq_linear((vectors * roots).T, -along / roots, limits, "bvls", tol=1e-14)
        return np.asarray(model.centre + fit.x).clip(self._lower, self._upper)

    def _try(self, model: Model, target: Floats, *, final: bool) -> Model | None:
        """The model at a target, unless the cost is higher there or the plant fails."""
        centre = self._inside(target)
        try:
            there = model.probes.at(centre * self._scale, self._step * self._scale)
            rounding = 1e-12 * abs(model.value)
            allowance = max(model.probes.tolerance, there.tolerance) + rounding
            if there.cost(centre * self._scale) > model.value + allowance:
                return None
            return self._model(there, centre, final=final)
        except InputError:
            return None

    def _model(self, probes: Probes, point: Floats, *, final: bool) -> Model:
        """Longer steps, and then more repeats, until the model stands out of the noise."""
        points_in_model = point.size**2 + point.size + 1
        while True:
            model = self._fit(probes, self._inside(point))
            if self._is_resolved(model, final=final):
                return model
            if self._step < self._longest_step:
                self._step = min(2 * self._step, self._longest_step)
            elif MORE_REPEATS * probes.repeats * points_in_model <= _MOST_READINGS:
                probes.repeats *= MORE_REPEATS
            else:
                return model

    def _is_resolved(self, model: Model, *, final: bool) -> bool:
        """On the way the slope must stand out, and at the end the least curvature."""
        free = np.ones(model.slope.size, bool)
        if final:
            free = ~self._on_bound(self._target(model, _RADIUS))
        curvatures = np.abs(np.linalg.eigvalsh(model.hessian[np.ix_(free, free)]))
        if final and free.any():
            signal = curvatures.min()
        else:
            signal = max(np.linalg.norm(model.slope) / model.step, curvatures.max(initial=0.0))
        return bool(model.hessian_error <= _ALLOWED_NOISE * signal)

    def _fit(self, probes: Probes, centre: Floats) -> Model:
        """Central differences along each parameter, and along the diagonal of each pair."""
        size, step = centre.size, self._step
        unit, pairs = np.eye(size), list(combinations(range(size), 2))
        moves = step * np.array([*unit, *(unit[i] + unit[j] for i, j in pairs)])
        points = np.vstack([centre, centre + moves, centre - moves]) * self._scale
        costs = probes.values(list(points))[:, 0]
        ahead, behind = np.split(costs[1:] - costs[0], 2)
        second = (ahead + behind) / step**2
        hessian = np.diag(second[:size])
        for (i, j), both in zip(pairs, second[size:], strict=True):
            hessian[i, j] = hessian[j, i] = (both - second[i] - second[j]) / 2
        slope = (ahead - behind)[:size] / (2 * step)
        return Model(probes, centre, float(costs[0]), slope, hessian, step)

    def _shorten_step(self, model: Model, optimum: Floats) -> bool:
        """Halve the step if differences over half of it move the optimum or the curvature."""
        free, half = ~self._on_bound(optimum), model.step / 2
        if not free.any() or half < _SHORTEST_STEP:
            return False
        axes = Axes(model.step * self._scale)
        asymmetry = model.probes.asymmetry(model.centre * self._scale, axes)
        hessian = model.hessian[np.ix_(free, free)]

        shift = np.abs(np.linalg.pinv(hessian) @ asymmetry.first[free]) / model.step
        moves_optimum = (shift > self._close[free]).any()

        bend = (np.abs(asymmetry.second[free]) / model.step**2).max()
        # In a direction without any curvature, every bend would count.
        flattest = max(np.abs(np.linalg.eigvalsh(hessian)).min(), 1e-6 * np.abs(hessian).max())
        moves_curvature = bend > _ALLOWED_BEND * flattest and half > 2 * self._close.min()

        if moves_optimum or moves_curvature:
            self._halve_step()
            return True
        return False
