import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import dynsys
from dynsys import Network, graphs, links

SYMMETRIC = ["metropolis", "lazy-metropolis", "modified-metropolis", "laplacian", "max-degree"]


def random_multigraph(seed, kind):
    generator = np.random.default_rng(seed)
    graph = nx.empty_graph(int(generator.integers(1, 12)), kind)
    graph.add_edges_from(generator.integers(len(graph), size=(generator.integers(30), 2)).tolist())
    return graph


@pytest.mark.parametrize("seed", range(20))
def test_weights_are_valid_on_any_graph_and_in_any_round(seed):
    cases = [(rule, nx.MultiGraph, (0, 1)) for rule in SYMMETRIC]
    cases += [
        ("row-stochastic", nx.MultiDiGraph, (1,)),
        ("column-stochastic", nx.MultiDiGraph, (0,)),
    ]
    for rule, kind, axes in cases:
        graph = random_multigraph(seed, kind)
        network = Network(graph, weights=rule)
        allowed = (nx.to_numpy_array(graph).T + np.eye(len(graph))) > 0
        for each in (network, links.RandomLinks(network, 0.5).snapshot(3, seed=seed)):
            W = each.weights.toarray()
            assert W.min() >= 0
            assert not W[~allowed].any()
            assert all(np.allclose(W.sum(axis=axis), 1) for axis in axes)
            assert len(axes) == 1 or np.allclose(W, W.T)
            assert rule != "lazy-metropolis" or np.linalg.eigvalsh(W)[0] > 0


def test_max_degree_weights_on_a_star_and_in_any_round():
    star = Network(nx.star_graph(3), weights="max-degree")
    expected = [[2, 1, 1, 1], [1, 4, 0, 0], [1, 0, 4, 0], [1, 0, 0, 4]]
    assert_allclose(5 * star.weights.toarray(), expected)
    changing = links.RandomLinks(Network(nx.complete_graph(6), weights="max-degree"), 0.4)
    for k in range(5):
        snapshot = changing.snapshot(k, seed=0)
        L = snapshot.laplacian.toarray()
        assert_allclose(snapshot.weights.toarray(), np.eye(6) - L / (2 + L.diagonal().max()))


def test_labels_keep_the_order_of_the_graph():
    graph = nx.MultiGraph([("z", (1, 2)), ("z", (1, 2)), ((1, 2), "a"), ("a", "a")])
    network = Network(graph)
    assert network.nodes == ("z", (1, 2), "a")
    assert_allclose(network.laplacian.toarray(), [[2, -2, 0], [-2, 3, -1], [0, -1, 1]])
    assert_allclose(3 * network.weights.toarray(), [[2, 1, 0], [1, 1, 1], [0, 1, 2]])


@pytest.mark.parametrize("m", [10, 600])
def test_the_spectrum_of_a_ring(m):
    network, gap = Network(nx.cycle_graph(m)), 2 - 2 * np.cos(2 * np.pi / m)
    assert network.algebraic_connectivity == pytest.approx(gap, rel=1e-6)
    assert network.laplacian_radius == pytest.approx(4, rel=1e-4)
    assert network.smallest_weight_eigenvalue == pytest.approx(-1 / 3, rel=1e-3)
    assert 1 - network.mixing_rate == pytest.approx(gap / 3, rel=1e-6)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, sparse.coo_matrix, list])
def test_matrices_are_kept_as_given(form):
    W = [[0.5, 0.5, 0], [0, 0.5, 0.5], [0.5, 0, 0.5]]
    network = Network.from_weights(form(W))
    assert_allclose(network.weights.toarray(), W)
    assert (network.is_directed, network.is_balanced, network.is_connected) == (True, True, True)
    L = (np.eye(3) - W).tolist()
    assert_allclose(Network.from_laplacian(form(L)).laplacian.toarray(), L)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Network(np.eye(2)), "from_adjacency"),
        (lambda: Network(nx.Graph()), "no nodes"),
        (lambda: Network.from_laplacian([[1, 0], [0, 1]]), "sums to zero"),
        (lambda: Network.from_weights([[0.5, 0.4], [0.4, 0.5]]), "sum to one"),
        (lambda: Network.from_adjacency([[0, -1], [1, 0]]), "negative"),
        (lambda: Network(nx.path_graph(3, nx.DiGraph), weights="metropolis"), "undirected"),
        (
            lambda: Network(nx.Graph(["ab", "cd"])).require_connected("It"),
            r"\{'a', 'b'\}, \{'c', 'd'\}",
        ),
        (lambda: Network(nx.DiGraph(["ab", "ba", "bc", "ca"])).require_balanced("It"), "PushPull"),
        (lambda: dynsys.RandomLinks(Network(nx.path_graph(3)), 1.5), "probability"),
    ],
)
def test_bad_networks(call, message):
    with pytest.raises(dynsys.InputError, match=message):
        call()


def test_random_graphs():
    geometric = graphs.random_geometric(60, seed=0)
    apart = np.linalg.norm(geometric.positions[:, None] - geometric.positions, axis=2)
    assert_allclose(
        geometric.adjacency.toarray(), (apart > 0) & (apart <= np.sqrt(np.log(60) / 60))
    )
    assert len(graphs.random_edges(100, density=0.3, seed=0).edges) == 1485
    assert len(geometric.plot().collections) >= 2


def test_link_models_have_their_statistics():
    ring = Network(nx.cycle_graph(400))

    def up(model, rounds=30):
        i, j = ring.edges.T
        return np.array(
            [model.snapshot(k, seed=0).adjacency.toarray()[i, j] for k in range(rounds)]
        )

    assert up(links.RandomLinks(ring, 0.3)).mean() == pytest.approx(0.3, abs=0.02)
    assert up(links.Waking(ring, 0.5)).mean() == pytest.approx(0.25, abs=0.02)
    assert (up(links.Gossip(ring)).sum(axis=1) == 1).all()
    bursts = up(links.Bursty(ring, 0.6, outage=5))
    assert bursts.mean() == pytest.approx(0.6, abs=0.04)
    assert bursts[1:][bursts[:-1] == 0].mean() == pytest.approx(1 / 5, abs=0.02)


def test_a_plot_marks_the_agents_at_the_ends_of_active_links():
    places = np.column_stack([np.arange(4.0), np.zeros(4)])
    line = dynsys.Network.from_positions(places, radius=1.1)
    middle = nx.empty_graph(4)
    middle.add_edge(1, 2)
    ax = line.plot(active=dynsys.Network(middle))
    drawn = {each.get_label(): each.get_offsets()[:, 0].tolist() for each in ax.collections}
    assert drawn["active agent"] == [1, 2]
    assert drawn["idle agent"] == [0, 3]
