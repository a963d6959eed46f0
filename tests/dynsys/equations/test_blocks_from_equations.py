"""`Equations` is a block like any other, and infers what a `Block` must be told."""

import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pytest
from scipy import special
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import dynsys
import schemes
from dynsys import Equations, InputError, simulate

METHODS = pytest.mark.parametrize("method", [None, "compiled"])
RING = dynsys.Network(nx.cycle_graph(12))
START = np.random.default_rng(0).normal(size=12)


def pendulum(angle, speed, torque, damping):
    return {"d_angle": speed, "d_speed": torque - np.sin(angle) - damping * speed, "z": 2 * angle}


def make_pendulum(damping=0.3):
    states = {"angle": 1.0, "speed": 0.0}
    return Equations(pendulum, states=states, inputs={"torque": 1}, parameters={"damping": damping})


@pytest.mark.parametrize("method", [None, "compiled", "fixed", "Radau"])
def test_a_loop_agrees_with_scipy(method):
    control = Equations(lambda t, z: {"torque": np.cos(2 * t) - z}, inputs={"z": 1})
    loop = dynsys.feedback(make_pendulum(), control)
    run = simulate(loop, 10, method=method, rtol=1e-9)

    def rhs(t, x):
        return [x[1], np.cos(2 * t) - 2 * x[0] - np.sin(x[0]) - 0.3 * x[1]]

    exact = solve_ivp(rhs, (0, 10), [1, 0], t_eval=run.t, rtol=1e-11, atol=1e-12).y
    assert run["z"][:, 0] == pytest.approx(2 * exact[0], abs=1e-6)
    direct = solve_ivp(loop.rhs, (0, 10), loop.x0, rtol=1e-10, atol=1e-12)
    assert direct.y[:, -1] == pytest.approx(exact[:, -1], abs=1e-8)


def test_linearize():
    model = make_pendulum().linearize({"angle": 0.5})
    assert np.allclose(model.A, [[0, 1], [-np.cos(0.5), -0.3]])
    assert np.allclose(np.hstack([model.B.T, model.C, model.D]), [[0, 1, 2, 0, 0]])


def test_a_number_can_be_read_as_one_or_as_a_vector():
    as_number = Equations(lambda x, u: {"d_x": u, "y": [x, 1]}, states={"x": 2}, inputs={"u": ()})
    as_vector = Equations(lambda x: {"d_x": 0, "y": x[0] * np.ones(2), "x": x}, states={"x": 2})
    assert as_number.evaluate({"u": 0})["y"].tolist() == [2, 1]
    assert as_vector.evaluate()["y"].tolist() == [2, 2]
    assert dict(as_vector.outputs) == {"y": (2,), "x": (1,)}


@METHODS
@pytest.mark.parametrize("source", ["x", "y"])
def test_a_delay_of_a_state_or_an_output(method, source):
    def late(x, past):
        return {"d_x": -past[:2], "y": np.append(x, 0.0)}

    block = Equations(late, states={"x": [1.0, 2.0]}, delayed={"past": (source, 1.0)})
    assert simulate(block, 3, method=method)["x"][-1] == pytest.approx([-1 / 6, -1 / 3], abs=1e-7)


def test_a_sampled_block_is_its_recursion():
    def integrator(total, z):
        return {"next_total": total + 0.1 * (1 - z), "u": total + 0.5 * (1 - z)}

    plant = Equations(lambda z, u: {"d_z": u - z}, states={"z": 0}, inputs={"u": 1})
    control = Equations(integrator, states={"total": 0}, inputs={"z": 1}, period=0.25)
    run, z, total = simulate(dynsys.feedback(plant, control), 5, method="compiled"), 0.0, 0.0
    for _ in range(20):
        u, total = total + 0.5 * (1 - z), total + 0.1 * (1 - z)
        z = u + (z - u) * np.exp(-0.25)
    assert run["z"][-1, 0] == pytest.approx(z, abs=1e-8)


def test_feedthrough_is_found_entry_by_entry():
    def plant(x, u):
        return {"d_x": u[1] - x, "z": 2 * np.array([x, u[0]])}

    block = Equations(plant, states={"x": 1.0}, inputs={"u": 2})
    chain = Equations(lambda z: {"u": np.diag([3.0, -1.0]) @ z}, inputs={"z": 2})
    assert dynsys.feedback(block, chain).rhs(0, [1.0]) == pytest.approx([-13.0])
    with pytest.raises(InputError, match="Algebraic loop"):
        dynsys.feedback(block, Equations(lambda z: {"u": z[::-1]}, inputs={"z": 2}))


def test_a_block_pickles_runs_in_threads_and_is_continued_from_a_file(tmp_path):
    block = pickle.loads(pickle.dumps(make_pendulum()))

    def run(span=4.0, **options):
        return simulate(block, span, inputs={"torque": 0.2}, method="compiled", **options)

    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: run(), range(2))
    assert np.array_equal(first["angle"], second["angle"])
    run(2.0).save(tmp_path / "run.nc")
    saved = dynsys.load(tmp_path / "run.nc")
    assert saved.parameters["blocks"][0]["damping"] == 0.3
    assert run(2.0, x0=saved)["angle"][-1] == pytest.approx(first["angle"][-1], abs=1e-7)


def decay(x, rate):
    return {"d_x": -rate * x}


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_sweep_takes_it_and_notices_another_parameter(workers, tmp_path):
    def swept(block):
        def point(x):
            return {"end": simulate(block.replace(x=x), 1, method="compiled")["x"][-1, 0]}

        return dynsys.sweep(point, {"x": [1.0, 2.0]}, workers=workers, store=tmp_path / "store")

    block = Equations(decay, states={"x": 1.0}, parameters={"rate": 2.0})
    for _ in range(2):
        assert swept(block)["end"].values == pytest.approx(np.exp(-2) * np.array([1, 2]))
    with pytest.raises(InputError, match="'block'"):
        swept(block.replace(rate=3.0))


@pytest.mark.slow
def test_a_new_model_compiles_nothing():
    code = """
import numpy as np, dynsys
from numba.core import event
block = dynsys.Equations(lambda x: {{"d_x": {}, "y": x}}, states={{"x": np.ones({})}})
dynsys.simulate(block, 1, method="compiled")
with event.install_recorder("numba:compile") as compiled:
    other = dynsys.Equations(lambda t, v: {{"d_v": np.tanh(v.T) * t}}, states={{"v": np.eye(3)}})
    dynsys.simulate(other, 1, method="compiled")
assert not compiled.buffer
"""
    subprocess.run([sys.executable, "-c", code.format("-x", 2)], check=True)


def test_tune_takes_a_plant():
    def plant(x, u):
        return {"d_x": 5 * (u - x), "z": (x - np.array([1.0, -1.0])) ** 2}

    block = Equations(plant, states={"x": np.zeros(2)}, inputs={"u": 2})
    scheme = schemes.tune(block, dynsys.Network(nx.path_graph(2)), theta0=0.0, bounds=(-3, 3))
    run = simulate(dynsys.feedback(block, scheme), scheme.settling_time, method="compiled")
    assert run["theta"][-1] == pytest.approx([1, -1], abs=0.05)


def test_replace_gives_what_building_anew_gives():
    block = Equations(decay, states={"x": [1.0, 2.0]}, parameters={"rate": 2.0})
    other = block.replace(rate=[1.0, 3.0], x=5.0)
    assert (other.x0.tolist(), other.rhs(0, [1, 1]).tolist()) == ([5, 5], [-1, -3])
    assert (block.x0.tolist(), block.parameters["rate"]) == ([1, 2], 2.0)
    assert block.replace(x=np.ones(3), rate=0).rhs(0, [1, 2, 3]).tolist() == [0, 0, 0]
    with pytest.raises(InputError, match="no parameter or state gain; it has rate, x"):
        block.replace(gain=1)
    with pytest.raises(InputError, match="broadcast"):
        block.replace(rate=np.ones(3))


def test_replace_takes_an_argument_with_a_default_and_assignment_is_refused():
    block = Equations(lambda x, rate=2.0: {"d_x": -rate * x}, states={"x": 1.0}).replace(rate=3)
    assert block.rhs(0, [1.0]).tolist() == [-3]
    with pytest.raises(AttributeError, match=r"replace\(rate="):
        block.rate = 4


def test_a_call_in_python_and_a_moving_index_keep_the_edges_few():
    start = np.linspace(1, 2, 30_000)

    def function(x):
        return {"d_x": -300 * x + special.erfc(x) + 1e-3 * np.sort(x)[(x > 9).astype(int)]}

    run = simulate(Equations(function, states={"x": start}), 0.5, method="fixed", max_step=0.01)
    assert run.statistics["implicit_steps"] > 0
    assert 299.999 * run["x"][-1] == pytest.approx(special.erfc(run["x"][-1]))
    entrywise = Equations(lambda x: {"d_x": special.erfc(x)}, states={"x": start})
    assert entrywise.sparsity.nnz == start.size


def test_replace_on_a_block_keeps_shapes_and_types():
    def derivative(x, rate, pair, d_x):
        d_x[:] = pair[1] - rate * x

    parameters = {"rate": 2.0, "pair": (1, np.zeros(2))}
    block = dynsys.Block(
        "b", states={"x": [1.0, 2.0]}, parameters=parameters, derivative=derivative
    )
    other = block.replace(rate=3, pair=(2, 1), x=[0, 1])
    assert other.rhs(0, other.x0).tolist() == [1, -2]
    assert isinstance(other.parameters["rate"], float)
    assert block.rhs(0, block.x0).tolist() == [-2, -4]
    for wrong in {"rate": [1, 2]}, {"pair": (1, np.zeros(3))}, {"pair": 1}, {"x": [1, 2, 3]}:
        with pytest.raises(InputError, match=next(iter(wrong))):
            block.replace(**wrong)


@METHODS
@pytest.mark.parametrize(
    ("signal", "integral", "is_declared"),
    [
        (lambda t: np.where((t > 3) & (t < 3.0001), 1e4, 0.0), 1.0, True),
        (lambda t: 1e3 * np.maximum(1e-3 - abs(2 * t - 9), 0), 5e-4, False),
        (lambda t: (t + 0.2) % 0.5 < 1e-4, 20e-4, True),
        (lambda t: np.floor(t / 2.5), 15.0, True),
        (lambda t: np.interp(t, [5, 5.0001, 5.0002], [0, 1e4, 0]), 1.0, True),
        (lambda t: np.sin(200 * np.pi * t) ** 2, 5.0, True),
        (lambda t: np.exp(-(((t - 7) / 0.01) ** 2)), 0.01 * np.sqrt(np.pi), False),
        (lambda t: 1 - 2 * np.cos(600 * np.pi * t + 1) < 1 - 2 * np.cos(0.002 * np.pi), 0.02, True),
        (lambda t: np.sin(400 * np.pi * t) ** 3 > np.cos(0.1 * np.pi) ** 3, 1.0, False),
    ],
)
def test_no_step_skips_what_depends_on_the_time(method, signal, integral, is_declared):
    block = Equations(lambda t, x: {"d_x": signal(t)}, states={"x": 0.0})
    assert simulate(block, 10, method=method, rtol=1e-8)["x"][-1, 0] == pytest.approx(
        integral, 1e-4
    )
    assert block.spec.parts[0].block.may_jump != is_declared


@METHODS
def test_no_step_skips_a_pulse_from_a_wave_and_an_input(method):
    block = Equations(lambda t, u: {"d_x": np.sin(t) > u}, states={"x": 0.0}, inputs={"u": 1})
    run = simulate(block, 32 * np.pi, inputs={"u": 0.995}, method=method, rtol=1e-8)
    assert run["x"][-1, 0] == pytest.approx(32 * np.arccos(0.995), 1e-4)


def tracking(t, x, network, gain):
    return {"d_x": -gain * (network.laplacian @ (x.T + np.sin(0.1 * t) * START).T)}


@pytest.mark.parametrize("method", ["compiled", "fixed"])
@pytest.mark.parametrize("shape", [(12,), (12, 2)])
@pytest.mark.parametrize("gain", [1e3, 1e8])
def test_a_high_consensus_gain_is_solved_for(method, shape, gain):
    start = np.random.default_rng(1).normal(size=shape)
    block = Equations(tracking, states={"x": start}, parameters={"network": RING, "gain": gain})
    run = simulate(block, 100, method=method, t_eval=[50, 100])
    rates, modes = np.linalg.eigh(gain * RING.laplacian.toarray())
    response = modes[:, 1:] @ (-rates / (0.1j + rates) * (modes.T @ START))[1:]
    assert (
        pytest.approx(np.broadcast_to((response * np.exp(10j)).imag, shape[::-1]), abs=1e-5)
        == (run["x"][-1] - start.mean(0)).T
    )
    assert run.statistics["implicit_steps"] > 0.6 * run.statistics["steps"]
    assert run.statistics["steps"] < 2500


def test_a_fast_entry_among_slow_ones_follows_a_forcing_through_the_plant():
    def scheme(x, z):
        return {"d_x": [-0.2 * x[0] + np.cos(x[1]), 1e6 * (np.tanh(z[0]) - x[1])], "u": x[:1] ** 2}

    control = Equations(scheme, states={"x": [0.5, 0.0]}, inputs={"z": 1})
    plant = Equations(lambda z, u: {"d_z": 1e5 * (u - z)}, states={"z": 0.0}, inputs={"u": 1})
    loop = dynsys.feedback(plant, control)
    run = simulate(loop, 20, method="compiled", t_eval=[1, 5, 20], rtol=1e-6)
    exact = solve_ivp(loop.rhs, (0, 20), loop.x0, "Radau", run.t, rtol=1e-9, atol=1e-11).y.T
    assert run["x"] == pytest.approx(exact[:, 1:], abs=1e-4)
    assert run.statistics["steps"] < 5000


def test_a_stiff_term_beside_the_one_solved_for_does_not_pass_unnoticed():
    first = Equations(lambda x, y: {"d_x": 1e4 * (y - x) + 1}, states={"x": 0.0}, inputs={"y": 1})
    second = Equations(lambda x, y: {"d_y": 1e4 * (x - y)}, states={"y": 0.0}, inputs={"x": 1})
    run = simulate(dynsys.feedback(first, second), 500, method="compiled", rtol=1e-4)
    assert run["x"][100:, 0] == pytest.approx(run.t[100:] / 2, rel=2e-3)

    def function(t, x):
        return {"d_x": -100 * x - 300 * np.tanh(x) + np.sin(t)}

    with pytest.warns(RuntimeWarning, match="error control instead"):
        run = simulate(Equations(function, states={"x": 0.0}), 100, method="fixed")
    assert run["x"][5:, 0] == pytest.approx(np.sin(run.t[5:] - 1 / 400) / 400, abs=1e-6)


def test_samples_are_right_beside_a_very_stiff_term():
    def function(t, x):
        return {"d_x": tracking(t, x, RING, 1e8)["d_x"] - 0.1 * x**3}

    def mean_rate(t, mean):
        return -0.1 * np.mean((mean - np.sin(0.1 * t) * (START - START.mean())) ** 3)

    run = simulate(Equations(function, states={"x": np.ones(12)}), 50, method="compiled")
    mean = solve_ivp(mean_rate, (0, 50), [1.0], t_eval=run.t, rtol=1e-10, atol=1e-12).y.T
    exact = mean - np.outer(np.sin(0.1 * run.t), START - START.mean())
    assert run["x"] == pytest.approx(exact, abs=5e-5)


def test_fixed_steps_do_not_damp_a_mode_that_grows():
    matrix = np.array([[-3e3, 3001.0], [3001.0, -3e3]])
    block = Equations(lambda x: {"d_x": matrix @ x}, states={"x": [1.0, 0.0]})
    run = simulate(block, 1, method="fixed", max_step=4e-4, x0=[0.5, 0.5])
    assert run.statistics["implicit_steps"] == 0
    assert run["x"][-1] == pytest.approx(expm(matrix) @ [0.5, 0.5])


def test_coupling_through_a_mean_stays_linear_in_size():
    start = np.linspace(0, 1, 20_000)
    block = Equations(lambda x: {"d_x": 300 * (x.mean() - x)}, states={"x": start})
    run = simulate(block, 2, method="compiled", t_eval=[2], rtol=1e-6)
    assert run["x"][-1] == pytest.approx(0.5, abs=1e-5)


def test_the_default_method_factors_a_large_jacobian_only_if_the_loop_is_stiff():
    network = dynsys.Network(nx.cycle_graph(200))
    block = Equations(
        lambda x, gain: {"d_x": -gain * network.laplacian @ x - np.tanh(x)},
        states={"x": np.linspace(0, 1, 200)},
        parameters={"gain": 1.0},
    )
    assert simulate(block, 5).statistics["method"] == "RK45"
    assert simulate(block.replace(gain=1e4), 5).statistics["method"] == "BDF"


def flow(x, v, problem, network):
    disagreement = network.laplacian @ x
    step = x - problem.cost.gradient(x) - disagreement - v
    return {"d_x": problem.regularizer.prox(step, 1.0) - x, "d_v": disagreement}


@METHODS
def test_a_flow_of_ones_own_takes_our_problems(method):
    rng = np.random.default_rng(0)
    cost = dynsys.costs.LeastSquares(rng.normal(size=(12, 4, 3)) / 2, rng.normal(size=(12, 4)))
    problem = dynsys.Problem(cost, regularizer=dynsys.prox.L1(0.1))
    states = {"x": np.zeros((12, 3)), "v": np.zeros((12, 3))}
    block = Equations(flow, states=states, parameters={"problem": problem, "network": RING})
    assert simulate(block, 400, method=method)["x"][-1] == pytest.approx(
        np.tile(problem.optimum().x, (12, 1)), abs=1e-5
    )
    assert block.sparsity[:3, :36].nnz == 27  # an agent's own entries, and its two neighbours'


@pytest.mark.parametrize("by_moment", [False, True])
def test_a_moving_cost_follows_the_clock(by_moment):
    costs = [dynsys.costs.LeastSquares(np.ones((1, 1, 1)), [[target]]) for target in (1.0, 3.0)]
    problem = dynsys.Problem(dynsys.costs.Moving(costs, [0, 30]))

    def descent(t, x):
        cost = problem.at(t).cost if by_moment else problem.cost
        return {"d_x": -cost.gradient(x), "value": cost.value(x), "nearest": cost.prox(x, 1e9)}

    run = simulate(Equations(descent, states={"x": [[0.0]]}), 60, t_eval=[29, 31, 60])
    assert run["x"].ravel()[[0, 2]] == pytest.approx([1, 3])
    assert run["nearest"].ravel() == pytest.approx([1, 3, 3])


def test_noise_has_its_intensity_whatever_the_hold_and_the_method():
    walk = Equations(lambda x, w: {"d_x": w}, states={"x": np.zeros(4000)}, inputs={"w": 4000})

    def end(hold, method="fixed", name="w"):
        noise = dynsys.Signal.noise(name, 4000, intensity=0.1, hold=hold, seed=0)
        return simulate(walk, 2, inputs={"w": noise}, method=method, t_eval=[2], max_step=hold)

    for hold in 0.5, 0.02:
        assert end(hold)["x"].var() == pytest.approx(0.2, rel=0.1)
        assert end(hold)["w"].var() == pytest.approx(0.1 / hold, rel=0.1)
    assert end(0.5, "RK45")["x"] == pytest.approx(end(0.5)["x"], abs=1e-12)
    assert abs(np.corrcoef(end(0.5)["x"], end(0.5, name="v")["x"])[0, 1]) < 0.06
    with pytest.raises(InputError, match="intensity must be non-negative"):
        dynsys.Signal.noise("w", intensity=-1, hold=1)
