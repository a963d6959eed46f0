"""What a turbine does in a wind: its induction and its power, within its curves and limits.

For a real turbine, with a_c(V) = (1 − √(1 − C_T(V)))/2 and the command u::

    a = min(u, a_c),      P = P_curve(V cos^(p/3) γ) · a (1 − a)² / (a_c (1 − a_c)²)

but never more than the curve. An ideal rotor has a = u and P = ½ ρ A V³ cos^p γ · 4a(1 − a)².
Either stops outside its range of speeds, and lowers a to keep to its rated power. The exponent p is
the turbine's own, and by default 1.88.
"""

import math
from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats, Ints
from dynsys.jit.kernels import kernel
from windfarm.site.geometry import FarmSpec
from windfarm.site.turbine import AIR_DENSITY, YAW_EXPONENT
from windfarm.wakes.park_kernels import induction_for, power_coefficient

#: The columns of ``Rotors.constants``, and of ``Rotors.curves``.
_SWEPT, _CUT_IN, _CUT_OUT, _RATED, _YAW_EXPONENT = range(5)
_SPEED, _POWER, _THRUST = range(3)


class Rotors(NamedTuple):
    """A farm's turbines, as kernels read them."""

    constants: Floats  # for each: ½ ρ A, cut-in, cut-out, rated power and p/3
    spans: Ints  # for each: its first and last row of ``curves``; no rows for ideal rotors
    curves: Floats  # rows of speed, power and C_T
    density: float  # the factor on the speed at which the power curve is read


def rotors_of(farm: FarmSpec, air_density: float) -> Rotors:
    """Lay out the limits and the curves."""
    exponents = np.full(
        farm.area.size, [kind.yaw_exponent for kind in farm.turbines] or YAW_EXPONENT
    )
    constants = np.column_stack([0.5 * air_density * farm.area, *farm.limits, exponents / 3])
    spans, tables, rows = {}, [np.zeros((0, 3))], 0
    for kind in dict.fromkeys(farm.turbines):
        tables.append(np.column_stack([kind.wind_speed, kind.power, kind.thrust.clip(max=1.0)]))
        spans[kind] = rows, rows + kind.wind_speed.size - 1
        rows += kind.wind_speed.size
    for j, kind in enumerate(farm.turbines):
        constants[j, _CUT_IN] = max(constants[j, _CUT_IN], kind.cut_in)
        constants[j, _CUT_OUT] = min(constants[j, _CUT_OUT], kind.cut_out)
    each = np.array([spans[kind] for kind in farm.turbines], np.int64).reshape(-1, 2)
    density = float(np.cbrt(air_density / AIR_DENSITY))
    return Rotors(constants, each, np.concatenate(tables), density)


def greedy_induction(farm: FarmSpec) -> float:
    """The least command at which no turbine is derated in any wind."""
    if not farm.turbines:
        return 1 / 3
    thrust = max(kind.thrust.max() for kind in set(farm.turbines))
    return (1 - math.sqrt(max(1 - thrust, 0.0))) / 2


@kernel(inline="always")
def _look_up(curves: Floats, first: int, last: int, speed: float) -> tuple[float, float]:
    """The power and C_T, linear between rows. No power below the first."""
    if speed < curves[first, _SPEED]:
        return 0.0, curves[first, _THRUST]
    while last - first > 1:
        middle = (first + last) // 2
        if curves[middle, _SPEED] <= speed:
            first = middle
        else:
            last = middle
    width = curves[last, _SPEED] - curves[first, _SPEED]
    share = min((speed - curves[first, _SPEED]) / width, 1.0)
    power = curves[first, _POWER] + share * (curves[last, _POWER] - curves[first, _POWER])
    return power, curves[first, _THRUST] + share * (curves[last, _THRUST] - curves[first, _THRUST])


@kernel(inline="always")
def operate(
    rotors: Rotors, j: int, speed: float, command: float, yaw: float
) -> tuple[float, float]:
    """Turbine j's induction and watts, at the speed that it meets and a yaw in radians."""
    constants, spans, curves, density = rotors
    a, power = 0.0, 0.0
    if constants[j, _CUT_IN] <= speed <= constants[j, _CUT_OUT] and command > 0.0:
        normal = speed * math.cos(yaw) ** constants[j, _YAW_EXPONENT] if yaw else speed
        if len(spans):
            power, thrust = _look_up(curves, spans[j, 0], spans[j, 1], speed)
            if normal * density != speed:
                power = _look_up(curves, spans[j, 0], spans[j, 1], normal * density)[0]
            a = 0.5 - 0.5 * math.sqrt(1.0 - thrust)
            if command < a:
                power *= min(power_coefficient(command) / power_coefficient(a), 1.0)
                a = command
        else:
            a, power = command, constants[j, _SWEPT] * normal**3 * power_coefficient(command)
        if power > constants[j, _RATED]:
            a = induction_for(power_coefficient(a) * constants[j, _RATED] / power)
            power = constants[j, _RATED]
    return a, power


@kernel
def greatest_inductions(rotors: Rotors, speeds: Floats, command: float, out: Floats) -> None:
    """For each turbine, the greatest induction at which it runs over its row of speeds."""
    for j in range(out.size):
        for speed in speeds[j]:
            out[j] = max(out[j], operate(rotors, j, speed, command, 0.0)[0])
