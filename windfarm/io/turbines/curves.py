"""From the forms in which files give a turbine to its power and thrust curves."""

from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats
from dynsys.errors import InputError
from windfarm.site.turbine import MAX_SPEED, YAW_EXPONENT, Turbine, checked_speeds, wind_power

_SPACING = 0.1  # m/s, between the points of a curve that is worked out


class Curve(NamedTuple):
    """Values at wind speeds."""

    speeds: Floats
    values: Floats


def power_from_coefficient(coefficient: Curve, diameter: float) -> Curve:
    """C_P is linear between its points, but the power never passes the greatest at a point."""
    given = checked_speeds(coefficient.speeds)
    speeds = _union(given, np.arange(given[0], given[-1], _SPACING))
    power = np.interp(speeds, *coefficient) * wind_power(speeds, diameter)
    return Curve(speeds, power.clip(max=(coefficient.values * wind_power(given, diameter)).max()))


def cubic_power(rated_power: float, cut_in: float, rated_speed: float, cut_out: float) -> Curve:
    """P = P_rated ((V − V_in) / (V_rated − V_in))³ up to the rating, as IEA Task 37 defines it."""
    if not 0 <= cut_in < rated_speed < cut_out <= MAX_SPEED:
        raise InputError(
            f"The cut-in, rated and cut-out speeds must increase, got {cut_in:g}, "
            f"{rated_speed:g} and {cut_out:g} m/s."
        )
    speeds = _union(np.array([rated_speed, cut_out]), np.arange(cut_in, rated_speed, _SPACING))
    share = (speeds - cut_in) / (rated_speed - cut_in)
    return Curve(speeds, rated_power * share.clip(max=1.0) ** 3)


def within(curve: Curve, cut_in: float, cut_out: float) -> Curve:
    """The part of a curve at which the turbine runs."""
    speeds = np.unique(checked_speeds(curve.speeds).clip(cut_in, cut_out))
    return Curve(speeds, np.interp(speeds, *curve))


def turbine_of(
    power: Curve,
    thrust: Curve,
    diameter: float,
    name: str,
    source: str,
    yaw_exponent: float = YAW_EXPONENT,
) -> Turbine:
    """Put both curves on the same speeds, within those of the power."""
    given = checked_speeds(power.speeds)
    speeds = _union(given, checked_speeds(thrust.speeds).clip(given[0], given[-1]))
    curves = np.interp(speeds, *power), np.interp(speeds, *thrust)
    return Turbine(speeds, *curves, diameter, name=name, source=source, yaw_exponent=yaw_exponent)


def _union(given: Floats, more: Floats) -> Floats:
    """The given speeds, and those of the others that differ from them by more than rounding."""
    return np.union1d(given, more[~np.isin(more.round(6), given.round(6))])
