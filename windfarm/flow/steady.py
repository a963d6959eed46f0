"""A farm in steady wind with any wake model and its real turbines, as a plant."""

from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, as_floats, as_number, per_agent
from dynsys.blocks.block import Block
from dynsys.errors import InputError
from dynsys.evaluation.spec import SystemSpec
from windfarm.flow.blocks import static_block
from windfarm.flow.model import FlowWakes
from windfarm.flow.optimum import best_set_points
from windfarm.flow.physics import TURBULENCE, ControlName, checked_physics
from windfarm.flow.wake import Wake
from windfarm.layouts.farm import Farm, links_of, require_farm, turbine_names
from windfarm.turbines.turbine import AIR_DENSITY
from windfarm.wakes.model import Bounds
from windfarm.wakes.policies import Policy
from windfarm.wakes.wake_map import checked_points, draw_wakes
from windfarm.wind.schedule import Schedule, checked_schedule
from windfarm.wind.series import WindSeries

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from dynsys import Network


class SteadyPlant(Block):
    """From each turbine's set-point ``u`` to its power ``z`` in watts, once all has settled.

    Unlike `ParkPlant` it has the farm's power and thrust curves, if any, and keeps to cut-in,
    cut-out and rated power. All rotors are at one height, in wind without shear. Each argument is
    kept as an attribute.

    Parameters
    ----------
    farm, wind_direction, wind_speed, offline, air_density
        As for `ParkPlant`.
    wake : {"park", "gaussian"} or Wake, optional
        By default Park's for induction, and the Gaussian for yaw.
    control : {"induction", "yaw"}, optional
        What ``u`` is: the axial induction, which a real turbine takes as an upper limit; or the
        yaw in degrees, counter-clockwise from above, as in FLORIS. A positive yaw steers the wake
        to the right, looking downwind.
    turbulence : float, optional
        The turbulence intensity of the free wind, by which Gaussian wakes grow.
    wake_expansion : float, optional
        For the Park wake alone; by default 0.04.

    Examples
    --------
    >>> SteadyPlant(windfarm.load("horns-rev-1", turbine="v80")).greedy()
    <Policy: 80 turbines, 24.3041 MW>
    """

    farm: Farm
    wind_direction: float
    wind_speed: float
    offline: tuple[int, ...]
    wake: str | Wake
    control: ControlName
    turbulence: float
    wake_expansion: float | None
    air_density: float
    wakes: FlowWakes  # internal: the `WakeModel` that studies use

    def __init__(
        self,
        farm: Farm,
        *,
        wind_direction: float = 270.0,
        wind_speed: float = 8.0,
        wake: str | Wake | None = None,
        control: ControlName = "induction",
        turbulence: float = TURBULENCE,
        offline: Iterable[str | int] = (),
        wake_expansion: float | None = None,
        air_density: float = AIR_DENSITY,
    ) -> None:
        spec = require_farm(farm).spec
        physics = checked_physics(spec, wake, control, turbulence, wake_expansion, air_density)
        direction = as_number(wind_direction, "wind_direction") % 360.0
        speed = as_number(wind_speed, "wind_speed", sign="non-negative")
        wind = WindSeries([0.0], direction, speed)
        schedule = checked_schedule(wind, None, farm.index, farm.turbines)
        stopped = tuple(map(farm.index, [offline] if isinstance(offline, str | int) else offline))
        schedule.outages[0, list(stopped)] = -np.inf
        running = (schedule.outages[0] > 0).astype(np.float64)
        self._schedule: Schedule = schedule
        vars(self).update(
            physics.arguments,
            name="wind farm",
            farm=farm,
            wind_direction=direction,
            wind_speed=speed,
            offline=stopped,
            wakes=FlowWakes(physics, spec, physics.control, direction, speed, running),
        )

    @cached_property
    def spec(self) -> SystemSpec:  # type: ignore[override]
        """Internal. Built on first use."""
        return static_block(self.wakes.physics, self._schedule).spec

    def __repr__(self) -> str:
        return (
            f"<SteadyPlant: {self.farm.name}, {turbine_names(self.farm)}, {self.wakes.name} wake, "
            f"{self.control}, {self.wind_speed:g} m/s from {self.wind_direction:g}°>"
        )

    def power(self, set_points: ArrayLike) -> Floats:
        """Return the power of each turbine in watts.

        Parameters
        ----------
        set_points : float or array_like, shape (..., turbines)
            One for all, one per turbine, or rows of those.
        """
        given = as_floats(set_points, "set_points")
        if given.ndim < 2:
            return self.wakes.power(self._checked(given))
        rows = [self.power(row) for row in given]
        return np.array(rows).reshape(*given.shape[:-1], self.farm.turbines)

    def __call__(self, set_points: ArrayLike) -> Floats:
        return self.power(set_points)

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
        return self._policy(best_set_points(self.wakes, bounds))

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
        network, ax : optional
            As for `ParkPlant.plot`.
        """
        links = None if network is None else links_of(self.farm, network)
        chosen = self.wakes.control.greedy if set_points is None else set_points
        return draw_wakes(self.wakes, self._checked(chosen), links, ax)

    def _policy(self, set_points: ArrayLike) -> Policy:
        checked = self._checked(set_points) * self.wakes.running
        return Policy(checked, self.wakes.power(checked))

    def _checked(self, set_points: ArrayLike) -> Floats:
        values = per_agent(set_points, self.farm.turbines, "set_points")
        least, most = self.wakes.control.limits
        if (outside := (values < least) | (values > most)).any():
            raise InputError(
                f"A set-point of {self.control} lies between {least:g} and {most:g}, got "
                f"{values[outside][0]:g}."
            )
        return values
