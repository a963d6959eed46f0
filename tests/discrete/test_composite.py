"""Regularizers, cones and the ready-made problems, against CVXPY models written here."""

import sys

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose

import discrete
import dynsys
from dynsys import cones, costs, examples, links, prox

GENERATOR = np.random.default_rng(0)
A, B = GENERATOR.standard_normal((6, 4, 3)), 3 * GENERATOR.standard_normal((6, 4))
COST, RING = costs.LeastSquares(A, B), dynsys.Network(nx.cycle_graph(6))
COMPOSITE = ["ProximalSplitting", "TriPD", "PGEXTRA", "NIDS", "ADMM", "DFBBS", "DPDAS", "DPDAD"]


def by_cvxpy(terms):
    x = cp.Variable(3)
    penalty, constraints = terms(x)
    objective = cp.sum_squares(A.reshape(-1, 3) @ x - B.ravel()) / 2 + penalty
    cp.Problem(cp.Minimize(objective), constraints).solve(
        "CLARABEL", tol_gap_abs=1e-13, tol_gap_rel=1e-13, tol_feas=1e-13
    )
    assert np.abs(x.value - np.linalg.lstsq(A.reshape(-1, 3), B.ravel())[0]).max() > 0.01
    return x.value


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("name", COMPOSITE)
@pytest.mark.parametrize("kind", ["lasso", "mixed"])
def test_composite_problems(name, kind):
    if kind == "lasso":
        regularizer, best = prox.L1(1.0), by_cvxpy(lambda x: (6 * cp.norm1(x), []))
    else:
        regularizer = [
            prox.L1(2.0),
            prox.Box(-0.05, 0.3),
            None,
            prox.HalfSpace([1, 1, 1], 0.1),
            None,
            None,
        ]
        best = by_cvxpy(lambda x: (2 * cp.norm1(x), [x >= -0.05, x <= 0.3, cp.sum(x) <= 0.1]))
    problem = dynsys.Problem(COST, regularizer=regularizer)
    run = discrete.solve(problem, RING, getattr(discrete, name)(), 20_000, tolerance=1e-8)
    assert np.abs(run.x - best).max() < 1e-6
    assert_allclose(problem.optimum().x, best, atol=1e-6)


def conic_case(kind):
    G = np.random.default_rng(1).standard_normal((6, 4, 3))
    if kind == "zero":
        blocks, offsets = (
            [G[0, :1], G[1, :1], *[np.zeros((0, 3))] * 4],
            [[1.0], [0.5], [], [], [], []],
        )
        each = [cones.Zero(len(block)) for block in blocks]
        return cones.Constraint(blocks, offsets, each), lambda x: [
            G[0, 0] @ x == 1,
            G[1, 0] @ x == 0.5,
        ]
    if kind == "non-negative":
        return cones.Constraint(G, np.full((6, 4), -0.2), cones.NonNegative(4)), lambda x: [
            G.reshape(-1, 3) @ x >= -0.2
        ]
    if kind == "second-order":
        constraint = cones.Constraint(G, np.tile([-0.3, 0, 0, 0], (6, 1)), cones.SecondOrder(4))
        return constraint, lambda x: [cp.norm(g[1:] @ x) <= g[0] @ x + 0.3 for g in G]
    if kind == "semidefinite":
        G[:, 2] = G[:, 1]
        constraint = cones.Constraint(G, np.tile([-0.2, 0, 0, -0.2], (6, 1)), cones.Semidefinite(2))
        return constraint, lambda x: [
            cp.reshape(g @ x, (2, 2), "C") + 0.2 * np.eye(2) >> 0 for g in G
        ]
    product = cones.Product(cones.NonNegative(1), cones.SecondOrder(3))
    constraint = cones.Constraint(G, np.tile([-0.2, -0.3, 0, 0], (6, 1)), product)
    return constraint, lambda x: [
        G[:, 0] @ x >= -0.2,
        *(cp.norm(g[2:] @ x) <= g[1] @ x + 0.3 for g in G),
    ]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("algorithm", [discrete.DPDAS(), discrete.DPDAD()], ids=["S", "D"])
@pytest.mark.parametrize(
    "kind", ["zero", "non-negative", "second-order", "semidefinite", "product"]
)
def test_each_cone(algorithm, kind):
    constraint, written = conic_case(kind)
    problem, best = dynsys.Problem(COST, constraint=constraint), by_cvxpy(lambda x: (0, written(x)))
    network = RING if isinstance(algorithm, discrete.DPDAS) else dynsys.RandomLinks(RING, 0.7)
    run = discrete.solve(problem, network, algorithm, 10_000, seed=0)
    assert np.abs(run.x - best).max() < 1e-3
    assert run["distance"][-1] < 1e-3
    assert run["infeasibility"][-1] == pytest.approx(
        np.sqrt(np.mean(constraint.violation(run.x) ** 2))
    )


@pytest.fixture(scope="module")
def svm():
    features, labels = examples.gaussian_classes(300, seed=0)
    w, b = cp.Variable(2), cp.Variable()
    hinge = cp.sum(cp.pos(1 - cp.multiply(labels, features @ w + b)))
    cp.Problem(cp.Minimize(cp.sum_squares(w) / 2 + 2 * hinge)).solve("CLARABEL")
    return examples.SVM(features.reshape(10, 30, 2), labels.reshape(10, 30)), np.append(
        w.value, b.value
    )


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [discrete.DPDAS(), discrete.DPDAD()], ids=["S", "D"])
@pytest.mark.parametrize(
    "graph", [nx.path_graph(10), nx.gnm_random_graph(10, 25, seed=0), nx.complete_graph(10)]
)
def test_svm(algorithm, graph, svm):
    problem, best = svm
    run = discrete.solve(problem, dynsys.Network(graph), algorithm, 40_000)
    assert np.abs(run.x[:, :3] - best).max() < 1e-3
    features, labels = examples.gaussian_classes(600, seed=1)
    assert np.mean(problem.predict(run.x, features) == labels) > 0.85


def test_the_averaged_error_of_dpda_falls_as_one_over_k(svm):
    run = discrete.solve(svm[0], dynsys.Network(nx.path_graph(10)), discrete.DPDAS(), 200_000)
    late = run.iteration >= 20_000
    for name in ("average_consensus_error", "average_infeasibility", "average_distance"):
        slope = np.polyfit(np.log(run.iteration[late]), np.log(run[name][late]), 1)[0]
        assert slope == pytest.approx(-1, abs=0.1)


def test_the_rounds_of_dpdad_count_as_communication():
    run = discrete.solve(dynsys.Problem(COST), RING, discrete.DPDAD(root=2), 50)
    assert run.statistics["messages"] == 12 * np.ceil(np.sqrt(np.arange(1, 51))).sum()


@pytest.mark.parametrize("graph", [nx.cycle_graph(7), nx.complete_graph(7)])
@pytest.mark.parametrize("p", [1.0, 0.2])
@pytest.mark.parametrize("kind", [discrete.ProximalSplitting, discrete.TriPD])
def test_unequal_steps_and_sleep(graph, p, kind):
    problem = examples.box_qp(seed=0)
    steps = np.linspace(0.2, 1.9, 7) / problem.cost.lipschitz
    algorithm = kind(steps) if kind is discrete.ProximalSplitting else kind()
    waking = links.Waking(dynsys.Network(graph), p)
    run = discrete.solve(problem, waking, algorithm, 50_000, tolerance=1e-12, seed=0)
    slope = problem.cost.gradient(0.0).sum(axis=0)
    assert np.abs(run.x + slope / (problem.cost.gradient(1.0).sum(axis=0) - slope)).max() < 1e-11


def test_rendezvous():
    ring, algorithm = dynsys.Network(nx.cycle_graph(7)), discrete.ProximalSplitting()
    run = discrete.solve(examples.rendezvous(), ring, algorithm, 50_000, tolerance=1e-9)
    assert run.converged
    assert_allclose(run.x, np.full((7, 2), 6 - 4 * 2**0.5), atol=1e-8)
    with (
        pytest.warns(dynsys.AssumptionWarning, match="infeasible"),
        pytest.warns(RuntimeWarning, match=r"has not converged.*disagree by 0\.\d"),
    ):
        run = discrete.solve(
            examples.rendezvous(as_printed=True), ring, algorithm, 50_000, tolerance=1e-3
        )
    assert run.status == "limit reached"
    assert np.linalg.norm(run.x[5] - run.x[6]) >= 12 * 2**0.5 - 16 - 1e-9


def test_basis_pursuit_recovers_a_sparse_signal():
    generator, signal = np.random.default_rng(0), np.zeros(30)
    signal[[3, 17]] = 1.0, -2.0
    matrix = generator.standard_normal((19, 30))
    problem = examples.BasisPursuit(matrix, matrix @ signal, agents=6)
    run = discrete.solve(problem, RING, discrete.EXTRA(), 20_000, record=False)
    assert_allclose(problem.signal(run.x), signal, atol=1e-6)


def test_economic_dispatch():
    quadratic, linear, demand = (
        np.linspace(0.01, 0.06, 6),
        np.array([2, 3, 2.5, 4, 1, 9]),
        np.full(6, 50.0),
    )
    problem = examples.ResourceAllocation(quadratic, linear, demand, bounds=(5, 100))
    p = cp.Variable(6)
    balance = cp.sum(p) == 300
    cp.Problem(cp.Minimize(quadratic @ p**2 + linear @ p), [balance, p >= 5, p <= 100]).solve(
        "CLARABEL"
    )
    run = discrete.solve(problem, RING, discrete.DFBBS(), 5000, tolerance=1e-10, record=["dual"])
    assert_allclose(run.dual[:, 0] + demand, p.value, atol=1e-4)
    assert_allclose(problem.allocation(run.x), p.value, atol=1e-4)
    assert_allclose(run.x, -balance.dual_value, atol=1e-5)
    assert np.abs(run["dual"].sum(axis=1)).max() < 1e-9


def test_what_an_algorithm_would_ignore_is_refused():
    with pytest.raises(dynsys.InputError, match=r"ignore the constraint.*DPDAD, DPDAS\."):
        discrete.solve(
            dynsys.Problem(COST, constraint=conic_case("zero")[0]), RING, discrete.PGEXTRA()
        )
    with pytest.raises(dynsys.InputError, match=r"ignore the regularizer.*PGEXTRA"):
        discrete.solve(dynsys.Problem(COST, regularizer=prox.L1(1.0)), RING, discrete.EXTRA())


def test_without_cvxpy_the_other_metrics_work(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    run = discrete.solve(
        dynsys.Problem(COST, constraint=conic_case("zero")[0]), RING, discrete.DPDAS()
    )
    assert run["infeasibility"][-1] < 1e-3 < run["infeasibility"][0]
    with pytest.raises(dynsys.InputError, match=r"dynsys-toolkit\[cvxpy\]"):
        run["distance"]
