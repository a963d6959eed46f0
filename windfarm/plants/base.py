"""What the plants whose wakes follow at once have in common, whatever their wake model."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from dynsys.arguments import Floats
from dynsys.blocks.block import Block
from windfarm.site.farm import Farm, links_of
from windfarm.site.series import WindSeries
from windfarm.wakes.model import Bounds, WakeModel
from windfarm.wakes.optimum import optimal_set_points
from windfarm.wakes.wake_map import checked_points, draw_wakes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from dynsys import Network


@dataclass(frozen=True, eq=False, repr=False)
class Policy:
    """A set-point for every turbine, and the power that it gives.

    Parameters
    ----------
    induction : ndarray, shape (turbines,)
        The set-points: axial induction factors, or yaw angles under yaw control. Zero for a
        turbine that is offline.
    power : ndarray, shape (turbines,)
        Watts.
    """

    induction: Floats
    power: Floats

    @property
    def set_points(self) -> Floats:
        """``induction``, under a name that suits either control."""
        return self.induction

    @property
    def total(self) -> float:
        """The farm's power in watts."""
        return float(self.power.sum())

    def __repr__(self) -> str:
        return f"<Policy: {self.power.size} turbines, {self.total / 1e6:.4f} MW>"


class FarmPlant(Block, ABC):
    """From set-points ``u`` to powers ``z``, as the steady plant of each moment gives them."""

    farm: Farm
    wind: WindSeries

    @abstractmethod
    def at(self, time: float) -> "SteadyFarmPlant":
        """Return the steady plant of one moment."""


class SteadyFarmPlant(FarmPlant):
    """The base of `ParkPlant` and `SteadyPlant`. It asks their `WakeModel`."""

    wind_direction: float
    wind_speed: float
    offline: tuple[int, ...]
    wakes: WakeModel  # internal

    @cached_property
    def wind(self) -> WindSeries:  # type: ignore[override]
        """The wind, as a series of one row."""
        return WindSeries([0.0], self.wind_direction, self.wind_speed)

    def at(self, time: float) -> "SteadyFarmPlant":
        """Return this plant, which is the same at every moment.

        Parameters
        ----------
        time : float
            Seconds.
        """
        return self

    @abstractmethod
    def in_wind(
        self, wind_direction: float, wind_speed: float, offline: Iterable[str | int] = ()
    ) -> "SteadyFarmPlant":
        """Return the same farm and models in another wind."""

    @abstractmethod
    def power(self, set_points: ArrayLike, /) -> Floats:
        """Return the power of each turbine in watts."""

    @abstractmethod
    def _checked(self, set_points: ArrayLike) -> Floats:
        """One set-point for each turbine, as the wake model takes them."""

    def speeds(self, set_points: ArrayLike, points: ArrayLike | None = None) -> Floats:
        """Return the wind speed in m/s that each rotor sees, or that at other points.

        Parameters
        ----------
        set_points : float or array_like, shape (turbines,)
            Inductions or yaws.
        points : array_like, shape (n, 2), optional
            Places east and north, in the farm's coordinates.
        """
        return self.wakes.speeds(self._checked(set_points), checked_points(points))

    def gradient(self, set_points: ArrayLike) -> Floats:
        """Return the derivative of the farm's total power by each set-point, in watts.

        Parameters
        ----------
        set_points : float or array_like, shape (turbines,)
            Inductions or yaws.
        """
        return self.wakes.total_and_gradient(self._checked(set_points))[1]

    def greedy(self) -> Policy:
        """Return the policy in which each turbine makes the most for itself."""
        return self._policy(self.wakes.control.greedy)

    def optimal(self, *, bounds: Bounds | None = None) -> Policy:
        """Return the best policy that local searches from several starts find with the model.

        Parameters
        ----------
        bounds : (lower, upper), optional
            The range of the set-points, for all turbines or for each. By default ±25° of yaw, or
            an induction from 0.1 to that of the thrust curve; to 0.5 for ideal rotors.
        """
        return self._policy(optimal_set_points(self.wakes, bounds))

    def plot(
        self,
        set_points: ArrayLike | None = None,
        *,
        network: "Network | None" = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the wake map, and return the axes.

        Parameters
        ----------
        set_points : float or array_like, optional
            By default the greedy ones.
        network : Network, optional
            Communication links to draw.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.
        """
        links = None if network is None else links_of(self.farm, network)
        chosen = self.wakes.control.greedy if set_points is None else set_points
        return draw_wakes(self.wakes, self._checked(chosen), links, ax)

    def _policy(self, set_points: ArrayLike) -> Policy:
        checked = self._checked(set_points) * self.wakes.running
        return Policy(checked, self.power(checked))


def offline_turbines(farm: Farm, offline: Iterable[str | int]) -> tuple[int, ...]:
    """The positions of the turbines that a user names, of which there may be just one."""
    if isinstance(offline, str | int):
        return (farm.index(offline),)
    return tuple(map(farm.index, offline))
