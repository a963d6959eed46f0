"""The papers' set-ups that several figures share, and a row of panels."""

from typing import Any

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
from matplotlib.figure import Figure

import dynsys
import schemes
import windfarm

#: What a script's ``draw`` returns: the figure, and the numbers behind its verdict.
Drawn = tuple[Figure, dict[str, Any]]

FARM = windfarm.load("thesis-4x3")
GRID = dynsys.Network.from_laplacian(FARM.network().laplacian / 5, step=0.1)
FREQUENCIES = 0.11 + 0.01 * np.arange(12)


def panels(columns: int = 1, rows: int = 1, **options: Any) -> tuple[Figure, Any]:
    """A figure and its axes, in the toolkit's style."""
    size = (2.6 + 4.2 * columns if columns < 3 else 12, 0.6 + 3 * rows)
    figure, axes = plt.subplots(rows, columns, figsize=size, layout="constrained", **options)
    for ax in np.ravel(axes):
        dynsys.plotting.axes(ax)
    return figure, axes


def one_legend(axes: Any) -> None:
    """Keep the legend and the label of shared axes only at the ends of a row."""
    for ax in axes[:-1]:
        ax.get_legend().remove()
    for ax in axes[1:]:
        ax.set_ylabel("")


def thesis_scheme(consensus_gain: float) -> schemes.HighOrderDSPA:
    """Xu (2016), 4.5. It gives no gain; ours is for power in units of one turbine in free wind."""
    unit = windfarm.ParkPlant(FARM).greedy().power.max()
    return schemes.HighOrderDSPA(
        GRID,
        schemes.Sinusoids(0.01, FREQUENCIES),
        theta0=1 / 3,
        gain=(6 if consensus_gain >= 1 else 2) / unit,
        consensus_gain=consensus_gain,
        low_pass=0.01,
        high_pass=0.01,
        maximize=True,
    )


def captured(plant: windfarm.ParkPlant, induction: Any) -> float:
    """The share of the attainable gain at a set-point."""
    greedy = plant.greedy().total
    return float(plant.power(induction).sum() - greedy) / (plant.optimal().total - greedy)


def policy_lines(ax: Any, plant: windfarm.ParkPlant) -> None:
    """Mark the optimal and the greedy power, and label the axes."""
    ax.axhline(plant.optimal().total / 1e6, color="0.3", ls="--", lw=1, label="optimal")
    ax.axhline(plant.greedy().total / 1e6, color="0.3", ls=":", lw=1, label="greedy")
    ax.set(xlabel="time (h)", ylabel="farm power (MW)")
    dynsys.plotting.legend(ax)


def sensors(scale: float = 1.0, weights: str | None = None) -> dynsys.Network:
    """Fifty sensors whose range is ``scale`` times sqrt(log m / m)."""
    places = dynsys.graphs.random_geometric(50, seed=0).positions
    assert places is not None
    return dynsys.Network.from_positions(
        places, radius=scale * np.sqrt(np.log(50) / 50), weights=weights
    )


def sparse_recovery() -> tuple[dynsys.examples.BasisPursuit, Any]:
    """Yuan, Ling and Yin (2016), 4.2: a column of a 50 × 100 dictionary for each agent."""
    generator = np.random.default_rng(0)
    signal = generator.standard_normal(100) * (generator.permutation(100) < 10)
    dictionary = generator.standard_normal((50, 100))
    return dynsys.examples.BasisPursuit(dictionary, dictionary @ signal), signal


def svm_data() -> tuple[Any, Any]:
    """Thirty points and labels for each of ten agents."""
    features, labels = dynsys.examples.gaussian_classes(300, seed=0)
    return features.reshape(10, 30, 2), labels.reshape(10, 30)


SEVEN = dynsys.Network(nx.cycle_graph(7))
