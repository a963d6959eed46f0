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
from schemes.tuning.probes import Axes, Probes
from schemes.tuning.survey import RUNAWAY, refuse_no_response, warn_of_noise, warn_of_runaway

_FIRST_STEP, _LONGEST_STEP, _SHORTEST_STEP = 0.025, 0.1, 2e-4
_RADIUS = 0.15
_WIDEST_PLATEAU = 0.3
_MOST_MODELS = 80
_MOST_READINGS = 100_000  # for one model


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
        return float(self.probes.error[0] * np.sqrt(6 * self.slope.size) / self.step**2)


class Way(NamedTuple):
    """Models from the start to the optimum, and the parameters that end on a bound."""

    models: list[Model]
    optimum: Floats
    on_bound: NDArray[np.bool_]


def _is_level(model: Model) -> bool:
    return not (model.slope.any() or model.hessian.any())


class Descent:
    """One search."""

    def __init__(self, probes: Probes) -> None:
        request = probes.request
        self._first, self._scale = probes, request.scale
        self._start, self._close = request.start / self._scale, request.accuracy / self._scale / 4
        self._lower, self._upper = request.lower / self._scale, request.upper / self._scale
        self._step, self._longest_step = _FIRST_STEP, _LONGEST_STEP

    def run(self) -> Way:
        """Search until a model puts the optimum within a quarter of the accuracy of its centre."""
        models, radius = [self._model(self._first, self._start, final=False)], _RADIUS
        effect = max(np.abs(models[0].slope).max(), np.abs(models[0].hessian).max())
        if not effect > 1e-11 * abs(models[0].value) + 1e-250:
            refuse_no_response()
        final = False
        for _ in range(_MOST_MODELS):
            model = models[-1]
            target = self._target(model, radius)
            if np.abs(target - self._start).max() > RUNAWAY:
                warn_of_runaway()
                return Way(models[:1], self._start, np.zeros(target.size, bool))
            move = np.abs(self._inside(target) - model.centre)
            if (move <= self._resolution(model)).all() and move.max() < 0.9 * radius:
                if final and not self._shorten_step(model, target):
                    return self._finished(models, target)
                final, models[-1] = True, self._model(model.probes, target, final=True)
            elif (better := self._try(model, target, final=final)) is not None:
                models.append(better)
                unbounded = np.isinf(self._upper - self._lower).any()
                radius = min(
                    2 * radius, max(_RADIUS, unbounded * np.abs(target - self._start).max())
                )
            elif (radius := move.max() / 3) < self._step / 2:
                if self._step <= _SHORTEST_STEP:
                    break
                self._step = self._longest_step = self._step / 2
                models[-1] = self._model(model.probes, model.centre, final=final)
        warn(
            "tune found no smooth optimum: the plant changes abruptly near the best input probed, "
            f"{np.array2string(models[-1].centre * self._scale, precision=4)}, as at a washout. "
            "The scheme may overshoot it; put a bound just short of there.",
            RuntimeWarning,
        )
        return Way(models, models[-1].centre, np.zeros(target.size, bool))

    def _finished(self, models: list[Model], optimum: Floats) -> Way:
        if _is_level(models[-1]):
            models[-1] = self._beyond_plateau(models[-1])
        if not self._is_resolved(models[-1], final=True):
            warn_of_noise(models[-1].probes)
        return Way(models, optimum, self._on_bound(optimum))

    def _beyond_plateau(self, model: Model) -> Model:
        """A model over steps so long that the measurements change."""
        while _is_level(model) and self._step < _WIDEST_PLATEAU:
            self._step *= 1.5
            model = self._fit(model.probes, self._inside(model.centre))
        if _is_level(model):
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
        flattest = np.abs(np.linalg.eigvalsh(model.hessian)).min() + 1e-300
        chance = 2 * model.probes.error[0] / (model.step * flattest)
        return np.maximum(np.minimum(self._close, model.step / 4), min(chance, model.step / 2))

    def _target(self, model: Model, radius: float) -> Floats:
        """The least of the model, made convex, within the bounds and the trust region."""
        values, vectors = np.linalg.eigh(model.hessian)
        slope = model.slope
        if values[0] < -3 * model.hessian_error - 1e-9 * np.abs(values).max():
            along = vectors[:, 0] @ slope  # at a saddle there is no slope to follow
            slope = slope + np.copysign(values[0] * model.step / 10, along or 1.0) * vectors[:, 0]
        size = max(np.abs(values).max(), np.abs(slope).max()) or 1.0
        roots = np.sqrt(np.maximum(values / size, 1e-8))
        along = vectors.T @ slope / size
        along[np.abs(along) < 1e-10] = 0.0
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
            allowance = max(model.probes.tolerance, there.tolerance) + 1e-12 * abs(model.value)
            if there.cost(centre * self._scale) > model.value + allowance:
                return None
            return self._model(there, centre, final=final)
        except InputError:
            return None

    def _model(self, probes: Probes, point: Floats, *, final: bool) -> Model:
        """Longer steps, and then more repeats, until the model stands out of the noise."""
        size = point.size
        while not self._is_resolved(model := self._fit(probes, self._inside(point)), final=final):
            if self._step < self._longest_step:
                self._step = min(2 * self._step, self._longest_step)
            elif 4 * probes.repeats * (size * size + size + 1) <= _MOST_READINGS:
                probes.repeats *= 4
            else:
                break
        return model

    def _is_resolved(self, model: Model, *, final: bool) -> bool:
        """On the way the slope must stand out, and at the end the least curvature."""
        free = ~self._on_bound(self._target(model, _RADIUS)) if final else model.slope < np.inf
        curvatures = np.abs(np.linalg.eigvalsh(model.hessian[np.ix_(free, free)]))
        if final and free.any():
            return bool(model.hessian_error <= 0.2 * curvatures.min())
        slope = np.linalg.norm(model.slope) / model.step
        return bool(model.hessian_error <= 0.2 * max(slope, curvatures.max(initial=0.0)))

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
        first, second = model.probes.asymmetry(model.centre * self._scale, axes)
        block = model.hessian[np.ix_(free, free)]
        shifts = np.abs(np.linalg.pinv(block) @ first[free]) / model.step > self._close[free]
        bend = np.abs(second[free]) / model.step**2
        flattest = max(np.abs(np.linalg.eigvalsh(block)).min(), 1e-6 * np.abs(block).max())
        bends = bend.max() > 0.3 * flattest and half > 2 * self._close.min()
        if shifts.any() or bends:
            self._step = self._longest_step = half
        return bool(shifts.any() or bends)
