"""The result of a run."""

from collections.abc import Hashable, Iterator, KeysView, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from discrete.running.drawing import CENTRAL_MARK, along, colour_of, finish, main_metric
from dynsys import plotting
from dynsys.arguments import Floats, Ints, as_number, listing
from dynsys.errors import InputError, UnknownNameError
from dynsys.results.attributes import agent_labels
from dynsys.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from xarray import Dataset

    from dynsys.simulation.trajectory import Trajectory

COUNTS = ("messages", "gradients", "numbers", "rounds")
#: The state that keeps the values whose mean is sought, where the messages may lose it.
AVERAGED = "_averaged"
_ATTRIBUTES = ("algorithm", "status", "message", "iterations", "statistics", "parameters", "seed")


@dataclass(frozen=True, repr=False, eq=False)
class Solution(Result, kind="discrete.Solution"):
    """Where a run ended, and what it recorded: ``result["distance"]`` runs along ``iteration``.

    Distances are root mean squares over the agents. ``distance`` is to the optimum,
    ``consensus_error`` to the agents' mean, ``infeasibility`` from the cones, and ``residual`` the
    change of all states in one iteration. ``objective`` sums each agent's terms at its own point.
    Names that start with ``average_`` measure the running average. ``messages`` counts values
    sent one way over one link, ``numbers`` the numbers in them, and ``gradients`` the agents' calls
    of a gradient, on all rows or a batch, or of a cost's prox. ``rounds`` counts exchanges that
    must follow one another; those that can go at once count as one.

    Under a coupling, ``violation`` is the distance of Σ (A_i x_i − b_i) from its cone, which
    ``infeasibility`` includes, and ``consensus_error`` is that of the prices.

    Attributes
    ----------
    algorithm : str
        Its name.
    status : str
        "converged", "limit reached", "diverged", "stopped" (by the callback), "interrupted", or
        "infeasible" if a coupling cannot be met.
    message : str
        The same in a sentence, with what is left to do.
    iterations : int
        How many were made, those of the runs that this continues included.
    state : dict of str to ndarray
        All the algorithm's states at the end. ``solve(..., x0=result)`` continues from them.
    x_average : ndarray
        The mean of x over the iterations.
    iteration : ndarray
        The iterations after which the run recorded.
    statistics : dict
        The total ``messages``, ``numbers``, ``gradients``, ``rounds`` and ``seconds``, and the
        ``link_draws``, one for each W_k. ``fallbacks``, if there were any, lists the iterations at
        which a default gave way to a safer step.
    parameters : dict
        The algorithm's settings, with the defaults that it ended with.
    seed : int or None
        The seed, if the links, the batches or the rule are random.
    agents : sequence
        The label of each row.
    """

    algorithm: str
    status: str
    message: str
    iterations: int
    statistics: dict[str, Any]
    parameters: dict[str, Any]
    seed: int | None
    state: Mapping[str, Floats]
    x_average: Floats
    iteration: Ints
    agents: Sequence[Hashable]
    _history: Mapping[str, Floats]
    #: Why there is no optimum to measure against, if so.
    _unmeasured: str = ""

    @property
    def x(self) -> Floats:
        """The agents' points at the end, shape (agents, d)."""
        return self.state["x"]

    @property
    def dual(self) -> Floats | None:
        """The multipliers of the consensus constraint, if the algorithm has them."""
        return self.state.get("dual")

    @property
    def prices(self) -> Floats | None:
        """The agents' mean price for each row of a coupling: the objective's slope in Σ b_i."""
        return self.state["price"].mean(axis=0) if "price" in self.state else None

    @property
    def used_optimum(self) -> bool:
        """Whether a default step rests on a centralized solution, which the agents do not have."""
        return bool(self.statistics.get("used_optimum"))

    @property
    def converged(self) -> bool:
        """Whether a tolerance was given and met."""
        return self.status == "converged"

    def __getitem__(self, name: str) -> Floats:
        if name not in self._history:
            why = f" {self._unmeasured}" if self._unmeasured else ""
            known = listing(self, most=30)
            raise UnknownNameError(f"{name!r} was not recorded; choose from {known}.{why}")
        return self._history[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._history)

    def keys(self) -> KeysView[str]:
        """The names of what was recorded."""
        return self._history.keys()

    def __repr__(self) -> str:
        return f"<Solution: {self.message}>"

    def plot(
        self,
        name: str | None = None,
        *,
        against: str = "iteration",
        ax: "Axes | None" = None,
        **style: Any,
    ) -> "Axes":
        """Draw a recorded quantity, and return the axes.

        Parameters
        ----------
        name : str, optional
            By default ``distance``, or without an optimum ``residual``.
        against : {"iteration", "messages", "numbers", "gradients", "rounds"}, optional
            The horizontal axis.
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        **style
            Passed on to ``Axes.plot``.
        """
        name = name or main_metric(self._history)
        values, ax = self[name], plotting.axes(ax)
        label = self.algorithm + (CENTRAL_MARK if self.used_optimum else "")
        own = {"label": label, **colour_of(self.algorithm)} if values.ndim == 1 else {}
        ax.plot(along(self, against), values.reshape(len(values), -1), **{**own, **style})
        return finish(ax, name, against)

    def plot_beside(
        self, flow: "Trajectory", *, step: float | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw the iterates as dots on the lines of a continuous flow, and return the axes.

        Parameters
        ----------
        flow : Trajectory
            A simulation with the state ``x``. This run needs ``record=["x"]``.
        step : float, optional
            The time that one iteration stands for; by default the algorithm's step.
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        """
        length = as_number(self.parameters.get("step") if step is None else step, "step")
        lines, dots = (x.reshape(len(x), -1) for x in (flow["x"], self["x"]))
        if lines.shape[1] != dots.shape[1]:
            raise InputError(
                f"The flow has {lines.shape[1]} entries in x, the run {dots.shape[1]}."
            )
        ax, colour = plotting.axes(ax), colour_of(self.algorithm).get("color", plotting.COLOURS[0])
        ax.plot(flow.t, lines, color="0.3", lw=1)[0].set_label("flow")
        ax.plot(length * self.iteration, dots, ".", ms=4, color=colour)[0].set_label(self.algorithm)
        ax.set(xlabel="time (s) = step × iteration", ylabel="x")
        plotting.legend(ax)
        return ax

    def _to_dataset(self) -> "Dataset":
        import xarray as xr

        def axes(name: str, shape: tuple[int, ...]) -> list[str]:
            return ["agent", "component"] if shape == self.x.shape else [f"{name}_0", f"{name}_1"]

        variables = {
            name: (["iteration", *axes(name, values.shape[1:])][: values.ndim], values)
            for name, values in self._history.items()
        }
        variables |= {
            f"final_{k}": (axes(k, value.shape), value) for k, value in self.state.items()
        }
        variables["x_average"] = (["agent", "component"], self.x_average)
        attributes = {key: getattr(self, key) for key in _ATTRIBUTES}
        attributes.update(states=list(self.state), unmeasured=self._unmeasured)
        coordinates = {"iteration": self.iteration, "agent": agent_labels(self.agents)}
        return xr.Dataset(variables, coordinates, attributes)

    @classmethod
    def _from_dataset(cls, dataset: "Dataset") -> Self:
        recorded = {str(k): v.values for k, v in dataset.data_vars.items() if "iteration" in v.dims}
        return cls(
            **{key: dataset.attrs[key] for key in _ATTRIBUTES},
            state={key: dataset[f"final_{key}"].values for key in dataset.attrs["states"]},
            x_average=dataset["x_average"].values,
            iteration=dataset["iteration"].values.astype(np.int64),
            agents=tuple(dataset["agent"].values.tolist()),
            _history=recorded,
            _unmeasured=dataset.attrs["unmeasured"],
        )
