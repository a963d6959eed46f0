"""A table of set-points by context."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from dynsys import plotting
from dynsys.arguments import Floats, as_floats, frozen, listing
from dynsys.errors import InputError
from dynsys.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame
    from xarray import Dataset

_MOST_KNOTS = 100_000  # each needs trials of its own, so far fewer can be learnt


class LookupTable(Result, kind="schemes.LookupTable"):
    """A set-point for each context on a grid, linear between the knots.

    Call it with a value for each axis; off the grid it gives NaN. `dynsys.load` reads a saved one.

    Parameters
    ----------
    knots : mapping of str to array_like
        For each axis of the context, its name and two or more increasing values.
    values : float or array_like, optional
        The set-points, with an axis for each of those.
    trials : float or array_like, optional
        How many trials each set-point is worth. `TableLearning` probes and moves it the less, the
        more there are: 0 for a guess, and some hundreds for a value that you trust.
    name : str, optional
        What the set-point is, for plots.

    Examples
    --------
    >>> import schemes
    >>> table = schemes.LookupTable({"load": [0, 1, 2]}, [5.0, 7.0, 6.0])
    >>> float(table(0.5))
    6.0
    """

    def __init__(
        self,
        knots: Mapping[str, ArrayLike],
        values: ArrayLike = 0.0,
        *,
        trials: ArrayLike = 0.0,
        name: str = "set-point",
    ) -> None:
        if not (isinstance(knots, Mapping) and knots and all(isinstance(k, str) for k in knots)):
            raise InputError(
                f'knots must name each axis, as in {{"load": [0, 1]}}; got {knots!r:.60}.'
            )
        self.knots = {axis: _checked_knots(axis, each) for axis, each in knots.items()}
        shape = tuple(each.size for each in self.knots.values())
        if np.prod(shape, dtype=float) > _MOST_KNOTS:
            raise InputError(f"A table of shape {shape} has more than {_MOST_KNOTS:,} knots.")
        self.values = _on_grid(as_floats(values, "values"), shape, "values")
        self.trials = _on_grid(as_floats(trials, "trials", sign="non-negative"), shape, "trials")
        self.name = name

    def __repr__(self) -> str:
        axes = " × ".join(f"{each.size} of {axis}" for axis, each in self.knots.items())
        return f"<LookupTable: {self.name} by {axes}>"

    def __call__(self, *context: ArrayLike) -> Floats:
        from scipy.interpolate import interpn

        if len(context) != len(self.knots):
            raise InputError(f"Give one value for each of {listing(self.knots)}.")
        points = np.stack(np.broadcast_arrays(*(as_floats(c, "context") for c in context)), axis=-1)
        found = interpn(tuple(self.knots.values()), self.values, points, bounds_error=False)
        return np.asarray(found).reshape(points.shape[:-1])

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the set-point along the first axis, and return the axes.

        There is a line for each knot of the second axis. Further axes are averaged by their trials.
        A knot with less than one trial is a guess, and has no dot.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        """
        ax = plotting.axes(ax)
        (first, along), *others = self.knots.items()
        shape = along.size, others[0][1].size if others else 1, -1
        lines = np.average(self.values.reshape(shape), 2, weights=self.trials.reshape(shape) + 1)
        for number, line in enumerate(lines.T):
            label = plotting.plain(f"{others[0][0]} = {others[0][1][number]:g}") if others else None
            colour = plotting.COLOURS[number % len(plotting.COLOURS)]
            is_tried = self.trials.reshape(shape)[:, number].sum(axis=1) >= 1
            ax.plot(along, line, marker="o", markevery=is_tried.tolist(), color=colour, label=label)
        ax.set(xlabel=plotting.plain(first), ylabel=plotting.plain(self.name))
        if others:
            plotting.legend(ax)
        if len(others) > 1:
            ax.set_title(plotting.plain(f"Mean over {listing(axis for axis, _ in others[1:])}"))
        return ax

    def to_pandas(self) -> "DataFrame":
        """Return a row for each knot."""
        return self._to_dataset().to_dataframe(list(self.knots))

    def _to_dataset(self) -> "Dataset":
        import xarray as xr

        axes = list(self.knots)
        variables = {"values": (axes, self.values), "trials": (axes, self.trials)}
        return xr.Dataset(variables, self.knots, {"name": self.name, "dynsys_format": 4})

    @classmethod
    def _from_dataset(cls, dataset: "Dataset") -> Self:
        knots = {str(axis): dataset[axis].values for axis in dataset["values"].dims}
        trials, name = dataset["trials"].values, dataset.attrs["name"]
        return cls(knots, dataset["values"].values, trials=trials, name=name)


def _checked_knots(axis: str, given: ArrayLike) -> Floats:
    if axis in ("values", "trials") or "/" in axis:  # which netCDF could not save
        raise InputError(f"An axis cannot be named {axis!r}: not 'values' or 'trials', and no '/'.")
    knots = as_floats(given, f"The knots of {axis}", ndim=1)
    if knots.size < 2 or (np.diff(knots) <= 0).any():
        raise InputError(f"The knots of {axis} must be two or more increasing numbers.")
    return frozen(knots)


def _on_grid(given: Floats, shape: tuple[int, ...], name: str) -> Floats:
    if given.shape not in ((), shape):
        raise InputError(
            f"{name} has shape {given.shape}, but the knots need {shape} or one number."
        )
    return frozen(np.full(shape, given))
