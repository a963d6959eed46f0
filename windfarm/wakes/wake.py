"""A wake model, as the effect of one rotor on one place behind it."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numba
import numpy as np
from numba.extending import is_jitted
from numpy.typing import ArrayLike

from dynsys.errors import InputError
from dynsys.jit.kernels import kernel


class Rotor(NamedTuple):
    """The turbine that sheds a wake, as it was when it did."""

    induction: float
    yaw: float  # radians, counter-clockwise from above
    turbulence: float  # the intensity that it meets
    ambient: float  # the intensity in the free wind


class Place(NamedTuple):
    """Where the wake arrives. Lengths are in diameters of the rotor that shed it."""

    behind: float
    aside: float  # to the left, looking downwind
    radius: float  # of the rotor there; zero for a point of a map
    weight: float  # what the footprint gave


Deficit = Callable[[Rotor, Place], tuple[float, float]]
#: A user's takes (behind, aside, radius, ambient). A built-in one is a `pairs.Weigh`.
Footprint = Callable[..., ArrayLike | None]
#: The users' wakes by name, so that a saved run finds its own.
DEFINED: dict[str, "Wake"] = {}
BUILT_IN = ("park", "gaussian")


class Wake:
    """A wake model of your own, for ``wake=`` wherever "park" and "gaussian" go.

    The deficits of all wakes at a rotor add in squares. Of the turbulence that they add, the
    largest counts, in squares with the ambient. Lengths are in diameters of the upstream rotor.

    Parameters
    ----------
    name : str
        The name in headings. A saved run needs a wake of this name to be defined when it is loaded.
    deficit : callable
        ``deficit(rotor, place)`` returns ΔV/V∞, averaged over the place, and the turbulence
        intensity that the wake adds there. ``rotor`` has ``induction``, ``yaw`` in radians, and the
        intensities ``turbulence`` and ``ambient``. ``place`` has ``behind``, ``aside`` (to the
        left, looking downwind), ``radius`` and ``weight``. With ``numba.njit`` it is far faster.
    footprint : callable, optional
        ``footprint(behind, aside, radius, ambient)`` takes arrays, and returns zero for the places
        that the wake never reaches. Any other value is handed on as ``place.weight``, so what
        depends on the geometry alone is worked out once. By default every place downwind counts.
    steers : bool, optional
        Whether the model knows yaw, as ``control="yaw"`` needs.

    Examples
    --------
    Five diameters behind a greedy rotor, this wake takes (2/3) / 1.5² of the wind's 8 m/s:

    >>> import windfarm
    >>> def top_hat(rotor, place):
    ...     width = 1 + 0.1 * place.behind
    ...     return 2 * rotor.induction / width**2 * (abs(place.aside) < width / 2), 0.0
    >>> row = windfarm.Farm([0, 400], [0, 0], diameter=80.0)
    >>> plant = windfarm.SteadyPlant(row, wake=windfarm.Wake("top hat", top_hat))
    >>> print(plant.speeds([1 / 3, 1 / 3]).round(2))
    [8.   5.63]
    """

    def __init__(
        self,
        name: str,
        deficit: Deficit,
        *,
        footprint: Footprint | None = None,
        steers: bool = False,
    ) -> None:
        if not callable(deficit) or not (footprint is None or callable(footprint)):
            raise InputError("A wake's deficit and footprint must be functions.")
        self.name, self.deficit, self.footprint, self.steers = name, deficit, footprint, steers
        if not is_built_in(deficit):
            self._check()
            DEFINED[name] = self

    def _check(self) -> None:
        if self.name.casefold() in BUILT_IN:
            raise InputError(f"{self.name!r} is the name of a built-in wake; choose another.")
        typical = Rotor(induction=0.25, yaw=0.0, turbulence=0.06, ambient=0.06)
        answer = self.deficit(typical, Place(behind=7.0, aside=0.0, radius=0.5, weight=1.0))
        if not (isinstance(answer, tuple) and len(answer) == 2 and np.isfinite(answer).all()):
            raise InputError(
                f"The deficit of the wake {self.name!r} must return two numbers, the deficit and "
                f"the added turbulence; it returned {answer!r:.60}."
            )

    def __repr__(self) -> str:
        return f"<Wake {self.name!r}>"


def is_built_in(function: Callable[..., object]) -> bool:
    """Whether a deficit or a footprint is one of the toolkit's kernels."""
    return getattr(function, "__module__", "").startswith("windfarm.")


@cache
def compiled(deficit: Deficit) -> Deficit:
    """The function for kernels. Squares would hide a negative deficit, so that becomes NaN."""
    if is_built_in(deficit):
        return deficit

    def as_floats(rotor: Rotor, place: Place) -> tuple[float, float]:
        try:
            loss, added = deficit(rotor, place)
            return float(loss), float(added)
        except (TypeError, ValueError, ArithmeticError):  # such as the root of a negative number
            return math.nan, math.nan

    def through_python(rotor: Rotor, place: Place) -> tuple[float, float]:
        with numba.objmode(loss="float64", added="float64"):
            loss, added = as_floats(rotor, place)
        return loss, added

    own: Deficit = deficit if is_jitted(deficit) else numba.njit(through_python)

    def checked(rotor: Rotor, place: Place) -> tuple[float, float]:
        loss, added = own(rotor, place)
        return (float(loss) if loss >= 0 else math.nan), float(added)

    return kernel(checked)
