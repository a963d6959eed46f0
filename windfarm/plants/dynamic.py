"""A farm in time, as a plant."""

import math
from collections.abc import Callable
from typing import TypedDict

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, Seed, as_number
from dynsys.blocks.block import Block
from dynsys.errors import InputError
from dynsys.jit.draws import as_key
from windfarm.plants import motion, nacelles
from windfarm.plants.blocks import conditions_of, extent_of, few_winds, flow_scratch
from windfarm.plants.steady import SteadyPlant, in_moment
from windfarm.site.farm import Farm, require_farm, turbine_names
from windfarm.site.series import Schedule, Trips, WindSeries, checked_schedule
from windfarm.site.turbine import AIR_DENSITY
from windfarm.wakes.model import ControlName
from windfarm.wakes.physics import TURBULENCE
from windfarm.wakes.solver import SHED_VALUES
from windfarm.wakes.wake import Wake

_MAX_DEGREES = 30.0  # of a deviation or a deadband; with more, turbines would often face away
_MAX_REMEMBERED = 250_000_000  # numbers, which take 2 GB
_SPARE_SLOTS = 3  # beyond the longest travel: the present tick, and one on either side of that time


class Dynamics(TypedDict):
    """What a dynamic plant adds to the steady one."""

    gusts: bool
    lag: float
    period: float
    seed: int


class DirectionErrors(TypedDict):
    """Why a nacelle, or a controller, is not in line with the series' direction."""

    direction_deviation: float
    deadband: float
    direction_bias: float


class DynamicPlant(Block):
    """A farm whose wakes travel, in gusts: from set-points ``u`` to powers ``z`` in watts.

    A turbine meets what another did x/V∞ seconds earlier. The actuators follow ``u`` with a lag,
    and yaw turns at no more than 0.3°/s. A run starts from the steady flow of its first command.
    It also records each turbine's ``speed``, the wind's ``direction`` as it measures that, its
    nacelle's ``heading``, its actuator's ``setting`` and ``travel``, and its ``energy`` in joules.

    It leaves out loads, wake meandering, shear, rotor inertia and gusts that travel. A change in
    the wind reaches the whole farm at once. So do the nacelles, unless there is a
    ``direction_deviation`` or a ``deadband``: they then start facing the wind, and follow a vane
    with a filter of 30 s.

    Parameters
    ----------
    farm, wind_direction, wind_speed, wake, control, wake_expansion, air_density
        As for `SteadyPlant`. The actuators saturate at inductions of 0 and 1, and at ±60°.
    turbulence : float, optional
        The turbulence intensity: the gusts' deviation over the speed, and how fast Gaussian wakes
        grow. By default the series' own, if it has any.
    gusts : bool, optional
        Whether each turbine has gusts of its own, with a correlation time of 30 s.
    lag : float, optional
        The actuators' time constant in seconds.
    seed : int or numpy.random.Generator, optional
        The wind depends on this and the time alone, so two controllers can meet the same.
    wind : WindSeries, optional
        In place of ``wind_direction`` and ``wind_speed``.
    trips : mapping, optional
        For a turbine's name or index, the time in seconds at which it stops, or the times
        ``(stop, restart)``.
    period : float, optional
        The plant is sampled: it reads ``u`` and updates ``z`` every so many seconds.
    direction_deviation : float, optional
        The standard deviation in degrees of the direction about that of the series, with a
        correlation time of two minutes.
    deadband : float, optional
        A nacelle turns only once its vane and its yaw set-point together ask for more degrees.
    direction_bias : float, optional
        An error in north: the degrees by which ``direction`` reads too high. It misaligns no
        nacelle.

    Attributes
    ----------
    farm : Farm
        As given.
    wind : WindSeries
        As given, or made of ``wind_direction`` and ``wind_speed``.

    Examples
    --------
    The first turbine stops at 100 s. Its wake takes 50 s more to clear the second, 400 m behind:

    >>> import dynsys, windfarm
    >>> row = windfarm.Farm([0, 400], [0, 0], diameter=80.0)
    >>> plant = windfarm.DynamicPlant(row, wind_speed=8.0, gusts=False, trips={"T1": 100.0})
    >>> run = dynsys.simulate(plant, 160, t_eval=[90, 140, 160], inputs={"u": 1 / 3})
    >>> print(run["speed"][:, 1].round(2))
    [5.28 5.28 8.  ]
    """

    gives_way = ("direction", "heading")
    #: Internal. An instance has its own only if they differ, which keeps its digest in a store.
    errors = DirectionErrors(direction_deviation=0.0, deadband=0.0, direction_bias=0.0)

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
        direction_deviation: float = 0.0,
        deadband: float = 0.0,
        direction_bias: float = 0.0,
    ) -> None:
        self.farm, self.wind = require_farm(farm), _wind(wind, wind_direction, wind_speed)
        self.schedule: Schedule = checked_schedule(
            self.wind, trips, farm, own_turbulence=turbulence is TURBULENCE, last_holds=False
        )
        self._like = SteadyPlant(
            farm,
            wake=wake,
            control=control,
            turbulence=turbulence,
            wake_expansion=wake_expansion,
            air_density=air_density,
        )
        self._first = self.at(max(self.wind.time[0], 0.0))
        lag = as_number(lag, "lag", sign="non-negative")
        period = as_number(period, "period", sign="positive")
        self.dynamics = Dynamics(gusts=bool(gusts), lag=lag, period=period, seed=as_key(seed))
        errors = DirectionErrors(
            direction_deviation=_degrees(direction_deviation, "direction_deviation"),
            deadband=_degrees(deadband, "deadband"),
            direction_bias=as_number(direction_bias, "direction_bias"),
        )
        if abs(errors["direction_bias"]) > 180:
            raise InputError(f"direction_bias must be within ±180°, got {direction_bias:g}.")
        if any(errors.values()):
            self.errors = errors
        physics, size = self._like.wakes.physics, farm.turbines
        follows = -math.expm1(-period / lag) if lag else 1.0
        slowest = max(float(self.wind.speed.min()), motion.SLOWEST_TRAVEL)
        yawing = _yawing(self.errors, period, follows)
        conditions = conditions_of(physics, self.schedule)
        extent = extent_of(physics, None if yawing.deviation else few_winds(conditions))
        depth = int(extent.metres / slowest / period) + _SPARE_SLOTS
        if size * depth * SHED_VALUES > _MAX_REMEMBERED:
            raise InputError(
                f"At {slowest:g} m/s, a wake needs {depth:,} periods to cross this farm, which are "
                "too many to remember. Give a longer period."
            )
        zeros = np.zeros(size)
        states: dict[str, ArrayLike] = {
            "setting": zeros,
            "travel": zeros,
            "energy": zeros,
            "_gusts": [zeros, zeros],
            "_periods": 0.0,
        }
        scratch = flow_scratch(size, extent)
        initial: list[Callable[..., None]] = [motion.first_gusts]
        update: list[Callable[..., None]] = [motion.advance]
        if not (yawing.has_vanes and conditions.steers):
            initial.append(motion.first_setting)
        if not conditions.steers:
            update.append(motion.follow_inductions)
        if yawing.has_vanes:
            states |= {key: np.zeros(shape) for key, shape in nacelles.state_shapes(size).items()}
            initial.append(nacelles.face_the_wind)
            update.append(nacelles.follow_vanes)
        else:
            scratch |= nacelles.state_shapes(size)  # the same kernels take them, and leave them be
            if conditions.steers:
                update.append(nacelles.follow_at_once)
        instant = lag == 0 and not conditions.steers
        super().__init__(
            "wind farm",
            states=states,
            inputs={"u": size},
            outputs={"z": size, "speed": size, "direction": size, "heading": size},
            parameters={
                "layout": physics.layout,
                "rotors": physics.rotors,
                "conditions": conditions,
                "motion": motion.Motion(period, follows, bool(gusts), slowest),
                "yawing": yawing,
                "seed": self.dynamics["seed"],
            },
            scratch=scratch,
            buffers={"shed": (size, depth, SHED_VALUES)},
            initial=initial,
            output=[
                motion.output_for(physics.wake.deficit, physics.finder, instant=instant),
                nacelles.measure_direction,
                nacelles.measure_heading,
            ],
            update=update,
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
        return in_moment(self._like, self.schedule.at(as_number(time, "time")))


def _wind(wind: WindSeries | None, direction: float | None, speed: float | None) -> WindSeries:
    if wind is None:
        direction = as_number(270.0 if direction is None else direction, "wind_direction")
        speed = as_number(8.0 if speed is None else speed, "wind_speed", sign="non-negative")
        return WindSeries([0.0], direction, speed)
    if direction is not None or speed is not None:
        raise InputError("Give either wind, or wind_direction and wind_speed.")
    return wind


def _degrees(given: float, name: str) -> float:
    degrees = as_number(given, name, sign="non-negative")
    if degrees > _MAX_DEGREES:
        raise InputError(f"{name} must be at most {_MAX_DEGREES:g}°, got {degrees:g}.")
    return degrees


def _yawing(errors: DirectionErrors, period: float, follows: float) -> nacelles.Yawing:
    deviation, deadband = errors["direction_deviation"], errors["deadband"]
    return nacelles.Yawing(
        period,
        follows,
        deviation,
        deadband,
        bias=errors["direction_bias"],
        has_vanes=deviation > 0 or deadband > 0,
    )


def with_deadband(plant: DynamicPlant, deadband: float) -> DynamicPlant:
    """The same farm in the same wind, with another deadband."""
    arguments = plant.at(0.0).wakes.arguments.copy()
    if plant.schedule.wind.turbulence is not None:
        arguments["turbulence"] = TURBULENCE
    stops, restarts = plant.schedule.outages
    trips: Trips = {int(j): (stops[j], restarts[j]) for j in np.flatnonzero(np.isfinite(stops))}
    errors = plant.errors.copy()
    errors["deadband"] = deadband
    return DynamicPlant(
        plant.farm, wind=plant.wind, trips=trips, **arguments, **plant.dynamics, **errors
    )


def greedy_travel(plant: DynamicPlant, duration: float, deadband: float | None = None) -> float:
    """The degrees that a nacelle turns just to follow the wind, by default with its deadband."""
    given = plant.parameters
    yawing = given["yawing"] if deadband is None else given["yawing"]._replace(deadband=deadband)
    return nacelles.greedy_travel(given["conditions"], yawing, given["seed"], duration)
