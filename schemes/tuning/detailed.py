"""A survey of one agent with few parameters, from whole Hessians on the way to its optimum."""

from itertools import pairwise

import numpy as np
from scipy import integrate

from dynsys.arguments import Floats
from dynsys.errors import warn
from schemes.tuning.descent import Descent, Way
from schemes.tuning.probes import Probes
from schemes.tuning.survey import Survey

_UNRESOLVED = 1e-8  # of the greatest curvature
_ROTATION_GAIN = 2.0  # how much sooner a dither along the Hessian's axes must settle
#: The share of the curvature at a point on the way that counts, since θ only passes there.
_PASSING = 0.3
_MARGIN = 1.5  # on the time that a flat stretch adds, which rests on few points


def detailed_survey(probes: Probes) -> Survey:
    """Find the optimum, and dither along its Hessian's axes if that is much faster."""
    request, way = probes.request, Descent(probes).run()
    scale, hessian = request.scale, _convex_hessian(way)
    if (given := request.given_basis) is not None:
        return _along(way, hessian, given / scale[:, None])
    plain = _along(way, hessian, None)
    if not request.chooses_amplitude or way.on_bound.any():
        return plain
    rotated = _along(way, hessian, np.linalg.eigh(hessian)[1])
    if request.scheme == "newton":
        return rotated if plain.flattest < 0.5 else plain
    times = [each.transient * each.steepest_on_way for each in (plain, rotated)]
    return rotated if times[0] > _ROTATION_GAIN * times[1] else plain


def _convex_hessian(way: Way) -> Floats:
    """The Hessian at the optimum, with curvature supplied on bounds and where there is none."""
    model, free = way.models[-1], ~way.on_bound
    slope = np.abs(model.slope_at(way.optimum))
    supplied = way.on_bound * (2 * slope - np.diag(model.hessian)).clip(0)
    hessian = model.hessian + np.diag(supplied)
    largest = max(np.abs(hessian).max(), 2 * slope.max())
    values, vectors = np.linalg.eigh(hessian)
    flat = np.abs(values) < _UNRESOLVED * largest
    if flat.any() and free.any():
        direction = vectors[:, flat.argmax()] * model.probes.request.scale
        shown = np.round(direction / np.abs(direction).max(), 2) + 0.0
        warn(
            f"The plant's measurements do not change along {shown}, so θ will end anywhere in "
            "that direction. Fix a parameter with equal bounds.",
            RuntimeWarning,
        )
    values = np.where(flat, largest, np.maximum(np.abs(values), model.hessian_error))
    return np.asarray(vectors * values @ vectors.T)


def _along(way: Way, hessian: Floats, axes: Floats | None) -> Survey:
    """The survey for gains that are scaled along some axes, or else along the parameters."""
    probes = way.models[-1].probes
    request, scale = probes.request, probes.request.scale
    basis = np.eye(scale.size) if axes is None else axes
    curvature = np.diag(basis.T @ hessian @ basis)
    # In the coordinates v of x = whitening v, the averaged loop is v' = −∇J.
    whitening = basis / np.sqrt(curvature)
    inverse = np.linalg.inv(whitening)
    start, close = request.start / scale, request.accuracy / scale / 4
    points = [start, *(model.centre for model in way.models[1:]), way.optimum]
    models = [*way.models, way.models[-1]]
    slopes = np.array([model.slope_at(point) for model, point in zip(models, points, strict=True)])

    free = ~way.on_bound if (~way.on_bound).any() else way.on_bound
    whitened = whitening.T @ hessian @ whitening
    rates = np.linalg.eigvalsh(whitened[np.ix_(free, free)])[0], np.linalg.eigvalsh(whitened)[-1]
    nearest = np.abs(close / np.abs(whitening).sum(axis=1)).min()
    travel = _travel_time(way, points, slopes, whitening, rates[0], nearest)

    closing = max(_closing_time(way, hessian, whitening), 1 / rates[0])

    steepest = [rates[-1]]
    for model, point, slope in zip(way.models, points, slopes, strict=False):
        local = np.linalg.eigvalsh(whitening.T @ model.hessian @ whitening)[-1]
        noise = 2 * model.hessian_error * np.linalg.norm(whitening, 2) ** 2
        steepest.append(_PASSING * (local - noise))
        if np.abs(point - way.optimum).max() > model.step and not way.on_bound.any():
            distance = np.linalg.norm(inverse @ (point - way.optimum))
            steepest.append(2 * _PASSING * np.linalg.norm(slope @ whitening) / distance)

    unit = scale if axes is None else np.ones(scale.size)  # of θ in one step along an axis
    return Survey(
        probes,
        way.optimum * scale,
        None if axes is None else scale[:, None] * axes,
        curvature / unit**2,
        float(rates[0]),
        float(rates[-1]),
        float(closing + _MARGIN * max(travel - closing, 0.0) + 0.5 / rates[0]),
        way.on_bound * np.abs(slopes[-1]) / curvature * scale,
        way.models[0].value
        - way.models[-1].value
        + float(np.abs(slopes[0] @ (points[0] - way.models[0].centre))),
        slopes @ basis / unit,
        hessian / np.outer(scale, scale),
        float(max(steepest)),
    )


def _closing_time(way: Way, hessian: Floats, whitening: Floats) -> float:
    """The time to a quarter of the accuracy, if the cost were the last model everywhere."""
    request = way.models[-1].probes.request
    start, close = request.start / request.scale, request.accuracy / request.scale / 4
    limits = request.lower / request.scale, request.upper / request.scale
    gain, pressure = whitening @ whitening.T, way.on_bound * way.models[-1].slope_at(way.optimum)

    def flow(t: float, x: Floats) -> Floats:
        velocity = -gain @ (pressure + hessian @ (x - way.optimum))
        return np.asarray((x + velocity).clip(*limits) - x if way.on_bound.any() else velocity)

    times = np.append(0.0, np.geomspace(0.1, 1e10, 1000))
    run = integrate.solve_ivp(
        flow, times[[0, -1]], start, "LSODA", times, rtol=1e-4, atol=close / 100
    )
    away = (np.abs(run.y.T - way.optimum) > close).any(axis=1)
    return float(run.t[min(np.flatnonzero(away).max(initial=-1) + 1, run.t.size - 1)])


def _travel_time(
    way: Way, points: list[Floats], slopes: Floats, whitening: Floats, rate: float, nearest: float
) -> float:
    """The time from point to point, at a speed that changes in proportion to the distance.

    ``nearest`` is how close θ gets to a point of rest, and ``rate`` how fast it closes in there.
    """
    time = 0.0
    for model, (here, there), ends in zip(
        way.models, pairwise(points), pairwise(slopes), strict=True
    ):
        moving = ~(way.on_bound & (np.abs(here - way.optimum) <= 1.01 * way.models[-1].step))
        length = np.linalg.norm(np.linalg.solve(whitening, (there - here) * moving))
        speeds = np.linalg.norm(np.array(ends) * moving @ whitening, axis=1)
        # Far out on a flat tail, both the slope and the curvature are less than near the optimum.
        noise = 2 * model.hessian_error * np.linalg.norm(whitening, 2) ** 2
        local = np.abs(np.linalg.eigvalsh(whitening.T @ model.hessian @ whitening)).max() + noise
        local = np.clip(local, 1e-9 * rate, rate)
        speeds = np.maximum(speeds, [local * nearest, min(rate, 100 * local) * nearest])
        growth = np.log(speeds[1] / speeds[0])
        speed = speeds[0] * (np.expm1(growth) / growth if growth else 1.0)
        leaving = np.log1p(local * length / 3 / speeds[0]) / local if local < rate else 0.0
        time += max(length / speed, leaving)
    return float(time)
