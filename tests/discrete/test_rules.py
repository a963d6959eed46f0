"""What a user's rule may do, and what it is refused."""

import itertools
import random
from dataclasses import dataclass
from functools import cached_property

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import discrete
import dynsys
from dynsys import InputError


def rule(step, **attributes):
    def update(self, agents, x):
        return {"x": step(self, agents, x)}

    return type(
        "Mine", (discrete.Algorithm,), {"update": update, "__module__": "mine", **attributes}
    )()


def counter(self, agents, x):
    self.k += 1
    return agents.mix(x) if self.k % 5 == 0 else x


def class_counter(self, agents, x):
    type(self).k += 1
    return agents.mix(x) if self.k % 5 == 0 else x


def stored(self, agents, x):
    before, self.before = getattr(self, "before", x), x
    return 2 * x - before


def first_time(self, agents, x):
    factor, self.k = 1.0 + self.k, 1
    return factor * x


TICKS, GENERATOR, SEEN = itertools.count(), np.random.default_rng(0), {"calls": 0}


def global_counter(self, agents, x):
    SEEN["calls"] += 1
    return x if SEEN["calls"] < 100 else 0 * x


@pytest.mark.parametrize(
    ("step", "words"),
    [
        (counter, "self.k .* agents.every"),
        (class_counter, "Mine.k"),
        (global_counter, "SEEN"),
        (stored, "as a state"),
        (first_time, "something else"),
        (lambda self, agents, x: x if next(TICKS) < 100 else -x, "TICKS"),
        (lambda self, agents, x: x if GENERATOR.random() < 0.999 else -x, "agents.coin"),
        (lambda self, agents, x: x if random.random() < 0.999 else -x, "agents.coin"),
        (
            lambda self, agents, x: x if np.random.default_rng().random() < 0.8 else -x,
            "agents.coin",
        ),
    ],
)
def test_a_frozen_rule_is_refused(problem, network, step, words):
    with pytest.raises(InputError, match=words):
        discrete.solve(problem, network, rule(step, k=0), 3)


def test_a_rule_may_fill_a_cache(problem, network):
    fixed = cached_property(lambda self: np.random.default_rng(0).uniform(size=8))
    cached = rule(lambda self, agents, x: self.factors * x, factors=fixed)
    run = discrete.solve(problem, network, cached, 2, x0=1.0)
    assert_allclose(run.x[:, 0], cached.factors**2)


def test_powers_norms_and_comparisons(problem, network, x0):
    def formula(x, k, norm, total):
        clipped = x * (norm > 1) / norm + x * (norm <= 1)
        return (
            clipped * np.float64(0.9) ** k
            + abs(x) * ((k % 2 == 0) | ((k > 2) & (k < 9)))
            + k // 2 * (x >= total)
            - (k != 1)
        )

    mine = rule(lambda self, agents, x: formula(x, agents.iteration, x.norm(), x.sum()))
    x = x0
    for k in range(4):
        x = formula(x, k, np.linalg.norm(x, axis=1, keepdims=True), x.sum(axis=1, keepdims=True))
    assert_allclose(discrete.solve(problem, network, mine, 4, x0=x0).x, x, rtol=1e-13)


def test_local_steps(problem, network, x0):
    mine = rule(
        lambda self, agents, x: agents.average(x - 0.02 * agents.gradient(x), agents.every(5))
    )
    x = x0
    for k in range(1, 13):
        x = x - 0.02 * problem.cost.gradient(x)
        x = x if k % 5 else network.weights @ x
    run = discrete.solve(problem, network, mine, 12, x0=x0)
    assert_allclose(run.x, x, atol=1e-13)
    assert run.statistics["messages"] == 2 * 20


def test_coins_and_noise_follow_the_seed(problem, network):
    def draws(step, seed=0):
        options = {"seed": seed, "record": ["x"], "record_every": 1}
        return discrete.solve(problem, network, rule(step), 4000, **options)["x"][1:]

    def shared(self, agents, x):
        return 0 * x + agents.coin(0.2)

    common = draws(shared)
    assert_array_equal(common, draws(shared))
    assert not np.array_equal(common, draws(shared, 1))
    assert (np.ptp(common, axis=1) == 0).all()
    assert common.mean() == pytest.approx(0.2, abs=0.025)
    own = draws(
        lambda self, agents, x: 0 * x + agents.coin(0.5, each=True) * agents.coin(0.5, each=True)
    )
    assert_allclose(np.cov(own[..., 0].T), 3 / 16 * np.eye(8), atol=0.02)
    noise = draws(lambda self, agents, x: agents.noise(x)).reshape(4000, -1)
    assert_allclose(np.cov(noise.T), np.eye(24), atol=0.1)


def test_all_must_agree_on_whether_to_mix(problem, network):
    mine = rule(lambda self, agents, x: agents.average(x, agents.coin(0.5, each=True)))
    with pytest.raises(InputError, match="same number of rounds"):
        discrete.solve(problem, network, mine, 20, seed=0)


@pytest.mark.parametrize("model", [dynsys.RandomLinks, dynsys.links.Waking])
def test_nothing_is_sent_over_a_link_that_is_down(problem, x0, model):
    def step(self, agents, x):
        own = agents.on_links(x)
        return x + agents.sum_links(agents.send(own) - own) / 3

    lossy, x, sent = model(dynsys.Network(nx.cycle_graph(8)), 0.5), x0, 0
    for k in range(10):
        now = lossy.snapshot(k, seed=0)
        x, sent = x - now.laplacian @ x / 3, sent + now.adjacency.nnz
    run = discrete.solve(problem, lossy, rule(step), 10, x0=x0, seed=0)
    assert_allclose(run.x, x, atol=1e-14)
    assert run.statistics["messages"] == sent


def test_callables_need_not_be_hashable(network):
    @dataclass
    class Shift:
        by: float

        def __call__(self, *arguments):
            return next(each for each in arguments if np.ndim(each)) - self.by

    cost = dynsys.costs.Custom(Shift(1.0), agents=8, dimension=1, lipschitz=1)
    problem = dynsys.Problem(cost, regularizer=dynsys.prox.Custom(Shift(2.0)))
    mine = rule(
        lambda self, agents, x: agents.apply(Shift(4.0), agents.prox(agents.gradient(x), 1.0)),
        needs=discrete.Needs(regularizer=True),
    )
    assert_allclose(discrete.solve(problem, network, mine, 1, record=False).x, -7)
