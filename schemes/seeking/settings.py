"""What the continuous and the sampled D-SPA share: checked settings, printed and replaced."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dynsys.arguments import Floats, as_bounds, as_floats, as_number, frozen, listing, per_entry
from dynsys.blocks.system import System
from dynsys.errors import InputError
from dynsys.simulation.trajectory import Trajectory
from schemes.consensus.coupling import Topology, whole_network
from schemes.dithers.base import Dither, span
from schemes.seeking import parts

Bounds = tuple[ArrayLike | None, ArrayLike | None] | None


class Seeker:
    """The base of the D-SPA schemes. ``print(scheme)`` lists every setting.

    Attributes
    ----------
    network : Network, Switching or None
        As given.
    dither : Dither
        As given.
    theta0, gain : ndarray
        One entry for each parameter.
    maximize : bool
        As given.
    settling_time : float or None
        How long to run, as given or as `tune` estimated it.
    """

    _settings: dict[str, Any]

    def _settle(
        self,
        network: Topology | None,
        dither: Dither,
        theta0: ArrayLike,
        gain: ArrayLike,
        bounds: Bounds,
        maximize: bool,
        settling_time: float | None,
        **more: Any,
    ) -> None:
        if not isinstance(dither, Dither):
            raise InputError(
                f"dither must be schemes.Sinusoids, SquareWaves or RandomSigns, got {dither!r:.60}."
            )
        self.network, self.dither, self.maximize = network, dither, bool(maximize)
        self._agents = 1 if network is None else whole_network(network).agents
        shape = _parameter_shape(network, self._agents, dither, theta0)
        self.theta0 = frozen(per_entry(theta0, shape, "theta0"))
        self.gain = frozen(per_entry(gain, shape, "gain", sign="non-negative"))
        self._bounds = checked_bounds(bounds, self.theta0)
        lower, upper = self._bounds
        peak = dither.amplitude.reshape(shape)
        if (tight := upper - lower < 2 * peak).any():
            raise InputError(
                f"A dither of amplitude {peak[tight][0]:g} does not fit between the bounds "
                f"{lower[tight][0]:g} and {upper[tight][0]:g}. Use a smaller one."
            )
        #: θ keeps one amplitude from the bounds, so that the plant gets the whole dither.
        self._room = lower + peak, upper - peak
        self._signed_gain = self.gain if self.maximize else -self.gain
        self.settling_time = settling_time and as_number(
            settling_time, "settling_time", sign="positive"
        )
        self._settings = {
            "network": network,
            "dither": dither,
            "theta0": self.theta0,
            "bounds": None if bounds is None else (frozen(lower), frozen(upper)),
            "maximize": self.maximize,
            "gain": self.gain,
            **more,
            "settling_time": self.settling_time,
        }

    def _adaptation(self) -> list[System]:
        """The stages from ``_product`` to ``theta``."""
        return [parts.integrator(self, "_product")]

    def _heard(self, frequencies: Floats, measured: NDArray[Any]) -> NDArray[Any]:
        """What the agents demodulate, from phasors of shape (agents, frequencies)."""
        raise NotImplementedError

    @property
    def settings(self) -> Mapping[str, Any]:
        """The arguments that build this scheme, read-only."""
        return MappingProxyType(self._settings)

    def replace(self, **changes: Any) -> Self:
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

    def set_point(self, result: Trajectory) -> Floats:
        """Return θ averaged over the last base period of a run, which removes its ripple.

        Parameters
        ----------
        result : Trajectory
            A run of this scheme.
        """
        last = result.t > result.t[-1] - self.dither.period * (1 - 1e-9)
        mean: Floats = result["theta"][last].mean(axis=0)
        return mean

    def __str__(self) -> str:
        def shown(value: Any) -> str:
            if isinstance(value, tuple):
                return f"({span(value[0])}, {span(value[1])})"
            if isinstance(value, np.ndarray | list | float):
                return span(value)
            return " ".join(repr(value).split())

        rows = [f"  {name:<15} {shown(value)}" for name, value in self._settings.items()]
        return "\n".join([type(self).__name__, *rows])


def checked_bounds(bounds: Bounds, theta0: Floats) -> tuple[Floats, Floats]:
    """The bounds of every parameter, with the start between them."""
    lower, upper = as_bounds(bounds, theta0.shape)
    if (outside := (theta0 < lower) | (theta0 > upper)).any():
        raise InputError(
            f"theta0 is {theta0[outside][0]:g}, outside its bounds {lower[outside][0]:g} to "
            f"{upper[outside][0]:g}."
        )
    return lower, upper


def _parameter_shape(network: Any, agents: int, dither: Dither, theta0: Any) -> tuple[int, ...]:
    shape, size = dither.amplitude.shape, dither.amplitude.size
    if (given := as_floats(theta0, "theta0")).ndim == 2 and given.size == size:
        shape = given.shape
    if network is not None and (shape[0] != agents or len(shape) > 2) and agents > 1:
        raise InputError(
            f"The dither has shape {shape}, but the network has {agents} agents. Give it a signal "
            f"for each: shape ({agents},), or ({agents}, k) for k parameters per agent."
        )
    return shape
