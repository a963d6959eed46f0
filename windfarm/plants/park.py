"""The thesis's plant: ideal rotors and Park's wake, on kernels of its own."""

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
from windfarm.plants.base import Policy, SteadyFarmPlant, offline_turbines
from windfarm.plants.steady import SteadyPlant
from windfarm.site.farm import Farm, require_farm
from windfarm.site.series import require_wind_speed
from windfarm.site.turbine import AIR_DENSITY
from windfarm.wakes import park_kernels
from windfarm.wakes.model import INDUCTION, Bounds
from windfarm.wakes.park import WAKE_EXPANSION, ParkWakes, couple
from windfarm.wakes.park_kernels import Indices

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from dynsys import Network


@kernel(fastmath=park_kernels.CONTRACT, borrows=True)
def _output(
    u: Floats, starts: Indices, sources: Indices, weights: Floats, free: Floats, z: Floats
) -> None:
    park_kernels.power(u, starts, sources, weights, free, z)


class ParkPlant(SteadyFarmPlant):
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
    >>> import windfarm
    >>> farm = windfarm.load("thesis-4x3")
    >>> plant = windfarm.ParkPlant(farm, wind_direction=270.0, wind_speed=8.0)
    >>> plant.greedy(), plant.optimal()
    (<Policy: 12 turbines, 5.6511 MW>, <Policy: 12 turbines, 6.6198 MW>)
    """

    wake_expansion: float
    air_density: float
    wakes: ParkWakes  # internal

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
        require_wind_speed(speed)
        expansion = as_number(wake_expansion, "wake_expansion", sign="non-negative")
        density = as_number(air_density, "air_density", sign="positive")
        coupling = couple(farm.spec, direction, expansion)
        swept = 0.5 * density * farm.spec.area
        stopped = offline_turbines(farm, offline)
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
            wakes=ParkWakes(farm.spec, direction, speed, expansion, density, coupling, swept, free),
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

    def in_wind(
        self, wind_direction: float, wind_speed: float, offline: Iterable[str | int] = ()
    ) -> "ParkPlant":
        """Return the same farm and models in another wind.

        Parameters
        ----------
        wind_direction, wind_speed : float
            Degrees and m/s.
        offline : iterable of str or int, optional
            The turbines that stand still then; by default none.
        """
        return ParkPlant(
            self.farm,
            wind_direction=wind_direction,
            wind_speed=wind_speed,
            offline=offline,
            **self.wakes.arguments,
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
        if not park_kernels.power_of_rows(a.ravel(), *wakes.coupling, wakes.free, out.ravel()):
            no_fractions = a[~(np.abs(a) <= 1)]
            self._checked(no_fractions[0])  # raises
        return out

    def _power_by_direction(self, a: Floats, directions: Floats) -> Floats:
        if a.ndim > 1 and directions.ndim and a.shape[:-1] != directions.shape:
            raise InputError(
                f"induction of shape {a.shape} needs one row, or one for each of the directions, "
                f"of shape {directions.shape}."
            )
        self._checked(np.abs(a).max(initial=0.0))
        return self.wakes.power_by_direction(a, directions)

    def __call__(self, induction: ArrayLike) -> Floats:
        return self.power(induction)

    # The methods below differ from the base's only in the released names and defaults of arguments.

    def speeds(self, induction: ArrayLike, points: ArrayLike | None = None) -> Floats:
        """Return the wind speed in m/s that each rotor sees, or that at other points.

        Parameters
        ----------
        induction : float or array_like, shape (turbines,)
            Axial induction factors.
        points : array_like, shape (n, 2), optional
            Places east and north, in the farm's coordinates.
        """
        return super().speeds(induction, points)

    def gradient(self, induction: ArrayLike) -> Floats:
        """Return the derivative of the farm's total power by each induction factor, in watts.

        Parameters
        ----------
        induction : float or array_like, shape (turbines,)
            Axial induction factors.
        """
        return super().gradient(induction)

    def optimal(self, *, bounds: Bounds | None = INDUCTION.bounds) -> Policy:
        """Return the policy that makes the most for the farm, found with the model's gradient.

        Parameters
        ----------
        bounds : (lower, upper), optional
            The range of induction, for all turbines or for each.
        """
        return super().optimal(bounds=bounds)

    def plot(
        self,
        induction: ArrayLike | None = INDUCTION.greedy,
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
        return super().plot(induction, network=network, ax=ax)

    def _checked(self, set_points: ArrayLike) -> Floats:
        """One induction factor per turbine, and zero where it is offline."""
        a = per_agent(set_points, self.farm.turbines, "induction")
        if (largest := np.abs(a).max()) > 1:
            raise InputError(f"An induction factor is a fraction such as 1/3, got {largest:g}.")
        a[list(self.offline)] = 0.0
        return a


def unlimited_park_plant(plant: SteadyPlant) -> ParkPlant | None:
    """The thesis's plant, which is faster, if it differs only by the turbines' limits."""
    if plant.wake != "park" or plant.farm.turbine is not None:
        return None
    assert plant.wake_expansion is not None
    return ParkPlant(
        plant.farm,
        wind_direction=plant.wind_direction,
        wind_speed=plant.wind_speed,
        offline=plant.offline,
        wake_expansion=plant.wake_expansion,
        air_density=plant.air_density,
    )


def equivalent_park_plant(plant: SteadyPlant) -> ParkPlant | None:
    """The same, but only if the limits change the power of neither policy beyond rounding."""
    park = unlimited_park_plant(plant)
    if park is None:
        return None
    for policy in (park.greedy(), park.optimal()):
        if not np.allclose(plant.power(policy.set_points), policy.power, rtol=1e-9, atol=0.0):
            return None
    return park
