"""A table that agents learn together, on plants whose best table is known."""

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dynsys
import schemes
from dynsys import InputError

AGENTS = 12
RING = dynsys.Network(nx.cycle_graph(AGENTS))
KNOTS = {"load": np.linspace(0, 1, 5)}
SPILL = 0.5


def machines(t, u, phase, shift):
    """Each is best for itself at 1 + 2 load, but its input also costs its neighbour."""
    load = 0.5 + 0.5 * np.sin(t / 300 + phase)
    best = 1 + 2 * load + shift
    return {"context": load[:, None], "z": 4 + (u - best) ** 2 + SPILL * np.roll(u, 1)}


def plant(shift=0.0, noise=0.3, unit=1.0):
    parameters = {"phase": np.random.default_rng(0).uniform(0, 7, AGENTS), "shift": shift}
    clean = dynsys.Equations(machines, inputs={"u": AGENTS}, parameters=parameters, period=1.0)
    sensor = dynsys.Equations(
        lambda clean, w: {"z": unit * (clean + w)}, inputs={"clean": AGENTS, "w": AGENTS}
    )
    disturbance = dynsys.Signal.noise("w", AGENTS, intensity=noise**2, hold=1.0, seed=1)
    return clean.renamed({"z": "clean"}), sensor, disturbance


def optimum(shift=0.0):
    return 1 + 2 * KNOTS["load"] + shift - SPILL / 2


def learning(table=KNOTS, **settings):
    return schemes.TableLearning(RING, table, **{"bounds": (0, 5)} | settings)


def run(scheme, seconds=40_000, x0=None, **options):
    return dynsys.simulate(dynsys.connect(*plant(**options), scheme), seconds, x0=x0)


@pytest.mark.parametrize("seed", range(3))
def test_it_finds_the_social_optimum_of_every_context(seed):
    scheme = learning(seed=seed)
    assert_allclose(scheme.learned(run(scheme)).values, optimum(), atol=0.08)


def test_agents_that_hear_only_themselves_find_the_selfish_one():
    scheme = learning(influence=np.eye(AGENTS))
    assert_allclose(scheme.learned(run(scheme)).values, optimum() + SPILL / 2, atol=0.08)


def test_the_unit_and_the_sign_of_the_measurements_do_not_matter():
    least, most = learning(), learning(maximize=True)
    expected = least.learned(run(least, 4000)).values
    assert_allclose(most.learned(run(most, 4000, unit=-1e6)).values, expected)


def test_trials_grow_rare_and_return_after_a_change():
    scheme = learning()
    first = run(scheme)
    second = run(scheme, (40_000, 80_000), x0=first, shift=1.0)
    before, after = (np.mean(each["u"] != each["theta"], axis=1) for each in (first, second))
    quarter = before.size // 4
    assert before[-quarter:].mean() < 0.3 * before[: quarter // 10].mean()
    assert after[:quarter].mean() > before[-quarter:].mean()
    assert_allclose(scheme.learned(second).values, optimum(1.0), atol=0.1)


def test_it_corrects_a_trusted_table_that_is_wrong():
    scheme = learning(schemes.LookupTable(KNOTS, optimum() + 1, trials=300))
    assert_allclose(scheme.learned(run(scheme)).values, optimum(), atol=0.1)


def test_inputs_keep_their_bounds_and_an_optimum_beyond_them_ends_the_trials():
    result = run(learning(bounds=(3.5, 5)))
    assert 3.5 <= result["u"].min() <= result["u"].max() <= 5
    assert_allclose(result["table"][-1], 3.5, atol=0.02)
    assert np.mean(result["u"][-200:] != result["theta"][-200:]) < 0.02


def test_off_the_table_an_agent_rests():
    result = run(learning({"load": [0.0, 0.5]}, theta0=2.0), 5000)
    assert_array_equal(result["u"][result["context"][..., 0] > 0.5], 2.0)


def test_knots_in_another_unit_are_told():
    scheme = learning({"load": [0.0, 0.01]})
    with pytest.warns(RuntimeWarning, match="off the table 9.% of the time"):
        scheme.learned(run(scheme, 2000))


def test_a_measurement_reaches_the_table_only_after_a_trial_for_passing_it_on():
    scheme, times = learning(), np.arange(61.0)

    def inputs(disturbed):
        z = dynsys.Signal("z", [np.ones(AGENTS), disturbed], times=[0, 30], interpolation="hold")
        given = {"z": z, "context": np.full((AGENTS, 1), 0.3)}
        return dynsys.simulate(scheme, 60, t_eval=times, inputs=given)["u"]

    differs = (inputs(np.ones(AGENTS)) != inputs(1 + np.eye(AGENTS)[3])).any(axis=1)
    assert times[differs][0] == 60  # the trial from 20 to 40 s, and one more


def test_a_learnt_table_is_saved_drawn_and_used_as_it_is(tmp_path):
    random = np.random.default_rng(0)
    knots = {"a": [0, 1, 3], "b": [-1, 0.5], "c": [2, 3, 4, 8]}
    schemes.LookupTable(knots, random.uniform(0, 5, (3, 2, 4)), trials=7).save(tmp_path / "t.nc")
    table = dynsys.load(tmp_path / "t.nc")
    context = random.uniform([0, -1, 2], [3, 0.5, 8], (AGENTS, 3))
    scheme = learning(table).replace(amplitude=0.0)
    result = dynsys.simulate(scheme, 100, inputs={"z": 1.0, "context": context})
    assert_allclose(result["u"][-1], table(*context.T))
    assert_array_equal(scheme.learned(result).values, table.values)
    assert (len(table.plot().lines), table.to_pandas().shape) == (2, (24, 2))
    assert np.isnan(table(4, 0, 3))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"table": {"load": [1, 0]}}, "increasing"),
        ({"table": [0, 1]}, "name each axis"),
        ({"table": schemes.LookupTable(KNOTS, 9.0)}, "beyond the bounds"),
        ({"bounds": 5}, "two numbers"),
        ({"theta0": 7}, "theta0"),
        ({"amplitude": 3}, "half the range"),
        ({"settling": 10, "trial": 20}, "no sample"),
        ({"influence": np.eye(3)}, "12 agents"),
        ({"maximize": "no"}, "True or False"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(InputError, match=message):
        learning(**settings)


def test_the_network_must_be_connected():
    with pytest.raises(InputError, match="parts"):
        schemes.TableLearning(dynsys.Network(nx.empty_graph(2)), KNOTS, bounds=(0, 1))


@pytest.mark.filterwarnings("error")
def test_a_context_of_one_axis_may_be_a_vector():
    def flat(t, u, phase, shift):
        outputs = machines(t, u, phase, shift)
        return outputs | {"context": outputs["context"][:, 0]}

    parameters = {"phase": np.arange(float(AGENTS)), "shift": 0.0}
    scheme, tables = learning(), []
    for function in machines, flat:
        block = dynsys.Equations(function, inputs={"u": AGENTS}, parameters=parameters, period=1.0)
        tables.append(scheme.learned(dynsys.simulate(dynsys.feedback(block, scheme), 2000)).values)
    assert_allclose(*tables)
