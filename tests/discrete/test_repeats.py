"""Comparisons over drawn problems, a user's metrics, and a user's own random numbers."""

import random

import networkx as nx
import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import discrete
import dynsys
from dynsys import costs

RING = dynsys.Network(nx.cycle_graph(4))
BOWL = dynsys.Problem(costs.Quadratic(np.ones((4, 2)), [1.0, -1.0]))


def test_all_algorithms_meet_the_same_draws_in_a_repeat():
    problems, networks = [], []

    def problem(seed):
        problems.append(dynsys.examples.least_squares(6, seed=seed))
        return problems[-1]

    def network(seed):
        networks.append(dynsys.graphs.random_geometric(6, seed=seed))
        return networks[-1]

    algorithms = [discrete.EXTRA(), discrete.NIDS()]
    result = discrete.compare(problem, network, algorithms, 30, repeats=3, seed=0)
    assert len(np.unique(result["distance"][0, :, 0])) == len(problems) == len(networks) == 3
    for a, algorithm in enumerate(algorithms):
        for r in range(3):
            alone = discrete.solve(problems[r], networks[r], algorithm, 30)
            assert_array_equal(result["distance"][a, r], alone["distance"])
    again = discrete.compare(problem, network, algorithms, 30, repeats=3, seed=0)
    assert_array_equal(again["distance"], result["distance"])


@pytest.mark.parametrize("which", ["problem", "network"])
def test_a_function_that_draws_something_else_is_refused(which):
    given = {"problem": BOWL, "network": RING} | {which: lambda seed: "nothing"}
    with pytest.raises(dynsys.InputError, match=f"(?i){which}"):
        discrete.compare(**given, algorithms=[discrete.EXTRA()])


def test_the_problem_the_network_and_the_optimum_share_a_seed():
    def problem(seed):
        return dynsys.Problem(costs.Quadratic(np.ones((4, 1)), [-(seed % 1000.0)]))

    def network(seed):
        seen.append(seed % 1000)
        return RING

    seen, given = [], (problem, network, [discrete.NIDS()], 200)
    result = discrete.compare(*given, optimum=lambda seed: [seed % 1000], seed=0)
    assert_allclose(result["distance"][0, :, 0], seen)
    assert_allclose(result["distance"][0, :, -1], 0, atol=1e-9)


@pytest.mark.parametrize(
    "options",
    [
        {"problem": lambda: BOWL},
        {"metrics": {"fit": lambda x, seed: 0.0}},
        {"optimum": lambda seed: [0, 0]},
        {"network": lambda seed: RING, "metrics": {"fit": lambda x, s: 0.0}},
    ],
)
def test_functions_that_cannot_get_their_seed_are_refused(options):
    with pytest.raises(dynsys.InputError, match="seed"):
        discrete.compare(**{"problem": BOWL, "network": RING} | options, algorithms=discrete.DGD())


def test_a_metric_is_recorded_tabled_and_saved(tmp_path):
    def share(x):
        return 1 - abs(x[:, 0].mean() + 1)

    result = discrete.compare(BOWL, RING, [discrete.DGD(0.1)], 50, metrics={"share": share})
    assert_allclose(result["share"][0, 0], 1 - 0.9 ** np.arange(51), atol=1e-12)
    result.save(tmp_path / "result.nc")
    loaded = dynsys.load(tmp_path / "result.nc")
    assert_allclose(loaded.table()["share"], 1 - 0.9**50)
    assert loaded.table("share", target=0.5)["iterations"].iloc[0] == 7  # 0.9⁷ < 0.5 < 0.9⁶
    assert loaded.plot("share").get_ylabel().lower() == "share"


def test_a_metric_gets_the_problem_and_the_seed_that_drew_it():
    def problem(seed):
        return dynsys.Problem(costs.Quadratic(np.ones((4, 1)), [-(seed % 1000.0)]))

    metrics = {
        "by seed": lambda x, seed: x.mean() - seed % 1000,
        "by problem": lambda x, problem: x.mean() - problem.optimum().x[0],
    }
    result = discrete.compare(problem, RING, [discrete.NIDS()], 200, metrics=metrics, seed=1)
    assert len(np.unique(result["by seed"][0, :, 0])) > 5
    assert_allclose(result["by seed"], result["by problem"], atol=1e-9)
    assert_allclose(result["by seed"][..., -1], 0, atol=1e-9)


@pytest.mark.parametrize(
    "metrics", [{"distance": np.max}, {"rows": lambda x: x[0]}, {"number": 1.0}, [np.max]]
)
def test_bad_metrics_are_refused(metrics):
    with pytest.raises(dynsys.InputError, match="metric"):
        discrete.solve(BOWL, RING, discrete.EXTRA(), 5, metrics=metrics)


@pytest.mark.parametrize(
    ("rule", "rounds"),
    [
        (lambda agents, x: agents.mix(agents.mix(agents.mix(x))), 3),
        (lambda agents, x: agents.average(x, 3), 3),
        (lambda agents, x: agents.mix(2 * agents.average(x, 2) - x), 3),
        (lambda agents, x: agents.mix(x) + 0 * agents.mix(2 * x), 1),
    ],
)
def test_rounds_count_messages_that_wait_for_each_other(rule, rounds):
    class Mine(discrete.Algorithm):
        needs = discrete.Needs(cost=False)

        def update(self, agents, x):
            return {"x": rule(agents, x)}

    assert (
        discrete.solve(None, RING, Mine(), 10, x0=[1, 2, 3, 9]).statistics["rounds"] == 10 * rounds
    )


def test_a_comparison_counts_rounds():
    table = discrete.compare(BOWL, RING, [discrete.AugDGM(), discrete.DIGing()], 250).table()
    assert (table["rounds"] / table["iterations"]).tolist() == [2, 1]


GENERATOR = np.random.default_rng()
NOISES = {
    "a generator": lambda x: GENERATOR.normal(size=x.shape),
    "NumPy's own": lambda x: np.random.normal(size=x.shape),  # noqa: NPY002
    "Python's own": lambda x: random.gauss(0, 1) + 0 * x,
    "jitted": numba.njit(lambda x: np.random.normal(0.0, 1.0, x.shape)),  # noqa: NPY002
}


def with_noise(noise, where):
    if where == "gradient":
        cost = costs.Custom(lambda i, x: x + noise(x), agents=4, dimension=2, lipschitz=1.0)
        return dynsys.Problem(cost), discrete.DGD(0.1)

    class Private(discrete.Algorithm):
        def update(self, agents, x):
            return {"x": agents.mix(x + agents.apply(noise, x)) - 0.1 * agents.gradient(x)}

    return BOWL, Private()


@pytest.mark.parametrize("where", ["gradient", "apply"])
@pytest.mark.parametrize("name", NOISES)
def test_own_draws_are_seeded_and_repeated(name, where):
    problem, algorithm = with_noise(NOISES[name], where)
    first, same, other = (discrete.solve(problem, RING, algorithm, 20, seed=s).x for s in (1, 1, 2))
    assert_array_equal(first, same)
    assert (first != other).all()
    unrecorded = discrete.solve(problem, RING, algorithm, 20, seed=1, record=False)
    assert_array_equal(first, unrecorded.x)
    result = discrete.compare(problem, RING, [algorithm], 20, optimum=[0, 0], seed=1)
    assert len(np.unique(result["distance"][0, :, -1])) == 10


def test_a_generator_is_left_as_it_was_found():
    problem, algorithm = with_noise(NOISES["a generator"], "gradient")
    before = GENERATOR.bit_generator.state
    discrete.solve(problem, RING, algorithm, 1)
    assert GENERATOR.bit_generator.state != before
    before = GENERATOR.bit_generator.state
    discrete.solve(problem, RING, algorithm, 5, seed=1)
    assert GENERATOR.bit_generator.state == before


@pytest.mark.parametrize("where", ["gradient", "apply"])
def test_a_new_generator_in_each_call_cannot_be_seeded(where):
    problem, algorithm = with_noise(lambda x: np.random.default_rng().normal(size=x.shape), where)
    with pytest.raises(dynsys.InputError, match="new generator"):
        discrete.solve(problem, RING, algorithm, 5, seed=1)
