import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import dynsys
import schemes

both = pytest.mark.parametrize("method", [None, "compiled"])


def balanced(seed):
    """A sum of weighted cycles through all agents."""
    generator, adjacency = np.random.default_rng(seed), np.zeros((7, 7))
    for _ in range(2):
        order = generator.permutation(7)
        adjacency[order, np.roll(order, 1)] += generator.uniform(0.5, 2)
    return dynsys.Network.from_adjacency(adjacency), generator


@pytest.mark.slow
@both
@pytest.mark.parametrize("seed", range(4))
def test_conservation_and_the_tracking_bound(method, seed):
    network, generator = balanced(seed)
    rates = generator.uniform(0.2, 1, (7, 2))
    tracker = schemes.DynamicAverageConsensus(
        network, lambda t: np.sin(rates * t + 1), consensus_gain=4
    )
    result = dynsys.simulate(tracker, 30, method=method)
    assert np.abs(result["zeta"].sum(axis=1)).max() < 1e-9
    error = np.linalg.norm(result["y"] - result["u"].mean(axis=1, keepdims=True), axis=(1, 2))
    slopes = rates * np.cos(rates * result.t[:, None, None] + 1)
    bound = schemes.tracking_bound(network, slopes, consensus_gain=4)
    assert bound / 10 < error[result.t > 15].max() < bound


def test_a_reference_given_as_samples():
    times, samples = [0, 1, 2], np.random.default_rng(0).random((3, 7))
    result = dynsys.simulate(
        schemes.DynamicAverageConsensus(balanced(0)[0], samples, times=times), 60
    )
    assert_allclose(
        result["y"].mean(axis=1), np.interp(result.t, times, samples.mean(axis=1)), atol=1e-9
    )
    assert_allclose(result["y"][-1], samples[-1].mean(), atol=1e-7)


@both
def test_pi_consensus_forgets_an_agent_that_leaves_and_takes_it_back(method):
    ring, rest = nx.cycle_graph(5), nx.cycle_graph(5)
    rest.remove_edges_from([(3, 4), (4, 0)])
    topology = schemes.Switching(map(dynsys.Network, (ring, rest, ring)), [0, 100, 300])
    values = [1, 2, 3, 4, 20]
    plain, integral = (
        dynsys.simulate(kind(topology, values), 400, t_eval=[299, 400], method=method)["y"]
        for kind in (schemes.DynamicAverageConsensus, schemes.PIConsensus)
    )
    assert_allclose(plain[0, :4], 6, atol=1e-6)
    assert_allclose(integral[0, :4], 2.5, atol=1e-6)
    assert_allclose(integral[1], 6, atol=1e-6)


@both
@pytest.mark.parametrize("gain", [1, 300])
def test_random_links_are_those_of_the_seed(method, gain):
    links, x = dynsys.RandomLinks(dynsys.Network(nx.path_graph(12)), 0.3), np.arange(12.0)
    system = schemes.AverageConsensus(
        schemes.Switching.random(links, hold=0.5, seed=2), x, consensus_gain=gain
    )
    result = dynsys.simulate(system, 4, method=method)
    for k in range(8):
        x = linalg.expm(-0.5 * gain * links.snapshot(k, seed=2).laplacian.toarray()) @ x
    assert_allclose(result["x"][-1], x, atol=1e-6)


@pytest.mark.parametrize(
    ("network", "message"),
    [
        (dynsys.Network(nx.DiGraph([(0, 1), (1, 2), (2, 0), (0, 2)])), "balanced"),
        (dynsys.Network(nx.empty_graph(3)), "3 components"),
        (dynsys.RandomLinks(dynsys.Network(nx.path_graph(3)), 0.5), r"Switching\.random"),
    ],
)
def test_networks_that_do_not_fit(network, message):
    with pytest.raises(dynsys.InputError, match=message):
        schemes.AverageConsensus(network, [1, 2, 3])
