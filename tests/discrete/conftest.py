import networkx as nx
import numpy as np
import pytest

import dynsys


@pytest.fixture(scope="session")
def problem():
    generator = np.random.default_rng(0)
    A, b = generator.standard_normal((8, 5, 3)), generator.standard_normal((8, 5))
    return dynsys.Problem(dynsys.costs.LeastSquares(A, b, ridge=0.5))


@pytest.fixture(scope="session")
def network():
    return dynsys.Network(nx.lollipop_graph(4, 4), weights="lazy-metropolis")


@pytest.fixture(scope="session")
def digraph():
    graph = nx.cycle_graph(8, nx.DiGraph)
    graph.add_edges_from([(0, 3), (0, 5), (6, 2)])
    return dynsys.Network(graph)


@pytest.fixture
def x0():
    return np.random.default_rng(1).standard_normal((8, 3))
