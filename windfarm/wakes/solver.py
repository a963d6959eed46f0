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
from windfarm.wakes.pairs import ASIDE, BEHIND, DISTANCE, RADIUS, WEIGHT, Pairs
from windfarm.wakes.rotors import Rotors, operate
from windfarm.wakes.wake import Deficit, Place, Rotor, compiled

#: The rows of ``work``, which has a column for each turbine. The first three are given: the free
#: wind speed, the induction asked for, and the yaw in radians. The others are found: the speed at
#: the rotor, the watts, and the wakes' combined deficit and added turbulence.
FREE, COMMAND, YAW, SPEED, POWER, LOSS, ADDED = range(7)
ROWS = 7
#: The last axis of ``shed``.
SHED_INDUCTION, SHED_YAW, SHED_TURBULENCE = range(3)
SHED_VALUES = 3
_STEP = 1e-6  # of central differences in values below 1; near the cube root of the rounding error
_TINY = 1e-300  # in place of a divisor that is zero, where the dividend is zero too
_ROUNDING = 1e-12  # by which the added turbulence may differ when it is worked out again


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
    return Place(geometry[e, BEHIND], geometry[e, ASIDE], geometry[e, RADIUS], geometry[e, WEIGHT])


@kernel(inline="always")
def _between(shed: Floats, i: int, late: int, early: int, share: float, k: int) -> float:
    return float(shed[i, late, k] + share * (shed[i, early, k] - shed[i, late, k]))


@kernel(inline="always")
def _rotor_as_it_was(shed: Floats, i: int, slot: int, ticks: float, ambient: float) -> Rotor:
    """Turbine i so many ticks before the one in ``slot``, linear between two ticks."""
    depth = shed.shape[1]
    late = slot - int(ticks)
    if late < 0:
        late += depth
    early = late - 1
    if early < 0:
        early += depth
    share = ticks - int(ticks)
    return Rotor(
        _between(shed, i, late, early, share, SHED_INDUCTION),
        _between(shed, i, late, early, share, SHED_YAW),
        _between(shed, i, late, early, share, SHED_TURBULENCE),
        ambient,
    )


@kernel(inline="always")
def _turbulence(ambient: float, added: float) -> float:
    return math.sqrt(ambient * ambient + added * added) if added else ambient


@kernel
def _contribution(flow: Flow, work: Floats, j: int, adjoints: Floats) -> float:
    """Turbine j's power, plus the first-order effect of its wake on the power downwind."""
    speed = work[FREE, j] * max(1.0 - work[LOSS, j], 0.0)
    a, power = operate(flow.rotors, j, speed, work[COMMAND, j], work[YAW, j])
    turbulence = _turbulence(flow.ambient, work[ADDED, j])
    return float(
        power
        + adjoints[SHED_INDUCTION] * a
        + adjoints[SHED_YAW] * work[YAW, j]
        + adjoints[SHED_TURBULENCE] * turbulence
    )


@kernel
def _slope(flow: Flow, work: Floats, j: int, adjoints: Floats, row: int) -> float:
    """The derivative of `_contribution` by one of the rows."""
    middle = work[row, j]
    work[row, j] = middle + _STEP
    above = _contribution(flow, work, j, adjoints)
    work[row, j] = middle - _STEP
    below = _contribution(flow, work, j, adjoints)
    work[row, j] = middle
    return (above - below) / (2 * _STEP)


@cache
def kernels_for(function: Deficit) -> Kernels:
    """The kernels for one wake model's deficit."""
    deficit = compiled(function)

    @kernel(fastmath={"contract"})
    def solve(
        flow: Flow, d: int, work: Floats, shed: Floats, slot: int, ticks_per_metre: float
    ) -> None:
        """Visit the turbines from upwind to downwind, in the flow's direction number d."""
        (order, starts, sources, geometry), rotors, ambient = flow
        for j in order[d]:
            squares = most_added = 0.0
            for e in range(starts[d, j], starts[d, j + 1]):
                ticks = geometry[e, DISTANCE] * ticks_per_metre
                rotor = _rotor_as_it_was(shed, sources[e], slot, ticks, ambient)
                loss, added = deficit(rotor, _place(geometry, e))
                squares += loss * loss
                most_added = max(most_added, added)
            work[LOSS, j] = math.sqrt(squares)
            work[ADDED, j] = most_added
            work[SPEED, j] = work[FREE, j] * max(1.0 - work[LOSS, j], 0.0)
            a, work[POWER, j] = operate(rotors, j, work[SPEED, j], work[COMMAND, j], work[YAW, j])
            shed[j, slot, SHED_INDUCTION] = a
            shed[j, slot, SHED_YAW] = work[YAW, j]
            shed[j, slot, SHED_TURBULENCE] = _turbulence(ambient, most_added)

    @kernel
    def steady(shed: Floats, ambient: float, place: Place) -> tuple[float, float]:
        rotor = Rotor(shed[SHED_INDUCTION], shed[SHED_YAW], shed[SHED_TURBULENCE], ambient)
        loss, added = deficit(rotor, place)
        return float(loss), float(added)

    @kernel
    def gradient(flow: Flow, work: Floats, shed: Floats, row: int, out: Floats) -> None:
        """After a steady solve: ∂ΣP by the commands or the yaws, by one adjoint pass upwind."""
        order, starts, sources, geometry = flow.pairs
        adjoints = np.zeros((out.size, SHED_VALUES))  # ∂ΣP by what each turbine sheds
        for j in order[0, ::-1]:
            out[j] = _slope(flow, work, j, adjoints[j], row)
            by_loss = _slope(flow, work, j, adjoints[j], LOSS) / max(work[LOSS, j], _TINY)
            by_added = _slope(flow, work, j, adjoints[j], ADDED)
            for e in range(starts[0, j], starts[0, j + 1]):
                state, place = shed[sources[e], 0], _place(geometry, e)
                loss, added = steady(state, flow.ambient, place)
                if loss == 0.0 or state[SHED_INDUCTION] <= _STEP:
                    continue
                adds_the_most = added >= work[ADDED, j] * (1 - _ROUNDING)
                for k in range(SHED_VALUES):
                    middle = state[k]
                    state[k] = middle + _STEP
                    loss_above, added_above = steady(state, flow.ambient, place)
                    state[k] = middle - _STEP
                    loss_below, added_below = steady(state, flow.ambient, place)
                    state[k] = middle
                    change = by_loss * loss * (loss_above - loss_below)
                    if adds_the_most:  # no other wake's turbulence counts
                        change += by_added * (added_above - added_below)
                    adjoints[sources[e], k] += change / (2 * _STEP)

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
