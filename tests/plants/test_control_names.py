"""A python-control system answers to u and z beside its labels. The reference has no labels."""

import pickle

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

import dynsys
import plants

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TIMES = np.linspace(0, 2, 5)
LABELS = [
    (["u"], ["y"]),
    (["force"], ["position"]),
    (["a", "b"], ["p", "q"]),
    (["v[0]", "v[1]"], ["w[1]", "w[0]"]),
    (["u", "load"], ["y"]),
]
each_labelling = pytest.mark.parametrize(("inputs", "outputs"), LABELS, ids=str)


def system(inputs, outputs, name="P", dt=0):
    generator = np.random.default_rng(0)
    b, c = generator.normal(size=(2, len(inputs))), generator.normal(size=(len(outputs), 2))
    a = [[-0.5, 0.5], [0, -0.8]]
    return control.ss(a, b, c, 0, dt, inputs=inputs, outputs=outputs, name=name)


def step_response(given, u):
    drive = np.outer(u, np.ones(TIMES.size))
    return control.forced_response(given, TIMES, drive, squeeze=False).outputs.T


def run(diagram, **options):
    return dynsys.simulate(diagram, TIMES[-1], t_eval=TIMES, **options)


def law(reads, gives):
    def output(z, u):
        u[:] = np.arange(1, u.size + 1) - 0.3 * z[0] + 0.1 * z[-1]

    return dynsys.Block("law", inputs={"z": reads}, outputs={"u": gives}, output=output)


@each_labelling
@pytest.mark.parametrize("how", ["inputs", "signal", "nested signal", "renamed", "pickled"])
def test_u_drives_it_and_z_is_its_output(inputs, outputs, how):
    given, u = system(inputs, outputs), [1.0, 2.0][: len(inputs)]
    diagram, source = dynsys.connect(given), dynsys.Signal("u", u)
    if how == "inputs":
        z = run(diagram, inputs={"u": u})["z"]
    elif how == "pickled":
        z = run(pickle.loads(pickle.dumps(diagram)), inputs={"u": u})["z"]
    elif how == "renamed":
        z = run(diagram.renamed({"u": "in", "z": "out"}), inputs={"in": u})["out"]
    elif how == "nested signal":
        z = run(dynsys.connect(diagram, source))["z"]
    else:
        z = run(dynsys.connect(given, source))["z"]
    assert_allclose(z, step_response(given, u), atol=1e-7)


@pytest.mark.parametrize("method", [None, "compiled"])
@pytest.mark.parametrize("inputs", [{"a": 1, "b": 2}, {"u": [1, 2]}])
def test_a_result_has_both_names_and_keeps_them_in_a_file(inputs, method, tmp_path):
    given = system(["a", "b"], ["p", "q"])
    run(dynsys.connect(given), inputs=inputs, method=method).save(tmp_path / "run.nc")
    result, expected = dynsys.load(tmp_path / "run.nc"), step_response(given, [1, 2])
    assert_allclose(result["z"], expected, atol=1e-7)
    assert_allclose(np.hstack([result["p"], result["q"]]), expected, atol=1e-7)
    assert_allclose(result["u"][-1], [1, 2])


@pytest.mark.parametrize("dt", [0, 0.25])
@pytest.mark.parametrize("inputs", [{"a": 1, "b": 2}, {"u": [1, 2]}])
def test_a_run_continues(inputs, dt):
    diagram = dynsys.connect(system(["a", "b"], ["p", "q"], dt=dt))
    half = dynsys.simulate(diagram, 1.1, inputs=inputs)
    rest = dynsys.simulate(diagram, (1.1, 2), x0=half, inputs=inputs)
    assert_allclose(rest["z"][-1], run(diagram, inputs=inputs)["z"][-1], atol=1e-7)


@each_labelling
@pytest.mark.parametrize("wire", [dynsys.connect, dynsys.feedback])
def test_a_block_closes_the_loop_over_u_and_z(inputs, outputs, wire):
    if wire is dynsys.feedback and outputs == ["w[1]", "w[0]"]:
        outputs = sorted(outputs)  # feedback would read w, in the order of its labels
    given, block = system(inputs, outputs), law(len(outputs), len(inputs))
    expected = run(wire(plants.from_control(given), block))["z"]
    assert_allclose(run(wire(dynsys.connect(given), block))["z"], expected)


@each_labelling
@pytest.mark.parametrize(
    "wrap",
    [
        lambda plant: plants.Lag(plant, 0.5, x0=0.0),
        lambda plant: plants.Filtered(plant, 0.5),
        lambda plant: plants.Noisy(plants.Delayed(plant, 0.3), 0.1, hold=0.5, seed=0),
    ],
)
def test_the_wrappers_take_it(inputs, outputs, wrap):
    given, u = system(inputs, outputs), {"u": [1.0, 2.0][: len(inputs)]}
    expected = run(wrap(given), inputs=u)["z"]
    assert_allclose(run(wrap(dynsys.connect(given)), inputs=u)["z"], expected, atol=1e-7)


@each_labelling
def test_evaluate_and_linearize(inputs, outputs):
    given, u = system(inputs, outputs), {"u": np.ones(len(inputs))}
    diagram = dynsys.connect(given)
    assert_allclose(diagram.evaluate(u, x={"x": [1, 2]})["z"], given.C @ [1, 2])
    linear = diagram.linearize(inputs=u, outputs=["z"])
    assert_allclose(linear.B, given.B, atol=1e-8)
    assert_allclose(linear.C, given.C, atol=1e-8)
    assert diagram.outputs["z"] == (len(outputs),)


def test_labelled_inputs_go_with_the_output_z():
    given = system(["a", "b"], ["p", "q"])
    late = dynsys.Block("late", inputs={"p": 1}, delayed={"past": ("p", 0.1)})
    linear = dynsys.connect(given, late).linearize(inputs={"a": 0}, outputs=["z"], pade=1)
    assert linear.input_labels == ["a[0]", "b[0]"]
    assert_allclose(linear.C[:, :2], given.C, atol=1e-8)


def test_the_labels_are_what_is_listed():
    diagram = dynsys.connect(system(["a", "b"], ["p", "q"]))
    assert (list(diagram.inputs), list(diagram.outputs)) == (["a", "b"], ["p", "q"])
    assert diagram.linearize().output_labels == ["p[0]", "q[0]"]


def test_systems_in_series_by_their_labels_and_side_by_side_by_u():
    first, second = system(["r"], ["v"], "A"), system(["v"], ["w"], "B")
    diagram = dynsys.connect(first, second)
    result = run(diagram, inputs={"r": 1})
    assert_allclose(result["B.z"], step_response(second * first, [1]), atol=1e-7)
    with pytest.warns(UserWarning, match="'B' does not read what its labels say"):
        result = run(diagram, inputs={"u": 1})
    assert_allclose(result["B.z"], step_response(second, [1]), atol=1e-7)


def test_where_both_wirings_would_run_the_labels_decide_with_a_warning():
    first, second = system(["u"], ["v"], "A"), system(["v"], ["w"], "B")
    with pytest.warns(UserWarning, match="the input of 'B' would be another"):
        result = run(dynsys.connect(first, second), inputs={"u": 1})
    assert_allclose(result["w"], step_response(second * first, [1]), atol=1e-7)


def test_a_label_x_hides_the_state_with_a_warning():
    given = system(["u"], ["x"])
    with pytest.warns(UserWarning, match="the name x would stand for another signal"):
        result = run(dynsys.connect(given), inputs={"u": 0}, x0={"x": [1, 2]})
    assert_allclose(result["x"][0], given.C @ [1, 2])


def test_feedback_with_labels_that_match_in_part_goes_by_order():
    plant, controller = system(["a", "b"], ["p", "q"]), system(["q", "p"], ["c", "d"], "C")
    with pytest.warns(UserWarning, match="entry by entry in order.*'P' and 'C' match only in part"):
        loop = dynsys.feedback(plant, controller)
    assert_allclose(loop.linearize().A, control.feedback(plant, controller, 1).A, atol=1e-8)


def test_mistakes_are_still_refused():
    diagram = dynsys.connect(system(["force"], ["position"]))
    with pytest.raises(dynsys.InputError, match="Give either force, or u"):
        run(diagram, inputs={"force": 1, "u": 1})
    with pytest.raises(dynsys.InputError, match="Nothing drives the input force"):
        run(diagram)
    with pytest.raises(dynsys.InputError, match=r"'u' has shape \(2,\)"):
        run(diagram, inputs={"u": [1, 2]})
    gains = [control.ss([], [], [], 1, inputs=a, outputs=b) for a, b in ("ab", "ba")]
    with pytest.raises(dynsys.InputError, match="Algebraic loop"):
        dynsys.connect(*gains)


def test_a_mistyped_label_shows_in_the_error():
    plant = control.ss(-np.eye(2), [[1], [1]], np.eye(2), 0, inputs="f", outputs=["pos", "vel"])
    controller = control.ss(-1, 1, -1, 0, inputs="velocity", outputs="f")
    with pytest.raises(dynsys.InputError, match=r"gives pos, vel; .* reads velocity"):
        dynsys.feedback(plant, controller)
