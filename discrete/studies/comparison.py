"""The result of a comparison."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import compress
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from discrete.running.diagnosis import FAR_MARK
from discrete.running.drawing import CENTRAL_MARK, along, colour_of, finish, main_metric
from discrete.running.solution import COUNTS, Solution
from dynsys import plotting
from dynsys.arguments import Floats, Ints, as_number, listing
from dynsys.errors import UnknownNameError
from dynsys.problems.programs import INFEASIBLE_COUPLING
from dynsys.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame
    from xarray import Dataset

_ATTRIBUTES = ("labels", "algorithms", "statuses", "parameters", "statistics", "seed")


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Result, kind="discrete.Comparison"):
    """What `compare` returns. ``result["distance"]`` has shape (labels, repeats, iterations).

    The names are those of `Solution`. After a run has diverged its values are NaN.

    Attributes
    ----------
    labels, algorithms : list of str
        Each entry's label, and the name of its algorithm.
    statuses : list of list of str
        How each run ended.
    parameters : dict
        For each label, the settings that the first repeat ended with.
    statistics : dict
        ``seconds``: for each label, the median time of a run. The first includes compiling.
        ``endings``: what the first repeat said of its end. ``used_optimum``: whether its default
        step rests on a centralized solution. ``fallbacks``: in how many runs that step gave way to
        a safer one. ``metrics`` and ``references``: the names of your own measures, and what the
        runs said of the optimum that they are measured against.
    seed : int
        The seed.
    iteration : ndarray
        The iterations recorded.
    x : ndarray, shape (labels, agents, d)
        Where the first repeat ended.
    """

    labels: list[str]
    algorithms: list[str]
    statuses: list[list[str]]
    parameters: dict[str, Any]
    statistics: dict[str, Any]
    seed: int
    iteration: Ints
    x: Floats
    _history: Mapping[str, Floats]

    def __getitem__(self, name: str) -> Floats:
        if name not in self._history:
            known = listing(self._history, most=30)
            raise UnknownNameError(f"{name!r} was not recorded; choose from {known}.")
        return self._history[name]

    def table(
        self, name: str | None = None, *, accuracy: float = 1e-6, target: float | None = None
    ) -> "DataFrame":
        """Return a row for each algorithm, with medians over the repeats.

        ``final`` is the error at the end. ``iterations``, ``messages``, ``gradients``, ``numbers``
        and ``rounds`` are what it took, to the next recorded point, for the error to fall to
        ``accuracy`` times its start and stay there; infinite if it did not. ``diverged`` counts
        runs. Your own metrics follow with their final values, and then ``used_optimum``, if any
        default step rests on a centralized solution.

        Parameters
        ----------
        name : str, optional
            The error; by default ``distance``, or without an optimum ``residual``.
        accuracy : float, optional
            The reduction to reach.
        target : float, optional
            The level to reach instead, from the side on which it starts, such as a test accuracy.
        """
        import pandas as pd

        error = self[name or main_metric(self._history)]
        start = error[..., :1]
        if error.shape[2] > 1:
            start = np.where(np.isnan(start), error[..., 1:2], start)
        level = as_number(accuracy, "accuracy", sign="positive") * start
        sign = 1.0
        if target is not None:
            level = np.full(start.shape, as_number(target, "target"))
            sign = -1.0 if np.nanmedian(start) < target else 1.0
        missed = ~(sign * error <= sign * level)
        first = np.maximum.accumulate(missed[..., ::-1], axis=2).sum(axis=2, keepdims=True)
        costs: dict[str, Any] = {"iterations": np.broadcast_to(self.iteration, error.shape)}
        costs |= {count: self[count] for count in COUNTS if count in self._history}
        final = np.nan_to_num(error[..., -1], nan=sign * np.inf, posinf=np.inf)
        columns = {"final": np.median(final, axis=1)}
        for key, cost in costs.items():
            padded = np.concatenate([cost, np.full(first.shape, np.inf)], axis=2)
            columns[key] = np.median(np.take_along_axis(padded, first, 2)[..., 0], axis=1)
        diverged = [row.count("diverged") for row in self.statuses]
        rest = {"diverged": diverged, "seconds": self.statistics["seconds"]}
        rest |= {count: columns.pop(count) for count in ("numbers", "rounds") if count in columns}
        for metric in self.statistics.get("metrics", ()):
            rest[metric] = np.median(self[metric][..., -1], axis=1)
        if any(self._used_optimum):
            rest["used_optimum"] = self._used_optimum
        return pd.DataFrame(columns | rest, pd.Index(self.labels, name="algorithm"))

    @property
    def _used_optimum(self) -> list[bool]:
        return list(self.statistics.get("used_optimum", [False] * len(self.labels)))

    def remarks(self) -> str:
        """Return a line for each thing to know before publishing the table; mostly ""."""
        lines = list(self.statistics.get("references", ()))
        if central := list(compress(self.labels, self._used_optimum)):
            lines.append(
                f"The default step of {listing(central, most=30)} came from a centralized solve, "
                "by the curvature at the optimum; defaults='local' does without."
            )
        for label, runs in zip(self.labels, self.statistics.get("fallbacks", ()), strict=False):
            if runs:
                lines.append(
                    f"The default step of {label} made no progress in {runs} of "
                    f"{len(self.statuses[0])} runs, which fell back to a safer one."
                )
        if any("infeasible" in row for row in self.statuses):
            lines.append(INFEASIBLE_COUPLING)
        return "\n".join(lines)

    def shortfall(self) -> str:
        """Return how the best algorithm ended, if even that is far from the optimum; else ""."""
        final, endings = self.table()["final"].to_numpy(), self.statistics.get("endings", [])
        best = endings[int(final.argmin())] if endings else ""
        return f"None came close. {best}" if FAR_MARK in best else ""

    def __repr__(self) -> str:
        table = self.table().to_string(float_format="{:.4g}".format)
        title = (
            f"Comparison over {self.iteration[-1]:,} iterations, repeats: {len(self.statuses[0])}; "
            f"cost to cut the {main_metric(self._history)} by 1e6"
        )
        return "\n".join(filter(None, [title, table, self.shortfall(), self.remarks()]))

    def plot(
        self, name: str | None = None, *, against: str = "iteration", ax: "Axes | None" = None
    ) -> "Axes":
        """Draw each algorithm's median, in a band from the 10th to the 90th percentile.

        Parameters
        ----------
        name, against, ax : optional
            As for `Solution.plot`.
        """
        name, ax = name or main_metric(self._history), plotting.axes(ax)
        places = np.broadcast_to(along(self, against), self[name].shape)
        used = [colour_of(algorithm).get("color") for algorithm in self.algorithms]
        spare = [colour for colour in plotting.COLOURS if colour not in used]
        for a, (label, algorithm) in enumerate(zip(self.labels, self.algorithms, strict=True)):
            low, middle, high = np.percentile(self[name][a], [10, 50, 90], axis=0)
            style, earlier = colour_of(algorithm), self.algorithms[:a].count(algorithm)
            if earlier:
                style["linestyle"] = (0, (1 + 2 * earlier, 1.5))
            style.setdefault("color", spare.pop(0) if spare and "color" not in style else "0.45")
            text = plotting.plain(label) + (CENTRAL_MARK if self._used_optimum[a] else "")
            text += " (diverged)" if "diverged" in self.statuses[a] else ""
            horizontal = np.median(places[a], axis=0)
            ax.plot(horizontal, middle, label=text, **style)
            ax.fill_between(horizontal, low, high, color=style["color"], alpha=0.18, lw=0)
        finish(ax, name, against)
        is_own = name in self.statistics.get("metrics", ())
        if any("diverged" in row for row in self.statuses) and not is_own:
            ax.set_ylim(top=1e3 * float(np.nanmax(self[name][..., :2])))
        return ax

    def _to_dataset(self) -> "Dataset":
        import xarray as xr

        variables = {k: (["algorithm", "repeat", "iteration"], v) for k, v in self._history.items()}
        variables["x"] = (["algorithm", "agent", "component"], self.x)
        coordinates = {"algorithm": np.array(self.labels, object), "iteration": self.iteration}
        return xr.Dataset(variables, coordinates, {key: getattr(self, key) for key in _ATTRIBUTES})

    @classmethod
    def _from_dataset(cls, dataset: "Dataset") -> Self:
        return cls(
            **{key: dataset.attrs[key] for key in _ATTRIBUTES},
            iteration=dataset["iteration"].values.astype(np.int64),
            x=dataset["x"].values,
            _history={str(k): v.values for k, v in dataset.data_vars.items() if k != "x"},
        )


def comparison_of(
    runs: Mapping[str, Sequence[Solution]], seed: int, metrics: Sequence[str] = ()
) -> Comparison:
    """Gather each label's repeats. ``metrics`` are the names of the user's own."""
    rows = list(runs.values())
    every = [run for row in rows for run in row]
    last = max(run.iterations for run in every)
    # Problems of different sizes may have been recorded at different iterations.
    marks = reduce(np.intersect1d, (run.iteration for run in every if run.iterations == last))
    names = dict.fromkeys(name for run in every for name in run)
    history = {name: np.full((len(rows), len(rows[0]), len(marks)), np.nan) for name in names}
    for a, row in enumerate(rows):
        for r, run in enumerate(row):
            # The last record of a run that has diverged may be infinite.
            recorded = run.iteration[:-1] if run.status == "diverged" else run.iteration
            _, places, own = np.intersect1d(marks, recorded, return_indices=True)
            for name in run:
                history[name][a, r, places] = run[name][own]
    statistics = {
        "seconds": [float(np.median([run.statistics["seconds"] for run in row])) for row in rows],
        "endings": [row[0].message for row in rows],
        "used_optimum": [any(run.used_optimum for run in row) for row in rows],
        "fallbacks": [sum("fallbacks" in run.statistics for run in row) for row in rows],
        "metrics": list(metrics),
        "references": sorted({run.statistics.get("reference", "") for run in every} - {""}),
    }
    return Comparison(
        list(runs),
        [row[0].algorithm for row in rows],
        [[run.status for run in row] for row in rows],
        {label: row[0].parameters for label, row in runs.items()},
        statistics,
        seed,
        marks,
        np.array([row[0].x for row in rows]),
        history,
    )
