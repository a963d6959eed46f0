import control
import networkx as nx
import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

import dynsys
import plants
import schemes

both = pytest.mark.parametrize("method", [None, "compiled"])
TIMES = np.linspace(0, 5, 51)


@both
@pytest.mark.parametrize("wrap", [lambda f: f, numba.njit])
def test_a_lag_in_front_of_a_static_map(method, wrap):
    plant = plants.Lag(plants.StaticMap(wrap(lambda u: u**2), inputs=2), [1, 2], x0=0)
    result = dynsys.simulate(plant, 5, t_eval=TIMES, inputs={"u": 3.0}, method=method)
    assert_allclose(result["z"], (3 - 3 * np.exp(-TIMES[:, None] / [1, 2])) ** 2, atol=1e-6)


@both
@pytest.mark.parametrize(
    "system",
    [
        control.tf([1, 2], [1, 3, 5]),
        control.ss([[-1, 2], [0, -3]], [[0], [1]], [[1, 0]], [[0.5]]),
        control.nlsys(lambda t, x, u, p: u - x**3, None, inputs=1, states=1),
    ],
)
def test_python_control_systems_are_plants(system, method):
    result = dynsys.simulate(
        plants.from_control(system), 5, t_eval=TIMES, inputs={"u": 1.0}, method=method
    )
    expected = control.input_output_response(
        control.nlsys(control.ss(system)) if isinstance(system, control.LTI) else system,
        TIMES,
        1.0,
        solve_ivp_kwargs={"rtol": 1e-10, "atol": 1e-12},
    )
    assert_allclose(result["z"].ravel(), np.ravel(expected.outputs), atol=1e-6)


def test_an_improper_system_is_refused():
    with pytest.raises(dynsys.InputError, match="proper"):
        plants.from_control(control.tf([1, 0, 0], [1, 1]))


def test_actuators_and_sensors_linearize_to_their_product():
    actuator, sensor = control.tf(4, [1, 2, 4]), control.tf(1, [0.5, 1])
    plant = plants.WienerHammerstein(
        plants.StaticMap(lambda u: 2 * u, inputs=1), actuator=actuator, sensor=sensor
    )
    linear, expected = plant.linearize(), 2 * actuator * sensor
    assert_allclose(linear(1.3j), expected(1.3j), rtol=1e-6)
    assert_allclose(control.margin(linear), control.margin(expected), rtol=1e-5)
    assert (linear.input_labels, linear.output_labels) == (["u[0]"], ["z[0]"])


def test_a_loop_runs_in_python_control():
    game, ring = plants.QuadraticGame.random(3, seed=0), dynsys.Network(nx.cycle_graph(3))
    loop, times = (
        dynsys.feedback(game, schemes.tune(game, ring, theta0=0.0, consensus_gain=1.0)),
        20 * TIMES,
    )
    system = loop.to_control()
    response = control.input_output_response(
        system, times, 0, loop.x0, solve_ivp_kwargs={"rtol": 1e-9, "atol": 1e-11}
    )
    result = dynsys.simulate(loop, 100, t_eval=times, rtol=1e-9)
    for name in ("theta", "z"):
        assert_allclose(
            response.outputs[system.find_output(f"{name}[1]")], result[name][:, 1], atol=1e-6
        )
    assert np.abs(result["theta"]).max() > 0.01


def test_noise_depends_on_the_seed_and_not_on_the_solver():
    def measured(seed, **options):
        plant = plants.Noisy(plants.StaticMap(lambda u: u, inputs=20), 0.5, hold=0.1, seed=seed)
        return dynsys.simulate(
            plants.Filtered(plant, 1.0), 5, t_eval=TIMES[:-1] + 0.05, inputs={"u": 0.0}, **options
        )

    one, other = measured(0), measured(0, method="compiled", max_step=0.013)
    assert_allclose(one["z"], other["z"], atol=1e-7)
    noise = next(one[key] for key in one if key.startswith("z_raw") and one[key].any())
    assert noise.std() == pytest.approx(0.5, rel=0.1)
    assert not np.allclose(one["z"], measured(1)["z"])


def test_the_game_has_the_optima_that_it_claims():
    game = plants.QuadraticGame.random(5, seed=1)
    for move in 1e-3 * np.vstack([np.eye(5), -np.eye(5)]):
        agent = np.abs(move).argmax()
        assert game(game.nash_equilibrium + move)[agent] > game(game.nash_equilibrium)[agent]
        assert game(game.social_optimum + move).sum() > game(game.social_optimum).sum()


@pytest.mark.slow
def test_mobile_agents_find_the_source():
    start = np.array([[0.0, 0], [0.2, 0], [0, 0.2]])
    plant = plants.SourceSeekers(start, [0.5, 0.4], time_constant=0.2)
    scheme = schemes.tune(plant, dynsys.Network(nx.path_graph(3)), theta0=start, maximize=True)
    result = dynsys.simulate(
        dynsys.feedback(plant, scheme), scheme.settling_time, method="compiled"
    )
    assert np.abs(result["position"][-1] - [0.5, 0.4]).max() < 0.03


@pytest.mark.slow
@pytest.mark.parametrize(
    "function", [lambda u: 2 * u, lambda u: 2 * u[0], lambda u: [2 * u[0]], lambda u: (2 * u[0],)]
)
def test_jitted_functions_compile_beside_pywake(function):
    import py_wake.utils.gradients  # noqa: F401  (it replaces numpy.asarray)

    jitted = numba.njit(function)
    assert plants.StaticMap(jitted, inputs=1)([3.0]) == 6
    cost = dynsys.costs.Custom(numba.njit(lambda i, x: jitted(x)), agents=1, dimension=1)
    assert cost.gradient(3.0) == 6
