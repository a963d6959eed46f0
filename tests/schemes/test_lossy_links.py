"""Continuous schemes on links that keep switching."""

import networkx as nx
import numpy as np
import pytest
from numba import njit

import dynsys
import plants
import schemes
from schemes.consensus.messages import interruptions_of

pytestmark = pytest.mark.filterwarnings("error::dynsys.AssumptionWarning")
PAIR, PATH = (dynsys.Network(nx.path_graph(size)) for size in (2, 4))
TARGETS = np.array([1.0, 2.0, 3.0, 2.5])


def lossy(network, p, hold):
    return schemes.Switching.random(dynsys.RandomLinks(network, p), hold=hold, seed=0)


def test_interruptions_of_one_link():
    """Two agents are apart while it is down, and lag by the time for which it has been."""
    ages, age = [], 0.0
    for k in range(500):
        is_down = not dynsys.RandomLinks(PAIR, 0.5).snapshot(k, seed=0).adjacency.sum()
        age = age + 2.0 if is_down else 0.0
        ages += [age - 1.0] * is_down
    expected = len(ages) / 500, np.mean(ages), 1 - len(ages) / 500
    assert interruptions_of(lossy(PAIR, 0.5, 2.0)) == pytest.approx(expected)
    apart = dynsys.Network(nx.empty_graph(2))
    turns = schemes.Switching([PAIR, apart] * 10 + [PAIR], np.cumsum([0] + [3, 1] * 10))
    assert interruptions_of(turns) == pytest.approx((0.25, 0.5, 0.75))
    assert interruptions_of(schemes.Switching.outages(PAIR, {(0, 1): (1, 9)})) == (0, 0, 1)


@njit
def cost(u):
    return (u - TARGETS) ** 2 + (u - np.roll(u, 1)) ** 2


@pytest.mark.slow
@pytest.mark.parametrize(("p", "hold"), [(0.7, 1.0), (0.3, 0.5)])
def test_tune_slows_the_dither_to_what_lossy_links_carry(p, hold):
    plant, links = plants.StaticMap(cost, 4), lossy(PATH, p, hold)
    optimum = np.linalg.solve(np.eye(4) + nx.laplacian_matrix(nx.cycle_graph(4)), TARGETS)
    scheme = schemes.tune(plant, links, theta0=0.5, bounds=(0, 5))
    loop = dynsys.feedback(plant, scheme)
    run = dynsys.simulate(loop, 2 * scheme.settling_time, method="compiled")
    assert scheme.set_point(run) == pytest.approx(optimum, abs=0.05)
    assert schemes.time_scales(plant, scheme)
    with pytest.warns(RuntimeWarning, match="links carry a dither"):
        fast = schemes.tune(
            plant, links, theta0=0.5, bounds=(0, 5), frequencies=schemes.frequencies(4)
        )
    assert "links" in schemes.time_scales(plant, fast).violated


def test_pi_consensus_warns_of_the_links_on_which_it_does_not_converge():
    with pytest.warns(dynsys.AssumptionWarning, match="keep switching"):
        scheme = schemes.PIConsensus(lossy(PATH, 0.8, 0.5), TARGETS)
    assert np.abs(dynsys.simulate(scheme, 100)["y"][-400:] - TARGETS.mean()).max() > 0.1
    once = schemes.Switching.outages(PATH, {(0, 1): (1, 9)})
    end = dynsys.simulate(schemes.PIConsensus(once, TARGETS), 200)["y"][-1]
    assert end == pytest.approx(TARGETS.mean(), abs=1e-6)


@pytest.mark.parametrize("method", [None, "compiled"])
def test_a_message_that_waits_for_its_link_is_counted(method):
    links = schemes.Switching.outages(PAIR, {(0, 1): (1.05, 5.05)})
    step = dynsys.Signal("u", [[0, 0], [10, 0]], times=[0, 2], interpolation="hold")
    tracker = schemes.DynamicAverageConsensus(schemes.Messages(links, 0, 0.1, threshold=3), step)
    run = dynsys.simulate(tracker, 5.25, t_eval=[4.95, 5.25], method=method)
    assert run["messages"].tolist() == [[1, 1], [2, 1]]
