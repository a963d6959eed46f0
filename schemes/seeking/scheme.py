"""What every seeking scheme has: its settings, its bounds, and the reading of a run."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from dynsys.arguments import Floats, as_bounds, listing
from dynsys.errors import InputError, warn
from dynsys.simulation.trajectory import Trajectory
from schemes.consensus.messages import Topology
from schemes.dithers.base import Dither, span
from schemes.seeking.assessment import Assessment

#: The value of a constructor's argument; its name decides the type.
Setting: TypeAlias = Any
Bounds = tuple[ArrayLike | None, ArrayLike | None] | None

#: The default accuracy, in percent of a parameter's range.
ACCURACY_PERCENT = 1


class UpdateLaw(NamedTuple):
    """Every `Seeker` holds one as ``law``. The arrays have the shape of θ."""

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


def require_goal(maximize: object) -> None:
    """Refuse a word for ``maximize``, since even "False" would count as true."""
    if isinstance(maximize, str):
        raise InputError(f"maximize must be True or False, got {maximize!r:.60}.")


def changed_settings(
    settings: Mapping[str, Setting], changes: Mapping[str, Setting]
) -> dict[str, Setting]:
    """The arguments for a scheme's ``replace``."""
    if unknown := set(changes) - set(settings):
        raise InputError(
            f"There is no setting {listing(unknown)}; choose from {listing(settings, most=20)}."
        )
    return {**settings, **changes}


class Scheme:
    """The base of `Seeker` and `LocalDSPA`. ``print(scheme)`` lists every setting."""

    #: A float for a type checker, since `tune` always sets it.
    settling_time: float | Setting
    _settings: dict[str, Setting]

    @property
    def settings(self) -> Mapping[str, Setting]:
        """The arguments that build this scheme, read-only."""
        return MappingProxyType(self._settings)

    def replace(self, **changes: object) -> Self:
        """Return the same scheme with other values for some settings.

        Parameters
        ----------
        **changes
            Any of `settings`.
        """
        return type(self)(**changed_settings(self.settings, changes))

    def assess(self, result: Trajectory, *, accuracy: ArrayLike | None = None) -> Assessment:
        """Judge from a run alone whether θ has settled."""
        raise NotImplementedError

    def set_point(self, result: Trajectory) -> Floats:
        """Return θ averaged over the last base period of a run, which removes its ripple.

        It warns if `assess` finds that the run has not settled.

        Parameters
        ----------
        result : Trajectory
            A run of this scheme.
        """
        assessment = self.assess(result)
        if not assessment.settled:
            warn(str(assessment), RuntimeWarning)
        return assessment.set_point

    def __str__(self) -> str:
        def shown(value: object) -> str:
            if isinstance(value, tuple):
                return f"({span(value[0])}, {span(value[1])})"
            if isinstance(value, np.ndarray | list | float):
                return span(value)
            if isinstance(value, sparse.csr_array):
                return f"{value.nnz:,} entries in shape {value.shape}"
            return " ".join(repr(value).split())

        rows = [f"  {name:<15} {shown(value)}" for name, value in self.settings.items()]
        return "\n".join([type(self).__name__, *rows])
