"""Whether a run still makes progress. It needs no optimum, and no tolerance."""

import math
from collections.abc import Callable
from typing import Any

from discrete.running.measures import squared_distance, squares
from dynsys.arguments import Floats

_FIRST_CHORD = 8  # iterations
#: In a stretch. Their lengths differ by one iteration, so that no cycle hides between them.
_CHORDS = 6
#: A method that converges never moves so many times as fast as it did at first.
_RUNAWAY = 1e3
#: A path is hardly shorter than that of two stretches before if it is this share of it. A method
#: whose error falls only as 1 / √k has a half, and the chords measure a cycle to within a third.
_HARDLY_SHORTER = 0.6
#: A path goes somewhere if its ends are this share of its length apart. A random walk has 0.41.
_STRAIGHT = 0.5
_ROUNDING = 1e-10  # of the size of x; a shorter path may be nothing else


class Watch:
    """It follows the path of x over stretches that double in length, by a few chords in each.

    In a run that converges the path gets shorter, or runs straight toward a far optimum. If it
    does neither for two stretches, x goes round in circles or grows.

    ``patience`` is the shortest stretch that is judged so; it is infinite if noise keeps x moving.
    """

    def __init__(
        self, x: Floats, iteration: int, patience: float, total: Callable[[Any], Any]
    ) -> None:
        self._x, self._patience, self._total = x.ravel(), patience, total
        #: The point at which x moved most slowly.
        self.calmest = x.copy()
        self._last, self._first = self._x.copy(), self._x.copy()
        self._chord, self._chords_done = _FIRST_CHORD, 0
        #: The length in each stretch, the present one last; and how many in a row led nowhere.
        self._paths, self._aimless = [math.inf, math.inf, 0.0], 0
        self._first_speed, self._least_speed = 0.0, math.inf
        #: The iteration after which to call `has_failed`.
        self.due = iteration + _FIRST_CHORD

    def _distance(self, other: Floats) -> float:
        return math.sqrt(self._total(squared_distance(self._x, other)))

    def has_failed(self) -> bool:
        """Take in the latest chord."""
        length = self._distance(self._last)
        speed = length / (self._chord + self._chords_done)
        is_rounding = length <= _ROUNDING * math.sqrt(self._total(squares(self._x)))
        if not math.isfinite(length):
            return True
        if self._first_speed and speed > _RUNAWAY * self._first_speed and not is_rounding:
            return True
        self._first_speed = self._first_speed or speed
        if 0 < speed < self._least_speed:
            self._least_speed, self.calmest.ravel()[:] = speed, self._last
        self._last[:] = self._x
        self._paths[-1] += 0.0 if is_rounding else length
        self._chords_done += 1
        is_stuck = self._chords_done == _CHORDS and self._end_stretch()
        self.due += self._chord + self._chords_done
        return is_stuck

    def _end_stretch(self) -> bool:
        """Whether the last two have brought no progress."""
        before_last, last, path = self._paths[-3:]
        is_straight = self._distance(self._first) > _STRAIGHT * path
        # At a steady speed the path doubles with the stretch; this is twice that.
        is_aimless = path > 4 * last or not is_straight
        is_judged = _CHORDS * self._chord >= self._patience
        self._aimless = self._aimless + 1 if is_aimless and is_judged else 0
        self._first[:] = self._x
        self._paths.append(0.0)
        self._chord, self._chords_done = 2 * self._chord, 0
        return self._aimless >= 2 and path > _HARDLY_SHORTER * before_last > 0
