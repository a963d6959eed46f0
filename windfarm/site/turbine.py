"""A type of turbine, given by its power and thrust curves."""

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, as_floats, as_number, frozen
from dynsys.errors import InputError, warn

MAX_SPEED = 150.0  # m/s; beyond the strongest gust on record, so a greater value is no wind speed
AIR_DENSITY = 1.225  # kg/m³; the curves hold at this density
YAW_EXPONENT = 1.88  # of cos γ in the power of a yawed rotor; FLORIS's default
#: The range of a real rotor's best power coefficient. Betz's limit is 0.593; curves are rounded.
_BEST_POWER_COEFFICIENT = (0.1, 0.65)
_USUAL_POWER_COEFFICIENT = 0.28  # the least; a diameter that is 27% too large brings 0.45 to this
_MAX_THRUST = 3.0  # C_T may pass 1 near cut-in, but a force or a percentage is far larger


class NoCurvesError(InputError):
    """A source gives no power or no thrust curve, as opposed to a faulty one."""


class Turbine:
    """A turbine's curves, which are linear between their points. It stands still beyond them.

    Each argument is kept as an attribute. `load_turbine` gives the built-in ones, and reads files.

    Parameters
    ----------
    wind_speed : array_like
        Increasing speeds in m/s.
    power : array_like
        Watts at each speed, in air of 1.225 kg/m³.
    thrust : array_like
        The thrust coefficient C_T at each speed. Values above 1 count as 1.
    diameter : float
        Of the rotor, in metres.
    name, source : str, optional
        What to call it, and where the data come from.
    yaw_exponent : float, optional
        Below its rating, the power at a yaw γ goes as cos γ to this power.

    Attributes
    ----------
    rated_power, cut_in, cut_out : float
        The greatest power, and the speeds between which there is any.

    Examples
    --------
    At 8 m/s this one is half-way up its curve:

    >>> import windfarm
    >>> turbine = windfarm.Turbine([4, 12, 25], [0, 2e6, 2e6], [0.8, 0.8, 0.1], diameter=80.0)
    >>> farm = windfarm.Farm([0], [0], 80.0, turbine=turbine)
    >>> round(windfarm.SteadyPlant(farm, wind_speed=8.0).greedy().total)
    1000000
    """

    yaw_exponent = YAW_EXPONENT  # an instance has it only if it differs, which keeps its digest

    def __init__(
        self,
        wind_speed: ArrayLike,
        power: ArrayLike,
        thrust: ArrayLike,
        diameter: float,
        *,
        name: str = "turbine",
        source: str = "",
        yaw_exponent: float = YAW_EXPONENT,
    ) -> None:
        self.name, self.source = name, source
        yaw_exponent = as_number(yaw_exponent, "yaw_exponent", sign="non-negative")
        if yaw_exponent != YAW_EXPONENT:
            self.yaw_exponent = yaw_exponent
        self.diameter = as_number(diameter, "diameter", sign="positive")
        self.wind_speed: Floats = frozen(checked_speeds(wind_speed))
        self.power: Floats = frozen(self._curve(power, "power"))
        self.thrust: Floats = frozen(self._curve(thrust, "thrust"))
        running = np.flatnonzero((self.power > 0) & (self.wind_speed > 0))
        if running.size < 2:
            raise InputError("A power curve needs power above zero at two wind speeds or more.")
        self.rated_power = float(self.power.max())
        self.cut_in = float(self.wind_speed[max(running[0] - 1, 0)])
        self.cut_out = float(self.wind_speed[running[-1]])
        if not 0 < (thrust := self.thrust[running].max()) <= _MAX_THRUST:
            raise InputError(
                f"The thrust curve peaks at {thrust:g}. It must be the coefficient C_T, which is "
                "about 0.8 below the rated speed, and not a force or a percentage."
            )
        best = (self.power[running] / wind_power(self.wind_speed[running], self.diameter)).max()
        if not _BEST_POWER_COEFFICIENT[0] < best < _BEST_POWER_COEFFICIENT[1]:
            raise InputError(
                f"With a rotor of {self.diameter:g} m, this curve takes at best {best:.3g} of the "
                "power in the wind, where a turbine takes about 0.45. Check the diameter, and the "
                "units of power and speed."
            )
        if best < _USUAL_POWER_COEFFICIENT:
            warn(
                f"With a rotor of {self.diameter:g} m, {name} takes at best {best:.2g} "
                "of the power in the wind, where a turbine takes about 0.45. Is that its diameter?",
                UserWarning,
            )

    def _curve(self, values: ArrayLike, name: str) -> Floats:
        curve = as_floats(values, f"The {name} curve", ndim=1, sign="non-negative")
        if curve.size != self.wind_speed.size:
            raise InputError(
                f"The {name} curve has {curve.size} values for {self.wind_speed.size} wind speeds."
            )
        return curve

    def __repr__(self) -> str:
        return f"<Turbine {self.name!r}: {self.rated_power / 1e6:g} MW, {self.diameter:g} m>"


def checked_speeds(wind_speed: ArrayLike) -> Floats:
    """The speeds of a curve."""
    speeds = as_floats(wind_speed, "A curve's wind speeds", ndim=1, sign="non-negative")
    if (late := np.flatnonzero(np.diff(speeds) <= 0)).size:
        before, after = speeds[late[0] : late[0] + 2]
        raise InputError(f"A curve's wind speeds must increase, but {after:g} follows {before:g}.")
    if speeds.size < 2 or speeds[-1] > MAX_SPEED:
        raise InputError(f"A curve needs two or more wind speeds, of at most {MAX_SPEED:g} m/s.")
    return speeds


def wind_power(speeds: Floats, diameter: float) -> Floats:
    """½ ρ A V³."""
    return np.asarray(0.5 * AIR_DENSITY * np.pi / 4 * diameter**2 * speeds**3)
