"""A farm's geometry as wake models and maps read it, and who stands behind whom."""

import math
from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats, Ints
from windfarm.site.turbine import Turbine

#: The cone, in diameters of the rotor upwind. A shorter one misses gain; a longer one is slower.
_LENGTH, _HALF_WIDTH, _SPREAD = 30.0, 1.0, 0.08
_ABREAST = 1e-6  # diameters; a rotor this little behind another is beside it but for rounding
_ROUNDING = 1e-9  # so that the search keeps a pair on the edge of its box


class FarmSpec(NamedTuple):
    """A farm's geometry and limits in SI units, with a column for each turbine."""

    name: str
    names: tuple[str, ...]
    points: Floats  # rows east and north
    centre: Floats  # rotating about it keeps the digits that a UTM offset would take
    offsets: Floats  # points − centre
    radius: Floats
    area: Floats
    limits: Floats  # rows cut-in, cut-out and rated power
    turbines: tuple[Turbine, ...]  # the curves of each; empty for ideal rotors

    @property
    def ratings(self) -> Floats:
        """The most that each turbine makes, by its limit or by its curve."""
        curves = [each.rated_power for each in self.turbines] or np.inf
        return np.asarray(np.minimum(self.limits[2], curves))

    def wind_frame(self, direction: float, points: Floats | None = None) -> Floats:
        """Rows of distances along and across the wind, of the turbines or of other points."""
        angle = math.radians(direction % 360.0)
        sine, cosine = math.sin(angle), math.cos(angle)
        offsets = self.offsets if points is None else points - self.centre
        frame: Floats = np.array([[-sine, -cosine], [cosine, -sine]]).dot(offsets)
        return frame


def cone_pairs(farm: FarmSpec, direction: float) -> tuple[Ints, Ints, Floats]:
    """For each turbine in another's cone: the two, and the metres behind."""
    from scipy.spatial import KDTree

    frame, diameter = farm.wind_frame(direction), 2 * farm.radius
    # A box about each pair, which is as narrow as the cone.
    box = np.array([[_LENGTH], [_HALF_WIDTH + _SPREAD * _LENGTH]]) * diameter.max()
    near = KDTree((frame / box).T).query_pairs(1 + _ROUNDING, p=np.inf, output_type="ndarray")
    waked, source = np.vstack([near, near[:, ::-1]]).astype(np.int64).T
    behind, aside = frame[:, waked] - frame[:, source]
    size = diameter[source]
    inside = (behind > _ABREAST * size) & (behind <= _LENGTH * size)
    inside &= np.abs(aside) <= _HALF_WIDTH * size + _SPREAD * behind
    return waked[inside], source[inside], behind[inside]
