"""The papers' set-ups that several figures share, and a row of panels."""

from typing import Any

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
from matplotlib.figure import Figure

import discrete
import dynsys
import schemes
import windfarm
from dynsys.arguments import Floats

#: What a script's ``draw`` returns: the figure, and the numbers behind its verdict.
Drawn = tuple[Figure, dict[str, Any]]

FPR = "squared distance over its start"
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


def thesis_gain(consensus_gain: float) -> float:
    """Ours, for power in units of one turbine in free wind. Slow consensus bears less."""
    return 6.0 if consensus_gain >= 1 else 2.0


def thesis_scheme(consensus_gain: float) -> schemes.HighOrderDSPA:
    """Xu (2016), 4.5. It gives no gain."""
    unit = windfarm.ParkPlant(FARM).greedy().power.max()
    return schemes.HighOrderDSPA(
        GRID,
        schemes.Sinusoids(0.01, FREQUENCIES),
        theta0=1 / 3,
        gain=thesis_gain(consensus_gain) / unit,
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


def sensors(scale: float = 1.0, weights: str | None = None, seed: int = 0) -> dynsys.Network:
    """Fifty sensors whose range is ``scale`` times sqrt(log m / m)."""
    places = dynsys.graphs.random_geometric(50, seed=seed).positions
    assert places is not None
    return dynsys.Network.from_positions(
        places, radius=scale * np.sqrt(np.log(50) / 50), weights=weights
    )


def relative_errors(run: discrete.Solution, marks: Floats) -> Floats:
    """The papers' relative FPR, ‖x − x*‖² over its start; infinite once a run has diverged."""
    squares = np.nan_to_num((run["distance"] / run["distance"][0]) ** 2, nan=np.inf)
    return np.asarray(np.interp(marks, run.iteration, squares, right=np.inf))


def bands(ax: Any, marks: Floats, draws: dict[str, list[Floats]], label: str) -> None:
    """Each label's median over the draws, between the 10th and 90th percentile."""
    for (name, curves), colour in zip(draws.items(), dynsys.plotting.COLOURS, strict=False):
        low, middle, high = np.percentile(np.clip(curves, 1e-40, 1e40), [10, 50, 90], axis=0)
        ax.semilogy(marks, middle, color=colour, label=name)
        ax.fill_between(marks, low, high, color=colour, alpha=0.15, lw=0)
    ax.set(xlabel="iterations", ylabel=label)
    dynsys.plotting.legend(ax)


def first_below(curve: Floats, marks: Floats, level: float) -> float:
    """The iteration from which a curve stays below a level; infinite if it ends above."""
    above = np.flatnonzero(curve > level)[-1]
    return float(np.append(marks, np.inf)[above + 1])


def bregman_curves(
    algorithm: discrete.Algorithm, scale: float, marks: Floats, draws: int
) -> list[Floats]:
    """`relative_errors` in the Bregman paper's set-up for fixed networks, for each draw."""
    curves = []
    for seed in range(draws):
        problem = dynsys.examples.sensor_fusion(noise=0.1**0.5, seed=seed, halved=True)
        network, count = sensors(scale, "modified-metropolis", seed), int(marks[-1])
        run = discrete.solve(problem, network, algorithm, count, record_every=2, check=False)
        curves.append(relative_errors(run, marks))
    return curves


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
