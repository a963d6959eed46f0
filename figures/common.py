"""The papers' set-ups that several figures share, and a row of panels."""

from collections.abc import Mapping
from functools import cache
from typing import Any, SupportsFloat

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike, NDArray
from scipy import optimize

import discrete
import dynsys
import schemes
import windfarm

Floats = NDArray[np.floating]
#: What a script's ``draw`` returns: the figure, and the numbers behind its verdict.
Drawn = tuple[Figure, Mapping[str, SupportsFloat]]

FPR = "squared distance over its start"
FARM = windfarm.load("thesis-4x3")
GRID = dynsys.Network.from_laplacian(FARM.network().laplacian / 5, step=0.1)
FREQUENCIES = 0.11 + 0.01 * np.arange(12)
SEVEN = dynsys.Network(nx.cycle_graph(7))
#: Dashes keep a curve in sight where it lies on another, and in print without colour.
DASHES = ("-", "--", "-.", ":")
#: For random links: each paper's rule for the weights, and its variance of the noise.
PAPERS = {"thesis": ("max-degree", 0.2), "Bregman": ("modified-metropolis", 0.1)}
DFBBS_AND_DSM = {"D-FBBS": discrete.DFBBS(10.0), "DSM": discrete.DSM(2.0, decay=1)}
ACCURACY = 1e-3
RANDOM_LINK_MARKS = np.arange(0.0, 20_001, 5)


def panels(columns: int = 1, rows: int = 1, **options: Any) -> tuple[Figure, Any]:
    """A figure and its axes, as from ``plt.subplots``, in the toolkit's style."""
    size = (2.6 + 4.2 * columns if columns < 3 else 12, 0.6 + 3 * rows)
    figure, axes = plt.subplots(rows, columns, figsize=size, layout="constrained", **options)
    for ax in np.ravel(axes):
        dynsys.plotting.axes(ax)
    return figure, axes


def one_legend(axes: list[Axes]) -> None:
    """Keep the legend and the label of shared axes only at the ends of a row."""
    for ax in axes[:-1]:
        if legend := ax.get_legend():
            legend.remove()
    for ax in axes[1:]:
        ax.set_ylabel("")


def thesis_scheme(consensus_gain: float, gain: float = 6.0) -> schemes.HighOrderDSPA:
    """Xu (2016), 4.5. It gives no gain; ours is for power in units of one turbine in free wind."""
    unit = windfarm.ParkPlant(FARM).greedy().power.max()
    return schemes.HighOrderDSPA(
        GRID,
        schemes.Sinusoids(0.01, FREQUENCIES),
        theta0=1 / 3,
        gain=gain / unit,
        consensus_gain=consensus_gain,
        low_pass=0.01,
        high_pass=0.01,
        maximize=True,
    )


def captured(plant: windfarm.ParkPlant, induction: ArrayLike) -> float:
    """The share of the attainable gain at a set-point."""
    greedy = plant.greedy().total
    return float(plant.power(induction).sum() - greedy) / (plant.optimal().total - greedy)


def policy_lines(ax: Axes, plant: windfarm.ParkPlant) -> None:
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


def bands(ax: Axes, marks: Floats, draws: dict[str, list[Floats]], label: str) -> None:
    """Each method's median over the draws, and a band from the 10th to the 90th percentile.

    Draws that end above their start are counted in a note, and left out of the band, which they
    would spread over the whole panel. If they are half or more, there is no band.
    """
    notes = []
    for name, colour, dashes in zip(draws, dynsys.plotting.COLOURS, DASHES, strict=False):
        curves = np.clip(draws[name], 1e-40, 1e40)  # finite and positive, for the logarithm
        ax.semilogy(marks, np.median(curves, axis=0), dashes, color=colour, label=name)
        diverges = curves[:, -1] > curves[:, 0]
        if diverges.mean() < 0.5:
            low, high = np.percentile(curves[~diverges], [10, 90], axis=0)
            ax.fill_between(marks, low, high, color=colour, alpha=0.15, lw=0)
        if diverges.any():
            notes.append(f"{name}: {diverges.sum()} of {len(curves)} diverge")
    ax.text(0.98, 0.98, "\n".join(notes), transform=ax.transAxes, ha="right", va="top", size=8)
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
        network = sensors(scale, "modified-metropolis", seed)
        iterations = int(marks[-1])
        run = discrete.solve(problem, network, algorithm, iterations, record_every=2, check=False)
        curves.append(relative_errors(run, marks))
    return curves


def random_link_errors(
    paper: str, p: float, algorithm: discrete.Algorithm, seed: int, start: float = 1.0
) -> Floats:
    """`relative_errors` on links that are up with the chance p, from a normal start so large."""
    rule, variance = PAPERS[paper]
    problem = dynsys.examples.sensor_fusion(noise=variance**0.5, ridge=0.1, seed=seed, halved=True)
    run = discrete.solve(
        problem,
        dynsys.RandomLinks(sensors(1, rule, seed), p),
        algorithm,
        int(RANDOM_LINK_MARKS[-1]),
        x0=start * np.random.default_rng(seed).standard_normal((50, 4)),
        seed=seed,
        record=["distance"],
        record_every=int(RANDOM_LINK_MARKS[1]),
        check=False,
    )
    return relative_errors(run, RANDOM_LINK_MARKS)


def sparse_recovery() -> tuple[dynsys.examples.BasisPursuit, Floats]:
    """Yuan, Ling and Yin (2016), 4.2: a column of a 50 × 100 dictionary for each agent.

    The paper's signal is dense. Ours has ten non-zeros, so that basis pursuit can recover it.
    """
    generator = np.random.default_rng(0)
    signal = generator.standard_normal(100) * (generator.permutation(100) < 10)
    dictionary = generator.standard_normal((50, 100))
    return dynsys.examples.BasisPursuit(dictionary, dictionary @ signal), signal


@cache
def box_qp_optimum(problem: dynsys.Problem) -> Floats:
    """Where it lies inside every box, this needs no CVXPY, as ``problem.optimum()`` does."""
    x = dynsys.Problem(problem.cost).optimum().x
    points, box = np.tile(x, (problem.agents, 1)), problem.regularizer
    if isinstance(box, dynsys.prox.Box) and np.array_equal(box.prox(points), points):
        return x
    return problem.optimum().x


def svm_optimum(features: Floats, labels: Floats, penalty: float = 2.0) -> Floats:
    """A row (w, b, ξ) for each agent, from the SVM's dual; ``problem.optimum()`` needs CVXPY."""
    signs = labels.ravel()
    points = features.reshape(signs.size, -1)
    signed = points * signs[:, None]
    dual = optimize.minimize(
        lambda a: (np.sum((a @ signed) ** 2) / 2 - a.sum(), signed @ (a @ signed) - 1),
        np.zeros(signs.size),
        method="SLSQP",
        jac=True,
        bounds=optimize.Bounds(0, penalty),
        constraints=optimize.LinearConstraint(signs, 0, 0),
        options={"ftol": 1e-12, "maxiter": 1000},
    )
    w = dual.x @ signed
    offsets = signs - points @ w  # the best b puts some point on its margin
    slacks = np.maximum(1 - signs * (points @ w + offsets[:, None]), 0)
    best = slacks.sum(axis=1).argmin()
    shared = np.tile(np.append(w, offsets[best]), (len(labels), 1))
    return np.hstack([shared, slacks[best].reshape(labels.shape)])


def svm_data() -> tuple[Floats, Floats]:
    """Thirty points and labels for each of ten agents."""
    features, labels = dynsys.examples.gaussian_classes(300, seed=0)
    return features.reshape(10, 30, 2), labels.reshape(10, 30)
