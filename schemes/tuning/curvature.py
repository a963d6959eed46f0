"""A survey of any number of parameters, in a number of probes that grows in proportion."""

from collections.abc import Callable

import numpy as np

from dynsys.arguments import Floats, Phasors
from schemes.tuning.probes import Probes
from schemes.tuning.slopes import STEP, Slopes
from schemes.tuning.survey import Survey, refuse_no_response, warn_of_noise
from schemes.tuning.transient import way_down

_DIRECTIONS = 8
_DECAYS = 4.0  # time constants of the slowest mode in a settling time
_MOST_READINGS = 4096  # of repeats times parameters, beyond which repeats are not added


def survey_by_parameter(probes: Probes) -> Survey:
    """Probe each parameter at the start and on the way, and the Hessian in a few directions."""
    request = probes.request
    slopes = _resolving_noise(probes)
    start, width = slopes.inside(request.start), slopes.width
    slope, own = slopes(start)
    # The loop will travel downhill, so that is where the curvature matters.
    least_curvature = np.maximum(np.abs(own), 2 * np.abs(slope) / width) + 1e-300
    ahead = slopes.inside(start - slope / least_curvature)
    points = [ahead, slopes.inside(start - np.sign(slope) * request.scale / 2)]
    curvature = np.max([least_curvature, *(np.abs(slopes(point)[1]) for point in points)], axis=0)
    effect = curvature * width**2
    if not effect.max() > 1e-11 * np.abs(probes.values([start])).max() + 1e-250:
        refuse_no_response()
    # Flat parameters get a margin, since they may not stay flat when conditions change. The costs
    # of a game may each have a unit of their own.
    largest = np.full(effect.size, effect.max())
    if request.is_game:
        largest = np.repeat(
            effect.reshape(request.agents, -1).max(axis=1), effect.size // request.agents
        )
        largest = np.where(largest > 1e-250, largest, effect.max())
    inactive = effect < 1e-9 * largest
    curvature = np.where(inactive, largest, np.clip(2 * effect, 1e-3 * largest, largest)) / width**2
    unit = np.where(inactive | (slopes.step == 0), 0.0, curvature**-0.5)

    flattest, steepest = _extremes(_ritz_values(slopes, ahead, unit), game=request.is_game)
    transient, optimum, pressure = way_down(slopes, curvature)
    decays = _DECAYS
    if request.accuracy_given:
        distance = np.abs(optimum - request.start) / request.accuracy
        decays = max(decays, np.log(4 * distance.max() + 1))
    return Survey(
        probes.at(optimum, slopes.step) if transient else probes,
        optimum,
        None,
        curvature,
        flattest,
        steepest,
        max(decays / flattest, transient + (decays - _DECAYS) / flattest),
        pressure,
        float((slope**2 / least_curvature).sum()),
        rivals=_rival_slopes(slopes, optimum) if request.is_game else None,
    )


def _rival_slopes(slopes: Slopes, point: Floats) -> Floats:
    """At a Nash point each agent's own slope is zero, but not those along its rivals' inputs."""
    probes, centre = slopes.probes, slopes.inside(point)
    found = np.zeros((probes.request.agents, centre.size))
    for k in np.flatnonzero(slopes.step):
        move = slopes.step[k] * np.eye(1, centre.size, int(k))[0]
        ahead, behind = probes.values([centre + move, centre - move])
        found[:, k] = (ahead - behind) / (2 * slopes.step[k])
        found[probes.owners[k], k] = 0.0
    return found


def _resolving_noise(probes: Probes) -> Slopes:
    """Longer steps, and then more repeats, until noise leaves the curvature visible."""
    slopes, size = Slopes(probes, STEP), probes.noise.size
    while probes.noise.any():
        slope, own = slopes(slopes.inside(probes.request.start))
        effect = np.maximum(np.abs(own), 2 * np.abs(slope) / slopes.width) * slopes.step**2
        free = slopes.step > 0
        uncertainty = np.median(np.sqrt(6) * probes.error[free] / (effect[free] + 1e-300))
        if uncertainty < 0.15:
            break
        if slopes.share > STEP and probes.repeats * size > _MOST_READINGS:
            if uncertainty > 0.5:
                warn_of_noise(probes)
            break
        probes.repeats *= 4 if slopes.share > STEP else 1
        slopes = Slopes(probes, 2 * STEP)
    return slopes


def _extremes(values: Phasors, *, game: bool) -> tuple[float, float]:
    """The flattest and the steepest curvature, from estimates of the eigenvalues."""
    steepest = max(np.abs(values).max(), 1.0)
    if values.real.min() <= 0:  # not convex here, so the way on must tell
        return steepest / 10, steepest
    if game:  # a mode that turns is steep for its damping
        steepest = max((np.abs(values) ** 2 / values.real).max(), 1.0)
    return float(min(values.real.min(), steepest)), float(steepest)


def _ritz_values(slopes: Slopes, point: Floats, unit: Floats) -> Phasors:
    """Estimates of the extreme eigenvalues of unit · Hessian · unit, from a few products."""
    free = slopes.step > 0

    def product(direction: Floats) -> Floats:
        move = unit * direction
        length = 1 / np.abs(move[free] / slopes.step[free]).max()
        change = slopes(point + length * move)[0] - slopes(point - length * move)[0]
        return np.asarray(unit * change / (2 * length))

    projected = _projection(product, unit > 0)
    if not slopes.probes.request.is_game:
        projected = (projected + projected.T) / 2
    return np.linalg.eigvals(projected).astype(complex)


def _projection(product: Callable[[Floats], Floats], active: np.ndarray) -> Floats:
    """A linear map on the first directions of a Krylov space."""
    basis: list[Floats] = []
    images: list[Floats] = []
    vector = active * np.random.default_rng(0).uniform(0.5, 1.5, active.size)
    for _ in range(min(_DIRECTIONS, active.sum())):
        before = np.linalg.norm(vector)
        for known in 2 * basis:  # once leaves rounding, which a short remainder magnifies
            vector = vector - (known @ vector) * known
        if np.linalg.norm(vector) <= 1e-6 * before:
            break
        basis.append(vector / np.linalg.norm(vector))
        images.append(vector := product(basis[-1]))
    return np.array(basis) @ np.array(images).T
