"""The time of a run. Integrators count it from the run's start, and blocks read it as it is.

At a Unix time a float resolves only 2e-7 s. Counted from the start, steps, delays and events are as
accurate there as from zero.
"""

import ctypes
import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dynsys.jit.kernels import kernel
from dynsys.jit.packing import struct

MARGIN = 2e-15  # how far, relative to the time, evaluations keep from a discontinuity


@struct
class Clock(ctypes.Structure):
    """`set_time` moves the first three together."""

    #: Since the start of this run. The history and the integrators go by it.
    elapsed: float = 0.0
    #: What a block reads as ``t``: the one or, if it counts from the start, the other.
    absolute: float = 0.0
    since_start: float = 0.0
    #: The absolute time at which this run starts, and how long the loop has run before that.
    epoch: float
    age: float
    #: No absolute time is later, since a user's function may not be defined there.
    final: float
    #: Elapsed times are clamped to these, so that blocks see one side of a discontinuity.
    earliest: float
    latest: float
    #: Elapsed times this close to a stop are that stop, since both were rounded as absolute times.
    slack: float = 0.0

    def as_array(self) -> "ClockArray":
        """Itself as an array's one record, which is how Python hands it to a kernel directly."""
        return np.frombuffer(memoryview(self).cast("B"), _RECORD)


ClockArray: TypeAlias = NDArray[Any]
_RECORD = np.dtype(Clock)


def move_clock(clock: Clock, elapsed: float) -> None:
    """Set the time. Rounding to an absolute time must not carry it across a discontinuity."""
    earliest, latest = clock.earliest, clock.latest
    clock.elapsed = min(max(elapsed, earliest), latest)
    margin = MARGIN * abs(clock.epoch)
    absolute = clock.epoch + min(max(elapsed, earliest + margin), latest - margin)
    clock.absolute = min(absolute, clock.final)
    margin = max(margin, MARGIN * abs(clock.age))
    clock.since_start = clock.age + min(max(elapsed, earliest + margin), latest - margin)


def bound_clock(clock: Clock, start: float, end: float) -> None:
    """Keep the time strictly between two stops, of which the second may be infinite."""
    clock.earliest = start * (1 + MARGIN)
    clock.latest = end * (1 - MARGIN)


def time_text(clock: Clock, elapsed: float) -> str:
    """The absolute time for a message, with enough digits to show six of the elapsed time."""
    digits = 6
    if abs(clock.epoch) > abs(elapsed) > 0:
        digits = min(digits + round(math.log10(abs(clock.epoch / elapsed))), 15)
    return f"{clock.epoch + elapsed:.{digits if elapsed else 12}g}"


#: `move_clock` and `bound_clock`, for kernels.
set_time = kernel(no_cpython_wrapper=True, forceinline=True, borrows=True)(move_clock)
set_window = kernel(no_cpython_wrapper=True, forceinline=True, borrows=True)(bound_clock)
