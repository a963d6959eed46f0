"""Following a steady state along a parameter, to where it stops being stable."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from dynsys.analysis.found import Found
from dynsys.analysis.loop_map import FULL, NEAR_ZERO, Precision
from dynsys.analysis.newton import NoConvergenceError
from dynsys.analysis.search import NEAR, Search, quietly
from dynsys.analysis.steady import SteadyState
from dynsys.arguments import Floats, as_floats
from dynsys.blocks.diagram import SystemLike
from dynsys.blocks.signal import SignalLike
from dynsys.errors import InputError, RunError, warn
from dynsys.evaluation.workspace import InitialState
from dynsys.progress import Progress
from dynsys.simulation.run import resumable
from dynsys.simulation.trajectory import Trajectory

Make = Callable[[float], SystemLike]

#: A range is crossed in at least this many steps, which see an unstable window that is wider.
_FEWEST_STEPS = 4
_LONGER = 1.5  # the factor on a step after two have succeeded
_MOST_RETRIES = 5  # with shorter steps, after one that has reached another branch
#: Of a limit, relative to itself: for an equilibrium, and for an orbit or a fold, which cost more.
_FINE, _COARSE = 1e-7, 3e-4
#: For an orbit that takes this long. Brent's method mostly ends ten times closer than it must.
_COSTLY, _COSTLY_SECONDS = 2e-3, 0.1
#: The same relative to the range, for a limit at zero.
_OF_RANGE = 1e-6
#: A step that moves the steady state by less than this share of its sizes stays on its branch,
#: even if a kink keeps Newton's method from going straight there.
_SMALL_MOVE = 2e-2
#: A start at which the loop is degenerate, as at a gain of zero, is moved this far into the range.
_INWARD = 1e-3
#: At a fold an exponent tends to zero. Within the tolerance it falls far below this share.
_AT_FOLD = 0.3
#: An end of a step that is nearer to the limit than this share of it gives no slope.
_CLEAR_OF_LIMIT = 0.1
#: A limit with a larger relative uncertainty is sought again, and then doubted. Errors are mostly
#: under a tenth of their estimates.
_UNCERTAIN = 2e-2
_TYPICAL_POINTS = 6  # after which the progress bar is at a half


class Point(NamedTuple):
    """The steady state at one value of the parameter."""

    value: float
    search: Search
    found: Found
    #: How the state at its start has changed with the parameter since the point before.
    slope: Floats | None = None
    #: Whether it has been stable somewhere on the way here.
    was_stable: bool = False

    def predicted(self, value: float) -> Found:
        """A guess for another value. A past or a later segment would not fit a moved state."""
        first, *others = self.found.nodes
        if self.slope is None or others or first.memory:
            return self.found
        x = first.x + (value - self.value) * self.slope
        return self.found._replace(nodes=[first._replace(x=x)])

    @property
    def is_damped(self) -> bool:
        """If not, its exponents may stay on the axis, with only their errors for a sign."""
        return self.was_stable or self.found.stability.decays

    @property
    def grows(self) -> bool:
        stability = self.found.stability
        return stability.growth > 0 if self.is_damped else stability.grows


class Family:
    """The loops that ``make`` builds. ``on_point`` is called before each search."""

    def __init__(
        self,
        make: Make,
        x0: InitialState | Trajectory | SteadyState,
        period: float | None,
        inputs: Mapping[str, SignalLike] | None,
        on_point: Callable[[], object],
    ) -> None:
        if not callable(make) or hasattr(make, "isdtime"):
            raise InputError(
                "make must be a function from the parameter's value to the loop, such as "
                f"lambda gain: loop.replace(gain=gain); got {make!r:.60}."
            )
        self._make, self._settings, self._on_point = make, (resumable(x0), period, inputs), on_point
        #: A sentence on the last limit that is uncertain.
        self.doubt = ""

    def _search(self, value: float) -> Search:
        self._on_point()
        return Search(self._make(value), *self._settings)

    def first(self, value: float, precision: Precision) -> Point:
        """As `steady_state` finds it."""
        search = self._search(value)
        return Point(value, search, search.from_start(precision))

    def continued(self, point: Point, value: float, precision: Precision) -> Point | None:
        """In one step; None if that fails, or may have reached another branch."""
        search = self._search(value)
        try:
            found = search.near(point.predicted(value), point.search, precision)
        except RunError:
            return None
        old, new = point.found.nodes[0].x, found.nodes[0].x
        if old.shape != new.shape:
            return Point(value, search, found)
        is_close = found.was_near or search.distance(found, old) < _SMALL_MOVE
        # For an orbit, a shorter step would cost more than the way back does.
        if not (is_close or (found.period and point.search.leads_back(found, search, point.found))):
            return None
        return Point(value, search, found, (new - old) / (value - point.value), point.is_damped)

    def path(
        self, point: Point, target: float, longest: float, precision: Precision
    ) -> Iterator[Point]:
        """Points towards a target, in steps that halve where they fail. It may end before."""
        step, way, growth = longest, target - point.value, _LONGER
        while point.value != target:
            is_last = abs(target - point.value) <= step * (1 + 1e-9)
            value = target if is_last else point.value + float(np.copysign(step, way))
            following = self.continued(point, value, precision if is_last else NEAR_ZERO)
            step = abs(value - point.value)
            if following is not None:
                yield (point := following)
                step, growth = min(growth * step, longest), _LONGER
            elif step <= _COARSE * abs(value) + _OF_RANGE * abs(way):
                return
            else:
                step, growth = step / 2, 1.0

    def crossings(
        self, point: Point, target: float, longest: float, precision: Precision
    ) -> Iterator[tuple[Point, float | None]]:
        """The points of a path, each with the value at which stability changed on the way to it."""
        for _ in range(_MOST_RETRIES):
            for following in self.path(point, target, longest, precision):
                limit = None
                if following.grows != point.grows:
                    calm, growing = (following, point) if point.grows else (point, following)
                    if (limit := self._crossing(calm, growing, NEAR_ZERO)) is None:
                        longest = abs(following.value - point.value) / _FEWEST_STEPS
                        break
                yield following, limit
                point = following
            else:
                return

    def _crossing(self, calm: Point, growing: Point, precision: Precision) -> float | None:
        """Where the steady state starts to grow; None if the two lie on different branches."""
        points, width = [calm, growing], abs(growing.value - calm.value)

        def at(value: float) -> Point:
            nearest = min(points, key=lambda point: abs(point.value - value))
            if nearest.value != value:
                points.extend(self.path(nearest, value, width, precision))
                if points[-1].value != value:
                    raise NoConvergenceError("The branch ends between the two points.")
                nearest = points[-1]
            return nearest

        top = growing.found.stability.growth

        def growth(value: float) -> float:
            return max(at(value).found.stability.growth, -1e3 * top)  # a finite number

        def side(value: float) -> float:
            return 1.0 if at(value).grows else -1.0

        rtol = _COARSE if calm.found.period else _FINE
        if calm.is_damped and calm.search.runs.seconds > _COSTLY_SECONDS:
            rtol = _COSTLY
        options = {"rtol": rtol, "xtol": _OF_RANGE * rtol * width}
        method, function = (optimize.brentq, growth) if calm.is_damped else (optimize.bisect, side)
        try:
            limit = float(method(function, calm.value, growing.value, **options))
        except NoConvergenceError:
            return None
        points.sort(key=lambda point: abs(point.value - limit))
        near, beyond = points[0], next(each for each in points if each.grows != points[0].grows)
        is_one = near.search.distance(near.found, beyond.found.nodes[0].x) < NEAR
        if not is_one and near.found.stability.growth:
            return None
        if not calm.is_damped:
            return limit
        slope = min(
            abs(end.found.stability.growth / (end.value - limit))
            for end in (calm, growing)
            if abs(end.value - limit) >= _CLEAR_OF_LIMIT * width
        )
        uncertainty = near.found.stability.error / slope
        if uncertainty > _UNCERTAIN * max(abs(limit), width):
            if calm.found.period and not precision.is_full:
                return self._crossing(calm, growing, FULL)
            self.doubt = (
                f"The limit {limit:.5g} may be off by {uncertainty:.1g}, since the exponent there "
                "is uncertain, as at a kink. Confirm it by simulation."
            )
        return limit


def stability_limit(
    make: Make,
    bracket: ArrayLike,
    *,
    period: float | None = None,
    x0: InitialState | Trajectory | SteadyState = None,
    inputs: Mapping[str, SignalLike] | None = None,
    progress: bool | None = None,
) -> float:
    """Return the value of a gain, a delay or any other parameter at which a loop turns unstable.

    The steady state is followed from the end of the bracket at which it does not grow, the lower
    if both qualify, to the first value at which it does, or at which it ceases to exist. An
    unstable window narrower than a quarter of the bracket may be passed over; `follow` shows it.

    Parameters
    ----------
    make : callable
        ``make(value)`` returns the loop.
    bracket : (float, float)
        The values between which to search.
    period, inputs, progress : optional
        As for `steady_state`.
    x0 : array_like, mapping, Trajectory or SteadyState, optional
        As for `steady_state`. A guess is for the end at which the search starts.

    Returns
    -------
    float
        For an equilibrium, right to about six digits; for a fold or an orbit, to 0.2% at worst.

    Raises
    ------
    InputError
        If the loop is unstable at both ends, or stable throughout.

    Examples
    --------
    x'(t) = −k x(t − 1) is stable up to k = π/2:

    >>> import dynsys
    >>> def late(past, gain):
    ...     return {"d_x": -gain * past}
    >>> loop = dynsys.Equations(
    ...     late, states={"x": 1.0}, delayed={"past": ("x", 1.0)}, parameters={"gain": 1.0}
    ... )
    >>> round(dynsys.stability_limit(lambda gain: loop.replace(gain=gain), (0.1, 3.0)), 4)
    1.5708
    """
    ends = as_floats(bracket, "bracket")
    if ends.shape != (2,) or ends[0] == ends[1]:
        raise InputError(f"bracket must be two different values, (low, high); got {bracket!r:.60}.")
    low, high = sorted(ends.tolist())
    with Progress("Seeking the limit", 1.0, show=progress) as bar, quietly():
        shares = (count / (count + _TYPICAL_POINTS) for count in range(2**62))
        family = Family(make, x0, period, inputs, lambda: bar.update(next(shares)))
        limit, doubt = _first_limit(family, low, high)
    if doubt:
        warn(doubt, RuntimeWarning)
    return limit


def _first_limit(family: Family, low: float, high: float) -> tuple[float, str]:
    """The limit, and any doubt about it."""
    start, target = _calm_end(family, low, high)
    last = start
    for point, limit in family.crossings(start, target, (high - low) / _FEWEST_STEPS, NEAR_ZERO):
        if limit is not None:
            return limit, family.doubt or start.found.stability.doubt
        last = point
    if last.value == target:
        raise InputError(
            f"The loop does not turn unstable between {low:g} and {high:g}: at {target:g} its "
            f"rightmost exponent has the real part {last.found.stability.growth:.3g}/s. Widen the "
            "bracket."
        )
    slowest, at_start = (abs(each.found.stability.growth) for each in (last, start))
    if slowest < _AT_FOLD * at_start:
        return last.value, ""
    return last.value, (
        f"The steady state cannot be followed beyond {last.value:.6g}, though it is still stable "
        "there. It may end at a bound or a jump; simulate the loop on both sides."
    )


def _calm_end(family: Family, low: float, high: float) -> tuple[Point, float]:
    """The end at which the steady state does not grow, and the other end's value."""
    findings = []
    for value, other in (low, high), (high, low):
        try:
            point = family.first(value, NEAR_ZERO)
            if value == 0 or not point.found.stability.decays:
                point = _off_degenerate(family, point, value + _INWARD * (other - value))
        except RunError as error:
            findings.append(f"At {value:g}: {error}")
            continue
        if not point.grows:
            return point, other
        findings.append(f"At {value:g} a mode grows at {point.found.stability.growth:.3g}/s.")
    raise InputError(f"The loop must be stable at one end of the bracket. {' '.join(findings)}")


def _off_degenerate(family: Family, point: Point, inward: float) -> Point:
    """At a gain of zero every state may be at rest, and none of them continues."""
    if point.grows or not point.found.stability.family.any():
        return point
    try:
        other = family.first(inward, NEAR_ZERO)
    except RunError:
        return point
    return point if other.grows else other
