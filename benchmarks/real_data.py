"""Problems on scikit-learn's data sets, standardized, and the networks on which they are tried."""

from functools import cache

import networkx as nx
import numpy as np
from sklearn import datasets

import dynsys
from dynsys import costs

AGENTS = 20
DATA = ("diabetes", "wine", "breast_cancer")
SPLITS = ("random", "by label")


@cache
def problem(name: str, split: str) -> dynsys.Problem:
    """Least squares for diabetes, and else logistic; with an intercept and a total ridge of 1."""
    X, y = getattr(datasets, f"load_{name}")(return_X_y=True)
    X = np.column_stack([(X - X.mean(axis=0)) / X.std(axis=0), np.ones(len(y))])
    order = np.random.default_rng(0).permutation(len(y))
    parts = np.array_split(order if split == "random" else np.argsort(y, kind="stable"), AGENTS)
    if name == "diabetes":
        cost = costs.LeastSquares([X[p] for p in parts], [y[p] for p in parts], ridge=1 / AGENTS)
        return dynsys.Problem(cost)
    labels = [y[p] == 1 for p in parts]
    return dynsys.Problem(costs.Logistic([X[p] for p in parts], labels, ridge=1 / AGENTS))


def _ring_with(chords: list[tuple[int, int]]) -> dynsys.Network:
    graph = nx.cycle_graph(AGENTS, nx.DiGraph)
    graph.add_edges_from(chords)
    return dynsys.Network(graph)


GRAPHS = {
    "ring": dynsys.Network(nx.cycle_graph(AGENTS)),
    "geometric": dynsys.graphs.random_geometric(AGENTS, seed=0),
    "barbell": dynsys.Network(nx.barbell_graph(AGENTS // 2, 0)),
    "complete": dynsys.Network(nx.complete_graph(AGENTS)),
    "star": dynsys.Network(nx.star_graph(AGENTS - 1)),
}
DIGRAPHS = {
    "directed ring": _ring_with([]),
    "ring with chords": _ring_with([(0, 7), (3, 12), (5, 15), (10, 2), (0, 14)]),
    "random digraph": _ring_with(list(nx.gnp_random_graph(AGENTS, 0.15, 0, directed=True).edges)),
}
