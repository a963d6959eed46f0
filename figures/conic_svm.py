"""Conic paper 4 and 5: local, decentralized and central SVM boundaries."""

from typing import Any

import networkx as nx
import numpy as np

import discrete
import dynsys
from dynsys.plotting import COLOURS, legend
from figures.common import (
    Drawn,
    panels,
    svm_data,
)


def draw() -> Drawn:
    (figure, ax), (features, labels), measured = panels(), svm_data(), {}
    problem, test = (
        dynsys.examples.SVM(features, labels),
        dynsys.examples.gaussian_classes(600, seed=1),
    )
    run = discrete.solve(problem, dynsys.Network(nx.path_graph(10)), discrete.DPDAS(), 20_000)
    fits = {"central": (problem, problem.optimum().x, "k-"), "DPDA-S": (problem, run.x, "w--")}
    for i in (0, 1):
        alone = dynsys.examples.SVM(features[i : i + 1], labels[i : i + 1])
        fits[f"agent {i + 1} alone"] = alone, alone.optimum().x, ["k:", "k-."][i]
    for sign, marker in ((1, "+"), (-1, ".")):
        ax.plot(*test[0][test[1] == sign].T, marker, ms=4, alpha=0.6, label=f"class {sign:+}")
    for name, (model, x, style) in fits.items():
        (normal, offset), along = model.hyperplane(x), np.array([-4, 4])
        look: Any = {"central": {"lw": 3}, "DPDA-S": {"color": COLOURS[5]}}.get(name, {"lw": 1})
        ax.plot(
            along, -(offset + normal[0] * along) / normal[1], style.lstrip("w"), label=name, **look
        )
        measured[name] = np.mean(model.predict(x, test[0]) != test[1])
    ax.set(xlabel="feature 1", ylabel="feature 2", xlim=(-4, 4), ylim=(-5, 5))
    legend(ax)
    return figure, measured
