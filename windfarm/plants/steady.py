"""A farm in steady wind with any wake model and its real turbines, as a plant."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, as_floats, as_number, per_agent
from dynsys.errors import InputError
from dynsys.evaluation.spec import SystemSpec
from windfarm.plants.base import SteadyFarmPlant, offline_turbines
from windfarm.plants.blocks import static_block
from windfarm.site.farm import Farm, require_farm, turbine_names
from windfarm.site.series import Moment, Schedule, require_wind_speed
from windfarm.site.turbine import AIR_DENSITY
from windfarm.wakes.flow import FlowWakes
from windfarm.wakes.model import ControlName
from windfarm.wakes.physics import TURBULENCE, checked_physics
from windfarm.wakes.wake import Wake


class SteadyPlant(SteadyFarmPlant):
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
    >>> import windfarm
    >>> farm = windfarm.load("horns-rev-1", turbine="v80")
    >>> windfarm.SteadyPlant(farm, wind_direction=270.0, wind_speed=8.0).greedy()
    <Policy: 80 turbines, 24.3041 MW>
    """

    wake: str | Wake
    control: ControlName
    turbulence: float
    wake_expansion: float | None
    air_density: float
    wakes: FlowWakes  # internal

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
        require_wind_speed(speed)
        stopped = offline_turbines(farm, offline)
        running = np.ones(farm.turbines)
        running[list(stopped)] = 0.0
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
        outages = np.full((2, self.farm.turbines), np.inf)
        outages[0, list(self.offline)] = -np.inf  # stopped since ever, and never restarted
        return static_block(self.wakes.physics, Schedule(self.wind, outages)).spec

    def __repr__(self) -> str:
        return (
            f"<SteadyPlant: {self.farm.name}, {turbine_names(self.farm)}, {self.wakes.name} wake, "
            f"{self.control}, {self.wind_speed:g} m/s from {self.wind_direction:g}°>"
        )

    def in_wind(
        self, wind_direction: float, wind_speed: float, offline: Iterable[str | int] = ()
    ) -> "SteadyPlant":
        """Return the same farm and models in another wind.

        Parameters
        ----------
        wind_direction, wind_speed : float
            Degrees and m/s.
        offline : iterable of str or int, optional
            The turbines that stand still then; by default none.
        """
        return SteadyPlant(
            self.farm,
            wind_direction=wind_direction,
            wind_speed=wind_speed,
            offline=offline,
            **self.wakes.arguments,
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

    def _checked(self, set_points: ArrayLike) -> Floats:
        values = per_agent(set_points, self.farm.turbines, "set_points")
        least, most = self.wakes.control.limits
        if (outside := (values < least) | (values > most)).any():
            raise InputError(
                f"A set-point of {self.control} lies between {least:g} and {most:g}, got "
                f"{values[outside][0]:g}."
            )
        return values


def in_moment(like: SteadyPlant, moment: Moment) -> SteadyPlant:
    """The farm and models of ``like`` under the conditions of one time."""
    arguments = like.wakes.arguments.copy()
    if moment.turbulence is not None:
        arguments["turbulence"] = moment.turbulence
    return SteadyPlant(
        like.farm,
        wind_direction=moment.wind_direction,
        wind_speed=moment.wind_speed,
        offline=moment.offline,
        **arguments,
    )
