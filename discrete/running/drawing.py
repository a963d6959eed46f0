"""The look of convergence plots: an algorithm has the same line in all of them."""

from collections.abc import Container
from typing import TYPE_CHECKING, Any

from dynsys import plotting
from dynsys.arguments import listing
from dynsys.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

AXES = {
    "iteration": "iterations",
    "messages": "messages sent",
    "gradients": "gradient calls",
    "numbers": "numbers sent",
    "rounds": "rounds of messages",
}
#: In a legend, after an algorithm whose step rests on a centralized solution.
CENTRAL_MARK = " (step from the optimum)"

_LABELS = {
    "distance": "distance to the optimum (RMS)",
    "consensus_error": "consensus error (RMS)",
    "objective_error": "objective error",
    "infeasibility": "infeasibility (RMS)",
    "violation": "violation of the coupling",
    "residual": "fixed-point residual",
}
#: A row for each line style, with a name for each colour of the palette.
_LINES = {
    "-": ("DFBBS", "AugDGM", "EXTRA", "ADMM", "NIDS", "ProximalSplitting", "DGD"),
    "--": ("IDFBBS", "AsynDGM", "PGEXTRA", "DLM", "ExactDiffusion", "DPDAS", "DSM"),
    "-.": ("PushPull", "PEXTRA", "DIGing", "RandBroadcast", "TriPD", "DPDAD", "DNG"),
    ":": (
        "PushDIGing",
        "PushSum",
        "AverageConsensus",
        "DynamicAverageConsensus",
        "GTSAGA",
        "CHOCO",
        "CoupledPrimalDual",
    ),
}


def main_metric(recorded: Container[str]) -> str:
    """The error to show by default."""
    return "residual" if "residual" in recorded and "distance" not in recorded else "distance"


def along(result: Any, against: str) -> Any:
    """A result's values on the horizontal axis."""
    if against not in AXES:
        raise InputError(f"against must be one of {listing(AXES)}; got {against!r}.")
    return result.iteration if against == "iteration" else result[against]


def colour_of(algorithm: str) -> dict[str, Any]:
    """The colour and line style of a built-in algorithm; nothing for another."""
    for style, names in _LINES.items():
        if algorithm in names:
            return {"color": plotting.COLOURS[names.index(algorithm)], "linestyle": style}
    return {}


def finish(ax: "Axes", name: str, against: str) -> "Axes":
    """Label the axes; errors get a logarithmic scale."""
    error = name.removeprefix("average_")
    label = _LABELS.get(error, plotting.plain(error))
    ax.set(xlabel=AXES[against], ylabel=label if error == name else f"{label} of the average")
    if error in _LABELS:
        ax.set_yscale("log", nonpositive="mask")
    if ax.get_legend_handles_labels()[0]:
        plotting.legend(ax)
    return ax
