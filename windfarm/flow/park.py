"""Park's top-hat wake as a `Wake`; ``windfarm.park.kernels`` gives its equations."""

from functools import partial

import numpy as np

from dynsys.arguments import Floats
from dynsys.jit.kernels import kernel
from windfarm.flow.wake import Place, Rotor, Wake
from windfarm.park import kernels


def park_wake(expansion: float) -> Wake:
    """With a radius that grows by ``expansion`` for each metre."""
    return Wake("Park", _deficit, footprint=partial(_footprint, expansion))


def _footprint(expansion: float, behind: Floats, aside: Floats, radius: Floats, _: float) -> Floats:
    weights = np.empty(behind.size)
    kernels.weigh_places(behind, aside, radius, expansion, weights)
    return weights


@kernel(inline="always")
def _deficit(rotor: Rotor, place: Place) -> tuple[float, float]:
    return 2.0 * rotor.induction * place.weight, 0.0
