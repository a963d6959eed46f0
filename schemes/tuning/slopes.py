"""The slope and the curvature along each parameter."""

import numpy as np

from dynsys.arguments import Floats
from schemes.tuning.probes import Axes, Probes

STEP = 0.05  # of a parameter's scale


class Slopes:
    """Central differences over a share of the scale. No point is probed twice."""

    def __init__(self, probes: Probes, share: float) -> None:
        scale = probes.request.scale
        self.probes, self.share, self.step = probes, share, share * scale
        self.width = np.where(scale, scale, 1.0)
        self._known: dict[bytes, tuple[Floats, Floats]] = {}

    def inside(self, point: Floats) -> Floats:
        """The nearest point about which there is room for differences of slopes."""
        return self.probes.inside(point, 2 * self.step)

    def __call__(self, point: Floats) -> tuple[Floats, Floats]:
        if (key := point.tobytes()) not in self._known:
            first, second = self.probes.differences(point, Axes(self.step))
            step = np.where(self.step, self.step, 1.0)
            self._known[key] = first / step, second / step**2
        return self._known[key]


def too_coarse(probes: Probes) -> bool:
    """Whether the cost varies about the start on a much finer scale than the probes."""
    wide, narrow = Slopes(probes, STEP), Slopes(probes, STEP / 4)
    point = wide.inside(probes.request.start)
    coarse, fine = (np.abs(slopes(point)[1]).max() for slopes in (wide, narrow))
    chance = 10 * probes.error.max() / narrow.step.max() ** 2
    effect = coarse * wide.step.max() ** 2
    return bool(fine - chance > 12 * coarse > 0 and effect > 1e-3 * abs(probes.cost(point)))
