"""Agents that own their variables, against dense NumPy, closed forms and CVXPY."""

from dataclasses import dataclass

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import discrete
import dynsys
from benchmarks.coupled_problems import charging, dense, dispatch, rate_control
from discrete import CoupledPrimalDual
from dynsys import cones, costs, prox

PATH, STAR = dynsys.Network(nx.path_graph(6)), dynsys.Network(nx.star_graph(5))
CASES = {
    "dispatch": dispatch(6, 4, 11),
    "linear dispatch": dispatch(6, 3, 12, linear=1.0),
    "charging": charging(6, 6, 13),
    "rate control": rate_control(6, 3, 14),
    "dense": dense(6, 3, 2, 15),
}


def solved(problem, network=PATH, **options):
    options = {"tolerance": 1e-8} | options
    return discrete.solve(problem, network, CoupledPrimalDual(), 500_000, **options)


def market(demand, upper=10.0, cone=cones.Zero):
    """Costs (i + 1) x² / 2, so that without limits the price is the demand over Σ 1 / (i + 1)."""
    balance = cones.Constraint(np.ones((6, 1, 1)), np.full((6, 1), demand / 6), cone(1))
    cost = costs.Quadratic(np.arange(1.0, 7)[:, None])
    return dynsys.Problem(cost, regularizer=prox.Box(0, upper), coupling=balance)


def sparse_rows():
    case = dense(6, 3, 2, 16)
    return case._replace(A=case.A * (np.abs(case.A) > 1.4))


@pytest.mark.parametrize(
    "case", [CASES["dispatch"], CASES["charging"], CASES["dense"], sparse_rows()]
)
def test_the_iteration_matches_dense_numpy(case):
    L = PATH.laplacian.toarray()
    tau, sigma, eta, kappa = np.linspace(0.05, 0.1, 6), np.linspace(0.1, 0.2, 6), 0.2, 0.3
    method = CoupledPrimalDual(tau, dual_step=sigma, transfer_step=eta, constraint_step=kappa)
    run = discrete.solve(case.problem(), PATH, method, 40, record=False)

    C, e = (np.zeros((6, 1, 3)), np.zeros((6, 1))) if case.C is None else (case.C, case.e)
    x, theta = np.zeros(case.h.shape).clip(case.lower, case.upper), np.zeros(e.shape)
    p = y = np.zeros(case.b.shape)
    for _ in range(40):
        slope = case.h * x + case.c - np.vecmat(p, case.A) + np.vecmat(theta, C)
        new, new_y = (x - tau[:, None] * slope).clip(case.lower, case.upper), y + eta * L @ p
        p = p - sigma[:, None] * (np.matvec(case.A, 2 * new - x) - case.b + 2 * new_y - y)
        p = p if case.is_equation else p.clip(0)
        theta = (theta + kappa * (np.matvec(C, 2 * new - x) - e)).clip(max=0)
        x, y = new, new_y
    assert_allclose(run.x, x, atol=1e-11)
    assert_allclose(run.state["price"], p, atol=1e-11)
    assert_allclose(run.state["transfer"], y, atol=1e-11)


@pytest.mark.parametrize("network", [PATH, STAR], ids=["path", "star"])
@pytest.mark.parametrize("name", CASES)
def test_it_agrees_with_cvxpy(name, network):
    case = CASES[name]
    x, prices, value = case.by_cvxpy()
    run = solved(case.problem(), network)
    assert run.converged
    assert_allclose(run.x, x, atol=1e-5 * np.abs(x).max())
    assert_allclose(run.prices, prices, atol=1e-5 * max(np.abs(prices).max(), 1))
    assert_allclose(run["objective"][-1], value, rtol=1e-6)
    assert run["distance"][-1] < 1e-5 * np.abs(x).max()
    assert run["violation"][-1] < 1e-6 * np.abs(case.b).sum()


@pytest.mark.parametrize("name", CASES)
def test_the_optimum_has_the_prices_of_cvxpy(name):
    x, prices, value = CASES[name].by_cvxpy()
    best = CASES[name].problem().optimum()
    assert_allclose(best.x, x, atol=1e-5 * np.abs(x).max())
    assert_allclose(best.prices, prices, atol=1e-5 * max(np.abs(prices).max(), 1))
    assert_allclose(best.value, value, rtol=1e-7)


@pytest.mark.parametrize("name", CASES)
def test_the_iterates_do_not_depend_on_the_units(name):
    case, random = CASES[name], np.random.default_rng(0)
    of_x, of_rows = (10 ** random.uniform(-5, 5, each.shape) for each in (case.h, case.b[0]))
    plain, other = (
        discrete.solve(each.problem(), PATH, CoupledPrimalDual(), 100, record=False)
        for each in (case, case.in_units(of_x, of_rows, 1e4))
    )
    assert_allclose(other.x / of_x, plain.x, atol=1e-4 * np.abs(plain.x).max())
    assert_allclose(other.prices * of_rows / 1e4, plain.prices, rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("loose", [1e3, 1e6, 1e9, 1e12])
def test_limits_that_are_never_reached_leave_the_optimum_exact(loose):
    cap = cones.Constraint(-np.ones((3, 1, 1)), [[-loose], [0], [0]], cones.NonNegative(1))
    cost = costs.Quadratic([[1], [2], [3]], [[-1], [-2], [-6]])
    capped = dynsys.Problem(cost, regularizer=prox.NonNegative(), coupling=cap)
    assert_allclose(capped.optimum().x[:, 0], [1, 1, 2], rtol=1e-7)

    A, b = np.array([[[1.0], [-1]], [[1], [-1]], [[-1], [0]]]), [[0, -loose], [0, 0], [0, 0]]
    rows = cones.Constraint(A, b, cones.Product(cones.Zero(1), cones.NonNegative(1)))
    cost = costs.Quadratic([[1], [2], [0]], [[10], [10], [-20]])
    trade = dynsys.Problem(cost, regularizer=prox.Box(0, loose), coupling=rows)
    assert_allclose(trade.optimum().x[:, 0], [10, 5, 15], rtol=1e-7)
    assert_allclose(trade.optimum().prices, [20, 0], atol=1e-6)
    run = solved(trade, dynsys.Network(nx.path_graph(3)))
    assert run["distance"][-1] < 1e-5
    assert "unique" not in run.message


def test_agents_send_their_prices_and_nothing_else():
    run = discrete.solve(CASES["dense"].problem(), PATH, CoupledPrimalDual(), 10, record=False)
    one_way_links, rows = 10, 2
    assert run.statistics["messages"] == 10 * one_way_links
    assert run.statistics["numbers"] == 10 * one_way_links * rows


def test_an_agent_that_is_fixed_at_zero_only_passes_prices_on():
    run = solved(market(3.0, upper=np.array([[10.0], [0], [10], [0], [0], [10]])))
    price = 3 / (1 + 1 / 3 + 1 / 6)
    assert_allclose(run.state["price"], price, rtol=1e-7)
    assert_allclose(run.x[:, 0], price * np.array([1, 0, 1 / 3, 0, 0, 1 / 6]), atol=1e-7)


def test_a_resource_to_spare_has_no_price():
    run = solved(market(-1.0, cone=cones.NonNegative), x0=1.0)
    assert run.converged
    assert_allclose(run.prices, 0, atol=1e-9)
    assert_allclose(run.x, 0, atol=1e-9)


def test_round_cones_balls_and_penalties_agree_with_cvxpy():
    import cvxpy

    random = np.random.default_rng(3)
    A, c = random.standard_normal((6, 3, 2)), 3 * random.standard_normal((6, 2))
    b = np.tile([-0.1, 0.2, 0.0], (6, 1))
    terms = [prox.Ball(1.0), prox.L1(0.5), None] * 2
    coupling = cones.Constraint(A, b, cones.SecondOrder(3))
    run = solved(
        dynsys.Problem(costs.Quadratic(np.ones((6, 2)), c), regularizer=terms, coupling=coupling)
    )
    x = cvxpy.Variable((6, 2))
    total = sum(A[i] @ x[i] - b[i] for i in range(6))
    rows = [cvxpy.norm(total[1:]) <= total[0], cvxpy.norm(x[::3], axis=1) <= 1]
    cost = cvxpy.sum(x**2 / 2 + cvxpy.multiply(c, x)) + 0.5 * cvxpy.sum(cvxpy.abs(x[1::3]))
    cvxpy.Problem(cvxpy.Minimize(cost), rows).solve("SCS", eps=1e-10)
    assert run.converged
    assert np.abs(run.prices).max() > 0.01
    assert_allclose(run.x, x.value, atol=1e-6)


@pytest.mark.parametrize("options", [{}, {"record": False}, {"tolerance": None}], ids=str)
@pytest.mark.parametrize("demand", [61.0, 60.01, -1.0])
def test_an_infeasible_coupling_is_never_a_solution(demand, options):
    options = {"tolerance": 1e-6} | options
    with pytest.warns(dynsys.AssumptionWarning, match="infeasible"):
        run = discrete.solve(market(demand), PATH, CoupledPrimalDual(), 20_000, **options)
    assert run.status == "infeasible"
    assert not run.converged
    with pytest.raises(dynsys.InputError, match="infeasible"):
        market(demand).optimum()


def test_a_coupling_that_can_just_be_met_is_feasible():
    run = solved(market(60.0))
    assert run.converged
    assert_allclose(run.x, 10, rtol=1e-7)


def test_a_run_that_is_cut_short_is_not_called_infeasible():
    with pytest.warns(RuntimeWarning, match="not converged"):
        run = discrete.solve(market(59.0), PATH, CoupledPrimalDual(), 20, tolerance=1e-8)
    assert run.status == "limit reached"


@dataclass
class PriceTracking(discrete.Algorithm):
    """Ascent on the dual, with the imbalance tracked."""

    step: float = 0.1
    needs = discrete.Needs(regularizer=True, coupling=True)

    def start(self, agents, x):
        share = agents.coupling_residual(x)
        return {"x": x, "price": 0 * share, "imbalance": share}

    def update(self, agents, x, price, imbalance):
        price = agents.mix(price) - self.step * imbalance
        new = agents.prox(x - 0.1 * (agents.gradient(x) - agents.coupling_adjoint(price)), 0.1)
        change = agents.coupling_residual(new) - agents.coupling_residual(x)
        return {"x": new, "price": price, "imbalance": agents.mix(imbalance) + change}


def test_a_users_own_algorithm_is_judged_without_agreement_on_x():
    run = discrete.solve(market(4.9), PATH, PriceTracking(), 50_000, tolerance=1e-8)
    assert run.converged
    assert_allclose(run.prices, [2.0], rtol=1e-6)
    assert_allclose(run.x[:, 0], 2 / np.arange(1, 7), rtol=1e-6)
    table = discrete.compare(
        market(4.9), PATH, [PriceTracking(), CoupledPrimalDual()], 5000
    ).table()
    assert np.isfinite(table["iterations"]).all()


def test_a_feasible_point_that_stands_still_has_not_converged():
    class Idle(discrete.Algorithm):
        needs = discrete.Needs(regularizer=True, coupling=True)

        def update(self, agents, x):
            return {"x": x}

    with pytest.warns(RuntimeWarning, match="optimality condition"):
        run = discrete.solve(market(6.0), PATH, Idle(), 2000, tolerance=1e-6, x0=1.0)
    assert not run.converged


@pytest.mark.parametrize("name", ["DGD", "NIDS", "DFBBS", "DPDAS", "PushPull"])
def test_other_algorithms_name_the_one_that_fits(name):
    with pytest.raises(dynsys.InputError, match=r"coupling.*CoupledPrimalDual"):
        discrete.solve(market(3.0), PATH, getattr(discrete, name)())


def test_it_refuses_a_problem_without_a_coupling(problem, network):
    with pytest.raises(dynsys.InputError, match=r"coupling.*NIDS"):
        discrete.solve(problem, network, CoupledPrimalDual())


def test_bad_couplings_are_refused():
    cost, A, b = costs.Quadratic(np.ones((2, 2))), np.ones((2, 1, 2)), np.ones((2, 1))
    for options, message in [
        ({"coupling": prox.Box(0, 1)}, "must be a dynsys.cones.Constraint"),
        ({"coupling": cones.Constraint(A[..., :1], b, cones.Zero(1))}, "does not fit"),
        ({"coupling": cones.Constraint(A, b, [cones.Zero(1), cones.NonNegative(1)])}, "one cone"),
        ({"coupling": cones.Constraint(A, b, cones.Zero(1)), "private": 1}, "leave private= out"),
    ]:
        with pytest.raises(dynsys.InputError, match=message):
            dynsys.Problem(cost, **options)


def test_a_saved_run_continues_to_the_last_bit(tmp_path):
    given = CASES["charging"].problem(), PATH, CoupledPrimalDual()
    half = discrete.solve(*given, 50)
    half.save(tmp_path / "half.nc")
    loaded = dynsys.load(tmp_path / "half.nc")
    assert_array_equal(loaded.prices, half.prices)
    assert_array_equal(loaded["violation"], half["violation"])
    assert_array_equal(discrete.solve(*given, 50, x0=loaded).x, discrete.solve(*given, 100).x)


def test_threads_change_no_bit():
    given = dispatch(3000, 3, 0).problem(), dynsys.Network(nx.circulant_graph(3000, [1, 50]))
    one, two = (
        discrete.solve(*given, CoupledPrimalDual(), 20, record=["violation"], threads=threads)
        for threads in (1, 2)
    )
    assert_array_equal(one.x, two.x)
    assert_allclose(one["violation"][-1], given[0].violation(one.x))


def test_the_exact_rate_is_that_of_a_run():
    case = dense(6, 2, 1, 0)
    coupling = cones.Constraint(case.A, case.b, cones.Zero(1))
    problem = dynsys.Problem(costs.Quadratic(case.h + 1, case.c), coupling=coupling)
    error = discrete.solve(problem, PATH, CoupledPrimalDual(), 150, record_every=1)["distance"]
    slope = np.polyfit(np.arange(50, 151), np.log(error[50:]), 1)[0]
    assert_allclose(np.log(discrete.rate(problem, PATH, CoupledPrimalDual())), slope, rtol=0.05)


@pytest.mark.parametrize("filler", [0.0, 1e-6, 1.0])
def test_allocation_ignores_the_cost_of_a_bus_without_a_generator(filler):
    buses = dynsys.examples.ResourceAllocation(
        [0.02, filler, 0.04, filler], [2, 0, 3, 0], [0, 60, 0, 40], bounds=(0, [200, 0, 200, 0])
    )
    network = dynsys.Network(nx.path_graph(4))
    run = discrete.solve(buses, network, discrete.DFBBS(), 1000, tolerance=1e-8)
    assert_allclose(run.x, 5.0, rtol=1e-6)
    assert_allclose(buses.allocation(run.x), [75, 0, 25, 0], atol=1e-4)


@pytest.mark.parametrize(
    ("quadratic", "linear", "upper", "price", "supply"),
    [
        ([0, 0, 0, 0], [10, 20, 30, 40], 40, 30, [40, 40, 20, 0]),
        ([0, 0, 0, 0], [10, 20, 20, 40], 40, 20, [40, 30, 30, 0]),
        ([0.5, 0, 0, 0.5], [0, 20, 30, 0], np.inf, 20, [20, 60, 0, 20]),
        ([0.5, 0, 0, 0.5], [0, 20, 90, 0], [99, 30, 30, 99], 35, [35, 30, 0, 35]),
    ],
)
def test_allocation_takes_linear_units_in_their_merit_order(
    quadratic, linear, upper, price, supply
):
    units = dynsys.examples.ResourceAllocation(quadratic, linear, [25] * 4, bounds=(0, upper))
    network = dynsys.Network(nx.path_graph(4))
    run = discrete.solve(units, network, discrete.DFBBS(), 20_000, tolerance=1e-9)
    assert run.converged
    assert_allclose(units.optimum().x, price)
    assert_allclose(run.x, price, rtol=1e-7)
    assert_allclose(units.allocation(run.x), supply, atol=1e-4)
    assert_allclose((run.dual[:, 0] + 25) @ linear, np.dot(supply, linear), rtol=1e-6)


def test_allocation_refuses_linear_units_that_trade_without_limit():
    with pytest.raises(dynsys.InputError, match="no least value"):
        dynsys.examples.ResourceAllocation([0, 0], [1, 2], [1, 1])


def test_a_problem_without_a_coupling_has_no_violation_to_give():
    at_least_one = cones.Constraint(np.ones((3, 1, 1)), np.ones((3, 1)), cones.NonNegative(1))
    problem = dynsys.Problem(costs.Quadratic(np.ones((3, 1)), 0.0), constraint=at_least_one)
    with pytest.raises(dynsys.InputError, match=r"constraint\.violation"):
        problem.violation([-100.0])
