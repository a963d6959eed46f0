"""A farm in time, as a plant."""

import math
from typing import TypedDict

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, Seed, as_number
from dynsys.blocks.block import Block
from dynsys.errors import InputError
from dynsys.jit.draws import as_key
from windfarm.plants import motion
from windfarm.plants.blocks import flow_and_conditions
from windfarm.plants.steady import SteadyPlant
from windfarm.site.farm import Farm, require_farm, turbine_names
from windfarm.site.series import Schedule, Trips, WindSeries, checked_schedule
from windfarm.site.turbine import AIR_DENSITY
from windfarm.wakes.model import ControlName
from windfarm.wakes.pairs import DISTANCE
from windfarm.wakes.physics import TURBULENCE
from windfarm.wakes.solver import ROWS, SHED_VALUES
from windfarm.wakes.wake import Wake

YAW_RATE = 0.3  # degrees a second, as for the NREL 5 MW reference turbine
_MAX_REMEMBERED = 250_000_000  # numbers, which take 2 GB
_SPARE_SLOTS = 3  # beyond the longest travel: the present tick, and one on either side of that time


class Dynamics(TypedDict):
    """What a dynamic plant adds to the steady one."""

    gusts: bool
    lag: float
    period: float
    seed: int


class DynamicPlant(Block):
    """A farm whose wakes travel, in gusts: from set-points ``u`` to powers ``z`` in watts.

    A turbine meets what another did x/V∞ seconds earlier. The actuators follow ``u`` with a lag,
    and yaw turns at no more than 0.3°/s. A run starts from the steady flow of its first command.
    It also records each turbine's ``speed``, its actuator's ``setting`` and the ``travel`` of that
    so far, and its ``energy`` in joules.

    It leaves out loads, wake meandering, shear, rotor inertia and gusts that travel. A change in
    the wind reaches the whole farm at once, and the nacelles follow its direction at once.

    Parameters
    ----------
    farm, wind_direction, wind_speed, wake, control, wake_expansion, air_density
        As for `SteadyPlant`. The actuators saturate at inductions of 0 and 1, and at ±60°.
    turbulence : float, optional
        The turbulence intensity: the gusts' deviation over the speed, and how fast Gaussian wakes
        grow.
    gusts : bool, optional
        Whether each turbine has gusts of its own, with a correlation time of 30 s.
    lag : float, optional
        The actuators' time constant in seconds.
    seed : int or numpy.random.Generator, optional
        The gusts depend on this and the time alone, so two controllers can meet the same wind.
    wind : WindSeries, optional
        In place of ``wind_direction`` and ``wind_speed``.
    trips : mapping, optional
        For a turbine's name or index, the time in seconds at which it stops, or the times
        ``(stop, restart)``.
    period : float, optional
        The plant is sampled: it reads ``u`` and updates ``z`` every so many seconds.

    Attributes
    ----------
    farm, wind
        As given.
    """

    def __init__(
        self,
        farm: Farm,
        *,
        wind_direction: float | None = None,
        wind_speed: float | None = None,
        wake: str | Wake | None = None,
        control: ControlName = "induction",
        turbulence: float = TURBULENCE,
        gusts: bool = True,
        lag: float = 5.0,
        seed: Seed = 0,
        wind: WindSeries | None = None,
        trips: Trips | None = None,
        period: float = 1.0,
        wake_expansion: float | None = None,
        air_density: float = AIR_DENSITY,
    ) -> None:
        self.farm, self.wind = require_farm(farm), _wind(wind, wind_direction, wind_speed)
        self.schedule: Schedule = checked_schedule(self.wind, trips, farm)
        self._like = SteadyPlant(
            farm,
            wake=wake,
            control=control,
            turbulence=turbulence,
            wake_expansion=wake_expansion,
            air_density=air_density,
        )
        self._first = self.at(0.0)
        lag = as_number(lag, "lag", sign="non-negative")
        period = as_number(period, "period", sign="positive")
        self.dynamics = Dynamics(gusts=bool(gusts), lag=lag, period=period, seed=as_key(seed))
        physics, size = self._like.wakes.physics, farm.turbines
        flow, conditions = flow_and_conditions(physics, self.schedule)
        constants = motion.Motion(
            period,
            follows=-math.expm1(-period / lag) if lag else 1.0,
            largest_move=YAW_RATE * period if physics.control.steers else np.inf,
            gusts=flow.ambient if gusts else 0.0,
        )
        slowest = max(self.wind.speed.min(), motion.SLOWEST_TRAVEL)
        longest = flow.pairs.geometry[:, DISTANCE].max(initial=0.0)
        depth = int(longest / slowest / period) + _SPARE_SLOTS
        if size * depth * SHED_VALUES > _MAX_REMEMBERED:
            raise InputError(
                f"At {slowest:g} m/s, a wake needs {depth:,} periods to cross this farm, which are "
                "too many to remember. Give a longer period."
            )
        instant = lag == 0 and not physics.control.steers
        zeros = np.zeros(size)
        super().__init__(
            "wind farm",
            states={
                "setting": zeros,
                "travel": zeros,
                "energy": zeros,
                "_gusts": [zeros, zeros],
                "_periods": 0.0,
            },
            inputs={"u": size},
            outputs={"z": size, "speed": size},
            parameters={
                "flow": flow,
                "conditions": conditions,
                "motion": constants,
                "seed": self.dynamics["seed"],
            },
            scratch={"work": (ROWS, size)},
            buffers={"shed": (size, depth, SHED_VALUES)},
            initial=[motion.first_gusts, motion.first_setting],
            output=motion.output_for(physics.wake.deficit, instant=instant),
            update=motion.advance,
            period=period,
            agents=farm.names,
        )

    def __repr__(self) -> str:
        like = self._like
        return (
            f"<DynamicPlant: {self.farm.name}, {turbine_names(self.farm)}, "
            f"{like.wakes.name} wake, {like.control}>"
        )

    def steady(self, u: ArrayLike) -> Floats:
        """Return each turbine's watts once all has settled, without gusts, in the first wind.

        Parameters
        ----------
        u : float or array_like, shape (..., turbines)
            Inductions, or yaws in degrees.
        """
        return self._first.power(u)

    def at(self, time: float = 0.0) -> SteadyPlant:
        """Return the steady plant of one moment, to ask for its policies or its wake map.

        Parameters
        ----------
        time : float, optional
            Seconds.
        """
        return self._like.in_wind(*self.schedule.at(as_number(time, "time")))


def _wind(wind: WindSeries | None, direction: float | None, speed: float | None) -> WindSeries:
    if wind is None:
        direction = as_number(270.0 if direction is None else direction, "wind_direction")
        speed = as_number(8.0 if speed is None else speed, "wind_speed", sign="non-negative")
        return WindSeries([0.0], direction, speed)
    if direction is not None or speed is not None:
        raise InputError("Give either wind, or wind_direction and wind_speed.")
    return wind
