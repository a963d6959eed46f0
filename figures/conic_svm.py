"""Conic paper 4 and 5: local, decentralized and central SVM boundaries."""

import networkx as nx
import numpy as np

import discrete
import dynsys
from dynsys.plotting import COLOURS, legend
from figures.common import Drawn, panels, svm_data, svm_optimum


def draw() -> Drawn:
    figure, ax = panels()
    features, labels = svm_data()
    test_features, test_labels = dynsys.examples.gaussian_classes(600, seed=1)
    for sign, marker in (1, "+"), (-1, "."):
        points = test_features[test_labels == sign]
        ax.plot(*points.T, marker, ms=4, alpha=0.6, label=f"class {sign:+}")

    problem = dynsys.examples.SVM(features, labels)
    run = discrete.solve(problem, dynsys.Network(nx.path_graph(10)), discrete.DPDAS(), 20_000)
    fits = {
        "central": (problem, svm_optimum(features, labels), {"color": "0.7", "lw": 5}),
        "DPDA-S": (problem, run.x, {"color": COLOURS[2], "lw": 1.5}),
    }
    for agent, dashes in (0, ":"), (1, "-."):
        own = features[[agent]], labels[[agent]]
        look = {"color": "black", "lw": 1, "ls": dashes}
        fits[f"agent {agent + 1} alone"] = dynsys.examples.SVM(*own), svm_optimum(*own), look

    measured = {}
    ends = np.array([-4, 4])
    for name, (model, x, look) in fits.items():
        normal, offset = model.hyperplane(x)
        ax.plot(ends, -(offset + normal[0] * ends) / normal[1], label=name, **look)
        measured[name] = np.mean(model.predict(x, test_features) != test_labels)
    ax.set(xlabel="feature 1", ylabel="feature 2", xlim=(-4, 4), ylim=(-5, 5))
    legend(ax)
    return figure, measured
