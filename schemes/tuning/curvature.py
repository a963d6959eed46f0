"""The scale and curvature of the summed measurements, from differences of probes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats
from dynsys.errors import InputError

STEP = 0.05  # of a parameter's range
_DIRECTIONS = 8


class CurvatureEstimate(NamedTuple):
    """What the gains are scaled by."""

    #: A generous estimate of each parameter's own curvature.
    curvature: Floats
    #: The extreme curvatures in any direction, in units of those.
    flattest: float
    steepest: float
    #: About how much the sum can improve.
    improvement: float


class Probes:
    """Central differences of a flat cost, to be minimized, that stay within bounds."""

    def __init__(
        self, cost: Callable[[Floats], float], lower: Floats, upper: Floats, scale: Floats
    ) -> None:
        self.cost, self.scale, self.step = cost, scale, STEP * scale
        self.width = np.where(scale, scale, 1.0)
        self._limits = lower + 2 * self.step, upper - 2 * self.step

    def inside(self, point: Floats) -> Floats:
        """The nearest point about which there is room to probe."""
        return np.clip(point, *self._limits)

    def differences(self, point: Floats, share: float = 1.0) -> tuple[Floats, Floats]:
        """The slope and the curvature along each parameter, over a share of the usual step."""
        sides, middle, step = np.zeros((2, point.size)), self.cost(point), share * self.step
        for k in np.flatnonzero(step):
            for side, sign in enumerate((1, -1)):
                moved = point.copy()
                moved[k] += sign * step[k]
                sides[side, k] = (self.cost(moved) - middle) / step[k]
        return (sides[0] - sides[1]) / 2, sides.sum(axis=0) / np.where(step, step, 1.0)

    def too_coarse(self, point: Floats) -> bool:
        """Whether the cost varies on a much finer scale than the probes."""
        wide, narrow = (np.abs(self.differences(point, share)[1]).max() for share in (1.0, 0.25))
        return bool(
            narrow > 12 * wide > 0 and wide * self.step.max() ** 2 > 1e-3 * abs(self.cost(point))
        )


def estimate_curvature(probes: Probes, theta0: Floats) -> CurvatureEstimate:
    """Probe at the start and at two other points."""
    cost, inside, differences = probes.cost, probes.inside, probes.differences
    scale, step, width = probes.scale, probes.step, probes.width
    free, start = np.flatnonzero(step), inside(theta0)
    slope, own = differences(start)
    # The loop will travel downhill, so that is where the curvature matters.
    least_curvature = np.maximum(np.abs(own), 2 * np.abs(slope) / width) + 1e-300
    ahead = inside(start - slope / least_curvature)
    points = [ahead, inside(start - np.sign(slope) * scale / 2)]
    curvature = np.max(
        [least_curvature, *(np.abs(differences(point)[1]) for point in points)], axis=0
    )
    effect = curvature * width**2
    if not effect.max() > 1e-11 * abs(cost(start)) + 1e-250:
        raise InputError(
            "The sum of the plant's measurements does not respond to its inputs near theta0, so "
            "there is nothing to tune on."
        )
    # Flat parameters get a margin, since they may not stay flat when conditions change.
    effect = np.clip(2 * effect, 1e-3 * effect.max(), effect.max())
    inactive = curvature * width**2 < 1e-9 * effect.max()
    curvature = np.where(inactive, effect.max(), effect) / width**2
    unit = np.where(inactive | (step == 0), 0.0, curvature**-0.5)

    def hessian_product(direction: Floats) -> Floats:
        move = unit * direction
        length = 1 / np.abs(move[free] / step[free]).max()
        change = differences(ahead + length * move)[0] - differences(ahead - length * move)[0]
        return np.asarray(unit * change / (2 * length))

    values = _ritz_values(hessian_product, unit > 0)
    steepest = max(np.abs(values).max(), 1.0)
    flattest = np.clip(values.min(), steepest / 50, steepest) if values.min() > 0 else steepest / 10
    return CurvatureEstimate(
        curvature, flattest, steepest, float((slope**2 / least_curvature).sum())
    )


def _ritz_values(product: Callable[[Floats], Floats], active: np.ndarray) -> Floats:
    """Estimates of the extreme eigenvalues of a symmetric map, from a few products with it."""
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
    projected = np.array(basis) @ np.array(images).T
    return np.linalg.eigvalsh((projected + projected.T) / 2)
