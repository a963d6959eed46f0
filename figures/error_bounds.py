"""The DGD paper's and the conic paper's bounds on the error, each above a run."""

from collections.abc import Callable

import networkx as nx

import discrete
import dynsys
from discrete import bounds
from dynsys.plotting import legend
from figures.common import Drawn, Floats, panels, svm_data

#: A bound, the metric that it bounds, and the run.
Case = tuple[Callable[..., Floats], str, dynsys.Problem, dynsys.Network, discrete.Algorithm]


def draw() -> Drawn:
    figure, axes = panels(2, 2)
    squares = dynsys.examples.least_squares(20, rows=6, seed=0)
    network = dynsys.graphs.random_edges(20, seed=0)
    dgd = discrete.DGD(bounds.dgd_step(squares, network) / 10)
    svm = dynsys.examples.SVM(*svm_data())
    line = dynsys.Network(nx.path_graph(10))
    average = "average_objective_error"
    cases: dict[str, Case] = {
        "DGD, theorem 4": (bounds.dgd_objective_error, "objective_error", squares, network, dgd),
        "DGD, theorem 7": (bounds.dgd_distance, "distance", squares, network, dgd),
        "DPDA-S, theorem 2.2": (bounds.dpdas_error, average, svm, line, discrete.DPDAS()),
        "DPDA-D, theorem 3.2": (bounds.dpdad_error, average, svm, line, discrete.DPDAD()),
    }
    measured = {}
    for ax, title in zip(axes.flat, cases, strict=True):
        bound, metric, problem, links, algorithm = cases[title]
        run = discrete.solve(problem, links, algorithm, 2000, record_every=1)
        iterations, errors = run.iteration[1:], abs(run[metric][1:])
        limits = bound(problem, links, algorithm, iterations)
        ax.loglog(iterations, limits, "k--", label="bound")
        ax.loglog(iterations, errors, label="run")
        ax.set(title=title, xlabel="iterations", ylabel=metric.replace("_", " "))
        legend(ax)
        measured[f"{title}: least bound over error"] = (limits / errors).min()
        measured[f"{title}: at the end"] = limits[-1] / errors[-1]
    for row in axes:
        row[0].get_legend().remove()
    return figure, measured
