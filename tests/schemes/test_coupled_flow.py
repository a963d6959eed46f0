"""The primal-dual flow of agents that own their variables."""

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import dynsys
import schemes
from benchmarks.coupled_problems import charging, dense, dispatch, rate_control
from dynsys import cones, costs, prox
from dynsys.problems.coupled.units import units_of
from dynsys.problems.ranks import Ranks

PATH = dynsys.Network(nx.path_graph(6))
CASES = {
    "dispatch": dispatch(6, 4, 21),
    "charging": charging(6, 6, 22),
    "rate control": rate_control(6, 3, 23),
    "dense": dense(6, 3, 2, 24),
}


def market(demand):
    balance = cones.Constraint(np.ones((6, 1, 1)), np.full((6, 1), demand / 6), cones.Zero(1))
    cost = costs.Quadratic(np.arange(1.0, 7)[:, None])
    return dynsys.Problem(cost, regularizer=prox.Box(0, 10), coupling=balance)


@pytest.mark.parametrize("is_equation", [True, False])
def test_the_flow_matches_dense_numpy(is_equation):
    case, L = CASES["dense"]._replace(is_equation=is_equation), PATH.laplacian.toarray()
    problem, (beta, kappa, T) = case.problem(), (0.7, 1.3, 2.0)
    units = units_of(problem.spec, problem.coupling, Ranks())
    U, V = units.x**2, units.coupling**2

    def rhs(t, state):
        x, p, y = (part.reshape(6, -1) for part in np.split(state, [18, 30]))
        bid = p - V * (np.matvec(case.A, x) - case.b + y) - beta * L @ p
        bid = bid if is_equation else bid.clip(0)
        step = (x - U * (case.h * x + case.c - np.vecmat(bid, case.A))).clip(-1, 1)
        return np.concatenate([step - x, (bid - p) / 2, kappa * L @ bid / V], axis=None) / T

    right = solve_ivp(rhs, (0, 10), np.zeros(42), rtol=1e-11, atol=1e-12).y[:, -1]
    flow = schemes.PrimalDualFlow(
        problem, PATH, consensus_gain=beta, integral_gain=kappa, time_constant=T
    )
    run = dynsys.simulate(flow, 10, rtol=1e-10, atol=1e-11)
    ours = np.concatenate([run[name][-1] for name in ("x", "price", "transfer")], axis=None)
    assert_allclose(ours, right, atol=1e-7)
    assert_allclose(run["violation"][-1], problem.violation(run["x"][-1]), atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_it_agrees_with_cvxpy_in_any_units(name):
    case, random = CASES[name], np.random.default_rng(0)
    x, prices, _ = case.by_cvxpy()
    of_x, of_rows = (10 ** random.uniform(-4, 4, each.shape) for each in (case.h, case.b[0]))
    flow = schemes.PrimalDualFlow(case.in_units(of_x, of_rows, 1e-3).problem(), PATH)
    run = dynsys.simulate(flow, 3000, method="compiled")
    assert_allclose(run["x"][-1] / of_x, x, atol=1e-5 * np.abs(x).max())
    found = run["price"][-1].mean(axis=0) * of_rows / 1e-3
    assert_allclose(found, prices, atol=1e-5 * max(np.abs(prices).max(), 1))


def test_it_runs_under_solve_ivp():
    flow = schemes.PrimalDualFlow(market(4.9), PATH)
    run = dynsys.simulate(flow, 400)
    assert_allclose(run["price"][-1], 2.0, rtol=1e-5)
    assert flow.distance(run)[-1] < 1e-5


@pytest.mark.slow
def test_a_measured_coupling_is_met_whatever_the_plant_loses():
    def generators(x, z):
        return {"d_z": (0.8 * x - z) / 2}

    plant = dynsys.Equations(generators, states={"z": np.zeros((6, 1))}, inputs={"x": (6, 1)})
    loop = dynsys.feedback(plant, schemes.PrimalDualFlow(market(4.9), PATH, measured=True))
    run = dynsys.simulate(loop, 600)
    assert_allclose(run["z"][-1, :, 0], 2 / np.arange(1, 7), rtol=1e-5)
    assert_allclose(run["price"][-1], 2 / 0.8, rtol=1e-5)


@pytest.mark.slow
def test_a_plant_that_cannot_deliver_has_no_equilibrium():
    """With all of the demand in the transfers it would rest, but their sum is conserved."""
    plant = dynsys.Equations(
        lambda x, z: {"d_z": (0.9 * x - z) / 2},
        states={"z": np.zeros((4, 1))},
        inputs={"x": (4, 1)},
    )
    problem = dynsys.Problem(
        costs.Quadratic([[0.02], [0.05], [0], [0]], [[15], [18], [22], [0]]),
        regularizer=prox.Box(0, [[300], [200], [150], [0]]),
        coupling=cones.Constraint(np.ones((4, 1, 1)), [[0], [0], [0], [620]], cones.Zero(1)),
    )
    flow = schemes.PrimalDualFlow(problem, dynsys.Network(nx.cycle_graph(4)), measured=True)
    with pytest.raises(dynsys.RunError, match=r"price.*keeps rising"):
        dynsys.steady_state(dynsys.feedback(plant, flow))


def test_an_infeasible_coupling_is_told_at_once():
    with pytest.warns(dynsys.AssumptionWarning, match="infeasible"):
        schemes.PrimalDualFlow(market(60.1), PATH)
    schemes.PrimalDualFlow(market(60.0), PATH)


@pytest.mark.parametrize("kind", ["GradientFlow", "TrackingFlow", "SaddlePointFlow"])
def test_other_flows_name_the_one_that_fits(kind):
    with pytest.raises(dynsys.InputError, match="PrimalDualFlow"):
        getattr(schemes, kind)(market(3.0), PATH)


@pytest.mark.parametrize("setting", [{"measured": True}, {"time_constant": 2.0}])
def test_settings_for_a_coupling_are_refused_without_one(setting):
    with pytest.raises(dynsys.InputError, match="coupling"):
        schemes.PrimalDualFlow(dynsys.examples.least_squares(6, seed=0), PATH, **setting)
