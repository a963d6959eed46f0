"""Wind that changes with time."""

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, as_floats, frozen
from dynsys.errors import InputError
from windfarm.wind.rows import per_row


class WindSeries:
    """A schedule of wind. Each row holds until the next, and the last one for ever.

    Parameters
    ----------
    time : array_like
        Seconds at which the wind changes, increasing. The first row also holds before its time.
    direction : float or array_like
        Degrees clockwise from north that the wind comes from, for all rows or for each.
    speed : float or array_like, optional
        The free wind speed in m/s, for all rows or for each.

    Examples
    --------
    >>> WindSeries([0, 3600], direction=[270, 180], speed=8.0)
    <WindSeries: 2 rows, from 0 to 3600 s>
    """

    def __init__(self, time: ArrayLike, direction: ArrayLike, speed: ArrayLike = 8.0) -> None:
        self.time: Floats = frozen(as_floats(time, "time", ndim=1))
        if not self.time.size:
            raise InputError("time is empty; a wind series needs at least one row.")
        if (late := np.flatnonzero(np.diff(self.time) <= 0)).size:
            before, after = self.time[late[0] : late[0] + 2]
            raise InputError(f"time must increase, but {after:g} s follows {before:g} s.")
        self.direction = frozen(per_row(direction, self.time.size, "direction", "any") % 360.0)
        self.speed = frozen(per_row(speed, self.time.size, "speed"))

    def __repr__(self) -> str:
        return f"<WindSeries: {self.time.size} rows, from {self.time[0]:g} to {self.time[-1]:g} s>"
