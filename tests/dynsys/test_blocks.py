import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import dynsys
import plants
import schemes


def gain(name, source, target, factor, size=2):
    def output(u, y):
        y[:] = factor * u

    block = dynsys.Block(name, inputs={"u": size}, outputs={"y": size}, output=output)
    return block.renamed({"u": source, "y": target})


def integrator(size=2):
    def derivative(rate, d_x):
        d_x[:] = rate

    return dynsys.Block(
        "sum", states={"x": np.ones(size)}, inputs={"rate": size}, derivative=derivative
    )


def test_wiring_by_name_gives_a_plain_ode_in_any_order():
    loop = dynsys.connect(gain("second", "e", "rate", 3), integrator(), gain("first", "x", "e", -1))
    solution = solve_ivp(loop.rhs, (0, 1), loop.x0, rtol=1e-9)
    assert_allclose(loop.unpack(solution.y[:, -1])["x"], np.exp(-3), rtol=1e-4)
    assert_allclose(loop.jacobian(0, loop.x0).toarray(), -3 * np.eye(2))


def test_an_algebraic_loop_is_listed():
    with pytest.raises(dynsys.InputError, match=r"(?s)(?=.*left)(?=.*right)(?=.*loop)"):
        dynsys.connect(gain("left", "a", "b", 1), gain("right", "b", "a", 1))


@pytest.mark.parametrize(
    "function", [lambda u: np.nan * u, lambda u: np.random.default_rng().random(2)]
)
def test_odd_outputs_are_no_algebraic_loop(function):
    assert not dynsys.feedback(plants.StaticMap(function, inputs=2), integrator()).inputs


def test_shapes_are_checked_when_wiring():
    with pytest.raises(dynsys.InputError, match=r"'x' has shape \(2,\).*\(3,\)"):
        dynsys.connect(integrator(), gain("wide", "x", "e", 1, size=3))


def test_an_open_input_is_named():
    with pytest.raises(dynsys.InputError, match="Nothing drives the input rate"):
        dynsys.simulate(integrator(), 1)


def test_a_block_is_immutable_and_keeps_its_own_copies():
    values = np.ones(2)

    def derivative(k, d_x):
        d_x[:] = k

    block = dynsys.Block("b", states={"x": values}, parameters={"k": values}, derivative=derivative)
    values[:] = 5
    assert block.rhs(0, block.x0).tolist() == block.x0.tolist() == [1, 1]
    with pytest.raises(AttributeError, match="immutable"):
        block.name = "other"


def test_a_misspelt_argument_is_named():
    with pytest.raises(dynsys.InputError, match="asks for dx"):
        dynsys.Block("b", states={"x": 0}, derivative=lambda x, dx: None)


def dspa():
    game, ring = plants.QuadraticGame.random(12, seed=0), dynsys.Network(nx.cycle_graph(12))
    return dynsys.feedback(plants.Lag(game, 0.5), schemes.tune(game, ring, theta0=0.0))


def svm_flow():
    features, labels = dynsys.examples.gaussian_classes(24, seed=0)
    problem = dynsys.examples.SVM(features.reshape(8, 3, 2), labels.reshape(8, 3))
    return schemes.PrimalDualFlow(problem, dynsys.Network(nx.path_graph(8)))


@pytest.mark.parametrize("build", [dspa, svm_flow])
def test_the_sparse_jacobian_matches_dense_differences(build):
    loop = build()
    x = np.random.default_rng(0).standard_normal(loop.x0.size)
    dense = (
        np.array([loop.rhs(1, x + e) - loop.rhs(1, x - e) for e in 1e-6 * np.eye(x.size)]).T / 2e-6
    )
    assert_allclose(loop.jacobian(1, x).toarray(), dense, atol=1e-5)
    assert loop.sparsity.nnz < x.size**2 / 2


def test_a_result_that_is_returned_and_not_filled_in():
    with pytest.raises(dynsys.InputError, match=r"d_x\[:\] ="):
        dynsys.Block("b", states={"x": 1}, derivative=lambda x, d_x: -x)
