"""`follow`, and what it returns."""

from collections.abc import Iterator, KeysView, Mapping
from typing import TYPE_CHECKING, overload

import numpy as np
from numpy.typing import ArrayLike

from dynsys import plotting
from dynsys.analysis.continuation import Family, Make, Point
from dynsys.analysis.loop_map import FULL
from dynsys.analysis.search import quietly
from dynsys.analysis.steady import SteadyState, described
from dynsys.arguments import Floats, as_floats, frozen, listing
from dynsys.blocks.signal import SignalLike
from dynsys.errors import InputError, RunError, warn
from dynsys.evaluation.workspace import InitialState
from dynsys.progress import Progress
from dynsys.simulation.trajectory import Trajectory, default_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def follow(
    make: Make,
    values: ArrayLike,
    *,
    period: float | None = None,
    x0: InitialState | Trajectory | SteadyState = None,
    inputs: Mapping[str, SignalLike] | None = None,
    progress: bool | None = None,
) -> "Branch":
    """Track a steady state along a parameter, also where it is unstable.

    Each is found from the one before, in shorter steps where need be. Where the steady state
    ceases to exist, as at a fold, that of the next value is sought anew, as `steady_state` does.

    Parameters
    ----------
    make : callable
        ``make(value)`` returns the loop.
    values : array_like
        Those of the parameter, rising or falling.
    period, inputs, progress : optional
        As for `steady_state`.
    x0 : array_like, mapping, Trajectory or SteadyState, optional
        As for `steady_state`. A guess is for the first value.

    Returns
    -------
    Branch

    Examples
    --------
    Delayed logistic growth starts to oscillate at a rate of π/2:

    >>> import dynsys
    >>> def growth(x, past, rate):
    ...     return {"d_x": rate * x * (1 - past)}
    >>> loop = dynsys.Equations(growth, states={"x": 0.5}, delayed={"past": ("x", 1.0)},
    ...                         parameters={"rate": 1.0})
    >>> branch = dynsys.follow(lambda rate: loop.replace(rate=rate), [1.0, 1.5, 2.0])
    >>> print(branch.is_stable, branch.limits.round(4))
    [ True  True False] [1.5708]
    """
    values = as_floats(values, "values", ndim=1)
    steps = np.diff(values)
    if not values.size or not ((steps > 0).all() or (steps < 0).all()):
        raise InputError(f"values must rise or fall throughout, got {values.tolist()!r:.60}.")
    rests: list[SteadyState | None] = []
    limits: list[float] = []
    ends: list[float] = []
    doubts: dict[float, str] = {}
    with Progress("Following", values.size, show=progress) as bar, quietly():
        family = Family(make, x0, period, inputs, lambda: bar.update(len(rests)))
        last: Point | None = None
        for value in values.tolist():
            last = last and _advanced(family, last, value, limits, ends)
            try:
                last = last or family.first(value, FULL)
            except RunError as error:
                doubts[value] = str(error)
            rests.append(last and described(last.search, last.found))
            if last and last.found.stability.doubt:
                doubts[value] = last.found.stability.doubt
    if not any(rests):
        raise RunError(
            f"There is no steady state at any value. At {values[0]:g}: {doubts[values[0]]}"
        )
    for value, doubt in list(doubts.items())[:1]:
        warn(
            f"At {listing(f'{each:g}' for each in doubts)}, first at {value:g}: {doubt}",
            RuntimeWarning,
        )
    if family.doubt:
        warn(family.doubt, RuntimeWarning)
    branch = Branch()  # it has no constructor, which would be public for good
    branch._fill(values, rests, limits, ends)  # noqa: SLF001
    return branch


def _advanced(
    family: Family, last: Point, value: float, limits: list[float], ends: list[float]
) -> Point | None:
    """The point at the next value, or None if the branch ends. What it passes joins the lists."""
    for point, limit in family.crossings(last, value, abs(value - last.value), FULL):
        if limit is not None:
            limits.append(limit)
        last = point
    if last.value == value:
        return last
    ends.append(last.value)
    if not last.grows:
        limits.append(last.value)
    return None


class Branch:
    """Steady states along a parameter. ``branch["theta"]`` has a row for each value.

    ``branch[k]`` is the `SteadyState` at the k-th value. Where none was found it is None, and the
    numbers are NaN.

    Attributes
    ----------
    values : ndarray
        Those of the parameter.
    growth : ndarray
        At each, the real part of the rightmost exponent, in 1/s.
    is_stable : ndarray of bool
        The verdict at each.
    limits : ndarray
        The values at which stability is lost or regained, as `stability_limit` finds them. The end
        of a stable steady state is one.
    """

    def _fill(
        self,
        values: Floats,
        rests: list[SteadyState | None],
        limits: list[float],
        ends: list[float],
    ) -> None:
        self.values, self.limits = frozen(values), frozen(np.array(limits))
        self._rests, self._ends = rests, ends
        self._example = next(rest for rest in rests if rest)
        growth = [rest.exponents.real.max(initial=-np.inf) if rest else np.nan for rest in rests]
        self.growth = frozen(np.array(growth))
        self.is_stable = frozen(np.array([bool(rest and rest.is_stable) for rest in rests]))

    @overload
    def __getitem__(self, key: str) -> Floats: ...
    @overload
    def __getitem__(self, key: int) -> SteadyState | None: ...
    def __getitem__(self, key: str | int) -> Floats | SteadyState | None:
        if not isinstance(key, str):
            return self._rests[key]
        missing = np.full(self._example[key].shape, np.nan)
        return np.array([rest[key] if rest else missing for rest in self._rests])

    def __contains__(self, name: object) -> bool:
        return name in self.keys()

    def keys(self) -> KeysView[str]:
        """The names of the states and signals."""
        return self._example.keys()

    def __len__(self) -> int:
        return len(self._rests)

    def __iter__(self) -> Iterator[SteadyState | None]:
        return iter(self._rests)

    def __repr__(self) -> str:
        text = (
            f"Steady states from {self.values[0]:g} to {self.values[-1]:g}: stable at "
            f"{self.is_stable.sum()} of {len(self)} values."
        )
        if changes := [each for each in self.limits.tolist() if each not in self._ends]:
            text += f" Stability changes at {listing(f'{each:.6g}' for each in changes)}."
        if self._ends:
            text += f" A branch ends at {listing(f'{each:.5g}' for each in self._ends)}."
        return text

    def plot(self, name: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw a state or signal against the parameter, dashed where unstable; return the axes.

        Vertical lines mark the `limits`, and a band the range over an orbit.

        Parameters
        ----------
        name : str, optional
            By default the first of ``theta``, ``x`` and ``y`` that there is, else the first state;
            and `growth` is drawn below it, unless ``ax`` is given.
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        """
        below = None
        if name is None and ax is None:
            import matplotlib.pyplot as plt

            _, (ax, below) = plt.subplots(2, sharex=True, figsize=(6.4, 5.6), layout="constrained")
        name = name or default_name(self.keys())
        ax = self._draw(plotting.axes(ax), self[name].reshape(len(self), -1), self._ranges(name))
        ax.set(xlabel="parameter", ylabel=plotting.plain(name))
        ax.plot([], [], color="black", label="stable")
        ax.plot([], [], color="black", linestyle="--", label="not stable")
        for limit in self.limits:
            ax.plot([], [], color="black", linestyle=":", label=f"limit {limit:.5g}")
        plotting.legend(ax)
        if below is not None:
            self._draw(plotting.axes(below), self.growth[:, None], None)
            below.axhline(0.0, color="black", linewidth=0.8)
            below.set(xlabel="parameter", ylabel="growth rate (1/s)")
            ax.set(xlabel="")
        return ax

    def _ranges(self, name: str) -> Floats | None:
        """The least and the greatest over each orbit."""
        if self._example.orbit is None:
            return None
        ranges = np.full((2, len(self), self._example[name].size), np.nan)
        for k, rest in enumerate(self._rests):
            if rest and rest.orbit:
                ranges[:, k] = [
                    extreme(rest.orbit[name], axis=0).ravel() for extreme in (np.min, np.max)
                ]
        return ranges

    def _draw(self, ax: "Axes", rows: Floats, ranges: Floats | None) -> "Axes":
        """Each stretch between two limits is a line of its own, which reaches to the limits."""
        order = np.argsort(self.values)
        values, rows, is_stable = self.values[order], rows[order], self.is_stable[order]
        marks = np.unique([*self.limits, *self._ends])
        for stretch in np.split(np.arange(len(self)), np.searchsorted(values, marks)):
            if not stretch.size:
                continue
            before = marks[marks <= values[stretch[0]]][-1:]
            after = marks[marks > values[stretch[-1]]][:1]
            at = np.union1d(values[stretch], np.setdiff1d([*before, *after], self._ends))
            style = "-" if is_stable[stretch].any() else "--"
            for k, column in enumerate(rows.T):
                colour = plotting.COLOURS[k % len(plotting.COLOURS)]
                line = np.interp(at, values, column)
                ax.plot(at, line, style, color=colour, lw=1.2, marker="." if at.size == 1 else "")
                if ranges is not None:
                    least, greatest = (np.interp(at, values, each[order, k]) for each in ranges)
                    ax.fill_between(at, least, greatest, color=colour, alpha=0.15, linewidth=0)
        for limit in self.limits:
            ax.axvline(limit, color="black", linestyle=":", linewidth=1.0)
        return ax
