import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import dynsys
from dynsys import cones, costs, prox
from dynsys.problems.routine import Routine

GENERATOR = np.random.default_rng(0)
ROWS = [GENERATOR.standard_normal((n, 3)) for n in (5, 1, 0, 9)]
TARGETS = [np.sign(GENERATOR.standard_normal(len(block))) for block in ROWS]
HESSIANS = np.array([block.T @ block + 0.3 * np.eye(3) for block in ROWS])


def rows_cost(loss):
    return lambda i, x: loss(ROWS[i] @ x, TARGETS[i]).sum() + 0.15 * x @ x


def huber(z, b):
    return np.where(abs(z - b) < 0.5, (z - b) ** 2 / 2, 0.5 * abs(z - b) - 0.125)


def quadratic(i, x):
    return x @ HESSIANS[i] @ x / 2 + x.sum()


COSTS = [
    (costs.LeastSquares(ROWS, TARGETS, ridge=0.3), rows_cost(lambda z, b: (z - b) ** 2 / 2)),
    (costs.Logistic(ROWS, TARGETS, ridge=0.3), rows_cost(lambda z, b: np.logaddexp(0, -b * z))),
    (costs.Huber(ROWS, TARGETS, threshold=0.5, ridge=0.3), rows_cost(huber)),
    (costs.Quadratic(HESSIANS, 1.0), quadratic),
    (
        costs.Custom(lambda i, x: HESSIANS[i] @ x + 1, value=quadratic, agents=4, dimension=3),
        quadratic,
    ),
]


@pytest.mark.parametrize(("cost", "value"), COSTS, ids=[type(cost).__name__ for cost, _ in COSTS])
def test_costs(cost, value):
    x, y = np.random.default_rng(1).standard_normal((2, 4, 3))
    assert_allclose(cost.value(x), [value(i, x[i]) for i in range(4)])
    slopes = [optimize.approx_fprime(x[i], lambda z, i=i: value(i, z)) for i in range(4)]
    assert_allclose(cost.gradient(x), slopes, atol=1e-5)
    bend = ((cost.gradient(x) - cost.gradient(y)) * (x - y)).sum(axis=1) / ((x - y) ** 2).sum(
        axis=1
    )
    assert (cost.strong_convexity - 1e-12 <= bend).all()
    assert (bend <= cost.lipschitz + 1e-12).all()
    steps = np.array([0.1, 1, 10, 100])
    point = cost.prox(x, steps)
    assert_allclose(point + steps[:, None] * cost.gradient(point), x, atol=1e-9)
    best = optimize.minimize(lambda z: sum(value(i, z) for i in range(4)), np.zeros(3))
    assert_allclose(dynsys.Problem(cost).optimum().x, best.x, atol=1e-5)
    assert dynsys.Problem(cost).optimum().value == pytest.approx(best.fun)


def test_long_rows():
    A, x = np.random.default_rng(0).standard_normal((2, 7, 10)), np.linspace(-1, 1, 10)
    expected = -np.einsum("irc,ir->ic", A, 1 / (1 + np.exp(A @ x)))
    assert_allclose(costs.Logistic(A, np.ones((2, 7))).gradient(x), expected)


REGULARIZERS = [
    (prox.L1(0.7), lambda z: (0.7 * cp.norm1(z), [])),
    (prox.ElasticNet(0.7, 2.0), lambda z: (0.7 * cp.norm1(z) + cp.sum_squares(z), [])),
    (
        prox.GroupL2(0.7, groups=[[0, 2], [1]]),
        lambda z: (0.7 * (cp.norm(z[::2]) + cp.abs(z[1])), []),
    ),
    (prox.Box([-1, 0, 0.2], 0.5), lambda z: (0, [z >= [-1, 0, 0.2], z <= 0.5])),
    (prox.Ball(0.8, center=[1, 0, 0]), lambda z: (0, [cp.norm(z - [1, 0, 0]) <= 0.8])),
    (prox.HalfSpace([1, 2, 3], -1), lambda z: (0, [z @ [1, 2, 3] <= -1])),
    (prox.NonNegative(), lambda z: (0, [z >= 0])),
    (prox.Simplex(2.0), lambda z: (0, [z >= 0, cp.sum(z) == 2])),
    (prox.Custom(lambda i, x, step: x / (1 + step)), lambda z: (cp.sum_squares(z) / 2, [])),
]


@pytest.mark.parametrize(
    ("term", "model"), REGULARIZERS, ids=[type(r).__name__ for r, _ in REGULARIZERS]
)
def test_a_prox_is_the_minimizer_and_firmly_non_expansive(term, model):
    x, y = 2 * np.random.default_rng(0).standard_normal((2, 300, 3))
    moved = term.prox(x, 0.6) - term.prox(y, 0.6)
    assert ((moved**2).sum(axis=1) <= (moved * (x - y)).sum(axis=1) + 1e-12).all()
    for point in x[:3]:
        z = cp.Variable(3)
        penalty, constraints = model(z)
        cp.Problem(cp.Minimize(penalty + cp.sum_squares(z - point) / 1.2), constraints).solve(
            "CLARABEL"
        )
        assert_allclose(term.prox(point, 0.6), z.value, atol=2e-4)


@pytest.mark.parametrize(
    ("cone", "inside"),
    [
        (cones.Zero(3), lambda v: -abs(v).max()),
        (cones.NonNegative(3), np.min),
        (cones.SecondOrder(4), lambda v: v[0] - np.linalg.norm(v[1:])),
        (cones.Semidefinite(3), lambda v: np.linalg.eigvalsh(v.reshape(3, 3))[0]),
        (
            cones.Product(cones.NonNegative(2), cones.SecondOrder(2)),
            lambda v: min(*v[:2], v[2] - abs(v[3])),
        ),
    ],
)
def test_moreau_decomposition(cone, inside):
    points = np.random.default_rng(0).standard_normal((100, cone.size))
    near, polar = (np.array([f(v) for v in points]) for f in (cone.project, cone.project_polar))
    assert_allclose(near + polar, points, atol=1e-12)
    assert min(map(inside, near)) > -1e-12
    assert (polar @ near.T).max() < 1e-12
    assert np.abs((polar * near).sum(axis=1)).max() < 1e-12


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: prox.Box(1, 0), "empty"),
        (lambda: prox.Ball(-1), "radius"),
        (lambda: dynsys.Problem(COSTS[0][0], regularizer=prox.Box([0, 0], 1)), r"shape \(2,\)"),
        (lambda: costs.LeastSquares(np.ones((2, 3, 4)), np.ones((2, 4))), r"\(2, 3\)"),
        (lambda: costs.LeastSquares(np.full((2, 3, 4), np.nan), np.ones((2, 3))), "finite"),
        (lambda: costs.Quadratic([[-1.0]]), "not convex"),
        (lambda: costs.Logistic(np.ones((1, 2, 2)), [[1, 2]]), "labels"),
        (lambda: cones.Constraint(np.ones((2, 3, 4)), np.ones((2, 3)), cones.Zero(2)), "needs 2"),
        (lambda: COSTS[0][0].gradient(np.ones((4, 2))), r"\(4, 3\)"),
        (lambda: dynsys.examples.ResourceAllocation([1], [1], [5], bounds=(0, 1)), "total demand"),
    ],
)
def test_bad_problems(call, message):
    with pytest.raises(dynsys.InputError, match=message):
        call()


@pytest.mark.parametrize(("options", "factor"), [({}, 1.0), ({"halved": True}, 0.5)])
def test_sensor_fusion_is_the_printed_cost_or_half_of_it(options, factor):
    generator = np.random.default_rng(0)
    M, theta = generator.random((50, 1, 4))[:, 0], generator.random(4)
    problem = dynsys.examples.sensor_fusion(noise=0.0, ridge=0.1, seed=0, **options)
    x = np.array([1.0, -2, 0.5, 3])
    printed = np.sum((M @ (theta - x)) ** 2) + 50 * 0.1 * x @ x
    assert problem.objective(x) == pytest.approx(factor * printed)
    assert_allclose(problem.optimum().x, np.linalg.solve(M.T @ M + 5 * np.eye(4), M.T @ M @ theta))


def test_a_subclass_of_cost_needs_only_the_documented_methods():
    def gradient(data, x, out, start, stop):
        out[start:stop] = x[start:stop] - data[0][start:stop]

    def value(data, x, out, start, stop):
        out[start:stop] = ((x - data[0])[start:stop] ** 2).sum(axis=1) / 2

    class Distance(dynsys.costs.Cost):
        def __init__(self, centres):
            self.centres, (self.agents, self.dimension) = centres, centres.shape

        def _gradient(self):
            return Routine(gradient, (self.centres,))

        def _value(self):
            return Routine(value, (self.centres,))

        def _curvatures(self):
            return np.ones(self.agents), np.ones(self.agents)

        def _take(self, agents):
            return Distance(self.centres[agents])

    centres = np.arange(6.0).reshape(3, 2)
    problem = dynsys.Problem(Distance(centres))
    assert problem.optimum().x == pytest.approx(centres.mean(axis=0))
    assert problem.cost.prox(0.0, 1.0) == pytest.approx(centres / 2)
    assert problem.spec.take(np.array([2])).optimum().x == pytest.approx(centres[2])


@pytest.mark.parametrize("d", [47, 48, 53, 58])
def test_large_quadratics_match_dense_numpy(d):
    generator = np.random.default_rng(d)
    A, (c, x) = generator.standard_normal((3, d, d)), generator.standard_normal((2, 3, d))
    H = A.mT @ A
    cost = dynsys.costs.Quadratic(H, c)
    np.testing.assert_allclose(cost.gradient(x), np.einsum("ijk,ik->ij", H, x) + c, atol=1e-11)
    nearest = np.linalg.solve(np.eye(d) + 0.3 * H, (x - 0.3 * c)[:, :, None])[:, :, 0]
    np.testing.assert_allclose(cost.prox(x, 0.3), nearest, atol=1e-12)
    last, routine = np.zeros((3, d)), cost.spec.gradient()
    routine.function(routine.data, x, last, 2, 3)  # as a thread does
    np.testing.assert_array_equal(last, cost.gradient(x) * [[0], [0], [1]])
