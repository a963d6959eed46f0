"""The result of a simulation."""

from collections.abc import Collection, Hashable, Iterator, KeysView, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from dynsys import plotting
from dynsys.arguments import Floats, Shape, listing
from dynsys.errors import InputError, UnknownNameError
from dynsys.results.attributes import agent_labels
from dynsys.results.result import Result
from dynsys.simulation.firings import EventLog, Firings
from dynsys.simulation.saved_memory import SavedMemory

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from xarray import Dataset

_LEGEND_ENTRIES = 12


@dataclass(frozen=True, repr=False, eq=False)
class Trajectory(Result, kind="dynsys.Trajectory"):
    """States and signals over time: ``result["theta"]`` has time on its first axis.

    Attributes
    ----------
    t : ndarray
        The sample times.
    status : str
        "finished", "event" (a terminal one), "interrupted" or "failed".
    final_time : float
        Where the run ended, whether or not that time was sampled.
    final_state : dict of str to ndarray
        The states there. ``simulate(..., x0=result)`` continues from them.
    statistics : dict
        The method, its counts of steps and evaluations, the seconds taken, and any messages sent.
    parameters : dict
        The tolerances, and the parameters of each block.
    agents : sequence or None
        The agents' labels.
    events : mapping
        For each `Event` by name, when it fired: ``t`` holds the times in order, and ``agent`` the
        index of the condition's entry at each.
    t_events, x_events : list of ndarray
        For each event in the style of ``solve_ivp``, the times and the flat states then.
    seed : int, list or None
        The seed of each random block.

    Examples
    --------
    >>> import dynsys
    >>> carts = dynsys.Equations(lambda x: {"d_x": [1.0, 2.0]}, states={"x": [0.0, 0.0]})
    >>> run = dynsys.simulate(carts, 2.0, t_eval=[0, 1, 2])
    >>> run.status, run["x"].shape
    ('finished', (3, 2))
    >>> print(run["x"][:, 1].round(4))
    [0. 2. 4.]
    """

    t: Floats
    _values: Mapping[str, Floats]
    status: str
    final_time: float
    final_state: Mapping[str, Floats]
    statistics: dict[str, Any]
    parameters: dict[str, Any]
    agents: Sequence[Hashable] | None = None
    t_events: list[Floats] = field(default_factory=list)
    x_events: list[Floats] = field(default_factory=list)
    seed: int | list[int] | None = None
    _time_label: str = "time (s)"
    #: Internal: the history and held values of a loop with delays or samples.
    spec: SavedMemory | None = None
    events: Mapping[str, Firings] = field(default_factory=EventLog)

    def __getitem__(self, name: str) -> Floats:
        if name not in self._values:
            raise UnknownNameError(f"There is no {name!r}; choose from {listing(self, most=30)}.")
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def keys(self) -> KeysView[str]:
        """The names of the states and signals."""
        return self._values.keys()

    def __repr__(self) -> str:
        return (
            f"<Trajectory {self.status} at t = {self.final_time:.6g}, {self.t.size} samples of "
            f"{listing(f'{key}{list(value.shape[1:])}' for key, value in self._values.items())}>"
        )

    def plot(self, name: str | None = None, *, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw one state or signal against time, a line per entry, and return the axes.

        Parameters
        ----------
        name : str, optional
            By default the first of ``theta``, ``x`` and ``y`` that there is, else the first state.
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        **style
            Passed on to ``Axes.plot``.
        """
        name = name or default_name(self._values)
        values, ax = self[name], plotting.axes(ax)
        places = list(np.ndindex(values.shape[1:]))
        lines = ax.plot(self.t, values.reshape(self.t.size, len(places)), **{"lw": 1.2, **style})
        if 1 < len(lines) <= _LEGEND_ENTRIES and not {"label", "color"} & set(style):
            labels = self._labels(values) or range(values.shape[1])
            for k, (line, (agent, *rest)) in enumerate(zip(lines, places, strict=True)):
                line.set_label(
                    plotting.plain(f"{name}[{', '.join(map(str, [labels[agent], *rest]))}]")
                )
                if k >= len(plotting.COLOURS):
                    line.set_linestyle("--")
            plotting.legend(ax)
        ax.set(xlabel=self._time_label, ylabel=plotting.plain(name))
        return ax

    def _labels(self, values: Floats) -> Sequence[Hashable] | None:
        return self.agents if self.agents and values.shape[1:2] == (len(self.agents),) else None

    def _to_dataset(self) -> "Dataset":
        import xarray as xr

        variables = {}
        for key, values in self._values.items():
            axes = [f"{key}_{axis}" for axis in range(values.ndim - 1)]
            named = ["agent", *axes[1:]] if self._labels(values) else axes
            variables[key] = (["t", *named], values)
        flat = np.concatenate([np.zeros(0), *(v.ravel() for v in self.final_state.values())])
        variables["final_state"] = (["state"], flat)
        coordinates: dict[str, Any] = {"t": self.t}
        if self.agents is not None:
            coordinates["agent"] = agent_labels(self.agents)
        attributes = {key: getattr(self, key) for key in _ATTRIBUTES}
        shapes = {key: value.shape for key, value in self.final_state.items()}
        attributes.update(states=shapes, time_label=self._time_label)
        dataset = xr.Dataset(variables, coordinates, attributes)
        dataset = self.spec.added_to(dataset) if self.spec else dataset
        return EventLog(self.events).added_to(dataset)

    @classmethod
    def _from_dataset(cls, dataset: "Dataset") -> Self:
        shapes, flat = dataset.attrs["states"], dataset["final_state"].values
        ends = np.cumsum([np.prod(shape) for shape in shapes.values()], dtype=int)
        pieces = zip(shapes.items(), np.split(flat, ends), strict=False)
        return cls(
            dataset["t"].values,
            {str(key): v.values for key, v in dataset.data_vars.items() if "t" in v.dims},
            final_state={key: piece.reshape(shape) for (key, shape), piece in pieces},
            agents=tuple(dataset["agent"].values.tolist()) if "agent" in dataset.coords else None,
            _time_label=dataset.attrs["time_label"],
            spec=SavedMemory.from_dataset(dataset),
            events=EventLog.from_dataset(dataset),
            **{key: dataset.attrs[key] for key in _ATTRIBUTES},
        )


_ATTRIBUTES = ("status", "final_time", "statistics", "parameters", "t_events", "x_events", "seed")


def started_at(run: Trajectory) -> float:
    """The time from which its warm-ups count: the start of the first run that it continues."""
    return float(run.parameters.get("started", 0.0))


def final_state_for(run: Trajectory, states: Mapping[str, Shape]) -> Mapping[str, Floats]:
    """The final state of a run, if it belongs to a system with these states."""
    own = {key: value.shape for key, value in run.final_state.items()}
    if own != dict(states):
        raise InputError(f"This run has the states {own}, so it cannot continue as {dict(states)}.")
    return run.final_state


def default_name(names: Collection[str]) -> str:
    """The state or signal that a plot shows, if the user names none."""
    return next(key for key in ("theta", "x", "y", *names) if key in names)
