"""The DGD paper's and the conic paper's bounds on the error, each above a run."""

from collections.abc import Iterator

import networkx as nx
import numpy as np

import discrete
import dynsys
from discrete import bounds
from dynsys.plotting import legend
from figures.common import Drawn, Floats, panels

#: A title, what is bounded, the iterations, and the run's errors and their bounds at those.
Case = tuple[str, str, Floats, Floats, Floats]


def dgd_cases() -> Iterator[Case]:
    """The theorems are about the agents' mean. At long steps their floors pass the first error."""
    problem = dynsys.examples.least_squares(20, rows=20, seed=0)
    network = dynsys.graphs.random_edges(20, seed=0)
    dgd = discrete.DGD(bounds.dgd_step(problem, network) / 2000)
    run = discrete.solve(problem, network, dgd, 100_000, record=["x"], record_every=50)
    k = run.iteration[1:].astype(float)
    means = run["x"][1:].mean(axis=1)
    best = problem.optimum()

    excess = np.array([problem.objective(mean) for mean in means]) - best.value
    limits = bounds.dgd_objective_error(problem, network, dgd, k, at_mean=True)
    yield "DGD, theorem 4", "objective error of the mean", k, excess, limits
    distance = np.linalg.norm(means - best.x, axis=1)
    limits = bounds.dgd_distance(problem, network, dgd, k, at_mean=True)
    yield "DGD, theorem 7", "distance of the mean", k, distance, limits


def conic_cases() -> Iterator[Case]:
    problem = dynsys.examples.lasso(10, seed=0)
    line = dynsys.Network(nx.path_graph(10))
    metric = "average_objective_error"
    static, dynamic = discrete.DPDAS(), discrete.DPDAD()
    k = np.arange(1.0, 2001)
    for title, algorithm, limits in (
        ("DPDA-S, theorem 2.2", static, bounds.dpdas_error(problem, line, static, k)),
        ("DPDA-D, theorem 3.2", dynamic, bounds.dpdad_error(problem, line, dynamic, k)),
    ):
        run = discrete.solve(problem, line, algorithm, k.size, record_every=1)
        yield title, "objective error of the average", k, run[metric][1:], limits


def draw() -> Drawn:
    figure, axes = panels(2, 2)
    measured = {}
    for ax, case in zip(axes.flat, [*dgd_cases(), *conic_cases()], strict=True):
        title, quantity, iterations, errors, limits = case
        ax.loglog(iterations, limits, "k--", label="bound")
        ax.loglog(iterations, errors, label="run")
        ax.set(title=title, xlabel="iterations", ylabel=quantity)
        measured[f"{title}: least bound over error"] = (limits / errors).min()
        measured[f"{title}: at the end"] = limits[-1] / errors[-1]
    legend(axes[0, 1])
    return figure, measured
