"""Every algorithm against its paper's rule in dense NumPy, and against tvopt."""

from itertools import count, islice

import numpy as np
import pytest
from numpy.testing import assert_allclose

import discrete
import dynsys
from dynsys import cones, links

M, STEPS, STEP = 8, 12, 0.02
EYE = np.eye(M)
GENERATOR = np.random.default_rng(0)
A, B = GENERATOR.standard_normal((M, 5, 3)), GENERATOR.standard_normal((M, 5))
H, C = A.mT @ A + 0.5 * np.eye(3), np.einsum("irc,ir->ic", A, B)
OWN = np.linspace(0.01, 0.03, M)
GAMMA = OWN[:, None]
WEIGHT = 0.7


def g(x):
    return np.einsum("ijk,ik->ij", H, x) - C


def prox_f(v, step):
    step = np.broadcast_to(step, (M, 1))
    return np.linalg.solve(np.eye(3) + step[..., None] * H, (v + step * C)[..., None])[..., 0]


def shrink(v, step):
    return np.sign(v) * np.maximum(np.abs(v) - WEIGHT * step, 0)


def dgd(x, W, L):
    for k in count():
        yield (x := W(k) @ x - STEP * g(x))


def dsm(x, W, L):
    for k in count():
        yield (x := W(k) @ x - STEP / (k + 1) * (g(x) + WEIGHT * np.sign(x)))


def dng(x, W, L):
    y = x
    for k in count():
        new = W(k) @ y - STEP / (k + 1) * g(y)
        x, y = new, new + k / (k + 3) * (new - x)
        yield x


def dfbbs(x, W, L):
    y = 0 * x
    for k in count():
        yield (x := prox_f(W(k) @ x + 0.5 * y, 0.5))
        y = y - (EYE - W(k)) @ x / 0.5


def idfbbs(x, W, L):
    y = 0 * x
    for k in count():
        yield (x := W(k) @ x - STEP * (g(x) - y))
        y = y - (EYE - W(k)) @ x / STEP


def extra(x, W, L, prox=lambda z, step: z, g=g):
    W = W(0)
    z = W @ x - STEP * g(x)
    while True:
        before, x = x, prox(z, STEP)
        yield x
        z = z + W @ x - (EYE + W) / 2 @ before - STEP * (g(x) - g(before))


def nids(x, W, L):
    mix, z = EYE - GAMMA * (EYE - W(0)) / (2 * OWN.max()), x - GAMMA * g(x)
    while True:
        before, x = x, shrink(z, GAMMA)
        yield x
        z = z - x + mix @ (2 * x - before - GAMMA * (g(x) - g(before)))


def diffusion(x, W, L):
    psi = x
    while True:
        before, psi = psi, x - STEP * g(x)
        yield (x := (EYE + W(0)) / 2 @ (psi + x - before))


def augdgm(x, W, L):
    y = g(x)
    for k in count():
        before, x = x, W(k) @ (x - GAMMA * y)
        y = W(k) @ (y + g(x) - g(before))
        yield x


def asyndgm(x, W, L):
    y = g(x)
    for k in count():
        before, x = x, W(k) @ (x - (np.diag(L(k)) > 0)[:, None] * GAMMA * y)
        y = W(k) @ y + g(x) - g(before)
        yield x


def diging(x, W, L):
    y = g(x)
    for k in count():
        before, x = x, W(k) @ x - STEP * y
        y = W(k) @ y + g(x) - g(before)
        yield x


def admm(x, W, L):
    y, L, c = 0 * x, L(0), 0.8
    D = np.diag(np.diag(L))
    while True:
        right = C + c * (2 * D - L) @ x - y
        yield (
            x := np.linalg.solve(
                H + 2 * c * np.diag(D)[:, None, None] * np.eye(3), right[..., None]
            )[..., 0]
        )
        y = y + c * L @ x


def dlm(x, W, L):
    y, L, c = 0 * x, L(0), 0.8
    while True:
        yield (x := x - (g(x) + c * L @ x + y) / (2 * c * np.diag(L)[:, None] + 30))
        y = y + c * L @ x


def broadcast(x, W, L):
    updates = np.zeros((M, 1))
    for k in count():
        active = (np.diag(L(k)) > 0)[:, None]
        updates, v = updates + active, W(k) @ x
        yield (x := np.where(active, v - STEP / np.maximum(updates, 1) * g(v), x))


def equal_shares(L, axis):
    heard = (L != 0) | (EYE != 0)
    return heard / heard.sum(axis=axis, keepdims=True)


def push_pull(x, W, L):
    y = g(x)
    for k in count():
        before, x = x, equal_shares(L(k), 1) @ (x - STEP * y)
        y = equal_shares(L(k), 0) @ y + g(x) - g(before)
        yield x


def push_diging(x, W, L):
    u, v, y = x, np.ones((M, 1)), g(x)
    for k in count():
        push = equal_shares(L(k), 0)
        u, v = push @ (u - STEP * y), push @ v
        before, x = x, u / v
        y = push @ y + g(x) - g(before)
        yield x


def signs(L):
    return np.sign(np.subtract.outer(-np.arange(M), -np.arange(M)))[..., None] * (L < 0)[..., None]


def splitting(x, W, L, awake=lambda k: np.ones(M, bool)):
    E, w = signs(L(0)), np.zeros((M, M, 3))
    mine, theirs = OWN[:, None, None], OWN[None, :, None]
    for k in count():
        y = shrink(x - GAMMA * (g(x) + (E * w).sum(1)), GAMMA)
        new = (mine * w + theirs * w.swapaxes(0, 1) + 0.2 * E * (y[:, None] - y)) / (mine + theirs)
        moved = shrink(x - GAMMA * (g(x) + (E * new).sum(1)), GAMMA)
        x, w = np.where(awake(k)[:, None], moved, x), np.where(awake(k)[:, None, None], new, w)
        yield x


def tripd(x, W, L, awake=lambda k: np.ones(M, bool)):
    E, w = signs(L(0)), np.zeros((M, M, 3))
    for k in count():
        mean = (w + w.swapaxes(0, 1)) / 2 + 0.2 * E * (x[:, None] - x) / 2
        moved = shrink(x - GAMMA * (g(x) + (E * mean).sum(1)), GAMMA)
        new = mean + 0.2 * E * (moved - x)[:, None]
        x, w = np.where(awake(k)[:, None], moved, x), np.where(awake(k)[:, None, None], new, w)
        yield x


def conic_step(x, theta, pull):
    new = shrink(x - GAMMA * (g(x) + np.einsum("irc,ir->ic", A, theta) + pull), GAMMA)
    return new, np.minimum(theta + 0.1 * (np.einsum("irc,ic->ir", A, 2 * new - x) + np.abs(B)), 0)


def dpdas(x, W, L):
    s, total, theta = x, 0 * x, np.zeros((M, 5))
    while True:
        x, theta = conic_step(x, theta, 0.8 * L(0) @ s)
        total = total + x
        s = x + total
        yield x


def dpdad(x, W, L):
    mu, theta, rounds = 0 * x, np.zeros((M, 5)), count()
    for k in count(1):
        before, (x, theta) = x, conic_step(x, theta, mu)
        mean = mu / 0.8 + 2 * x - before
        for _ in range(int(np.ceil(k**0.5))):
            mean = W(next(rounds)) @ mean
        mean *= np.minimum(1, 0.6 / np.linalg.norm(mean, axis=1, keepdims=True))
        mu = mu + 0.8 * (2 * x - before) - 0.8 * mean
        yield x


COST = dynsys.costs.LeastSquares(A, B, ridge=0.5)
SMOOTH, LASSO = dynsys.Problem(COST), dynsys.Problem(COST, regularizer=dynsys.prox.L1(WEIGHT))
CONIC = dynsys.Problem(
    COST,
    regularizer=dynsys.prox.L1(WEIGHT),
    constraint=cones.Constraint(A, -np.abs(B), cones.NonNegative(5)),
)
FIXED = [
    (discrete.DNG(STEP), SMOOTH, dng),
    (discrete.IDFBBS(STEP), SMOOTH, idfbbs),
    (discrete.EXTRA(STEP), SMOOTH, extra),
    (discrete.PGEXTRA(STEP), LASSO, lambda *a: extra(*a, shrink)),
    (discrete.PEXTRA(STEP), SMOOTH, lambda *a: extra(*a, prox_f, lambda x: 0)),
    (discrete.NIDS(OWN), LASSO, nids),
    (discrete.ExactDiffusion(STEP), SMOOTH, diffusion),
    (discrete.ADMM(0.8), SMOOTH, admm),
    (discrete.DLM(0.8, damping=30), SMOOTH, dlm),
    (discrete.ProximalSplitting(OWN, edge_step=0.2), LASSO, splitting),
    (discrete.TriPD(OWN, edge_step=0.2), LASSO, tripd),
    (discrete.DPDAS(OWN, penalty=0.8, dual_step=0.1), CONIC, dpdas),
]
CHANGING = [
    (discrete.DGD(STEP), SMOOTH, dgd),
    (discrete.DSM(STEP, decay=1, subgradient=True), LASSO, dsm),
    (discrete.DFBBS(0.5), SMOOTH, dfbbs),
    (discrete.AugDGM(OWN), SMOOTH, augdgm),
    (discrete.AsynDGM(OWN), SMOOTH, asyndgm),
    (discrete.DIGing(STEP), SMOOTH, diging),
    (discrete.RandBroadcast(STEP, decay=1), SMOOTH, broadcast),
    (discrete.DPDAD(OWN, penalty=0.8, dual_step=0.1, root=2, radius=0.6), CONIC, dpdad),
]
DIRECTED = [
    (discrete.PushPull(STEP), SMOOTH, push_pull),
    (discrete.PushDIGing(STEP), SMOOTH, push_diging),
]


def name(case):
    return type(case[0]).__name__


def assert_follows(case, network, x0, **more):
    algorithm, problem, rule = case
    model = network if isinstance(network, links.Links) else links.Links(network)
    rounds = links.Links(model.network) if more else model
    expected = rule(
        x0,
        lambda k: rounds.snapshot(k, seed=3).weights.toarray(),
        lambda k: rounds.snapshot(k, seed=3).laplacian.toarray(),
        **more,
    )
    run = discrete.solve(
        problem, network, algorithm, STEPS, x0=x0, seed=3, record=["x"], check=False
    )
    iterates = np.array(list(islice(expected, STEPS)))
    assert_allclose(run["x"][1:], iterates, rtol=0, atol=1e-12)
    assert_allclose(run.x_average, iterates.mean(axis=0), rtol=0, atol=1e-12)


@pytest.mark.parametrize("case", FIXED + CHANGING, ids=name)
def test_on_a_fixed_network(case, network, x0):
    assert_follows(case, network, x0)


@pytest.mark.parametrize("case", CHANGING, ids=name)
@pytest.mark.parametrize("model", [lambda n: links.RandomLinks(n, 0.4), links.Gossip])
def test_on_random_links(case, model, network, x0):
    assert_follows(case, model(network), x0)


@pytest.mark.parametrize(
    "rule", ["metropolis", "modified-metropolis", "laplacian", "step", "given"]
)
@pytest.mark.parametrize("model", ["bursty", "waking", "sequence"])
def test_weights_are_rebuilt_by_their_rule(rule, model, network, x0):
    def built(adjacency):
        if rule == "given":
            return dynsys.Network.from_weights(dynsys.Network.from_adjacency(adjacency).weights)
        options = {"step": 0.11} if rule == "step" else {"weights": rule}
        return dynsys.Network.from_adjacency(adjacency, **options)

    whole, lossy = built(network.adjacency), links.RandomLinks(network, 0.7)
    changing = {
        "bursty": links.Bursty(whole, 0.6, outage=3),
        "waking": links.Waking(whole, 0.7),
        "sequence": links.Sequence(built(lossy.snapshot(k, seed=0).adjacency) for k in range(5)),
    }
    assert_follows(CHANGING[3], changing[model], x0)


@pytest.mark.parametrize("case", DIRECTED, ids=name)
@pytest.mark.parametrize("p", [None, 0.7])
def test_on_an_unbalanced_digraph(case, p, digraph, x0):
    assert_follows(case, digraph if p is None else links.RandomLinks(digraph, p), x0)


@pytest.mark.parametrize("case", FIXED[9:11], ids=name)
def test_an_agent_that_sleeps_keeps_its_state(case, network, x0):
    waking = links.Waking(network, np.linspace(0.2, 0.9, M))
    assert_follows(
        case, waking, x0, awake=lambda k: waking.spec.draw.sample(k, 3, waking.agents)[1] > 0
    )


def test_consensus(network, digraph, x0):
    W, push = network.weights.toarray(), equal_shares(digraph.laplacian.toarray(), 0)
    run = discrete.solve(None, network, discrete.AverageConsensus(), 7, x0=x0)
    assert_allclose(run.x, np.linalg.matrix_power(W, 7) @ x0, atol=1e-14)
    run = discrete.solve(None, digraph, discrete.PushSum(), 7, x0=x0)
    power = np.linalg.matrix_power(push, 7)
    assert_allclose(run.x, power @ x0 / power.sum(axis=1, keepdims=True), atol=1e-14)
    run = discrete.solve(None, digraph, discrete.PushSum(), 1000, x0=run, tolerance=1e-12)
    assert_allclose(run.x, np.tile(x0.mean(axis=0), (M, 1)), atol=1e-11)
    assert run["distance"][-1] < 1e-11


@pytest.mark.parametrize("sampled", [True, False])
def test_dynamic_average_consensus(sampled, network, x0):
    def u(k):
        return np.sin(0.1 * k + x0)

    reference = [u(k) for k in range(21)] if sampled else u
    run = discrete.solve(None, network, discrete.DynamicAverageConsensus(reference), 20)
    x = u(0)
    for k in range(20):
        x = network.weights @ x + u(k + 1) - u(k)
    assert_allclose(run.x, x, atol=1e-14)
    assert_allclose(run.x.mean(axis=0), u(20).mean(axis=0), atol=1e-14)


@pytest.mark.parametrize(
    ("ours", "other"), [(discrete.IDFBBS, discrete.EXTRA), (discrete.DFBBS, discrete.PEXTRA)]
)
def test_equivalences_from_an_agreed_start(ours, other, network):
    plain = dynsys.Network.from_adjacency(network.adjacency)
    half = dynsys.Network.from_weights((EYE + plain.weights.toarray()) / 2)
    expected = discrete.solve(SMOOTH, plain, other(STEP), 30, x0=[1, 2, 3]).x
    assert_allclose(
        discrete.solve(SMOOTH, half, ours(STEP), 30, x0=[1, 2, 3]).x, expected, atol=1e-13
    )
    lazy = ours(STEP, lazy=True)
    assert_allclose(discrete.solve(SMOOTH, plain, lazy, 30, x0=[1, 2, 3]).x, expected, atol=1e-13)


@pytest.mark.parametrize(
    ("ours", "theirs", "problem"),
    [
        (discrete.DGD, "dpgm", LASSO),
        (discrete.PGEXTRA, "pg_extra", LASSO),
        (discrete.AugDGM, "aug_dgm", SMOOTH),
        (discrete.NIDS, "nids", LASSO),
    ],
)
def test_against_tvopt(ours, theirs, problem, network, x0):
    from tvopt import costs, distributed_solvers, networks

    W = network.weights.toarray()
    given = {
        "f": costs.SeparableCost(
            [costs.Quadratic(h, -c[:, None]) for h, c in zip(H, C, strict=True)]
        ),
        "network": networks.Network((W > 0) - EYE, weights=W),
    }
    if problem is LASSO:
        given["g"] = costs.SeparableCost([costs.Norm_1(3, WEIGHT) for _ in range(M)])
    x = getattr(distributed_solvers, theirs)(given, STEP, x_0=x0.T[:, None], num_iter=20)
    assert_allclose(
        discrete.solve(problem, network, ours(STEP), 20, x0=x0).x, x[:, 0].T, atol=1e-12
    )


@pytest.mark.parametrize("d", [1, 19])
def test_rows_of_other_widths(d, network):
    problem = dynsys.examples.least_squares(M, dimension=d, rows=6, seed=0)
    W, gradient, steps = network.weights.toarray(), problem.cost.gradient, OWN / 3
    x, y = np.zeros((M, d)), gradient(0.0)
    for _ in range(9):
        before, x = x, W @ (x - steps[:, None] * y)
        y = W @ (y + gradient(x) - gradient(before))
    assert_allclose(discrete.solve(problem, network, discrete.AugDGM(steps), 9).x, x, atol=1e-13)
