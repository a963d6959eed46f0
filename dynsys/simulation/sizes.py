"""How large each entry of the state is, which the default absolute tolerance follows.

An entry counts as of size 1, or of its declared scale, unless it proves far smaller: at the start,
or over the whole run, which is then repeated. A small entry that larger ones move strongly is not
small in this sense. It is near zero in their unit, as is the far end of a chain or an agent at the
centre of a symmetry, and could not be made more accurate than they are.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats, Mask
from dynsys.errors import RunError
from dynsys.evaluation.differences import default_steps, spectral_radius
from dynsys.evaluation.plan import Plan

#: The default atol is rtol times this share of the size. So it suits an entry down to that share.
ATOL_SHARE = 1e-3
#: Below this share, its atol is over ten times rtol of it, and it is given a smaller size.
_TOO_SMALL = ATOL_SHARE / 10
#: If all entries start below this, they take the size of the largest, as the rest are smaller yet.
_ALL_SMALL = 1e-2
#: Entries are moved by this share of their size, to see which others they drive.
_NUDGE = 1e-6
#: An entry below this is zero, since its tolerance would underflow.
_SMALLEST = 1e-200
#: An entry below this share of the largest in its state may be no more than that one's rounding.
_ROUNDING = 1e-14
#: With a size of this share of that largest, its tolerance is above such noise.
_ABOVE_ROUNDING = 1e-6
#: A sum's rounding stays below this share of its terms. A real jump seems `_NUDGE` of them.
_NOISE = 1e-10


class Point(NamedTuple):
    """A state, the derivative as a function of it, and the longest step of the run."""

    derivative: Callable[[Floats], Floats]
    x: Floats
    max_step: float


class Sizes(NamedTuple):
    """For each entry of the flat state."""

    plan: Plan
    values: Floats
    #: Whether it is for a run to find, since its block has not said.
    is_open: Mask

    @classmethod
    def declared(cls, plan: Plan) -> "Sizes":
        """As the blocks give them."""
        values, is_open = np.ones(plan.size), np.ones(plan.size, bool)
        for block, names in plan.parts:
            for key, scale in block.scales.items():
                values[plan.slices[names[key]]] = scale.ravel()
            for key in (*block.scales, *block.rippling):
                is_open[plan.slices[names[key]]] = False
        return cls(plan, values, is_open)

    def small(self, magnitudes: Floats) -> Mask:
        """Which entries are not zero, and too small for their tolerance."""
        return (magnitudes < _TOO_SMALL * self.values) & (magnitudes > _SMALLEST) & self.is_open

    def all_small(self, magnitudes: Floats) -> bool:
        """Whether even the largest entry is well below 1, though not `small`."""
        return bool(_TOO_SMALL <= magnitudes.max(initial=0.0) < _ALL_SMALL and self.is_open.all())

    def following(self, magnitudes: Floats, point: Point) -> "Sizes":
        """With smaller sizes for the entries that have only these magnitudes; itself if none do.

        They are taken in groups, from the largest down, each with the size of its largest member.
        """
        values, magnitudes = self.values.copy(), magnitudes.copy()
        if self.plan.has_memory:  # what drives an entry through a delay or a sample cannot be seen
            largest = self._largest_in_state(magnitudes)
            is_noise = magnitudes < _ROUNDING * largest
            magnitudes[is_noise] = _ABOVE_ROUNDING * largest[is_noise]
        is_left = self.is_open & (magnitudes < ATOL_SHARE * values)
        drive = _Drive(point, magnitudes)
        magnitudes = np.maximum(magnitudes, drive.own_motion)
        while (is_left := is_left & (magnitudes < ATOL_SHARE * values)).any():
            drive.spread(values, magnitudes, is_left)
            if (top := magnitudes[is_left].max(initial=0.0)) <= _SMALLEST:
                break
            values[is_left] = np.minimum(values[is_left], top)
        return self._replace(values=values) if (values < self.values).any() else self

    def above_noise(self, peaks: Floats, jumps: Floats, point: Point) -> Floats:
        """Sizes no less than what the entries have reached.

        Where the jumps in its derivative are the rounding of large terms, an entry counts as of the
        size that those terms drive it to.
        """
        own = np.maximum(peaks, _ABOVE_ROUNDING * self._largest_in_state(peaks))
        drive = _Drive(point, peaks)
        driven = drive.by(peaks)
        is_rounding = drive.seconds * jumps <= _NOISE * driven
        return np.asarray(np.where(is_rounding, np.maximum(own, driven), own))

    def _largest_in_state(self, magnitudes: Floats) -> Floats:
        largest = np.zeros(magnitudes.size)
        for key in self.plan.states:
            largest[self.plan.slices[key]] = magnitudes[self.plan.slices[key]].max(initial=0.0)
        return largest


def own_motion(peaks: Floats, point: Point) -> Floats:
    """How far each entry moves in a step, or in the loop's fastest time constant."""
    return np.asarray(_Drive(point, peaks).own_motion)


class _Drive:
    """How far entries move each other, within a step or within the loop's fastest time constant."""

    def __init__(self, point: Point, magnitudes: Floats) -> None:
        self._point, self._generator = point, np.random.default_rng(0)
        least = magnitudes[magnitudes > _SMALLEST].min(initial=1.0)
        steps = default_steps(point.x, np.maximum(magnitudes, least))
        rate = spectral_radius(point.derivative, point.x, steps)
        self.seconds = min(point.max_step, 1 / rate if rate else np.inf)
        self._slopes = self._slopes_at(point.x)
        #: How far each entry moves in that time as it is.
        self.own_motion = self.seconds * np.nan_to_num(np.abs(self._slopes))

    def _slopes_at(self, x: Floats) -> Floats:
        try:
            return self._point.derivative(x)
        except RunError:  # outside the functions' domain, which shows nothing
            return np.full(x.size, np.nan)

    def by(self, sizes: Floats) -> Floats:
        """How far each entry is moved by changes of these sizes in all."""
        # Unequal shares do not cancel. Away from zero, a root or a logarithm stays defined.
        shares = self._generator.uniform(0.5, 1.0, sizes.size)
        nudges = np.copysign(_NUDGE * shares * sizes, self._point.x)
        change = np.nan_to_num(self._slopes_at(self._point.x + nudges) - self._slopes)
        return np.asarray(self.seconds * np.abs(change) / _NUDGE)

    def spread(self, sizes: Floats, magnitudes: Floats, is_left: Mask) -> None:
        """Take off ``is_left`` all that the others drive, link by link, and raise magnitudes."""
        sources = ~is_left
        while sources.any() and is_left.any():
            moved = self.by(np.where(sources, np.maximum(sizes, magnitudes), 0.0))
            magnitudes[is_left] = np.maximum(magnitudes, moved)[is_left]
            sources = is_left & (magnitudes >= ATOL_SHARE * sizes)
            is_left &= ~sources
