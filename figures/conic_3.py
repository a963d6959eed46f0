"""Conic paper 3: DPDA on the SVM, over static and changing graphs."""

import networkx as nx
import numpy as np

import discrete
import dynsys
from dynsys.plotting import COLOURS
from figures.common import DASHES, Drawn, panels, svm_data, svm_optimum

TITLES = ("DPDA-S, static graphs", "DPDA-D, changing graphs")


def draw(iterations: int = 10_000) -> Drawn:
    figure, rows = panels(3, 2, sharex=True)
    measured = {}
    problem = dynsys.examples.SVM(*svm_data())
    best = svm_optimum(*svm_data())
    generator = np.random.default_rng(0)
    shapes = {
        "line": nx.path_graph(10),
        "random": nx.gnm_random_graph(10, 32, seed=0),
        "complete": nx.complete_graph(10),
    }
    names = ("average_objective_error", "average_infeasibility", "average_consensus_error")
    for (shape, graph), colour, dashes in zip(shapes.items(), COLOURS, DASHES, strict=False):
        shuffled = (
            nx.relabel_nodes(graph, dict(enumerate(generator.permutation(10).tolist())))
            for _ in range(20)
        )
        changing = dynsys.links.Sequence(
            dynsys.Network(each, weights="laplacian") for each in shuffled
        )
        static = discrete.solve(
            problem, dynsys.Network(graph), discrete.DPDAS(), iterations, optimum=best
        )
        dynamic = discrete.solve(
            problem, changing, discrete.DPDAD(root=2), iterations, optimum=best
        )
        for axes, run, title in zip(rows, (static, dynamic), TITLES, strict=True):
            for ax, name in zip(axes, names, strict=True):
                run.plot(name, ax=ax, color=colour, linestyle=dashes, label=shape)
                ax.set(xscale="log", title=title, ylabel=name.replace("_", " "))
            measured[f"{run.algorithm}, {shape}"] = run["average_consensus_error"][-1]
    for ax in rows[:, :2].flat:
        ax.get_legend().remove()
    return figure, measured
