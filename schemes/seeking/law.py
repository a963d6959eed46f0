"""The update law of θ, as the stages, the sampled run and the analysis read it."""

from typing import NamedTuple

from numpy.typing import ArrayLike

from dynsys.arguments import Floats, as_bounds
from dynsys.errors import InputError
from schemes.consensus.messages import Topology
from schemes.dithers.base import Dither

Bounds = tuple[ArrayLike | None, ArrayLike | None] | None


class UpdateLaw(NamedTuple):
    """Every D-SPA scheme holds one as ``law``. The arrays have the shape of θ."""

    network: Topology | None
    agents: int
    dither: Dither
    theta0: Floats
    signed_gain: Floats  # negative to minimize
    input_bounds: tuple[Floats, Floats]
    #: One amplitude inside the input's bounds, so that the plant gets the whole dither.
    theta_bounds: tuple[Floats, Floats]
    warm_up: float  # until which θ is held


def checked_bounds(bounds: Bounds, theta0: Floats) -> tuple[Floats, Floats]:
    """The bounds of every parameter, with the start between them."""
    lower, upper = as_bounds(bounds, theta0.shape)
    if (outside := (theta0 < lower) | (theta0 > upper)).any():
        raise InputError(
            f"theta0 is {theta0[outside][0]:g}, outside its bounds {lower[outside][0]:g} to "
            f"{upper[outside][0]:g}."
        )
    return lower, upper
