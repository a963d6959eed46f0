"""The flow through a farm, compiled for each wake model. One kernel serves steady and in time.

``shed[i, slot]`` is what turbine i did at one tick: its induction, yaw and turbulence. The slots
form a ring, from which a wake is read as much earlier as it needs to travel. A steady flow has one
slot and no travel.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats
from dynsys.jit.kernels import kernel
from windfarm.flow.pairs import Pairs
from windfarm.flow.rotors import Rotors, operate
from windfarm.flow.wake import Deficit, Place, Rotor, compiled

#: The rows of ``work``. The first three are given, and the others found.
FREE, COMMAND, YAW, SPEED, POWER, LOSS, ADDED = range(7)
ROWS, SHED = 7, 3
_STEP = 1e-6  # of the central differences


class Flow(NamedTuple):
    """A farm, its wakes and its turbines."""

    pairs: Pairs
    rotors: Rotors
    ambient: float


class Kernels(NamedTuple):
    """See `kernels_for`."""

    solve: Callable[[Flow, int, Floats, Floats, int, float], None]
    gradient: Callable[[Flow, Floats, Floats, int, Floats], None]
    field: Callable[[Pairs, float, Floats, Floats], None]


@kernel(inline="always")
def _place(geometry: Floats, e: int) -> Place:
    return Place(geometry[e, 0], geometry[e, 1], geometry[e, 2], geometry[e, 3])


@kernel(inline="always")
def _turbulence(ambient: float, added: float) -> float:
    return math.sqrt(ambient * ambient + added * added) if added else ambient


@kernel
def _worth(flow: Flow, work: Floats, j: int, prices: Floats) -> float:
    """Turbine j's power, and what its wake is worth downwind to first order."""
    speed = work[FREE, j] * max(1.0 - work[LOSS, j], 0.0)
    a, power = operate(flow.rotors, j, speed, work[COMMAND, j], work[YAW, j])
    turbulence = _turbulence(flow.ambient, work[ADDED, j])
    return float(power + prices[0] * a + prices[1] * work[YAW, j] + prices[2] * turbulence)


@kernel
def _slope(flow: Flow, work: Floats, j: int, prices: Floats, row: int) -> float:
    """The derivative of `_worth` by one of the rows."""
    middle = work[row, j]
    work[row, j] = middle + _STEP
    above = _worth(flow, work, j, prices)
    work[row, j] = middle - _STEP
    below = _worth(flow, work, j, prices)
    work[row, j] = middle
    return (above - below) / (2 * _STEP)


@cache
def kernels_for(function: Deficit) -> Kernels:
    """The kernels for one wake model's deficit."""
    deficit = compiled(function)

    @kernel(fastmath={"contract"})
    def solve(flow: Flow, d: int, work: Floats, shed: Floats, slot: int, pace: float) -> None:
        """Visit the turbines downwind in direction d. ``pace`` is ticks of travel for a metre."""
        (order, starts, sources, geometry), rotors, ambient = flow
        depth = shed.shape[1]
        for j in order[d]:
            squares = most = 0.0
            for e in range(starts[d, j], starts[d, j + 1]):
                i, ticks = sources[e], geometry[e, 4] * pace
                late = slot - int(ticks)
                late += depth * (late < 0)
                early, share = late - 1 + depth * (late < 1), ticks - int(ticks)
                rotor = Rotor(
                    shed[i, late, 0] + share * (shed[i, early, 0] - shed[i, late, 0]),
                    shed[i, late, 1] + share * (shed[i, early, 1] - shed[i, late, 1]),
                    shed[i, late, 2] + share * (shed[i, early, 2] - shed[i, late, 2]),
                    ambient,
                )
                loss, added = deficit(rotor, _place(geometry, e))
                squares += loss * loss
                most = max(most, added)
            work[LOSS, j], work[ADDED, j] = math.sqrt(squares), most
            work[SPEED, j] = work[FREE, j] * max(1.0 - work[LOSS, j], 0.0)
            a, work[POWER, j] = operate(rotors, j, work[SPEED, j], work[COMMAND, j], work[YAW, j])
            shed[j, slot, 0], shed[j, slot, 1] = a, work[YAW, j]
            shed[j, slot, 2] = _turbulence(ambient, most)

    @kernel
    def steady(shed: Floats, ambient: float, place: Place) -> tuple[float, float]:
        loss, added = deficit(Rotor(shed[0], shed[1], shed[2], ambient), place)
        return float(loss), float(added)

    @kernel
    def gradient(flow: Flow, work: Floats, shed: Floats, row: int, out: Floats) -> None:
        """After a steady solve: ∂ΣP by the commands or the yaws, by one pass upwind."""
        order, starts, sources, geometry = flow.pairs
        prices = np.zeros((out.size, SHED))  # ∂ΣP by what each turbine sheds
        for j in order[0, ::-1]:
            out[j] = _slope(flow, work, j, prices[j], row)
            by_loss = _slope(flow, work, j, prices[j], LOSS) / max(work[LOSS, j], 1e-300)
            by_added = _slope(flow, work, j, prices[j], ADDED)
            for e in range(starts[0, j], starts[0, j + 1]):
                state, place = shed[sources[e], 0], _place(geometry, e)
                loss, added = steady(state, flow.ambient, place)
                largest = added >= work[ADDED, j] * (1 - 1e-12)
                for k in range(SHED if loss and state[0] > _STEP else 0):
                    middle = state[k]
                    state[k] = middle + _STEP
                    above = steady(state, flow.ambient, place)
                    state[k] = middle - _STEP
                    below = steady(state, flow.ambient, place)
                    state[k] = middle
                    change = by_loss * loss * (above[0] - below[0])
                    change += by_added * largest * (above[1] - below[1])
                    prices[sources[e], k] += change / (2 * _STEP)

    @kernel
    def field(pairs: Pairs, ambient: float, shed: Floats, out: Floats) -> None:
        """After a steady solve: V/V∞ at the points of ``pairs``."""
        for p in range(out.size):
            squares = 0.0
            for e in range(pairs.starts[0, p], pairs.starts[0, p + 1]):
                loss, _ = steady(shed[pairs.sources[e], 0], ambient, _place(pairs.geometry, e))
                squares += loss * loss
            out[p] = max(1.0 - math.sqrt(squares), 0.0)

    return Kernels(solve, gradient, field)
