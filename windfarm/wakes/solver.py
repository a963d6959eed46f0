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

from dynsys.arguments import Floats, Ints
from dynsys.jit.kernels import kernel
from windfarm.wakes.pairs import ASIDE, BEHIND, DISTANCE, RADIUS, WEIGHT, Pairs
from windfarm.wakes.rotors import Rotors, operate
from windfarm.wakes.wake import Deficit, Place, Rotor, compiled, is_built_in

#: The rows of ``work``, which has a column for each turbine. The first three are given: the free
#: wind speed, the induction asked for, and the yaw in radians. The others are found: the speed at
#: the rotor, the watts, and the wakes' combined deficit and added turbulence.
FREE, COMMAND, YAW, SPEED, POWER, LOSS, ADDED = range(7)
ROWS = 7
#: The last axis of ``shed``.
SHED_INDUCTION, SHED_YAW, SHED_TURBULENCE = range(3)
SHED_VALUES = 3
#: The rows of ``batch``, which has a column for each wake: those of ``shed``, the four of a
#: `Place`, and what the wake model gives.
_PLACE, _DEFICIT, _ADDITION, _BATCH_ROWS = 3, 7, 8, 9
_BATCH = 256  # wakes, after which a batch takes no further place; they fit the first-level cache
_UNSOLVED = -1.0  # in place of the speed of a turbine in the present batch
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

    solve: Callable[[Flow, Floats, Floats, Floats, int, float], None]
    gradient: Callable[[Flow, Floats, Floats, int, Floats], None]
    field: Callable[[Pairs, float, Floats, Floats], None]


def batch_shape(turbines: int) -> tuple[int, int]:
    """Of the solver's ``batch``, which holds the wakes at one place at least."""
    return _BATCH_ROWS, _BATCH + turbines


@kernel(borrows=True, forceinline=True)
def _put_place(batch: Floats, column: int, geometry: Floats, e: int) -> None:
    for k in (BEHIND, ASIDE, RADIUS, WEIGHT):
        batch[_PLACE + k, column] = geometry[e, k]


@kernel(borrows=True, forceinline=True)
def _put_rotor(batch: Floats, column: int, shed: Floats, i: int, slot: int, ticks: float) -> None:
    """Turbine i so many ticks before the one in ``slot``, linear between two ticks."""
    depth = shed.shape[1]
    late = slot - int(ticks)
    if late < 0:
        late += depth
    early = late - 1
    if early < 0:
        early += depth
    share = ticks - int(ticks)
    for k in range(SHED_VALUES):
        batch[k, column] = shed[i, late, k] + share * (shed[i, early, k] - shed[i, late, k])


@kernel(borrows=True)
def _fill_batch(
    pairs: Pairs, first: int, work: Floats, shed: Floats, slot: int, pace: float, batch: Floats
) -> tuple[int, int]:
    """Take the places from rank ``first`` on, up to one that meets the present wake of another.

    Returns the next rank, and the number of wakes. ``pace`` is in ticks a metre.
    """
    order, starts, sources, geometry = pairs
    rank, filled = first, 0
    while rank < order.size and filled <= _BATCH:
        j = order[rank]
        for e in range(starts[j], starts[j + 1]):
            ticks, column = geometry[e, DISTANCE] * pace, filled + e - starts[j]
            if ticks < 1.0 and work[SPEED, sources[e]] == _UNSOLVED:
                return rank, filled
            _put_rotor(batch, column, shed, sources[e], slot, ticks)
            _put_place(batch, column, geometry, e)
        filled += starts[j + 1] - starts[j]
        work[SPEED, j] = _UNSOLVED
        rank += 1
    return rank, filled


@kernel(borrows=True)
def _steady_batch(pairs: Pairs, chosen: Ints, shed: Floats, batch: Floats) -> None:
    for column, e in enumerate(chosen):
        _put_rotor(batch, column, shed, pairs.sources[e], 0, 0.0)
        _put_place(batch, column, pairs.geometry, e)


@kernel(inline="always")
def _turbulence(ambient: float, added: float) -> float:
    return math.sqrt(ambient * ambient + added * added) if added else ambient


@kernel(borrows=True)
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


@kernel(borrows=True)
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

    borrows = is_built_in(function)

    @kernel(fastmath={"contract"}, borrows=borrows)
    def evaluate(batch: Floats, count: int, ambient: float) -> None:
        """The deficits and the added turbulence of the first columns, in a vectorized loop."""
        induction, yaw, turbulence = batch[SHED_INDUCTION], batch[SHED_YAW], batch[SHED_TURBULENCE]
        behind, aside = batch[_PLACE + BEHIND], batch[_PLACE + ASIDE]
        radius, weight = batch[_PLACE + RADIUS], batch[_PLACE + WEIGHT]
        loss, added = batch[_DEFICIT], batch[_ADDITION]
        for c in range(count):
            rotor = Rotor(induction[c], yaw[c], turbulence[c], ambient)
            loss[c], added[c] = deficit(rotor, Place(behind[c], aside[c], radius[c], weight[c]))

    @kernel(fastmath={"contract"}, borrows=borrows)
    def solve(
        flow: Flow, work: Floats, shed: Floats, batch: Floats, slot: int, ticks_per_metre: float
    ) -> None:
        """Visit the turbines from upwind to downwind, as many at a time as are independent."""
        pairs, rotors, ambient = flow
        first = 0
        while first < pairs.order.size:
            last, count = _fill_batch(pairs, first, work, shed, slot, ticks_per_metre, batch)
            evaluate(batch, count, ambient)
            column = 0
            for j in pairs.order[first:last]:
                squares = most_added = 0.0
                for _ in range(pairs.starts[j + 1] - pairs.starts[j]):
                    squares += batch[_DEFICIT, column] ** 2
                    most_added = max(most_added, batch[_ADDITION, column])
                    column += 1
                work[LOSS, j] = math.sqrt(squares)
                work[ADDED, j] = most_added
                speed = work[SPEED, j] = work[FREE, j] * max(1.0 - work[LOSS, j], 0.0)
                a, work[POWER, j] = operate(rotors, j, speed, work[COMMAND, j], work[YAW, j])
                shed[j, slot, SHED_INDUCTION] = a
                shed[j, slot, SHED_YAW] = work[YAW, j]
                shed[j, slot, SHED_TURBULENCE] = _turbulence(ambient, most_added)
            first = last

    @kernel
    def steady(pairs: Pairs, chosen: Ints, shed: Floats, ambient: float) -> Floats:
        """After a steady solve: the evaluated batch of some pairs."""
        batch = np.empty((_BATCH_ROWS, chosen.size))
        _steady_batch(pairs, chosen, shed, batch)
        evaluate(batch, chosen.size, ambient)
        return batch

    @kernel
    def slopes(batch: Floats, ambient: float) -> Floats:
        """Of the deficit and of the added turbulence, by each value that is shed."""
        count = batch.shape[1]
        out = np.zeros((2, SHED_VALUES, count))
        for k in range(SHED_VALUES):
            for shift, sign in ((_STEP, 1.0), (-2 * _STEP, -1.0)):
                for c in range(count):
                    batch[k, c] += shift
                evaluate(batch, count, ambient)
                for c in range(count):
                    out[0, k, c] += sign * batch[_DEFICIT, c] / (2 * _STEP)
                    out[1, k, c] += sign * batch[_ADDITION, c] / (2 * _STEP)
            for c in range(count):
                batch[k, c] += _STEP
        return out

    @kernel
    def gradient(flow: Flow, work: Floats, shed: Floats, row: int, out: Floats) -> None:
        """After a steady solve: ∂ΣP by the commands or the yaws, by one adjoint pass upwind."""
        order, starts, sources, _ = flow.pairs
        wakes = steady(flow.pairs, np.arange(sources.size), shed, flow.ambient)
        felt, columns, count = np.empty_like(sources), np.empty_like(sources), 0
        for e in range(sources.size):
            columns[e] = -1
            if wakes[_DEFICIT, e] != 0.0 and wakes[SHED_INDUCTION, e] > _STEP:
                felt[count], columns[e] = e, count
                count += 1
        batch = np.empty((_BATCH_ROWS, count))
        _steady_batch(flow.pairs, felt[:count], shed, batch)
        by_shed = slopes(batch, flow.ambient)
        adjoints = np.zeros((out.size, SHED_VALUES))  # ∂ΣP by what each turbine sheds
        for j in order[::-1]:
            out[j] = _slope(flow, work, j, adjoints[j], row)
            by_loss = _slope(flow, work, j, adjoints[j], LOSS) / max(work[LOSS, j], _TINY)
            by_added = _slope(flow, work, j, adjoints[j], ADDED)
            for e in range(starts[j], starts[j + 1]):
                if columns[e] < 0:
                    continue
                adds_the_most = wakes[_ADDITION, e] >= work[ADDED, j] * (1 - _ROUNDING)
                for k in range(SHED_VALUES):
                    change = by_loss * wakes[_DEFICIT, e] * by_shed[0, k, columns[e]]
                    if adds_the_most:  # no other wake's turbulence counts
                        change += by_added * by_shed[1, k, columns[e]]
                    adjoints[sources[e], k] += change

    @kernel
    def field(pairs: Pairs, ambient: float, shed: Floats, out: Floats) -> None:
        """After a steady solve: V/V∞ at the points of ``pairs``."""
        for p in range(out.size):
            wakes = steady(pairs, np.arange(pairs.starts[p], pairs.starts[p + 1]), shed, ambient)
            squares = 0.0
            for loss in wakes[_DEFICIT]:
                squares += loss * loss
            out[p] = max(1.0 - math.sqrt(squares), 0.0)

    return Kernels(solve, gradient, field)
