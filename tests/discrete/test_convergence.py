"""What the algorithms reach on their default steps, and what they conserve on the way."""

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import datasets

import discrete
import dynsys
from discrete import bounds
from dynsys import costs, examples, links

EXACT = [
    "DFBBS",
    "IDFBBS",
    "EXTRA",
    "PEXTRA",
    "PGEXTRA",
    "NIDS",
    "ExactDiffusion",
    "AugDGM",
    "AsynDGM",
    "DIGing",
    "ADMM",
    "DLM",
    "PushPull",
    "PushDIGing",
    "ProximalSplitting",
    "TriPD",
    "DPDAS",
]


def relative_error(run, x):
    return np.abs(run.x - x).max() / np.abs(x).max()


def random_case(seed):
    generator = np.random.default_rng(seed)
    m = int(generator.integers(3, 15))
    A = [generator.standard_normal((generator.integers(4, 9), 3)) for _ in range(m)]
    b = [generator.standard_normal(len(block)) for block in A]
    network = dynsys.graphs.random_edges(m, density=0.4, seed=generator)
    best = np.linalg.lstsq(np.vstack(A), np.concatenate(b))[0]
    return dynsys.Problem(costs.LeastSquares(A, b)), network, best


@pytest.mark.parametrize("name", EXACT)
def test_exact_on_random_problems(name):
    for seed in range(4):
        problem, network, best = random_case(seed)
        run = discrete.solve(problem, network, getattr(discrete, name)(), 50_000, tolerance=1e-11)
        assert run.converged
        assert relative_error(run, best) < 1e-10


@pytest.mark.parametrize("name", EXACT)
def test_exact_on_diabetes(name):
    X, y = datasets.load_diabetes(return_X_y=True)
    problem = dynsys.Problem(costs.LeastSquares(np.array_split(X, 10), np.array_split(y, 10)))
    network = dynsys.graphs.random_geometric(10, seed=0)
    run = discrete.solve(problem, network, getattr(discrete, name)(), 400_000, tolerance=1e-10)
    assert relative_error(run, np.linalg.lstsq(X, y)[0]) < 1e-10


@pytest.mark.parametrize("name", ["DFBBS", "EXTRA", "AugDGM"])
def test_exact_on_breast_cancer(name):
    from sklearn.linear_model import LogisticRegression

    X, y = datasets.load_breast_cancer(return_X_y=True)
    X = ((X - X.mean(axis=0)) / X.std(axis=0))[:, :10]
    cost = costs.Logistic(np.array_split(X, 10), np.array_split(y, 10), ridge=1.0)
    fit = LogisticRegression(C=0.1, fit_intercept=False, solver="newton-cholesky", tol=1e-14)
    ring = dynsys.Network(nx.cycle_graph(10))
    run = discrete.solve(
        dynsys.Problem(cost), ring, getattr(discrete, name)(), 30_000, tolerance=1e-10
    )
    assert relative_error(run, fit.fit(X, y).coef_[0]) < 1e-10


@pytest.mark.parametrize("algorithm", [discrete.DFBBS(), discrete.AsynDGM()], ids=repr)
def test_exact_with_nine_links_in_ten_down(algorithm):
    for seed in range(5):
        problem, network, best = random_case(seed)
        lossy = dynsys.RandomLinks(network, 0.1)
        run = discrete.solve(problem, lossy, algorithm, 300_000, tolerance=1e-11, seed=seed)
        assert relative_error(run, best) < 1e-10


@pytest.mark.parametrize("algorithm", [discrete.PushPull(), discrete.PushDIGing()], ids=repr)
@pytest.mark.parametrize("p", [None, 0.8])
def test_exact_on_an_unbalanced_digraph(algorithm, p, problem, digraph):
    network = digraph if p is None else dynsys.RandomLinks(digraph, p)
    run = discrete.solve(problem, network, algorithm, 200_000, tolerance=1e-11, seed=0)
    assert relative_error(run, problem.optimum().x) < 1e-10


def test_dgd_stalls_in_proportion_to_its_step_and_within_its_bound(problem, network):
    steps = [1e-3, 1e-4]
    runs = [discrete.solve(problem, network, discrete.DGD(step), 50_000) for step in steps]
    assert runs[0]["distance"][-1] / runs[1]["distance"][-1] == pytest.approx(10, rel=0.2)
    for step, run in zip(steps, runs, strict=True):
        worst = np.linalg.norm(run.x - problem.optimum().x, axis=1).max()
        assert 1e-4 < worst < bounds.dgd_neighbourhood(problem, network, step)


@pytest.mark.parametrize("name", ["DSM", "DNG"])
def test_decaying_steps_keep_closing_in(name, problem, network):
    early, late = (
        discrete.solve(problem, network, getattr(discrete, name)(), n) for n in (500, 50_000)
    )
    assert late["distance"][-1] < early["distance"][-1] / 5


def test_subgradients_find_a_median(network):
    values = np.array([0.0, 1, 2, 3, 3, 5, 9, 40])
    cost = costs.Custom(
        lambda i, x: np.sign(x - values[i]), agents=8, dimension=1, lipschitz=np.inf
    )
    run = discrete.solve(dynsys.Problem(cost), network, discrete.DSM(), 3000, optimum=[3.0])
    assert abs(run.x.mean() - 3) < 0.3
    with pytest.raises(dynsys.InputError, match=r"smooth.*DSM"):
        discrete.solve(dynsys.Problem(cost), network, discrete.EXTRA())


@pytest.mark.parametrize("seed", range(5))
def test_conserved_sums(seed):
    problem, network, _ = random_case(seed)
    lossy, options = dynsys.RandomLinks(network, 0.6), {"seed": seed, "x0": 1.0}
    run = discrete.solve(problem, lossy, discrete.DFBBS(), 40, record=["dual"], **options)
    assert np.abs(run["dual"].sum(axis=1)).max() < 1e-12 < np.abs(run.dual).max()
    for algorithm in (
        discrete.AugDGM(),
        discrete.AsynDGM(),
        discrete.DIGing(),
        discrete.PushPull(),
    ):
        run = discrete.solve(problem, lossy, algorithm, 40, record=["x", "y"], **options)
        total = [problem.cost.gradient(x).sum(axis=0) for x in run["x"]]
        assert_allclose(run["y"].sum(axis=1), total, atol=1e-11)


@pytest.mark.parametrize("seed", range(5))
def test_the_residual_of_dfbbs_never_grows(seed):
    problem, network, _ = random_case(seed)
    network = dynsys.Network.from_adjacency(network.adjacency, weights="lazy-metropolis")
    x = discrete.solve(problem, network, discrete.DFBBS(10.0 ** (seed - 3)), 60, record=["x"])["x"]
    W, moves = network.weights.toarray(), np.diff(x, axis=0)
    u = np.einsum("kic,ij,kjc->k", x[1:], np.eye(len(W)) - W, x[1:])
    u += np.einsum("kic,ij,kjc->k", moves, W, moves)
    assert (np.diff(u) <= 1e-15).all()


@pytest.mark.parametrize("name", [*EXACT, "DGD", "DNG", "RandBroadcast"])
def test_news_travels_one_hop_for_each_round_of_messages(name):
    line = dynsys.Network(nx.path_graph(14))
    generator = np.random.default_rng(0)
    A, b = generator.standard_normal((14, 4, 3)), generator.standard_normal((14, 4))
    problem = dynsys.Problem(costs.LeastSquares(A, b))
    algorithm = getattr(discrete, name)()
    algorithm = algorithm.replace(**discrete.solve(problem, line, algorithm, 0).parameters)
    b[0] += 1
    runs = [
        discrete.solve(p, line, algorithm, 4)
        for p in (problem, dynsys.Problem(costs.LeastSquares(A, b)))
    ]
    reached = np.flatnonzero((runs[0].x != runs[1].x).any(axis=1)).max()
    assert 2 <= reached <= runs[0].statistics["messages"] // (2 * 13)


@pytest.mark.parametrize(
    "name", ["DFBBS", "EXTRA", "NIDS", "ADMM", "TriPD", "ProximalSplitting", "DPDAS"]
)
def test_the_dual_is_each_agents_gradient(name, problem, network):
    run = discrete.solve(problem, network, getattr(discrete, name)(), 20_000, tolerance=1e-11)
    assert_allclose(run.dual, problem.cost.gradient(problem.optimum().x), atol=1e-8)


def test_dgd_diverges_just_past_its_critical_step():
    W = [[0.4, 0.3, 0.3], [0.3, 0.3, 0.4], [0.3, 0.4, 0.3]]
    network, problem = (
        dynsys.Network.from_weights(W),
        dynsys.Problem(costs.Quadratic([[2.0]] * 3, -2.0)),
    )
    critical = bounds.dgd_step(problem, network)
    assert critical == pytest.approx(3 * 0.3 / 2)
    runs = [
        discrete.solve(
            problem, network, discrete.DGD(share * critical), 5000, x0=[1, 0, 2], check=False
        )
        for share in (0.99, 1.01)
    ]
    assert runs[0]["distance"][-1] < 1e-12
    assert runs[1].status == "diverged"


@pytest.mark.parametrize("name", ["ExactDiffusion", "AugDGM", "AsynDGM", "DIGing"])
@pytest.mark.parametrize("graph", [nx.cycle_graph(8), nx.complete_bipartite_graph(4, 4)])
def test_largest_steps_are_sharp_on_equal_quadratics(name, graph, x0):
    problem, network = dynsys.Problem(costs.Quadratic(np.ones((8, 3)))), dynsys.Network(graph)
    kind = getattr(discrete, name)
    with pytest.warns(dynsys.AssumptionWarning, match="a step below") as caught:
        discrete.solve(problem, network, kind(50.0), 0)
    bound = float(str(caught[0].message).split("below ")[1].split(",")[0])
    below, above = (
        discrete.solve(problem, network, kind(f * bound), 9000, x0=x0, check=False)
        for f in (0.97, 1.03)
    )
    assert below["distance"][-1] < 1e-9
    assert above.status == "diverged"


def test_bounds_of_the_thesis():
    eta = np.linspace(0, 0.95, 20)
    closed = (eta**2 - eta + 4 - np.sqrt(eta**4 - 6 * eta**3 + 13 * eta**2 - 4 * eta + 12)) / (
        2 + 2 * eta
    )
    assert_allclose(bounds.asyndgm_step(eta, lipschitz=2.0), closed / 2, rtol=1e-9)
    assert bounds.augdgm_step(0.0) == pytest.approx(1.0)
    for bound in (bounds.augdgm_step, bounds.asyndgm_step):
        assert (np.diff(bound(eta, heterogeneity=0.3)) < 0).all()
        assert (bound(eta, heterogeneity=0.3) < bound(eta)).all()
    assert bounds.heterogeneity([1, 3]) == pytest.approx(0.5)
    assert bounds.dfbbs_random_step(0.2, smallest=0.5, share=0.5) == pytest.approx(15)
    ring = dynsys.Network(nx.cycle_graph(8), weights="modified-metropolis")
    assert bounds.idfbbs_step(examples.least_squares(8, seed=0), ring) == 0


def test_unequal_steps_within_the_theorem_converge(problem):
    complete, shares = (
        dynsys.Network(nx.complete_graph(8), weights="lazy-metropolis"),
        np.linspace(0.3, 1, 8),
    )
    largest = bounds.augdgm_step(
        complete.mixing_rate,
        heterogeneity=bounds.heterogeneity(shares),
        lipschitz=problem.cost.lipschitz.max(),
    )
    assert (
        discrete.solve(problem, complete, discrete.AugDGM(largest * shares), 5000)["distance"][-1]
        < 1e-10
    )


@pytest.mark.parametrize("name", ["EXTRA", "DFBBS", "ADMM"])
def test_the_search_finds_what_a_fine_scan_does(name, problem, network):
    def needed(algorithm):
        run = discrete.solve(problem, network, algorithm, 1000, record_every=1, check=False)
        return (
            np.flatnonzero(~(run["distance"] < 1e-8 * run["distance"][0])).max()
            if run.status != "diverged"
            else 1000
        )

    found = discrete.tune(problem, network, getattr(discrete, name)())
    value = found.settings[found.searched]
    scan = [needed(found.replace(**{found.searched: value * f})) for f in np.geomspace(0.1, 10, 41)]
    assert needed(found) <= 1.1 * min(scan) < 1000


def test_noise_is_independent_for_each_link_and_component():
    star = dynsys.Network(nx.star_graph(400))
    run = discrete.solve(
        None, links.Noisy(star, 2.0), discrete.AverageConsensus(), 1, x0=np.zeros((401, 3)), seed=0
    )
    heard = run.x[1:] * 401
    assert heard.std() == pytest.approx(2.0, rel=0.1)
    assert np.abs(np.corrcoef(heard.T) - np.eye(3)).max() < 0.2


def test_quantized_messages_are_rounded_but_an_agents_own_value_is_not(network, x0):
    run = discrete.solve(None, links.Quantized(network, 0.5), discrete.AverageConsensus(), 1, x0=x0)
    W = network.weights.toarray()
    own = np.diag(np.diag(W))
    assert_allclose(run.x, own @ x0 + (W - own) @ (np.round(2 * x0) / 2), atol=1e-15)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "data", "graph", "up"),
    [
        ("EXTRA", "breast_cancer", "ring", 1.0),
        ("DFBBS", "diabetes", "barbell", 0.1),
        ("AsynDGM", "wine", "geometric", 0.5),
        ("PushPull", "wine", "ring with chords", 0.7),
        ("PushDIGing", "wine", "ring with chords", 1.0),
    ],
)
def test_defaults_are_near_tuned_steps_on_real_data(name, data, graph, up):
    from benchmarks.default_steps import ratio

    assert 0.9 < ratio((name, data, "by label", graph, up)) < 10


def test_a_tuned_step_does_not_stall_later():
    from benchmarks import real_data

    problem, ring = real_data.problem("breast_cancer", "random"), real_data.GRAPHS["ring"]
    tuned, default = (
        discrete.solve(problem, ring, each, 30_000, tolerance=1e-6, check=False)
        for each in (discrete.tune(problem, ring, discrete.EXTRA(), 300), discrete.EXTRA())
    )
    assert tuned.converged
    assert tuned.iterations <= default.iterations
