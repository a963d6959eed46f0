"""Default steps on data that their formulas do not fit, and what a run says of them."""

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import discrete
import dynsys
from benchmarks import step_search
from dynsys import costs, links

STAR, RING = dynsys.Network(nx.star_graph(11)), dynsys.Network(nx.cycle_graph(10))


def three_classes():
    """Each agent holds one class, and two of the classes overlap."""
    random, labels = np.random.default_rng(1), np.repeat([0, 1, 2], 40)
    Z = np.array([[-4, 0], [0, 0], [1.5, 0]])[labels] + 0.5 * random.normal(size=(120, 2))
    Z = np.c_[Z, Z[:, 0] + 0.3 * random.normal(size=120), Z[:, 0] + 0.3 * random.normal(size=120)]
    Z = np.c_[(Z - Z.mean(axis=0)) / Z.std(axis=0), np.ones(120)]
    cost = costs.Multinomial(np.split(Z, 12), np.split(labels, 12), ridge=0.01)
    return dynsys.Problem(cost), Z, labels


def logistic():
    random = np.random.default_rng(0)
    A = random.normal(size=(10, 30, 4))
    labels = np.sign(A @ [3, -3, 2, 1] + random.logistic(size=(10, 30)))
    return dynsys.Problem(costs.Logistic(A, labels, ridge=0.01))


def needed(problem, network, algorithm):
    table = discrete.compare(problem, network, [algorithm], 3000, record_every=1).table()
    return table["iterations"].iloc[0]


@pytest.mark.slow
def test_a_default_that_cycles_falls_back_and_says_so():
    from sklearn.linear_model import LogisticRegression

    problem, Z, labels = three_classes()
    fit = LogisticRegression(C=1 / 0.12, fit_intercept=False, tol=1e-12, solver="newton-cg")
    with pytest.warns(RuntimeWarning, match="fell back"):
        run = discrete.solve(problem, STAR, discrete.NIDS(), 60_000, tolerance=1e-8)
    assert run.converged
    assert_allclose(run.x[0], fit.fit(Z, labels).coef_.ravel(), atol=1e-5)
    assert (run.parameters["step"] < 2 / problem.cost.lipschitz).all()
    assert len(run.statistics["fallbacks"]) == 1


def test_a_step_that_was_given_is_kept():
    problem = three_classes()[0]
    step = discrete.solve(problem, STAR, discrete.NIDS(), 0).parameters["step"]
    run = discrete.solve(problem, STAR, discrete.NIDS(step), 3000, check=False)
    assert_array_equal(run.parameters["step"], step)
    assert "fallbacks" not in run.statistics


def test_a_run_that_fell_back_continues_with_the_safer_step(tmp_path):
    given = three_classes()[0], STAR, discrete.NIDS()
    discrete.solve(*given, 1500, check=False).save(tmp_path / "first.nc")
    continued = discrete.solve(*given, 500, x0=dynsys.load(tmp_path / "first.nc"))
    assert_array_equal(continued.x, discrete.solve(*given, 2000, check=False).x)
    assert "which fell back" in discrete.compare(*given[:2], [given[2]], 1500).remarks()


def test_an_understated_curvature_is_survived():
    """The cost is flat near the origin, where its curvature is measured."""
    centres = np.linspace(9.0, 11.0, 10)

    def gradient(i, x):
        return x - centres[i] + 50 * np.maximum(x - 5, 0)

    problem = dynsys.Problem(costs.Custom(gradient, agents=10, dimension=1))
    with pytest.warns(RuntimeWarning, match="fell back"):
        run = discrete.solve(problem, RING, discrete.EXTRA(), 20_000, tolerance=1e-8)
    assert_allclose(run.x, (10 + 250) / 51, rtol=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_the_default_is_stable_on_a_digraph(seed):
    """Each agent has one row, so that its Hessian is far from a multiple of the identity."""
    graph = nx.cycle_graph(6, nx.DiGraph)
    graph.add_edges_from([(1, 5), (5, 4)])
    A = np.random.default_rng(seed).standard_normal((6, 1, 3))
    problem = dynsys.Problem(costs.LeastSquares(A, np.arange(6.0)[:, None], ridge=0.01))
    step = discrete.solve(problem, dynsys.Network(graph), discrete.PushPull(), 0).parameters["step"]

    hears = nx.to_numpy_array(graph).T + np.eye(6)
    R, C = (np.kron(hears / hears.sum(axis, keepdims=True), np.eye(3)) for axis in (1, 0))
    H = np.einsum("ij,ia,ib->iajb", np.eye(6), A[:, 0], A[:, 0]).reshape(18, 18) + 0.01 * np.eye(18)
    matrix = np.block([[R, -step * R], [H @ (R - np.eye(18)), C - step * H @ R]])
    assert np.sort(np.abs(np.linalg.eigvals(matrix)))[-4] < 1  # three are 1: Σ (y − g) is conserved


@pytest.mark.parametrize("agents", [8, 32])
def test_the_default_keeps_up_on_the_one_peer_exponential_graph(agents):
    eye, shifts = np.eye(agents), 2 ** np.arange(int(np.log2(agents)))
    rounds = [dynsys.Network.from_weights((eye + np.roll(eye, s, axis=1)) / 2) for s in shifts]
    given = dynsys.examples.least_squares(agents, seed=0), links.Sequence(rounds)
    textbook = discrete.AugDGM(1 / given[0].cost.lipschitz.max())
    assert needed(*given, discrete.AugDGM()) <= 3 * needed(*given, textbook) < np.inf


def test_the_default_does_not_land_on_the_limit_of_stability():
    """Twice the formula's step is exactly marginal here, and the error would fall as 1 / √k."""
    drawn = step_search.trial(301_075)
    assert needed(drawn.problem, drawn.links, drawn.algorithm) < 1000


@pytest.mark.parametrize("agents", [15, 210])
def test_long_outages_do_not_shrink_the_step_of_push_pull(agents):
    """Push-sum's weights become tiny on these links, but only PushDIGing divides by them."""
    graph = nx.gnp_random_graph(agents, 2 / agents, seed=0, directed=True)
    nx.add_cycle(graph, range(agents))
    bursty = links.Bursty(dynsys.Network(graph), 0.5, outage=30)
    problem = dynsys.examples.least_squares(agents, seed=0)
    run = discrete.solve(problem, bursty, discrete.PushPull(), 10_000, seed=0)
    assert "fallbacks" not in run.statistics
    assert run["distance"][-1] < 1e-6 * run["distance"][0]


@pytest.mark.parametrize("seed", range(4))
def test_dfbbs_keeps_up_under_gossip_when_the_agents_differ_in_scale(seed):
    random = np.random.default_rng(seed)
    A = random.normal(size=(7, 5, 3)) * 10 ** random.uniform(-1, 1, (7, 1, 1))
    problem = dynsys.Problem(costs.LeastSquares(A, random.normal(size=(7, 5))))
    gossip = links.Gossip(dynsys.Network(nx.path_graph(7)))
    run = discrete.solve(problem, gossip, discrete.DFBBS(), 40_000, seed=0)
    assert run["distance"][-1] < 1e-6 * run["distance"][0]


@pytest.mark.parametrize("seed", range(5))
def test_push_diging_recovers_on_a_lossy_ring(seed):
    random = np.random.default_rng(seed)
    A, b = random.normal(size=(3, 3, 3)), random.normal(size=(3, 3))
    lossy = dynsys.RandomLinks(dynsys.Network(nx.cycle_graph(3, nx.DiGraph)), 0.3)
    problem = dynsys.Problem(costs.LeastSquares(A, b))
    run = discrete.solve(problem, lossy, discrete.PushDIGing(), 20_000, seed=seed, check=False)
    assert np.median(run["distance"][-10:]) < 1e-3 * run["distance"][0]


def test_push_diging_warns_of_an_agent_that_sends_more_often_than_it_hears():
    graph = nx.complete_graph(5, nx.DiGraph)
    graph.remove_edges_from([(1, 0), (2, 0), (3, 0)])
    problem, network = dynsys.examples.least_squares(5, seed=0), dynsys.Network(graph)
    with pytest.warns(dynsys.AssumptionWarning, match="dwindles"):  # 0.3 · (1 + 2.8) > 1
        discrete.solve(problem, dynsys.RandomLinks(network, 0.7), discrete.PushDIGing(), 0)
    discrete.solve(problem, dynsys.RandomLinks(network, 0.9), discrete.PushDIGing(), 0)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dynsys.AssumptionWarning")
def test_no_default_fails_on_the_first_seeds_of_the_search():
    for seed in range(step_search.FIRST, step_search.FIRST + 12):
        found = step_search.outcome(seed)
        assert found.is_warned or np.isfinite(found.default), seed


def test_a_step_from_the_optimum_is_marked_everywhere(tmp_path):
    run = discrete.solve(logistic(), RING, discrete.NIDS(), 50)
    run.save(tmp_path / "run.nc")
    assert dynsys.load(tmp_path / "run.nc").used_optimum
    assert "centralized" in run.message

    both = discrete.compare(logistic(), RING, [discrete.NIDS(), discrete.DGD()], 50)
    both.save(tmp_path / "both.nc")
    both = dynsys.load(tmp_path / "both.nc")
    assert both.table()["used_optimum"].tolist() == [True, False]
    assert "NIDS came from a centralized solve" in repr(both).replace("'", "")
    marked, plain = (text.get_text() for text in both.plot().get_legend().get_texts())
    assert "optimum" in marked
    assert plain == "DGD"


def test_only_a_step_that_used_the_optimum_is_marked(problem, network):
    assert not discrete.solve(problem, network, discrete.NIDS(), 5).used_optimum
    assert not discrete.solve(logistic(), RING, discrete.NIDS(0.01), 5).used_optimum


@pytest.mark.parametrize("name", ["NIDS", "EXTRA", "AugDGM", "DFBBS", "ADMM", "ProximalSplitting"])
def test_local_defaults_never_solve_the_problem(name, monkeypatch):
    def refuse(*arguments):
        raise AssertionError("a centralized solve")

    monkeypatch.setattr("discrete.algorithms.constants.curvature_at_optimum", refuse)
    algorithm = getattr(discrete, name)()
    run = discrete.solve(logistic(), RING, algorithm, 20, defaults="local")
    assert not run.used_optimum
    table = discrete.compare(logistic(), RING, [algorithm], 20, defaults="local").table()
    assert "used_optimum" not in table
    with pytest.raises(AssertionError, match="centralized"):
        discrete.solve(logistic(), RING, algorithm, 20)


def test_unknown_defaults_are_refused(problem, network):
    with pytest.raises(dynsys.InputError, match="local"):
        discrete.solve(problem, network, discrete.NIDS(), defaults="safe")


def test_the_command_marks_its_table_unless_defaults_are_local(command, tmp_path):
    random = np.random.default_rng(0)
    features = random.normal(size=(200, 2))
    labels = features @ [3, -3] + random.logistic(size=200) > 0
    np.savetxt(
        tmp_path / "d.csv", np.c_[features, labels], "%.4f", ",", header="a,b,y", comments=""
    )
    arguments = "compare", tmp_path / "d.csv", "--target", "y", "--agents", 4, "--iterations", 50
    assert "centralized solve" in " ".join(command(*arguments)[1].split())
    status, out, _ = command(*arguments, "--defaults", "local")
    assert status == 0
    assert "centralized" not in out
