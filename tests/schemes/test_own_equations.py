"""A scheme written as `Equations` takes any network, as the toolkit's own schemes do."""

import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import expm

import dynsys
import schemes
from dynsys import AssumptionWarning, Equations, InputError, Network, simulate
from schemes import Messages, Switching

GRAPH = nx.cycle_graph(6)
GRAPH.add_weighted_edges_from([(0, 3, 0.5), (1, 2, 2.0)])
NETWORK = Network(GRAPH)
L = NETWORK.laplacian.toarray()
RADIUS = np.linalg.eigvalsh(L)[-1]
START = np.random.default_rng(0).normal(size=6)
RANDOM = Switching.random(dynsys.RandomLinks(NETWORK, 0.6), hold=0.37, seed=1)
TOPOLOGIES = pytest.mark.parametrize(
    "topology",
    [
        NETWORK,
        RANDOM,
        Switching.outages(NETWORK, {(0, 1): (0.5, 2.0)}),
        Messages(NETWORK, delay=0.1),
        Messages(NETWORK, period=0.1),
        Messages(RANDOM, delay=0.05, period=0.1, threshold=0.02),
    ],
    ids=repr,
)


def by_laplacian(x, network, gain):
    return {"d_x": -gain * network.laplacian @ x}


def by_incidence(x, network, gain):
    flows = (network.strengths * (network.incidence.T @ x).T).T
    return {"d_x": -gain * (network.incidence @ flows)}


def consensus(topology, gain=0.8, function=by_laplacian, start=START):
    return Equations(function, states={"x": start}, parameters={"network": topology, "gain": gain})


def require_same_run(block, ours, names):
    runs = [simulate(each, 5, method="compiled", rtol=1e-10) for each in (block, ours)]
    for name in names:
        assert runs[0][name] == pytest.approx(runs[1][name], abs=1e-7)
    if "messages" in runs[1].statistics:
        assert runs[0].statistics["messages"] == runs[1].statistics["messages"] > 0
        assert np.array_equal(runs[0]["messages"], runs[1]["messages"])


@TOPOLOGIES
@pytest.mark.parametrize("function", [by_laplacian, by_incidence])
@pytest.mark.parametrize("start", [START, np.outer(START, [1.0, -2.0])], ids=np.ndim)
def test_consensus_has_our_values_counts_and_margins(topology, function, start):
    block = consensus(topology, 0.8, function, start)
    ours = schemes.AverageConsensus(topology, start, consensus_gain=0.8)
    require_same_run(block, ours, ["x"])
    margins = schemes.time_scales(None, block)
    assert margins.delay_margin == pytest.approx(np.pi / (2 * 0.8 * RADIUS))
    assert margins.longest_period == pytest.approx(2 / (0.8 * RADIUS))


@pytest.mark.filterwarnings("ignore:PI consensus does not converge")
@TOPOLOGIES
def test_a_value_is_sent_once_however_often_it_is_used(topology):
    def pi(y, q, network):
        laplacian = network.laplacian
        rate = START - y - 0.5 * laplacian @ y + 0.3 * laplacian.T @ q
        return {"d_y": rate, "d_q": -0.3 * (y @ laplacian.T)}

    zeros = np.zeros(6)
    block = Equations(pi, states={"y": zeros, "q": zeros}, parameters={"network": topology})
    ours = schemes.PIConsensus(topology, START, consensus_gain=0.5, integral_gain=0.3)
    require_same_run(block, ours, ["y", "q"])


@TOPOLOGIES
@pytest.mark.parametrize("is_output", [True, False])
def test_a_value_that_is_computed_is_sent_too(topology, is_output):
    def tracker(zeta, u, network):
        return {"d_zeta": -network.laplacian @ (zeta + u), **({"y": zeta + u} if is_output else {})}

    block = Equations(
        tracker, states={"zeta": np.zeros(6)}, inputs={"u": 6}, parameters={"network": topology}
    )
    reference = dynsys.Signal("u", lambda t: np.sin(t + START), frequency=1.0, breakpoints=[])
    ours = schemes.DynamicAverageConsensus(topology, reference)
    require_same_run(dynsys.connect(block, reference), ours, ["zeta"])


def test_the_counts_of_many_values_add_up():
    def function(a, b, c, d, network):
        return {
            f"d_{key}": -network.laplacian @ x for key, x in zip("abcd", (a, b, c, d), strict=True)
        }

    radio = Messages(NETWORK, period=0.1)
    block = Equations(function, states=dict.fromkeys("abcd", START), parameters={"network": radio})
    one = simulate(schemes.AverageConsensus(radio, START), 2, method="compiled")
    assert np.array_equal(simulate(block, 2, method="compiled")["messages"], 4 * one["messages"])


@pytest.mark.parametrize(("kind", "limit"), [("delay", np.pi / 2), ("period", 2.0)])
def test_consensus_meets_the_limits_on_delay_and_period(kind, limit):
    def spread(share):
        messages = Messages(NETWORK, **{kind: share * limit / (0.8 * RADIUS)})
        return np.ptp(simulate(consensus(messages), 400, method="compiled")["x"][-1])

    assert spread(0.98) < 1e-3
    with pytest.warns(AssumptionWarning, match=r"'by_laplacian' can be unstable.*gain of 0\.8,"):
        assert spread(1.02) > 10


def test_only_the_neighbours_values_are_late_under_the_adjacency_matrix():
    def function(x, network):
        return {"d_x": network.adjacency @ x - network.adjacency.sum(axis=1) * x}

    block = Equations(function, states={"x": START}, parameters={"network": Messages(NETWORK, 2.0)})
    run = simulate(block, 300, method="compiled")
    assert np.ptp(run["x"][-1]) < 1e-4  # far beyond the Laplacian's delay margin, and unwarned


def test_a_high_gain_on_switching_links_is_solved_for():
    links = Switching.outages(NETWORK, {(0, 1): (0, 40), (0, 5): (0, 60), (0, 3): (0, 80)})
    for function in by_laplacian, by_incidence:
        run = simulate(consensus(links, 1e5, function), 100, method="compiled", t_eval=[39, 100])
        assert run["x"][0] == pytest.approx([START[0], *[START[1:].mean()] * 5], abs=1e-7)
        assert run["x"][1] == pytest.approx(START.mean(), abs=1e-7)
        assert run.statistics["steps"] < 2000


def test_followers_track_their_leaders():
    chain = Network(nx.path_graph(6, nx.DiGraph))
    star = Network(nx.DiGraph([(0, k) for k in range(1, 6)]))
    run = simulate(consensus(Switching([chain, star], [0, 2]), 1.0), 3, t_eval=[3])
    moved = expm(-star.laplacian.toarray()) @ expm(-2 * chain.laplacian.toarray())
    assert run["x"][-1] == pytest.approx(moved @ START, abs=1e-6)
    late = simulate(consensus(Messages(chain, delay=0.3, period=0.1)), 80, method="compiled")
    assert late["x"][-1] == pytest.approx(START[0], abs=1e-6)
    assert late["messages"][-1].tolist() == [800] * 5 + [0]
    two_leaders = Network(nx.DiGraph([(0, 2), (1, 2), (2, 3), (3, 4), (4, 5)]))
    margins = schemes.time_scales(None, consensus(two_leaders, 1.0))
    assert margins.delay_margin == pytest.approx(np.pi / 4)
    with pytest.raises(InputError, match="Network 0 of a switching topology needs a balanced"):
        schemes.AverageConsensus(Switching([chain, Network(nx.cycle_graph(6))], [0, 1]), START)


def test_a_directed_link_fails_one_way():
    graph = nx.DiGraph([(0, 1), (1, 2), (2, 1), (2, 3), (3, 4), (4, 5)])
    links = Switching.outages(Network(graph), {(2, 1): (1, 2)})
    run = simulate(consensus(links, 1.0), 3, t_eval=[3], method="compiled", rtol=1e-10)
    whole = expm(-Network(graph).laplacian.toarray())
    graph.remove_edge(2, 1)
    cut = expm(-Network(graph).laplacian.toarray())
    assert run["x"][-1] == pytest.approx(whole @ cut @ whole @ START, abs=1e-8)
    with pytest.raises(InputError, match=r"no link \(1, 0\)"):
        Switching.outages(Network(graph), {(1, 0): 1.0})


ONE_WAY = Network(nx.cycle_graph(6, nx.DiGraph))
CHAIN = nx.path_graph(6, nx.DiGraph)


@pytest.mark.parametrize(
    "links",
    [
        dynsys.RandomLinks(Network(CHAIN), 0.6),
        dynsys.RandomLinks(ONE_WAY, 0.9),
        dynsys.links.Sequence([Network(CHAIN), Network(CHAIN.reverse())]),
    ],
    ids=repr,
)
def test_links_drawn_one_way_serve_a_users_law_and_no_scheme_that_needs_balance(links):
    topology = Switching.random(links, hold=0.5, seed=4)
    run = simulate(consensus(topology, 1.0), 5, t_eval=[5], method="compiled", rtol=1e-10)
    expected = START
    for k in range(10):
        expected = expm(-0.5 * links.snapshot(k, seed=4).laplacian.toarray()) @ expected
    assert run["x"][-1] == pytest.approx(expected, abs=1e-8)
    with pytest.raises(InputError, match="incidence"):
        consensus(topology, 1.0, by_incidence)
    with pytest.raises(InputError, match=r"balanced|strongly connected"):
        schemes.AverageConsensus(topology, START)


def test_balanced_digraphs_in_turn_keep_the_mean():
    back = Network(nx.cycle_graph(6, nx.DiGraph).reverse())
    topology = Switching.random(dynsys.links.Sequence([ONE_WAY, back]), hold=0.5)
    run = simulate(schemes.AverageConsensus(topology, START), 60, method="compiled")
    assert run["x"][-1] == pytest.approx(START.mean(), abs=1e-6)


def test_a_pinned_laplacian_and_two_networks_in_one_block():
    pins = sparse.diags_array([1.0, 0, 0, 0, 0, 0])

    def function(x, v, fast, slow):
        return {"d_x": -(fast.laplacian + pins) @ x, "d_v": -slow.laplacian @ v / 2}

    networks = {"fast": Messages(RANDOM, period=0.01), "slow": Messages(RANDOM, period=0.1)}
    block = Equations(function, states={"x": START, "v": START}, parameters=networks)
    run = simulate(block, 150, method="compiled")
    ours = schemes.AverageConsensus(networks["slow"], START, consensus_gain=0.5)
    alone = simulate(ours, 150, method="compiled")
    assert run["v"] == pytest.approx(alone["x"], abs=1e-7)
    assert run["x"][-1] == pytest.approx(0, abs=1e-6)
    assert np.array_equal(run["slow_messages"], alone["messages"])
    assert run.statistics["messages"] == run["messages"][-1].sum() + alone["messages"][-1].sum()


def test_a_square_constant_serves_as_a_value_and_as_a_matrix():
    square, messages = np.random.default_rng(0).normal(size=(6, 6)), Messages(NETWORK, delay=0.05)

    def as_value(x, network, gain):
        return {"d_x": gain * (network.laplacian @ square) - gain * network.laplacian @ x}

    def as_matrix(x, network, gain):
        return {"d_x": -gain * (network.laplacian @ np.eye(6)) @ x}

    run = simulate(consensus(messages, 0.8, as_value, np.zeros((6, 6))), 40, method="compiled")
    assert run["x"][-1] == pytest.approx(square - square.mean(axis=0), abs=1e-6)
    ours = schemes.AverageConsensus(messages, START, consensus_gain=0.8)
    require_same_run(consensus(messages, 0.8, as_matrix), ours, ["x"])


def test_links_that_switch_are_not_used_as_if_all_were_up():
    def function(x, network, gain):
        return {"d_x": -network.incidence @ (network.incidence.T @ x)}

    with pytest.raises(InputError, match=r"'function' would use every link.*network\.strengths"):
        consensus(RANDOM, 1.0, function)
    with pytest.raises(InputError, match="as a parameter of its own"):
        Equations(lambda x: {"d_x": -RANDOM.laplacian @ x}, states={"x": START})


def test_incidence_and_strengths_give_the_laplacian():
    B, (first, second) = NETWORK.incidence, NETWORK.edges.T
    assert (B @ sparse.diags_array(NETWORK.strengths) @ B.T).toarray() == pytest.approx(L)
    assert pytest.approx(START[first] - START[second]) == B.T @ START
    directed = Network(nx.DiGraph([(0, 1, {"weight": 2.0}), (1, 2, {"weight": 3.0})]))
    assert directed.strengths.tolist() == [2, 3]
    with pytest.raises(InputError, match="bincount"):
        directed.incidence  # noqa: B018


def test_degrees_and_strengths_follow_the_links():
    def function(network):
        return {"degrees": network.degrees, "strengths": network.strengths}

    block = Equations(function, parameters={"network": Switching.outages(NETWORK, {(1, 2): 1.0})})
    before, after = block.evaluate(t=0.5), block.evaluate(t=1.5)
    assert before["strengths"] == pytest.approx(NETWORK.strengths)
    assert after["strengths"] == pytest.approx(
        np.where(NETWORK.strengths == 2, 0, NETWORK.strengths)
    )
    assert (before["degrees"] - after["degrees"]).tolist() == [0, 1, 1, 0, 0, 0]


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x, network: {"d_x": x[network.edges[:6, 0]]}, "would read the neighbours' present"),
        (lambda x, network: {"d_x": -x * network.laplacian_radius}, "has no 'laplacian_radius'"),
    ],
)
def test_what_would_bypass_the_messages_is_refused(function, message):
    with pytest.raises(InputError, match=message):
        Equations(function, states={"x": START}, parameters={"network": Messages(NETWORK, 0.1)})
