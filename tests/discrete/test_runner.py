"""`solve`: recording, stopping, continuing, refusing, and algorithms from outside."""

import signal
from dataclasses import dataclass

import networkx as nx
import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import discrete
import dynsys
from dynsys import costs, examples, links


def test_the_metrics_are_what_they_say(problem, network, x0):
    run = discrete.solve(problem, network, discrete.EXTRA(), 30, x0=x0)
    states = discrete.solve(problem, network, discrete.EXTRA(), 30, x0=x0, record=["x", "dual"])
    x, best = states["x"], problem.optimum()
    average = np.concatenate([x[:1], np.cumsum(x[1:], axis=0) / np.arange(1, 31)[:, None, None]])

    def rms(values):
        return np.sqrt((values**2).sum(axis=(1, 2)) / 8)

    for prefix, points in (("", x), ("average_", average)):
        assert_allclose(run[prefix + "distance"], rms(points - best.x))
        assert_allclose(
            run[prefix + "consensus_error"], rms(points - points.mean(axis=1, keepdims=True))
        )
        errors = [abs(problem.objective(point) - best.value) for point in points]
        assert_allclose(run[prefix + "objective_error"], errors)
    both = np.concatenate([x, states["dual"]], axis=2)
    assert_allclose(run["residual"][1:], rms(np.diff(both, axis=0)))
    assert_array_equal(run["messages"], 2 * len(network.edges) * np.arange(31))
    assert_array_equal(run["gradients"], 8 * np.arange(31))


def test_only_live_links_and_linked_agents_are_counted(problem, network):
    lossy = dynsys.RandomLinks(network, 0.3)
    run = discrete.solve(problem, lossy, discrete.AsynDGM(), 25, seed=4)
    rounds = [lossy.snapshot(k, seed=4) for k in range(25)]
    assert run.statistics["messages"] == sum(2 * each.degrees.sum() for each in rounds)
    assert run.statistics["gradients"] == 8 + sum((each.degrees > 0).sum() for each in rounds)


@pytest.mark.parametrize("options", [{"record": False}, {"record_every": 7}, {"record": ["x"]}])
@pytest.mark.parametrize("tolerance", [None, 1e-6])
def test_recording_changes_nothing(options, tolerance, problem, network):
    arguments = problem, dynsys.RandomLinks(network, 0.7), discrete.DFBBS(), 3000
    usual, other = (
        discrete.solve(*arguments, seed=1, tolerance=tolerance, **o) for o in ({}, options)
    )
    assert_array_equal(usual.x, other.x)
    assert usual.iterations == other.iterations == usual.iteration[-1]
    assert [usual[key][-1] for key in ("messages", "gradients")] == [
        other["messages"][-1],
        other["gradients"][-1],
    ]
    assert len(usual.iteration) <= 256


@pytest.mark.slow
@pytest.mark.parametrize(
    "algorithm", [discrete.AugDGM(), discrete.DSM(), discrete.DPDAD()], ids=repr
)
def test_a_saved_run_continues_as_if_never_stopped(algorithm, problem, network, tmp_path):
    bursty = links.Noisy(links.Bursty(network, 0.6, outage=4), 0.01)
    whole = discrete.solve(problem, bursty, algorithm, 50, seed=5)
    discrete.solve(problem, bursty, algorithm, 20, seed=5).save(tmp_path / "run.nc")
    first = dynsys.load(tmp_path / "run.nc")
    rest = discrete.solve(problem, bursty, algorithm, 30, x0=first)
    assert_array_equal(rest.x, whole.x)
    assert_allclose(rest.x_average, whole.x_average)
    assert (rest.iterations, rest["messages"][-1]) == (50, whole["messages"][-1])
    assert len(first.plot(against="messages").lines) == 1
    assert first.to_pandas()["distance"].tolist() == whole["distance"][:21].tolist()
    with pytest.raises(dynsys.InputError, match=r"x0=result\.x"):
        discrete.solve(problem, network, discrete.EXTRA(), x0=first)


def test_seeds(problem, network):
    def x(seed):
        return discrete.solve(
            problem, dynsys.RandomLinks(network, 0.5), discrete.DGD(), 9, seed=seed
        )

    fresh = x(None)
    assert_array_equal(fresh.x, x(fresh.seed).x)
    assert_array_equal(x(np.random.default_rng(2)).x, x(np.random.default_rng(2)).x)
    assert not np.array_equal(x(1).x, x(2).x)


def test_a_step_far_too_large(problem, network):
    safe = f"{discrete.bounds.dgd_step(problem, network):.4g}"
    with (
        pytest.warns(dynsys.AssumptionWarning, match=safe),
        pytest.raises(dynsys.RunError, match=safe) as caught,
    ):
        discrete.solve(problem, network, discrete.DGD(5.0), 10**6)
    assert caught.value.result.status == "diverged"
    assert caught.value.result.iterations < 100


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_gradient_that_is_not_finite_is_divergence(bad, network):
    cost = costs.Custom(
        lambda i, x: x - 1 if x[0] < 0.9 else [bad] * 3, agents=8, dimension=3, lipschitz=1
    )
    assert (
        discrete.solve(
            dynsys.Problem(cost), network, discrete.EXTRA(), record=False, check=False
        ).status
        == "diverged"
    )


@pytest.mark.parametrize("name", ["DFBBS", "AsynDGM", "DGD", "RandBroadcast"])
@pytest.mark.parametrize(
    "model", [lambda n: links.RandomLinks(n, 0.0), lambda n: links.Waking(n, [0] + [1] * 7)]
)
def test_silence_is_not_convergence(name, model, problem, network):
    with pytest.warns(RuntimeWarning, match="has not converged"):
        run = discrete.solve(
            problem, model(network), getattr(discrete, name)(), 3000, tolerance=1e-3, seed=0
        )
    assert run.status == "limit reached"
    assert np.isfinite(run.x).all()


def test_slow_progress_is_not_convergence(problem, network):
    run = discrete.solve(problem, network, discrete.AugDGM(1e-5), 10**6, tolerance=1e-4)
    assert run.converged
    assert run["distance"][-1] < 1e-4 * np.linalg.norm(problem.optimum().x)


def test_all_ones_stay_all_ones(network):
    lossy = dynsys.RandomLinks(network, 0.8)
    assert (
        discrete.solve(None, lossy, discrete.AverageConsensus(), 500, x0=np.ones(8)).x == 1
    ).all()


@pytest.mark.parametrize(
    "graph",
    [
        nx.empty_graph(1),
        nx.path_graph(2),
        nx.grid_2d_graph(2, 2, periodic=True),
        nx.MultiGraph([("c", "a"), ("c", "a"), ("a", "a"), ("a", "b")]),
    ],
)
@pytest.mark.parametrize(
    "name",
    [
        "EXTRA",
        "DFBBS",
        "IDFBBS",
        "AugDGM",
        "ADMM",
        "DLM",
        "TriPD",
        "ProximalSplitting",
        "DPDAS",
        "DPDAD",
        "PushDIGing",
    ],
)
def test_odd_graphs(graph, name):
    centres = np.arange(3.0 * len(graph)).reshape(-1, 3)
    problem = dynsys.Problem(costs.Quadratic(np.ones_like(centres), -centres))
    run = discrete.solve(
        problem, dynsys.Network(graph), getattr(discrete, name)(), 5000, tolerance=1e-9
    )
    assert np.abs(run.x - centres.mean(axis=0)).max() < 1e-8
    assert list(run.agents) == list(graph)


def test_pairings_that_cannot_work(problem, network, digraph):
    with pytest.raises(dynsys.InputError, match=r"not balanced.*These fit: PushDIGing, PushPull\."):
        discrete.solve(problem, digraph, discrete.AugDGM())
    apart = dynsys.Network(nx.disjoint_union(nx.path_graph(6), nx.path_graph(2)))
    with pytest.raises(dynsys.InputError, match=r"2 components: \{6, 7\}"):
        discrete.solve(problem, apart, discrete.EXTRA())
    with pytest.raises(dynsys.InputError, match="links that fail"):
        discrete.solve(problem, dynsys.RandomLinks(network, 0.9), discrete.TriPD())
    with pytest.warns(dynsys.AssumptionWarning, match="a fixed network"):
        discrete.solve(problem, dynsys.RandomLinks(network, 0.9), discrete.EXTRA())
    with pytest.warns(dynsys.AssumptionWarning, match="positive definite"):
        discrete.solve(problem, dynsys.Network(nx.cycle_graph(8)), discrete.DFBBS(0.1), 1)
    with pytest.warns(dynsys.AssumptionWarning, match="strongly convex"):
        discrete.solve(
            examples.least_squares(8, rows=2, seed=0), links.Gossip(network), discrete.DFBBS(), 1
        )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x0": np.zeros((7, 3))}, r"\(7, 3\).*\(8, 3\)"),
        ({"iterations": -1}, "iterations"),
        ({"record": ["speed"]}, "no speed"),
        ({"algorithm": discrete.EXTRA(np.linspace(0.01, 0.02, 8))}, "one step for all"),
        ({"algorithm": discrete.AugDGM([0.01] * 5)}, r"shape \(5,\)"),
        ({"algorithm": "EXTRA"}, "Expected an algorithm"),
        ({"network": dynsys.Network(nx.path_graph(5))}, "8 agents, but the network 5"),
        ({"network": nx.path_graph(8)}, r"dynsys\.Network\(graph\)"),
        ({"problem": None}, "needs a problem"),
    ],
)
def test_bad_arguments(change, message, problem, network):
    with pytest.raises(dynsys.InputError, match=message):
        discrete.solve(
            **{"problem": problem, "network": network, "algorithm": discrete.EXTRA(), **change}
        )


def test_the_callback_sees_each_iterate_and_can_stop(problem, network):
    seen = []
    run = discrete.solve(
        problem, network, discrete.EXTRA(), callback=lambda k, s: seen.append(s["x"]) or k == 5
    )
    assert (run.status, run.iterations) == ("stopped", 5)
    assert_array_equal(
        seen, discrete.solve(problem, network, discrete.EXTRA(), 5, record="x")["x"][1:]
    )


def test_ctrl_c_returns_the_run_so_far(problem, network):
    def press(k, states):
        if k == 7:
            signal.raise_signal(signal.SIGINT)

    with pytest.warns(RuntimeWarning, match="interrupted"):
        run = discrete.solve(problem, network, discrete.EXTRA(), callback=press)
    assert run.status == "interrupted"
    assert_array_equal(run.x, discrete.solve(problem, network, discrete.EXTRA(), 7).x)


@pytest.mark.slow
@pytest.mark.parametrize("compiled", [False, True])
def test_a_cost_of_ones_own(compiled, network):
    def gradient(i, x):
        return np.tanh(x - i) + 0.1 * x

    cost = costs.Custom(
        numba.njit(gradient) if compiled else gradient, agents=8, dimension=3, lipschitz=1.1
    )
    run = discrete.solve(dynsys.Problem(cost), network, discrete.EXTRA(), 5000, tolerance=1e-9)
    assert np.abs(sum(gradient(i, run.x[0]) for i in range(8))).max() < 1e-7


def test_an_error_in_a_users_function_comes_through(network):
    cost = costs.Custom(lambda i, x: x + {0: 0}[i], agents=8, dimension=3, lipschitz=1)
    with pytest.raises(KeyError):
        discrete.solve(dynsys.Problem(cost), network, discrete.DGD(), record=False)


def test_large_networks_are_reordered_and_threaded_without_a_trace():
    m, generator = 30_000, np.random.default_rng(0)
    network = dynsys.Network.from_positions(generator.random((m, 2)))
    problem, x0 = examples.least_squares(m, seed=0), generator.standard_normal((m, 3))
    steps, lossy = generator.uniform(0.01, 0.02, m), dynsys.RandomLinks(network, 0.8)
    one, two = (
        discrete.solve(problem, lossy, discrete.AugDGM(steps), 4, x0=x0, seed=0, threads=n)
        for n in (1, 2)
    )
    x, y = x0, problem.cost.gradient(x0)
    for k in range(4):
        W = lossy.snapshot(k, seed=0).weights
        before, x = x, W @ (x - steps[:, None] * y)
        y = W @ (y + problem.cost.gradient(x) - problem.cost.gradient(before))
    assert_allclose(one.x, x, atol=1e-13)
    assert_array_equal(one.x, two.x)
    assert_array_equal(one["distance"], two["distance"])


@dataclass
class HeavyBall(discrete.Algorithm):
    """Gradient tracking with momentum, as a user would write it."""

    step: float | None = None
    momentum: float = 0.2

    def start(self, agents, x):
        g = agents.gradient(x)
        return {"x": x, "before": x, "y": g, "g": g}

    def update(self, agents, x, before, y, g):
        new = agents.mix(x) - self.step * y + self.momentum * (x - before)
        slope = agents.gradient(new)
        return {"x": new, "before": x, "y": agents.mix(y) + slope - g, "g": slope}

    def defaults(self, known):
        return {"step": 0.02 * known.uptime / known.lipschitz.max()}


@pytest.mark.parametrize(
    ("model", "error"),
    [
        (lambda n: n, 1e-9),
        (lambda n: links.RandomLinks(n, 0.5), 1e-9),
        (links.Gossip, 1e-9),
        (lambda n: links.Waking(n, 0.6), 1e-9),
        (lambda n: links.Bursty(n, 0.5, outage=5), 1e-9),
        (
            lambda n: links.Sequence(
                links.RandomLinks(n, 0.7).snapshot(k, seed=0) for k in range(6)
            ),
            1e-9,
        ),
        (lambda n: dynsys.Network(nx.cycle_graph(8, nx.DiGraph)), 1e-9),
        (lambda n: links.Noisy(n, 1e-7), 1e-3),
        (lambda n: links.Quantized(n, 1e-9), 1e-3),
    ],
)
def test_an_algorithm_from_outside_runs_on_every_network_model(model, error, problem, network):
    assert (
        discrete.solve(problem, model(network), HeavyBall(), 60_000, seed=0)["distance"][-1] < error
    )


def test_states_that_trade_places_are_not_overwritten(problem, network, x0):
    class Swap(discrete.Algorithm):
        def start(self, agents, x):
            return {"x": x, "a": 2 * x, "b": agents.mix(x)}

        def update(self, agents, x, a, b):
            return {"x": agents.mix(b) + agents.apply(np.sin, x) * a.clip(-1, 1), "a": x, "b": a}

    x, a, b = x0, 2 * x0, network.weights @ x0
    for _ in range(5):
        x, a, b = network.weights @ b + np.sin(x) * a.clip(-1, 1), x, a
    assert_allclose(discrete.solve(problem, network, Swap(), 5, x0=x0).x, x, atol=1e-13)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda agents, x: x, "dict of values"),
        (lambda agents, x: {"x": x, "y": x}, "states that start does"),
        (lambda agents, x: {"x": x if agents.iteration == 0 else -x}, "first iteration"),
        (lambda agents, x: {"x": np.sign(x)}, "agents.apply"),
        (lambda agents, x: {"x": x if x > 0 else -x}, "agents.apply"),
        (lambda agents, x: {"x": np.ones(3) * agents.mix(x) * [1, 2, 3]}, r"shape \(3,\)"),
        (lambda agents, x: {"x": agents.gradient(agents.iteration)}, "not 3 numbers"),
    ],
)
def test_mistakes_in_a_rule(rule, message, problem, network):
    wrong = type("Wrong", (discrete.Algorithm,), {"update": staticmethod(rule)})
    with pytest.raises(dynsys.InputError, match=message):
        discrete.solve(problem, network, wrong())


@pytest.mark.parametrize("regularizer", [None, dynsys.prox.L1(1e-3)])
def test_a_flat_direction_is_not_convergence(regularizer, network):
    A = np.random.default_rng(0).standard_normal((8, 20, 3)) * [1e4, 1, 1]
    problem = dynsys.Problem(costs.LeastSquares(A, A.sum(axis=2)), regularizer=regularizer)
    with pytest.warns(RuntimeWarning, match="has not converged"):
        discrete.solve(problem, network, discrete.PGEXTRA(), 5000, tolerance=1e-5, record=False)


def test_a_signal_that_starts_tiny_is_not_divergence(network):
    algorithm = discrete.DynamicAverageConsensus(lambda k: np.arange(8) / (1 + np.exp(50 - k)))
    assert_allclose(discrete.solve(None, network, algorithm, 1000).x, 3.5)


def test_pushing_leaves_private_components_alone(problem, digraph):
    private = dynsys.Problem(problem.cost, private=1)
    assert discrete.solve(private, digraph, discrete.PushPull(), 20_000)["distance"][-1] < 1e-7


def test_dfbbs_allows_for_long_outages():
    problem = examples.least_squares(12, rows=1, seed=0)
    problem = dynsys.Problem(
        costs.Quadratic(
            problem.cost._quadratic._matrix + 0.01 * np.eye(3), problem.cost.gradient(0.0)
        )
    )
    bursty = links.Bursty(dynsys.Network(nx.path_graph(12)), 0.5, outage=10)
    for seed in range(3):
        assert (
            discrete.solve(problem, bursty, discrete.DFBBS(), 200_000, seed=seed)["distance"][-1]
            < 1e-9
        )


def test_a_value_kept_from_the_start_is_refused(problem, network):
    class Anchored(discrete.Algorithm):
        def start(self, agents, x):
            self._anchor = 0.5 * x
            return {"x": x}

        def update(self, agents, x):
            return {"x": agents.mix(self._anchor)}

    with pytest.raises(dynsys.InputError, match="return it as a state"):
        discrete.solve(problem, network, Anchored())


def test_an_algorithm_of_ones_own_can_choose_a_built_in_step():
    class Copy(discrete.EXTRA):
        def defaults(self, known):
            formula = np.sqrt(known.gap / 2 / (known.curvature * known.lipschitz.mean()))
            assert known.balanced_step(known.gap / 2) == pytest.approx(formula)
            return {"step": min(formula, 0.7 * self.largest_step(known))}

    problem = dynsys.examples.least_squares(12, seed=0)
    network = dynsys.graphs.random_geometric(12, seed=0)
    own, built_in = (discrete.solve(problem, network, kind(), 0) for kind in (Copy, discrete.EXTRA))
    assert own.parameters == pytest.approx(built_in.parameters)
