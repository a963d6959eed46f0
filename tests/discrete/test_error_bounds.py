"""The bounds on the error by iteration: above real runs, and equal to dense formulas."""

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import discrete
import dynsys
from discrete import DGD, DPDAD, DPDAS, bounds
from discrete.bounds.averaging import remainders
from dynsys import cones, costs, examples, links, prox

METRICS = ("average_objective_error", "average_infeasibility", "average_consensus_error")
M, D = 6, 3


def uneven_wheel():
    graph = nx.wheel_graph(M)
    for number, edge in enumerate(graph.edges):
        graph.edges[edge]["weight"] = 0.2 * (1 + number)
    return dynsys.Network(graph, weights="laplacian")


def halves_of_a_ring():
    """Neither is connected."""
    graphs = nx.empty_graph(M), nx.empty_graph(M)
    for i in range(M):
        graphs[i % 2].add_edge(i, (i + 1) % M)
    return links.Sequence(dynsys.Network(graph) for graph in graphs)


RING = dynsys.Network(nx.cycle_graph(M))
DIRECTED_RING = dynsys.Network(nx.cycle_graph(M, nx.DiGraph))
FIXED = {
    "ring": RING,
    "lazy path": dynsys.Network(nx.path_graph(M), weights="lazy-metropolis"),
    "complete": dynsys.Network(nx.complete_graph(M)),
    "uneven wheel": uneven_wheel(),
}
OTHERS = {"directed ring": DIRECTED_RING, "halves of a ring": halves_of_a_ring()}


def data(seed, scale=1.0, rows=5):
    generator = np.random.default_rng(seed)
    A = generator.standard_normal((M, rows, D))
    b = A @ generator.standard_normal(D) + generator.standard_normal((M, rows))
    return scale * A, scale * b


def smooth_problem(kind, seed, scale=1.0):
    A, b = data(seed, scale, rows=1 if kind == "one row" else 5)
    ridge = 0.3 * scale**2
    if kind == "logistic":
        return dynsys.Problem(costs.Logistic(A, np.sign(b), ridge=ridge))
    if kind == "huber":
        return dynsys.Problem(costs.Huber(A, b, threshold=scale, ridge=ridge))
    return dynsys.Problem(costs.LeastSquares(A, b))


def conic_problem(kind, seed, scale=1.0):
    generator = np.random.default_rng([seed, 1])
    A, b = data(seed, scale)
    cost = costs.LeastSquares(A, b)
    rows = generator.standard_normal((M, 3, D))
    inside = rows @ generator.standard_normal(D)
    if kind == "svm":
        return examples.SVM(A / scale, np.sign(b))
    if kind == "lasso":
        return dynsys.Problem(cost, regularizer=prox.L1(scale**2))
    if kind == "second order":
        constraint = cones.Constraint(rows, inside - [1.0, 0.3, 0.3], cones.SecondOrder(3))
        return dynsys.Problem(cost, constraint=constraint)
    constraint = cones.Constraint(rows, inside - 0.5, cones.NonNegative(3))
    return dynsys.Problem(cost, constraint=constraint)


def longest_step(problem, network):
    """Within both theorems' limits, since μ ≤ L."""
    return min(bounds.dgd_step(problem, network), 0.5 / problem.cost.lipschitz.mean())


@pytest.mark.parametrize("kind", ["least squares", "one row", "logistic", "huber"])
@pytest.mark.parametrize("name", FIXED)
def test_dgd_stays_below_its_bounds(kind, name):
    network = FIXED[name]
    for seed, (scale, share, x0) in enumerate([(1, 1, None), (30, 1e-2, 5.0), (0.01, 1e-3, None)]):
        problem = smooth_problem(kind, seed, scale)
        algorithm = DGD(share * longest_step(problem, network))
        names = ["x", "objective_error"]
        run = discrete.solve(problem, network, algorithm, 5000, x0=x0, record=names)
        given, best = (problem, network, algorithm, run.iteration), problem.optimum()
        means = run["x"].mean(axis=1)
        of_means = np.array([problem.objective(mean) for mean in means]) - best.value
        farthest = np.linalg.norm(run["x"] - best.x, axis=2).max(axis=1)
        assert (run["objective_error"] <= bounds.dgd_objective_error(*given, x0=x0)).all()
        # At k = 0 this bound is the error itself, but for rounding.
        at_mean = bounds.dgd_objective_error(*given, x0=x0, at_mean=True)
        assert (of_means <= at_mean * (1 + 1e-12)).all()
        assert (farthest <= bounds.dgd_distance(*given, x0=x0)).all()
        at_mean = bounds.dgd_distance(*given, x0=x0, at_mean=True)
        assert (np.linalg.norm(means - best.x, axis=1) <= at_mean).all()


@pytest.mark.parametrize("rows", [1, 5])
@pytest.mark.parametrize("start", [0.0, 2.0])
def test_dgd_bounds_are_the_papers_formulas(rows, start):
    (A, b), alpha, k = data(0, rows=rows), 1e-4, np.array([0, 10, 1000, 10**5, 10**9])
    problem, x0, W = dynsys.Problem(costs.LeastSquares(A, b)), np.full(D, start), RING.weights
    hessians, pulls = A.mT @ A, np.einsum("irc,ir->ic", A, b)
    values = np.linalg.eigvalsh(hessians)
    L_h, L = values[:, -1].max(), values[:, -1].mean()
    mu = values[:, 0].mean() if rows > D else np.linalg.eigvalsh(hessians.mean(axis=0))[0]
    beta = np.sort(np.abs(np.linalg.eigvalsh(W.toarray())))[-2]
    best = np.linalg.solve(hessians.sum(axis=0), pulls.sum(axis=0))
    own_best = np.einsum("icr,ir->ic", np.linalg.pinv(A), b)

    def f(x):
        return ((np.einsum("irc,ic->ir", A, np.broadcast_to(x, (M, D))) - b) ** 2).sum() / 2

    gradients = np.sqrt(2 * L_h * (f(x0) - f(own_best)))
    deviation = alpha * gradients / (1 - beta)
    xi = np.kron(np.eye(M) - W, np.eye(D)) + alpha * block_diag(*hessians)
    rest = np.linalg.solve(xi, alpha * pulls.ravel()).reshape(M, D)
    C = (np.linalg.norm(rest - x0) + np.linalg.norm(rest - best)) / M**0.5
    r0 = (f(x0) - f(best)) / M
    theorem_4 = np.maximum(
        4 * C**2 * r0 / (4 * C**2 + k * alpha * r0), 2**0.5 * C * L_h * deviation
    )
    c2 = mu * L / (mu + L)
    theorem_7 = (1 - alpha * c2 / 2) ** (k / 2) * np.linalg.norm(x0 - best)
    theorem_7 += L_h * deviation * np.sqrt(4 / c2**2 - 2 * alpha / c2)
    for bound, at_mean, expected in [
        (bounds.dgd_objective_error, True, M * theorem_4),
        (bounds.dgd_objective_error, False, M * theorem_4 + gradients * deviation),
        (bounds.dgd_distance, True, theorem_7),
        (bounds.dgd_distance, False, theorem_7 + deviation),
    ]:
        assert_allclose(bound(problem, RING, alpha, k, x0=x0, at_mean=at_mean), expected, rtol=1e-6)


def test_dgd_bounds_fall_at_their_rates_to_floors_in_proportion_to_the_step():
    problem, step = smooth_problem("least squares", 0), 1e-9
    k = np.array([0, 1, 2, 3]) * 10**9
    gains = np.diff(1 / bounds.dgd_objective_error(problem, RING, step, k, at_mean=True))
    assert_allclose(gains, gains[0])
    above = bounds.dgd_distance(problem, RING, step, k)
    above -= bounds.dgd_neighbourhood(problem, RING, step)
    assert above[1] < above[0]
    assert_allclose(above[1:] / above[:-1], above[1] / above[0])
    for bound in (bounds.dgd_objective_error, bounds.dgd_distance):
        ratio = bound(problem, RING, 10 * step, 1e20) / bound(problem, RING, step, 1e20)
        assert ratio == pytest.approx(10, rel=1e-4)


def test_dgd_bounds_take_the_default_step_of_a_run():
    problem = smooth_problem("least squares", 0)
    step = discrete.solve(problem, RING, DGD(), 1).parameters["step"]
    for bound in (bounds.dgd_objective_error, bounds.dgd_distance):
        assert bound(problem, RING, DGD(), 7) == bound(problem, RING, step, 7)


def test_theorem_4_needs_no_strong_convexity():
    A, b = data(0)
    A[:, :, 0] = A[:, :, 1]
    problem = dynsys.Problem(costs.LeastSquares(A, b))
    run = discrete.solve(problem, RING, DGD(1e-4), 20_000)
    bound = bounds.dgd_objective_error(problem, RING, 1e-4, run.iteration)
    assert (run["objective_error"] <= bound).all()
    with pytest.raises(dynsys.InputError, match="strongly convex"):
        bounds.dgd_distance(problem, RING, 1e-4, 10)


def assert_above_run(bound, problem, network, algorithm, x0):
    run = discrete.solve(problem, network, algorithm, 400, x0=x0)
    for metric in set(METRICS) & set(run):
        values = bound(problem, network, algorithm, run.iteration, x0=x0, metric=metric)
        assert np.isfinite(values[1:]).all()
        assert (run[metric] <= values).all(), metric


KINDS = ["inequalities", "second order", "lasso", "svm"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", FIXED)
def test_dpdas_stays_below_its_bounds(kind, name):
    pytest.importorskip("cvxpy")
    assert_above_run(bounds.dpdas_error, conic_problem(kind, 0), FIXED[name], DPDAS(), None)
    problem = conic_problem(kind, 1, scale=20)
    x0 = 3 * np.random.default_rng(1).standard_normal((M, problem.dimension))
    assert_above_run(bounds.dpdas_error, problem, FIXED[name], DPDAS(penalty=50.0), x0)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["ring", "lazy path", *OTHERS])
def test_dpdad_stays_below_its_bounds(kind, name):
    pytest.importorskip("cvxpy")
    network = (FIXED | OTHERS)[name]
    assert_above_run(bounds.dpdad_error, conic_problem(kind, 0), network, DPDAD(), None)
    problem = conic_problem(kind, 1, scale=0.1)
    x0 = 3 * np.random.default_rng(1).standard_normal((M, problem.dimension))
    solution = np.atleast_2d(problem.optimum().x)[0, : problem.dimension - problem.private]
    in_ball = DPDAD(root=1.5, radius=1.1 * np.linalg.norm(solution))
    assert_above_run(bounds.dpdad_error, problem, network, in_ball, x0)


class HalfSpace:
    """Σ ‖x − c_i‖² / 2, where agent 0 alone knows that aᵀx ≥ 9. All has a closed form."""

    tau, kappa, gamma = 0.04, 0.5, 0.7

    def __init__(self):
        pytest.importorskip("cvxpy")
        generator, a = np.random.default_rng(0), np.array([1.0, 2.0, -1.0])
        centres, self.x0 = generator.standard_normal((2, M, D))
        rows = [a[None]] + [np.zeros((0, D))] * (M - 1)
        constraint = cones.Constraint(
            rows, [np.full(len(A), 9.0) for A in rows], [cones.NonNegative(len(A)) for A in rows]
        )
        cost = costs.Quadratic(np.ones((M, D)), -centres)
        self.problem = dynsys.Problem(cost, constraint=constraint)
        self.theta = M * (9 - a @ centres.mean(axis=0)) / (a @ a)
        best = centres.mean(axis=0) + self.theta * a / M
        self.mu = centres - best
        self.mu[0] += self.theta * a
        self.distance = ((best - self.x0) ** 2).sum() / (2 * self.tau)
        self.moved = abs(a @ (best - self.x0[0]))
        self.room = 1 / self.tau - self.kappa * (a @ a)

    def own(self, t):
        return self.distance + t * self.theta * self.moved + (t * self.theta) ** 2 / self.kappa / 2

    def infeasibility(self, at_saddle):
        slope = self.theta / self.kappa + self.moved
        return (slope + np.sqrt(2 * at_saddle / self.kappa)) / M**0.5

    def assert_constants(self, bound, network, kind, k, expected, **options):
        algorithm = kind(self.tau, penalty=self.gamma, dual_step=self.kappa, **options)
        for metric, constant in zip(METRICS, expected, strict=True):
            found = bound(self.problem, network, algorithm, k, x0=self.x0, metric=metric)
            assert_allclose(k * found, constant, rtol=1e-6, err_msg=metric)


def test_dpdas_bounds_are_their_closed_forms_over_k():
    case, network = HalfSpace(), FIXED["uneven wheel"]
    laplacian, gamma = network.laplacian.toarray(), case.gamma
    edges = np.sqrt(np.vdot(case.mu, np.linalg.pinv(laplacian) @ case.mu))
    apart = np.vdot(case.x0, laplacian @ case.x0)
    once, twice = (case.own(t) + (t * edges) ** 2 / gamma / 2 - gamma * apart / 2 for t in (1, 2))
    connectivity = np.linalg.eigvalsh(laplacian)[1]
    consensus = (edges / gamma + np.sqrt(2 * once / gamma)) / np.sqrt(M * connectivity)
    expected = twice, case.infeasibility(once), consensus
    case.assert_constants(bounds.dpdas_error, network, DPDAS, np.array([1, 7, 1e9]), expected)


def test_dpdad_pays_nothing_for_exact_averages():
    case = HalfSpace()
    n, gamma = np.linalg.norm(case.mu), case.gamma
    apart = np.linalg.norm(case.x0 - case.x0.mean(axis=0))
    once, twice = (case.own(t) + t * n * apart + (t * n) ** 2 / gamma / 2 for t in (1, 2))
    consensus = (apart + n / gamma + np.sqrt(2 * once / gamma)) / M**0.5
    expected, k = (twice, case.infeasibility(once), consensus), np.array([1, 7, 1e9])
    case.assert_constants(bounds.dpdad_error, FIXED["complete"], DPDAD, k, expected)


def errors_of_averages(network, root, iterations):
    """E of each iteration, from the dense weights."""
    model, t = network if isinstance(network, links.Links) else links.Links(network), 0
    for k in range(1, iterations + 1):
        product = np.eye(M)
        for _ in range(int(np.ceil(k ** (1 / root)))):
            product, t = model.snapshot(t).weights @ product, t + 1
        yield product - 1 / M


def shuffled_paths():
    generator = np.random.default_rng(0)
    return links.Sequence(dynsys.Network(nx.path_graph(generator.permutation(M))) for _ in range(3))


@pytest.mark.parametrize("radius", [np.inf, 5.0])
def test_dpdad_bound_is_its_dense_recursion(radius):
    case, network = HalfSpace(), shuffled_paths()
    n, gamma = np.linalg.norm(case.mu), case.gamma
    apart = np.linalg.norm(case.x0 - case.x0.mean(axis=0))
    t = np.array([1, 2])
    H = np.array([case.own(1), case.own(2)]) + t * n * apart + (t * n) ** 2 / gamma / 2
    expected = []
    for E in errors_of_averages(network, 2, 30):
        S, norm = n + np.sqrt(2 * H[0] / (1 / gamma - 1 / case.room)), np.linalg.norm(E, 2)
        if radius == np.inf:
            H += (norm * t * n * S + np.linalg.eigvalsh(E.T @ E - (E + E.T) / 2)[-1] * S**2) / gamma
        else:
            e = min(norm * S / gamma, 2 * radius * M**0.5)
            H += e * (t * n + n + np.sqrt(2 * gamma * H[0])) + gamma * e**2 / 2
        expected.append(H[1])
    algorithm = DPDAD(case.tau, penalty=gamma, dual_step=case.kappa, root=2, radius=radius)
    k = np.arange(1, 31)
    found = bounds.dpdad_error(case.problem, network, algorithm, k, x0=case.x0)
    assert_allclose(k * found, expected, rtol=1e-6)


@pytest.mark.parametrize("network", [shuffled_paths(), halves_of_a_ring(), DIRECTED_RING])
def test_the_bound_counts_the_rounds_of_a_run(network):
    problem, gamma = smooth_problem("least squares", 0), 2.0
    algorithm = DPDAD(penalty=gamma, root=2)
    run = discrete.solve(problem, network, algorithm, 12, record=["x", "dual"], record_every=1)
    x, mu = run["x"], -run["dual"]
    for k, E in enumerate(errors_of_averages(network, 2, 12)):
        s = mu[k] + gamma * (2 * x[k + 1] - x[k])
        assert_allclose(mu[k + 1], s - s.mean(axis=0) - E @ s, atol=1e-12)


@pytest.mark.parametrize("name", ["ring", "lazy path", *OTHERS])
def test_remainders_cover_the_worst_case(name):
    network = (FIXED | OTHERS)[name]
    model = network if isinstance(network, links.Links) else links.Links(network)
    for E, found in zip(errors_of_averages(network, 2, 20), remainders(model, 2), strict=False):
        assert found.norm == pytest.approx(np.linalg.norm(E, 2))
        for ratio in (0.1, 1.0, 10.0):  # ‖μ‖ ‖s‖ is the least of (ratio ‖μ‖² + ‖s‖² / ratio) / 2
            of_mu = (found.settled + found.mixed * ratio / 2) * np.eye(M)
            of_s = (found.growing + found.mixed / ratio / 2) * np.eye(M) + (E + E.T) / 2 - E.T @ E
            slack = np.block([[of_mu, -E / 2], [-E.T / 2, of_s]])
            assert np.linalg.eigvalsh(slack)[0] > -1e-12


@pytest.mark.parametrize("name", ["ring", "halves of a ring"])
def test_dpdad_bound_ends_as_one_over_k(name):
    problem, k = conic_problem("lasso", 0), np.array([1, 100, 1e5, 1e15])
    constants = k * bounds.dpdad_error(problem, (FIXED | OTHERS)[name], DPDAD(), k)
    assert constants[0] < constants[1] < constants[2] < np.inf
    assert constants[3] == pytest.approx(constants[2])


def test_dpdas_bound_is_nearly_attained():
    """A slow approach to a minimizer without multipliers: the error peaks at 0.41 of the bound."""
    problem = dynsys.Problem(costs.Quadratic(np.ones((M, D))))
    run = discrete.solve(problem, RING, DPDAS(1e-3), 5000, x0=1.0)
    bound = bounds.dpdas_error(problem, RING, DPDAS(1e-3), run.iteration, x0=1.0)
    t = np.linspace(0.01, 5, 500)
    peak = ((1 - np.exp(-t)) ** 2 / t).max()
    assert (run["average_objective_error"] / bound).max() == pytest.approx(peak, rel=0.01)


ALL = {
    bounds.dgd_objective_error: DGD(1e-3),
    bounds.dgd_distance: DGD(1e-3),
    bounds.dpdas_error: DPDAS(),
    bounds.dpdad_error: DPDAD(),
}
COST = costs.LeastSquares(*data(0))
PLAIN = dynsys.Problem(COST)
ROWS = cones.Constraint(np.ones((M, 1, D)), np.ones((M, 1)), cones.NonNegative(1))


def custom(gradient=lambda i, x: x - i, **options):
    known = {"value": lambda i, x: ((x - i) ** 2).sum() / 2, "lipschitz": 1.0}
    return costs.Custom(gradient, agents=M, dimension=D, **(known | options))


def noisy_gradient(i, x, generator=np.random.default_rng(0)):  # noqa: B008
    return x + generator.standard_normal(D)


@pytest.mark.parametrize("bound", ALL)
def test_iterations_may_be_a_number_or_an_array(bound):
    table = bound(PLAIN, RING, ALL[bound], [[0, 5], [50, 3]])
    one = bound(PLAIN, RING, ALL[bound], 50)
    assert isinstance(one, float)
    assert table.shape == (2, 2)
    assert table[1, 0] == one
    assert bound(PLAIN, RING, ALL[bound], []).shape == (0,)


@pytest.mark.parametrize("bound", ALL)
def test_one_agent_with_a_custom_cost(bound):
    cost = costs.Custom(
        lambda i, x: x - 1,
        agents=1,
        dimension=1,
        value=lambda i, x: (x[0] - 1) ** 2 / 2,
        lipschitz=1.0,
        strong_convexity=1.0,
    )
    given = dynsys.Problem(cost), dynsys.Network(nx.empty_graph(1)), ALL[bound]
    assert 0 < bound(*given, 10_000) < bound(*given, 1) < np.inf


@pytest.mark.parametrize("bound", ALL)
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"iterations": -1}, "non-negative"),
        ({"iterations": [1, 2.5]}, "whole numbers"),
        ({"x0": np.zeros(D + 1)}, "x0 has shape"),
        ({"problem": COST}, "Expected a dynsys.Problem"),
        ({"problem": dynsys.Problem(COST, coupling=ROWS)}, "coupling"),
        ({"problem": dynsys.Problem(custom(lipschitz=np.inf))}, "smooth cost"),
        ({"problem": dynsys.Problem(custom(value=None))}, "Pass value="),
        ({"problem": dynsys.Problem(custom(noisy_gradient))}, "exact gradients"),
        ({"problem": dynsys.Problem(costs.Moving([COST, COST], times=[0, 5]))}, "does not move"),
        ({"network": dynsys.Network(nx.path_graph(M + 1))}, "6 agents"),
        ({"network": dynsys.Network(nx.empty_graph(M))}, "connected"),
        ({"network": dynsys.RandomLinks(RING, 0.5)}, "fixed network"),
        ({"network": links.Noisy(RING, 0.1)}, "arrive exactly"),
        ({"network": links.Delayed(RING, 2)}, "arrive exactly"),
        ({"algorithm": discrete.EXTRA()}, "The bound is for discrete.D"),
    ],
)
def test_what_no_theorem_covers_is_refused(bound, changes, message):
    given = {"problem": PLAIN, "network": RING, "algorithm": ALL[bound], "iterations": 10}
    with pytest.raises(dynsys.InputError, match=message):
        bound(**(given | changes))


def test_measured_lipschitz_constants_give_a_bound_with_a_warning():
    def centred(**known):
        cost = costs.Custom(
            lambda i, x: x - i,
            agents=M,
            dimension=1,
            value=lambda i, x: (x[0] - i) ** 2 / 2,
            strong_convexity=1.0,
            **known,
        )
        return dynsys.Problem(cost)

    with pytest.warns(dynsys.AssumptionWarning, match="Pass lipschitz="):
        measured = bounds.dgd_neighbourhood(centred(), RING, 0.05)
    assert measured == pytest.approx(bounds.dgd_neighbourhood(centred(lipschitz=1.0), RING, 0.05))


def with_a_linear_cost():
    curvature = np.ones((M, D))
    curvature[2] = 0.0
    return dynsys.Problem(costs.Quadratic(curvature, np.ones((M, D))))


@pytest.mark.parametrize("bound", [bounds.dgd_objective_error, bounds.dgd_distance])
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"algorithm": 1.01 * bounds.dgd_step(PLAIN, RING)}, "step up to"),
        ({"algorithm": -0.1}, "positive"),
        ({"algorithm": discrete.DSM(1e-3)}, "constant step"),
        ({"x0": np.arange(M * D).reshape(M, D)}, "same start"),
        ({"network": DIRECTED_RING}, "symmetric weights"),
        ({"network": halves_of_a_ring()}, "fixed network"),
        ({"network": dynsys.Network(nx.cycle_graph(M), step=0.5)}, "mixing rate below 1"),
        ({"problem": dynsys.Problem(COST, regularizer=prox.L1(1.0))}, "regularizer"),
        ({"problem": dynsys.Problem(COST, constraint=ROWS)}, "constraint"),
        ({"problem": dynsys.Problem(COST, private=1)}, "private"),
        ({"problem": with_a_linear_cost()}, "bounded below.*agent 2"),
    ],
)
def test_what_dgds_theorems_do_not_cover_is_refused(bound, changes, message):
    given = {"problem": PLAIN, "network": RING, "algorithm": 1e-3, "iterations": 10}
    with pytest.raises(dynsys.InputError, match=message):
        bound(**(given | changes))


def test_theorem_7_needs_a_shorter_step_than_theorem_4():
    problem, network = dynsys.Problem(costs.Quadratic(np.ones((M, D)))), FIXED["complete"]
    assert bounds.dgd_objective_error(problem, network, 0.75, 1) == 0
    with pytest.raises(dynsys.InputError, match=r"step up to 0\.5,"):
        bounds.dgd_distance(problem, network, 0.75, 1)


@pytest.mark.parametrize(
    ("bound", "changes", "message"),
    [
        (bounds.dpdas_error, {"algorithm": DPDAS(1.0)}, r"steps below 1 / \(L_i \+ 2γ d_i"),
        (bounds.dpdas_error, {"algorithm": DPDAD()}, "is for discrete.DPDAS"),
        (bounds.dpdas_error, {"network": DIRECTED_RING}, "undirected"),
        (bounds.dpdas_error, {"network": halves_of_a_ring()}, "fixed network"),
        (bounds.dpdas_error, {"metric": "distance"}, "metric must be one of"),
        (bounds.dpdad_error, {"algorithm": DPDAD(1.0)}, r"steps below 1 / \(L_i \+ γ"),
        (bounds.dpdad_error, {"algorithm": DPDAD(radius=0.01)}, "holds the solution"),
        (bounds.dpdad_error, {"algorithm": DPDAD(root=0.5)}, "root ≥ 1"),
        (bounds.dpdad_error, {"network": dynsys.Network(nx.cycle_graph(M), step=0.5)}, "below 1"),
    ],
)
def test_what_the_conic_theorems_do_not_cover_is_refused(bound, changes, message):
    given = {"problem": PLAIN, "network": RING, "algorithm": ALL[bound], "iterations": 10}
    with pytest.raises(dynsys.InputError, match=message):
        bound(**(given | changes))


def test_the_multipliers_of_a_custom_cost_with_constraints_are_not_guessed():
    pytest.importorskip("cvxpy")
    with pytest.raises(dynsys.InputError, match=r"multipliers.*custom cost"):
        bounds.dpdas_error(dynsys.Problem(custom(), constraint=ROWS), RING, DPDAS(), 10)
