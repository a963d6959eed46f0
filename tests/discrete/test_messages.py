"""Late, withheld and compressed messages, against dense NumPy."""

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import discrete
import dynsys
from dynsys import AssumptionWarning, InputError, links


def iterates(problem, on, algorithm, count, x0, **options):
    options = {"record": ["x"], "record_every": 1, "check": False, "seed": 0} | options
    return discrete.solve(problem, on, algorithm, count, x0=x0, **options)


@pytest.mark.parametrize("delay", [0, 1, 4])
def test_delayed_dgd(problem, network, x0, delay):
    W, past = network.weights.toarray(), [x0]
    own = np.diag(np.diag(W))
    for k in range(12):
        x = past[-1]
        past.append(own @ x + (W - own) @ past[max(k - delay, 0)] - 0.02 * problem.cost.gradient(x))
    run = iterates(problem, links.Delayed(network, delay), discrete.DGD(0.02), 12, x0)
    assert_allclose(run["x"], past, atol=1e-13)
    assert run.statistics["numbers"] == 3 * run.statistics["messages"] == 3 * 12 * 20


def test_a_delay_and_a_threshold(network, x0):
    A, past, copies, sent = np.eye(8) - network.weights.toarray(), [x0], [], 0
    for k in range(40):
        x, copy = past[-1], copies[-1] if k else np.inf
        speaks = np.linalg.norm(x - copy, axis=1) >= 0.3 * 0.95**k
        copies.append(np.where(speaks[:, None], x, copy))
        past.append(x - A @ copies[max(k - 1, 0)])
        sent += network.degrees @ speaks
    on = links.Messages(network, delay=1, threshold=0.3, decay=0.95)
    run = iterates(None, on, discrete.AverageConsensus(), 40, x0)
    assert_allclose(run["x"], past, atol=1e-13)
    assert run.statistics["messages"] == sent < 40 * 20 / 2


def test_choco_with_top_k(problem, network, x0):
    A, x, copy = np.eye(8) - network.weights.toarray(), x0, np.zeros((8, 3))
    for _ in range(25):
        v = x - 0.02 * problem.cost.gradient(x)
        change = np.abs(v - copy)
        copy = np.where(change == change.max(axis=1, keepdims=True), v, copy)
        x = v - 0.4 * A @ copy
    choco = discrete.CHOCO(0.02, consensus_step=0.4)
    run = iterates(problem, links.Compressed(network, 1), choco, 25, x0)
    assert_allclose(run.x, x, atol=1e-13)
    assert run.statistics["numbers"] == 25 * 20 * 2
    assert run.plot("x", against="numbers").get_xlabel() == "numbers sent"


def test_rand_k_sends_each_component_equally_often():
    ring, x0 = dynsys.Network(nx.cycle_graph(3000)), np.ones((3000, 5))
    run = iterates(None, links.Compressed(ring, 2, "rand-k"), discrete.AverageConsensus(), 1, x0)
    copies = run.state["_sent1"][:, -5:]
    assert_array_equal(copies.sum(axis=1), 2)
    assert_allclose(copies.mean(axis=0), 0.4, atol=0.04)
    assert run.statistics["numbers"] == 6000 * 2


@pytest.mark.parametrize("method", ["top-k", "rand-k"])
@pytest.mark.parametrize("k", [1, 5])
@pytest.mark.parametrize("graph", [nx.cycle_graph(8), nx.star_graph(7), nx.complete_graph(8)])
def test_chocos_defaults_reach_a_common_optimum(graph, k, method):
    generator = np.random.default_rng(0)
    A, truth = generator.standard_normal((8, 30, 20)), generator.standard_normal(20)
    problem = dynsys.Problem(dynsys.costs.LeastSquares(A, A @ truth))
    on = links.Compressed(dynsys.Network(graph), k, method)
    run = discrete.solve(problem, on, discrete.CHOCO(), 20_000, tolerance=1e-7, seed=0)
    assert_allclose(run.x, np.tile(truth, (8, 1)), atol=1e-5)


def test_random_delays_are_in_range_and_keep_their_order():
    class Clock(discrete.Algorithm):
        def update(self, agents, x):
            now = agents.iteration + 0 * x
            return {"x": now - agents.laplacian(now)}

    pair = dynsys.Network(nx.path_graph(2))
    heard = iterates(None, links.Delayed(pair, (1, 3)), *averaging(Clock), 2000, [0, 0])["x"][1:]
    ages = np.arange(2000)[:, None, None] - heard
    assert (np.diff(heard, axis=0) >= 0).all()
    # The newest of three messages, of which the first arrives with chance 1/3, the next with 2/3.
    shares = [(ages[5:] == age).mean() for age in (1, 2, 3)]
    assert_allclose(shares, [1 / 3, 4 / 9, 2 / 9], atol=0.03)


def averaging(kind):
    kind.needs = discrete.Needs(cost=False)
    return [kind()]


@pytest.mark.parametrize("delay", [3, (0, 4)])
def test_what_is_pushed_arrives_once(problem, digraph, x0, delay):
    late, options = links.Delayed(digraph, delay), {"tolerance": 1e-9, "seed": 0}
    mean = discrete.solve(None, late, discrete.PushSum(), 5000, x0=x0, **options)
    assert_allclose(mean.x, np.tile(x0.mean(axis=0), (8, 1)), atol=1e-8)
    run = discrete.solve(problem, late, discrete.PushPull(), 50_000, **options)
    assert_allclose(run.x[0], problem.optimum().x, atol=1e-8)


def test_equally_late_messages_keep_the_mean_up_to_their_margin(x0):
    def ring(share):
        limit = 2 * np.sin(np.pi / (4 * 3 + 2))
        return dynsys.Network(nx.cycle_graph(8), weights="laplacian", step=share * limit / 4)

    average, options = discrete.AverageConsensus(), {"x0": x0, "seed": 0}
    for delay in (3, (0, 3)):
        on = links.Messages(ring(0.97), delay)
        run = discrete.solve(None, on, average, 20_000, tolerance=1e-9, **options)
        assert_allclose(run.x[0], x0.mean(axis=0), atol=1e-8)
    with pytest.warns(AssumptionWarning, match="at this delay"):
        run = discrete.solve(None, links.Messages(ring(1.03), 3), average, 2000, **options)
    assert run["distance"][-1] > run["distance"][0]


def test_agreement_on_another_value_is_not_convergence(network, x0):
    late, average = links.Delayed(network, 5), discrete.AverageConsensus()
    with pytest.warns(AssumptionWarning, match="not late; .*PushSum"):
        first = discrete.solve(None, late, average, 10, x0=x0)
    run = discrete.solve(None, late, average, 9000, x0=first, tolerance=1e-6, check=False)
    assert run["consensus_error"][-1] < 1e-9 < 1e-3 < run["distance"][-1]
    assert run.status == "limit reached"


@pytest.mark.parametrize(
    ("wrap", "algorithm"),
    [
        (lambda net: links.Delayed(dynsys.RandomLinks(net, 0.7), (1, 3)), discrete.DIGing()),
        (lambda net: links.Noisy(links.Compressed(net, 1, "rand-k"), 0.1), discrete.CHOCO()),
        (lambda net: links.Messages(links.Waking(net, 0.7), 1, 0.05), discrete.TriPD()),
        (lambda net: links.Compressed(links.Delayed(net, 1), 2), discrete.DPDAD()),
    ],
)
def test_a_saved_run_continues_with_its_messages(problem, network, x0, tmp_path, wrap, algorithm):
    on = wrap(network)
    whole = iterates(problem, on, algorithm, 20, x0)
    iterates(problem, on, algorithm, 9, x0).save(tmp_path / "run.nc")
    rest = iterates(problem, on, algorithm, 11, dynsys.load(tmp_path / "run.nc"), seed=None)
    assert_array_equal(rest.x, whole.x)
    assert_array_equal(rest["numbers"], whole["numbers"][9:])


def test_a_tiny_threshold_changes_nothing_on_links(problem, network, x0):
    plain, silent = (
        iterates(problem, on, discrete.TriPD(), 10, x0)
        for on in (network, links.Messages(network, threshold=1e-300))
    )
    assert_array_equal(plain.x, silent.x)
    assert plain.statistics["numbers"] == silent.statistics["numbers"]


def test_exact_methods_warn(problem, network):
    for on in (
        links.Delayed(network, 1),
        links.Messages(network, 0, 0.1),
        links.Compressed(network, 1),
    ):
        with pytest.warns(AssumptionWarning, match="EXTRA .* messages that are not"):
            discrete.solve(problem, on, discrete.EXTRA(), 0)


@pytest.mark.parametrize(
    "build",
    [
        lambda net: links.Delayed(net, -1),
        lambda net: links.Delayed(net, 1.5),
        lambda net: links.Delayed(net, (3, 1)),
        lambda net: links.Delayed(links.Messages(net, 1), 1),
        lambda net: links.Messages(net, threshold=np.nan),
        lambda net: links.Compressed(net, 0),
        lambda net: links.Compressed(net, 1, "best"),
        lambda net: iterates(None, links.Delayed(net, 10**9), discrete.PushSum(), 1, np.ones(8)),
    ],
)
def test_bad_input(network, build):
    with pytest.raises(InputError):
        build(network)


def test_weights_may_be_negative_if_they_average(x0):
    L = nx.laplacian_matrix(nx.star_graph(7)).toarray()
    signed = np.eye(8) - L / 5
    signed[1:3, 1:3] += [[0.05, -0.05], [-0.05, 0.05]]
    star = dynsys.Network(nx.star_graph(7), step=0.2)
    for W, on in (signed, dynsys.Network.from_weights(signed)), (np.eye(8) - L / 5, star):
        run = iterates(None, on, discrete.AverageConsensus(), 9, x0)
        assert_allclose(run.x, np.linalg.matrix_power(W, 9) @ x0, atol=1e-13)
        assert_allclose(on.weights.toarray(), W, atol=1e-15)
    with pytest.raises(InputError, match="tend to the mean"):
        dynsys.Network.from_weights(np.eye(8) - L / 3)
    with pytest.raises(InputError, match="must be fixed"):
        dynsys.RandomLinks(dynsys.Network.from_weights(signed), 0.5)


def test_the_one_peer_exponential_graph_averages_in_three_rounds(x0):
    rounds = [nx.DiGraph([(i, (i + 2**k) % 8) for i in range(8)]) for k in range(3)]
    on = links.Sequence(map(dynsys.Network, rounds))
    run = iterates(None, on, discrete.AverageConsensus(), 3, np.arange(8.0))
    assert_allclose(run.x, 3.5)
