"""What every seeking scheme offers: its settings, and the reading of a run."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from dynsys.arguments import Floats, listing
from dynsys.errors import InputError, warn
from dynsys.simulation.trajectory import Trajectory
from schemes.dithers.base import span
from schemes.seeking.assessment import Assessment

#: The value of a constructor's argument; its name decides the type.
Setting: TypeAlias = Any


class Scheme:
    """``print(scheme)`` lists every setting."""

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
        if unknown := set(changes) - set(self._settings):
            raise InputError(
                f"There is no setting {listing(unknown)}; "
                f"choose from {listing(self._settings, most=20)}."
            )
        return type(self)(**{**self._settings, **changes})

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

        rows = [f"  {name:<15} {shown(value)}" for name, value in self._settings.items()]
        return "\n".join([type(self).__name__, *rows])
