"""Who stands in whose wake, judged from the layout alone."""

import numpy as np

from dynsys.arguments import Floats, Ints
from windfarm.layouts.spec import FarmSpec

#: In diameters of the rotor upwind. A shorter cone misses some gain, and a longer one is slower.
LENGTH, HALF_WIDTH, SPREAD = 30.0, 1.0, 0.08


def cone_pairs(farm: FarmSpec, direction: float) -> tuple[Ints, Ints, Floats, Floats]:
    """For each turbine in another's cone: the two, and the metres behind and aside."""
    from scipy.spatial import KDTree

    frame, diameter = farm.wind_frame(direction), 2 * farm.radius
    # A box about each pair, which is as narrow as the cone.
    box = np.array([[LENGTH], [HALF_WIDTH + SPREAD * LENGTH]]) * diameter.max()
    near = KDTree((frame / box).T).query_pairs(1 + 1e-9, p=np.inf, output_type="ndarray")
    waked, source = np.vstack([near, near[:, ::-1]]).astype(np.int64).T
    behind, aside = frame[:, waked] - frame[:, source]
    size = diameter[source]
    inside = (behind > 1e-6 * size) & (behind <= LENGTH * size)
    inside &= np.abs(aside) <= HALF_WIDTH * size + SPREAD * behind
    return waked[inside], source[inside], behind[inside], aside[inside]
