import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose

import discrete
import dynsys
import plants
import schemes
from dynsys import examples

both = pytest.mark.parametrize("method", [None, "compiled"])
RING, SMOOTH = dynsys.Network(nx.cycle_graph(7)), examples.least_squares(7, noise=1.0, seed=0)
L = RING.laplacian.toarray()


@both
@pytest.mark.parametrize(
    "kind", [schemes.PrimalDualFlow, schemes.SaddlePointFlow, schemes.TrackingFlow]
)
@pytest.mark.parametrize("gain", [1.0, 100.0])
def test_exact_flows_reach_the_optimum(method, kind, gain):
    result = dynsys.simulate(
        kind(SMOOTH, RING, consensus_gain=gain), 200 + 30 * gain, method=method
    )
    assert np.abs(result["x"][-1] - SMOOTH.optimum().x).max() < 1e-6


def test_the_gradient_flow_rests_where_its_equation_says():
    x = dynsys.simulate(schemes.GradientFlow(SMOOTH, RING, consensus_gain=3), 100)["x"][-1]
    assert_allclose(SMOOTH.cost.gradient(x), -3 * L @ x, atol=1e-6)
    assert np.abs(x - SMOOTH.optimum().x).max() > 0.01


def svm():
    features, labels = examples.gaussian_classes(70, seed=0)
    return examples.SVM(features.reshape(7, 10, 2), labels.reshape(7, 10))


@pytest.mark.slow
@both
@pytest.mark.parametrize(
    "build", [lambda: examples.lasso(7, dimension=3, seed=0), examples.rendezvous, svm]
)
def test_the_proximal_flow_reaches_the_optimum(method, build):
    problem = build()
    result = dynsys.simulate(schemes.PrimalDualFlow(problem, RING), 2500, method=method)
    assert np.abs(result["x"][-1] - problem.optimum().x).max() < 1e-6


@pytest.mark.parametrize(
    ("kind", "flow", "power"),
    [
        (discrete.DGD, schemes.GradientFlow(SMOOTH, RING), 1),
        (discrete.AugDGM, schemes.TrackingFlow(SMOOTH, RING), 1),
        (discrete.DIGing, schemes.TrackingFlow(SMOOTH, RING), 1),
        (discrete.IDFBBS, schemes.PrimalDualFlow(SMOOTH, RING, consensus_gain=0), 2),
        (discrete.DFBBS, schemes.PrimalDualFlow(SMOOTH, RING, consensus_gain=0), 2),
        (
            discrete.EXTRA,
            schemes.PrimalDualFlow(SMOOTH, RING, consensus_gain=0, integral_gain=0.5),
            2,
        ),
    ],
)
def test_iterations_approach_their_flow_at_first_order(kind, flow, power):
    result, errors = dynsys.simulate(flow, 2.0), []
    for step in (0.004, 0.002, 0.001):
        network = dynsys.Network.from_weights(np.eye(7) - step**power * L)
        run = discrete.solve(SMOOTH, network, kind(step), round(2 / step), record=["x"])
        errors.append(np.abs(run.x - result["x"][-1]).max())
    assert_allclose(np.log2(errors[:-1]) - np.log2(errors[1:]), 1, atol=0.05)
    assert run.plot_beside(result).lines[-1].get_xdata()[-1] == pytest.approx(2)


def test_the_saddle_point_flow_on_a_directed_cycle():
    cycle, problem = (
        dynsys.Network(nx.cycle_graph(4, nx.DiGraph)),
        dynsys.Problem(dynsys.costs.Quadratic(np.zeros((4, 1)))),
    )
    with pytest.warns(dynsys.AssumptionWarning, match="0.366"):
        flow = schemes.SaddlePointFlow(problem, cycle)
    assert flow.linearize().poles().real.max() == pytest.approx(0.366, abs=1e-3)
    assert (
        schemes.SaddlePointFlow(problem, cycle, consensus_gain=3).linearize().poles().real.max()
        < 1e-6
    )


def test_a_flow_drives_a_plant():
    plant = plants.ODE(lambda t, x, u: u - x, x0=np.zeros((7, 3)), inputs=(7, 3))
    result = dynsys.simulate(dynsys.feedback(plant, schemes.PrimalDualFlow(SMOOTH, RING)), 200)
    assert np.abs(result["z"][-1] - SMOOTH.optimum().x).max() < 1e-6


def test_what_a_flow_would_ignore_is_refused():
    with pytest.raises(dynsys.InputError, match="PrimalDualFlow"):
        schemes.TrackingFlow(examples.rendezvous(), RING)


def test_flows_warn_of_networks_on_which_they_fail():
    with pytest.warns(dynsys.AssumptionWarning, match="fixed network"):
        schemes.SaddlePointFlow(SMOOTH, schemes.Switching.outages(RING, {(0, 1): 1.0}))
    problem = dynsys.Problem(dynsys.costs.Quadratic(np.ones((12, 1))))
    with pytest.warns(dynsys.AssumptionWarning, match="unstable"):
        flow = schemes.TrackingFlow(problem, dynsys.Network(nx.cycle_graph(12, nx.DiGraph)))
    assert flow.linearize().poles().real.max() > 0.05
