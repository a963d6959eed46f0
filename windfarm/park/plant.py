"""A farm in steady wind, as a plant."""

from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, as_floats, as_number, per_agent
from dynsys.blocks.block import Block
from dynsys.errors import InputError, warn
from dynsys.evaluation.spec import SystemSpec
from dynsys.jit.kernels import kernel
from windfarm.layouts.farm import Farm, links_of, require_farm
from windfarm.park import kernels
from windfarm.park.kernels import Indices
from windfarm.park.model import ParkWakes, couple
from windfarm.turbines.turbine import AIR_DENSITY
from windfarm.wakes.model import INDUCTION, Bounds
from windfarm.wakes.policies import Policy, optimal_set_points
from windfarm.wakes.wake_map import checked_points, draw_wakes
from windfarm.wind.schedule import MAX_SPEED

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from dynsys import Network

WAKE_EXPANSION = 0.04


@kernel(fastmath=kernels.CONTRACT, borrows=True)
def _output(
    u: Floats, starts: Indices, sources: Indices, weights: Floats, free: Floats, z: Floats
) -> None:
    kernels.power(u, starts, sources, weights, free, z)


class ParkPlant(Block):
    """The Park wake model: from each turbine's axial induction ``u`` to its power ``z``, in watts.

    ::

        V_j = V∞ (1 − 2 sqrt(Σ_i (a_i (D_i / (D_i + 2 k x_ij))² overlap_ij / A_j)²))
        P_j = ½ ρ A_j · 4 a_j (1 − a_j)² · V_j³

    The sum is over the turbines upstream of j, at distances x_ij, and no speed goes below zero.
    The model is static, and has ideal rotors at one height, with no rated power. Source: J. Xu,
    *Augmented Distributed Optimization for Networked Systems*, 2016, section 4.5.1.

    Parameters
    ----------
    farm : Farm
        The layout.
    wind_direction : float, optional
        Degrees clockwise from north that the wind comes from.
    wind_speed : float, optional
        The free wind speed V∞, in m/s.
    offline : iterable of str or int, optional
        Names or indices of turbines that make no power and no wake.
    wake_expansion : float, optional
        The growth k of a wake's radius per metre: 0.04 offshore, about 0.075 on land.
    air_density : float, optional
        ρ, in kg/m³.

    Examples
    --------
    >>> plant = ParkPlant(windfarm.load("thesis-4x3"), wind_direction=270.0, wind_speed=8.0)
    >>> plant.greedy(), plant.optimal()
    (<Policy: 12 turbines, 5.6511 MW>, <Policy: 12 turbines, 6.6198 MW>)
    """

    farm: Farm
    wind_direction: float
    wind_speed: float
    offline: tuple[int, ...]
    wake_expansion: float
    air_density: float
    wakes: ParkWakes  # internal: the `WakeModel` that studies use

    def __init__(
        self,
        farm: Farm,
        *,
        wind_direction: float = 270.0,
        wind_speed: float = 8.0,
        offline: Iterable[str | int] = (),
        wake_expansion: float = WAKE_EXPANSION,
        air_density: float = AIR_DENSITY,
    ) -> None:
        farm = require_farm(farm)
        if farm.turbine is not None:
            warn(
                "ParkPlant has ideal rotors, and leaves out this farm's power and thrust curves. "
                "windfarm.SteadyPlant uses them.",
                UserWarning,
            )
        if (degrees := as_floats(wind_direction, "wind_direction")).ndim:
            raise InputError(
                "A plant has one wind_direction. For the power at several, call "
                "plant.power(induction, wind_direction=directions)."
            )
        direction = float(degrees) % 360.0
        speed = as_number(wind_speed, "wind_speed", sign="non-negative")
        if speed > MAX_SPEED:
            raise InputError(f"wind_speed must be in m/s, at most {MAX_SPEED:g}; got {speed:g}.")
        expansion = as_number(wake_expansion, "wake_expansion", sign="non-negative")
        density = as_number(air_density, "air_density", sign="positive")
        coupling, swept = couple(farm.spec, direction, expansion), 0.5 * density * farm.spec.area
        stopped = tuple(map(farm.index, [offline] if isinstance(offline, str | int) else offline))
        if stopped:
            swept[list(stopped)] = 0.0
            coupling.weights[np.isin(coupling.sources, stopped)] = 0.0
        free = swept * speed**3
        vars(self).update(  # at once, which is faster than checking each for immutability
            name="wind farm",
            farm=farm,
            wind_direction=direction,
            wind_speed=speed,
            offline=stopped,
            wake_expansion=expansion,
            air_density=density,
            wakes=ParkWakes(farm.spec, direction, speed, expansion, coupling, swept, free),
        )

    @cached_property
    def spec(self) -> SystemSpec:  # type: ignore[override]
        """Internal. Built on first use, since that costs ten times what the wakes do."""
        return Block(
            self.name,
            inputs={"u": self.farm.turbines},
            outputs={"z": self.farm.turbines},
            parameters={**self.wakes.coupling._asdict(), "free": self.wakes.free},
            output=_output,
            sparsity={("z", "u"): self.wakes.influence()},
        ).spec

    def __repr__(self) -> str:
        offline = f", {len(set(self.offline))} offline" if self.offline else ""
        return (
            f"<ParkPlant: {self.farm.name}, {self.farm.turbines} turbines{offline}, "
            f"{self.wind_speed:g} m/s from {self.wind_direction:g}°>"
        )

    def power(self, induction: ArrayLike, *, wind_direction: ArrayLike | None = None) -> Floats:
        """Return the power of each turbine in watts.

        Parameters
        ----------
        induction : float or array_like, shape (..., turbines)
            Axial induction factors: one for all, one per turbine, or rows of those.
        wind_direction : float or array_like, optional
            Other directions than the plant's, in degrees. The result has a row for each, and so
            may ``induction``. That is far faster than a plant for each direction.
        """
        try:
            a: Floats = np.asarray(induction).astype(np.float64, order="C", casting="same_kind")
        except (TypeError, ValueError):
            a = as_floats(induction, "induction")
        wakes, turbines = self.wakes, self.farm.turbines
        if a.shape[-1:] != (turbines,):
            a = per_agent(a, turbines, "induction")
        if wind_direction is not None:
            return self._power_by_direction(a, as_floats(wind_direction, "wind_direction"))
        out = np.empty(a.shape)
        if not kernels.power_of_rows(a.ravel(), *wakes.coupling, wakes.free, out.ravel()):
            self._checked(a.ravel()[np.argmin(np.abs(a.ravel()) <= 1)])
        return out

    def _power_by_direction(self, a: Floats, directions: Floats) -> Floats:
        if a.ndim > 1 and directions.ndim and a.shape[:-1] != directions.shape:
            raise InputError(
                f"induction of shape {a.shape} needs one row, or one for each of the directions, "
                f"of shape {directions.shape}."
            )
        self._checked(np.abs(a).max(initial=0.0))
        a, angles = np.broadcast_arrays(a, np.radians(directions[..., None] % 360.0))
        order, farm = np.argsort(angles[..., 0], axis=None), self.farm.spec
        rows = a.reshape(-1, self.farm.turbines)[order] * (self.wakes.swept > 0)
        squares, increasing = np.zeros(rows.shape), angles[..., 0].ravel()[order]
        geometry = np.ascontiguousarray(farm.offsets), farm.radius, self.wake_expansion
        kernels.add_wake_squares(*geometry, increasing, rows, squares)
        v, power = np.maximum(1 - 2 * np.sqrt(squares), 0.0), np.empty(rows.shape)
        power[order] = self.wakes.free * 4 * rows * (1 - rows) ** 2 * v * v * v
        return power.reshape(a.shape)

    def __call__(self, induction: ArrayLike) -> Floats:
        return self.power(induction)

    def speeds(self, induction: ArrayLike, points: ArrayLike | None = None) -> Floats:
        """Return the wind speed in m/s that each rotor sees, or that at other points.

        Parameters
        ----------
        induction : float or array_like, shape (turbines,)
            Axial induction factors.
        points : array_like, shape (n, 2), optional
            Places east and north, in the farm's coordinates.
        """
        return self.wakes.speeds(self._checked(induction), checked_points(points))

    def gradient(self, induction: ArrayLike) -> Floats:
        """Return the derivative of the farm's total power by each induction factor, in watts.

        Parameters
        ----------
        induction : float or array_like, shape (turbines,)
            Axial induction factors.
        """
        return self.wakes.total_and_gradient(self._checked(induction), self.wakes.free)[1]

    def greedy(self) -> Policy:
        """Return the policy in which each turbine makes the most for itself: induction 1/3."""
        return self._policy(INDUCTION.greedy)

    def optimal(self, *, bounds: Bounds | None = INDUCTION.bounds) -> Policy:
        """Return the policy that makes the most for the farm, found with the model's gradient.

        Parameters
        ----------
        bounds : (lower, upper), optional
            The range of induction, for all turbines or for each.
        """
        return self._policy(optimal_set_points(self.wakes, bounds))

    def plot(
        self,
        induction: ArrayLike = INDUCTION.greedy,
        *,
        network: "Network | None" = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the wake map, and return the axes.

        Parameters
        ----------
        induction : float or array_like, optional
            Axial induction factors; by default the greedy ones.
        network : Network, optional
            Communication links to draw.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.
        """
        links = None if network is None else links_of(self.farm, network)
        return draw_wakes(self.wakes, self._checked(induction), links, ax)

    def _policy(self, induction: ArrayLike) -> Policy:
        a = self._checked(induction)
        return Policy(a, self.power(a))

    def _checked(self, induction: ArrayLike) -> Floats:
        """One induction factor per turbine, and zero where it is offline."""
        a = per_agent(induction, self.farm.turbines, "induction")
        if (largest := np.abs(a).max()) > 1:
            raise InputError(f"An induction factor is a fraction such as 1/3, got {largest:g}.")
        a[list(self.offline)] = 0.0
        return a
