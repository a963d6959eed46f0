"""Wiring, importing and exporting python-control systems, against python-control itself."""

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import butter

import dynsys
import plants
import windfarm

TIMES = np.linspace(0, 4, 41)


def stable(inputs, outputs, name, seed=0):
    generator = np.random.default_rng(seed)
    b, c = generator.normal(size=(2, len(inputs))), generator.normal(size=(len(outputs), 2))
    return control.ss([[-1, 0.5], [0, -2]], b, c, 0, inputs=inputs, outputs=outputs, name=name)


WIRINGS = {
    "series": ([stable(["r"], ["v"], "A"), stable(["v"], ["w"], "B", 1)], ["w"]),
    "junction": (
        [
            stable(["u"], ["y"], "P"),
            stable(["e"], ["u"], "C", 1),
            control.summing_junction(["r", "-y"], "e"),
        ],
        ["y", "e"],
    ),
    "permuted": (
        [stable(["a", "r"], ["p", "q"], "P"), stable(["q", "p"], ["x", "a"], "C", 1)],
        ["p", "q", "x"],
    ),
    "entries": (
        [
            stable(["r"], ["v[1]", "v[0]"], "A"),
            stable(["r"], ["v[2]"], "B", 1),
            stable(["v[2]", "v[0]"], ["w"], "C", 2),
        ],
        ["w"],
    ),
    "default y": (
        [stable(["e"], ["y[0]", "y[1]"], "P"), control.summing_junction(["r", "-y[1]"], "e")],
        ["e"],
    ),
}


@pytest.mark.parametrize("case", WIRINGS)
def test_connect_wires_as_interconnect_does(case):
    systems, outputs = WIRINGS[case]
    peer = control.interconnect(systems, inputs="r", outputs=outputs, check_unused=False)
    expected = control.forced_response(peer, TIMES, 1.0, squeeze=False).outputs
    result = dynsys.simulate(dynsys.connect(*systems), 4, t_eval=TIMES, inputs={"r": 1.0})
    assert_allclose([result[name][:, 0] for name in outputs], expected, atol=1e-7)


def test_systems_without_names_keep_u_and_z():
    named = control.tf(1, [1, 1], inputs="force", outputs="speed")
    for system in (dynsys.connect(control.tf(1, [1, 1])), plants.from_control(named)):
        assert (list(system.inputs), list(system.outputs)) == (["u"], ["z"])

    def output(z, u):
        u[:] = 2 - z

    law = dynsys.Block("law", inputs={"z": 1}, outputs={"u": 1}, output=output)
    for wire in (dynsys.connect, dynsys.feedback):
        assert dynsys.simulate(wire(named, law), 20)["z"][-1] == pytest.approx(1)


def test_a_named_input_stays_open_beside_blocks_that_use_u_and_z():
    def output(w, z, u):
        u[:] = w - z

    law = dynsys.Block("law", inputs={"w": 1, "z": 1}, outputs={"u": 1}, output=output)
    prefilter = control.tf(1, [1, 1], inputs="r", outputs="w")
    loop = dynsys.connect(prefilter, law, plants.Delayed(control.tf(1, [1, 1]), 0.1))
    assert dynsys.simulate(loop, 30, inputs={"r": 1.0})["z"][-1] == pytest.approx(0.5)
    alone = dynsys.connect(prefilter, dynsys.Signal("u", 1.0))
    assert dynsys.simulate(alone, 30)["z"][-1] == pytest.approx(1)


def test_a_block_reads_the_entries_of_y():
    reader = plants.StaticMap(lambda u: u.sum(), 2, outputs=1).renamed({"u": "y", "z": "total"})
    result = dynsys.simulate(
        dynsys.connect(stable(["r"], ["y[0]", "y[1]"], "P"), reader), 1, inputs={"r": 1}
    )
    assert_allclose(result["total"][:, 0], result["y"].sum(axis=1))


def test_feedback_adds_no_minus_sign_and_follows_names():
    loop = dynsys.feedback(control.tf(1, [1, 3]), control.ss([], [], [], 1.0))
    assert loop.linearize().poles() == pytest.approx([-2])
    systems = [stable(["a"], ["p", "q"], "P"), stable(["q", "p"], ["a"], "C", 1)]
    expected = control.interconnect(systems, inplist="a", outlist="p").A
    with pytest.warns(UserWarning, match="wired by the labels"):
        assert_allclose(dynsys.feedback(*systems).linearize().A, expected, atol=1e-8)


def test_an_entry_that_nothing_gives_is_named():
    with pytest.raises(dynsys.InputError, match=r"Nothing gives v\[3\]"):
        dynsys.connect(stable(["r"], ["v[0]"], "A"), stable(["v[3]"], ["w"], "B"))


@pytest.mark.parametrize("method", [None, "compiled", "BDF"])
@pytest.mark.parametrize("kind", ["linear", "nonlinear"])
def test_feedthrough_is_judged_output_by_output(method, kind):
    plant = plants.from_control(control.ss(-1, 1, [[1], [1]], [[0], [2]]), x0=1.0)
    if kind == "nonlinear":
        system = control.nlsys(
            lambda t, x, u, p: u - x,
            lambda t, x, u, p: [x[0], x[0] + 2 * u[0]],
            inputs=1,
            outputs=2,
            states=1,
        )
        plant = plants.from_control(system, x0=1.0, feedthrough=[False, True])
    result = dynsys.simulate(
        dynsys.feedback(plant, control.ss([], [], [], [[-3, 0]])), 1, method=method
    )
    assert_allclose(
        result["plant.z" if "plant.z" in result else f"{plant.name}.z"],
        np.outer(np.exp(-4 * result.t), [1, -5]),
        atol=1e-6,
    )
    with pytest.raises(dynsys.InputError, match="Algebraic loop"):
        dynsys.feedback(plant, control.ss([], [], [], [[-3, 0.1]]))


def test_an_output_function_that_ignores_its_input_closes_a_loop():
    plant = control.nlsys(
        lambda t, x, u, p: u - x, lambda t, x, u, p: 2 * x, inputs="e", outputs="y", states=1
    )
    loop = dynsys.connect(plant, control.summing_junction(["r", "-y"], "e"))
    assert dynsys.simulate(loop, 20, inputs={"r": 3.0})["y"][-1] == pytest.approx(2)
    gain = control.ss([], [], [], 1.0, inputs="v", outputs="e")
    inner = control.interconnect([gain, plant], inputs="v", outputs="y")
    loop = dynsys.connect(inner, control.summing_junction(["r", "-y"], "v"))
    assert dynsys.simulate(loop, 20, inputs={"r": 3.0})["y"][-1] == pytest.approx(2)


def test_an_interconnection_without_feedthrough():
    inner = control.nlsys(lambda t, x, u, p: u - x, None, inputs=1, outputs=1, states=1)
    plant = plants.from_control(inner * control.ss(-1, 1, 1, 0), feedthrough=False)
    assert dynsys.simulate(plant, 1, inputs={"u": 1.0})["z"][-1] == pytest.approx(1 - 2 / np.e)
    wrong = plants.from_control(inner + control.ss(-1, 1, 1, 1), feedthrough=False)
    with pytest.raises(dynsys.InputError, match="reads its input"):
        dynsys.simulate(wrong, 1, inputs={"u": 1.0})


@pytest.mark.parametrize("method", [None, "compiled"])
@pytest.mark.parametrize(("order", "hertz"), [(4, 1e3), (6, 1e5), (8, 1e-3)])
def test_a_filter_of_any_speed_starts_at_rest_and_answers_a_step(method, order, hertz):
    fast = control.tf(*butter(order, 2 * np.pi * hertz, analog=True))
    step = dynsys.Signal("u", [3.0, 4.0], times=[0, 1 / hertz], interpolation="hold")
    slow = control.step_response(control.tf(*butter(order, 2 * np.pi, analog=True)), TIMES).outputs
    for wrap in (plants.Filtered, plants.Actuated):
        plant = wrap(plants.StaticMap(lambda u: u, 1), fast)
        times = np.append(0, 1 + TIMES) / hertz
        result = dynsys.simulate(plant, times[-1], t_eval=times, inputs={"u": step}, method=method)
        assert_allclose(result["z"][:, 0], 3 + np.append(0, slow), atol=1e-5)


@pytest.mark.parametrize("size", [1e-12, 1e-7, 1e-3, 1.0, 1e6])
def test_linearize_at_any_scale(size):
    def slope(function, x):
        plant = plants.ODE(lambda t, x, u: u + function(x), x0=[x], inputs=1)
        linear = plant.linearize(inputs={"u": 0.5})
        closed = dynsys.connect(plant, dynsys.Signal("u", 0.5))
        assert closed.jacobian(0, [x]).toarray() == pytest.approx(linear.A, rel=1e-5)
        assert linear.B[0, 0] == pytest.approx(1)
        return linear.A[0, 0] * size

    assert slope(lambda x: -x / (size + x), size) == pytest.approx(-1 / 4, rel=1e-5)
    assert slope(lambda x: np.tanh(x / size), 0.0) == pytest.approx(1, rel=1e-5)
    assert slope(lambda x: np.exp(-((x / size) ** 2)), size) == pytest.approx(-2 / np.e, rel=1e-5)
    with np.errstate(invalid="ignore"):
        assert slope(lambda x: np.sqrt(x / size), size) == pytest.approx(1 / 2, rel=1e-5)
    assert slope(lambda x: 7 - x, min(size, 1)) == pytest.approx(-size, rel=1e-5)


@pytest.mark.parametrize("states", [1, 2])
def test_linearize_without_an_input(states):
    linear = plants.ODE(lambda t, x, u: -x, x0=np.ones(states), inputs=0).linearize()
    assert_allclose(linear.poles(), -np.ones(states))
    assert (linear.ninputs, linear.B.shape, linear.D.shape) == (0, (states, 0), (states, 0))


def test_plants_without_states_are_exported():
    park = windfarm.ParkPlant(windfarm.load("thesis-4x3"))
    assert_allclose(park.to_control()(np.full(12, 0.2)), park.power(0.2))
    assert_allclose(park.linearize(inputs={"u": 0.2}).D.sum(axis=0), park.gradient(0.2), rtol=1e-6)
    square = plants.StaticMap(lambda u: u**2, 1)
    assert_allclose(
        control.input_output_response(square.to_control(), TIMES, TIMES).outputs, TIMES**2
    )
    assert square.linearize(inputs={"u": 3}).dcgain() == pytest.approx(6)


def test_an_exported_output_does_not_run_the_derivative():
    shift = control.nlsys(None, lambda t, x, u, p: u + 2, inputs=1, outputs=1)
    plant = plants.ODE(lambda t, x, u: np.log(u) - x, x0=[0.0], inputs=1).to_control()
    response = control.input_output_response(control.series(shift, plant), TIMES, 1)
    assert_allclose(response.outputs, np.log(3) * (1 - np.exp(-TIMES)), atol=1e-3)
