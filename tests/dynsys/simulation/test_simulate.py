"""Both integrators on inputs that break naive ones."""

import signal
import tracemalloc

import networkx as nx
import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg
from scipy import signal as lti

import dynsys
import plants
import schemes

both = pytest.mark.parametrize("method", [None, "compiled"])
every = pytest.mark.parametrize(
    "method", [None, "compiled", "RK45", "DOP853", "BDF", "Radau", "LSODA"]
)


def ode(derivative, x0, **options):
    return plants.ODE(lambda t, x, u: derivative(t, x), x0=x0, inputs=0, **options)


@pytest.mark.slow
@both
def test_a_fast_dither_is_not_aliased(method):
    plant = plants.StaticMap(numba.njit(lambda u: 25 - (5 - u) ** 2), inputs=1)
    scheme = schemes.BasicDSPA(
        None, schemes.Sinusoids(0.1, [100.0]), theta0=4.9, gain=0.1, maximize=True
    )
    result = dynsys.simulate(dynsys.feedback(plant, scheme), 500.0, method=method)
    assert result["theta"][-1, 0] == pytest.approx(5 - 0.1 * np.exp(-0.5), abs=1e-3)


@every
def test_a_short_pulse_is_not_stepped_over(method):
    times, pulse = np.linspace(0, 10, 100), np.eye(100)[7]
    plant = plants.ODE(lambda t, x, u: [x[1], u[0] - x[0] - x[1]], x0=[0, 0], inputs=1)
    source = dynsys.Signal("u", pulse, times=times)
    result = dynsys.simulate(plant, 10, t_eval=times, inputs={"u": source}, method=method)
    assert_allclose(result["x"][:, 0], lti.lsim(([1], [1, 1, 1]), pulse, times)[1], atol=1e-7)
    assert result["x"][:, 0].max() == pytest.approx(0.055, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("method", [None, "compiled", "BDF"])
@pytest.mark.parametrize(
    ("where", "width", "t_eval"),
    [
        ("input", 1.0, None),
        ("input", 1e-3, None),
        ("derivative", 1.0, None),
        ("derivative", 0.02, [0, *np.linspace(59.9, 60.1, 21), 200]),
    ],
)
def test_an_undeclared_pulse_that_the_samples_show_is_not_stepped_over(
    method, where, width, t_eval
):
    def pulse(t):
        return 1.0 * (abs(t - 60) < width / 2)

    plant, inputs = plants.ODE(lambda t, x, u: u, x0=[0], inputs=1), {"u": pulse}
    if where == "derivative":
        plant, inputs = ode(lambda t, x: pulse(t), [0]), {}
    result = dynsys.simulate(plant, 200, t_eval=t_eval, inputs=inputs, method=method)
    assert result["x"][-1, 0] == pytest.approx(width, rel=1e-4)


@pytest.mark.slow
@both
def test_a_smooth_bump_is_found_and_dense_samples_do_not_shorten_the_steps(method):
    plant, times = plants.ODE(lambda t, x, u: u, x0=[0], inputs=1), np.linspace(0, 200, 20_001)
    bump = dynsys.simulate(
        plant, 200, inputs={"u": lambda t: np.exp(-(((t - 61) / 0.4) ** 2))}, method=method
    )
    assert bump["x"][-1, 0] == pytest.approx(0.4 * np.sqrt(np.pi), rel=1e-6)
    wave = dynsys.simulate(plant, 200, t_eval=times, inputs={"u": np.sin}, method=method)
    assert wave.statistics["steps"] < times.size / 4


def test_a_function_that_ignores_the_time_or_declares_its_jumps_keeps_long_steps():
    plant = plants.ODE(lambda t, x, u: u - x, x0=[0], inputs=1)
    for u in (1.0, dynsys.Signal("u", lambda t: 1.0 * (t > 3), breakpoints=[3])):
        assert dynsys.simulate(plant, 20, inputs={"u": u}).statistics["steps"] < 400


@pytest.mark.parametrize("duration", [1500, 2500])
@pytest.mark.parametrize("declared", [True, False])
def test_the_default_solver_notices_two_time_scales(duration, declared):
    import control

    sensor = control.tf(0.9, [0.01, 1]) + control.tf(0.1, [100, 1])
    plant = plants.Filtered(plants.StaticMap(lambda u: u, 1), sensor)
    if not declared:
        plant = plants.ODE(
            lambda t, x, u: (u - x) / [0.01, 100], lambda t, x: x @ [0.9, 0.1], x0=[1, 1], inputs=1
        )
    step = dynsys.Signal("u", [1.0, 2.0], times=[0, 1], interpolation="hold")
    result = dynsys.simulate(plant, duration, inputs={"u": step})
    assert_allclose(result["z"][2:, 0], 2 - 0.1 * np.exp((1 - result.t[2:]) / 100), atol=1e-6)
    assert result.statistics["steps"] < 2000


@pytest.mark.slow
@every
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_derivative_that_stops_being_finite(method, bad):
    plant = ode(lambda t, x: -x if t < 1 else bad * x, [1.0], name="reactor")
    with pytest.raises(
        dynsys.RunError, match=r"(?s)(?=.*reactor)(?=.*\bx\b)(?=.*t = (1|0\.99))"
    ) as caught:
        dynsys.simulate(plant, 5.0, method=method)
    partial = caught.value.result
    assert partial.status == "failed"
    assert partial.t[-1] > 0.8
    assert_allclose(partial["x"][:, 0], np.exp(-partial.t), atol=1e-6)


@pytest.mark.slow
@every
def test_a_function_that_reuses_its_buffer_and_scribbles_on_its_argument(method):
    buffer = np.zeros(2)

    def derivative(t, x):
        buffer[:] = x[1], -x[0]
        x[:] = 99
        return buffer

    result = dynsys.simulate(ode(derivative, [0, 1]), 3.0, method=method)
    assert_allclose(result["x"][:, 0], np.sin(result.t), atol=1e-5)


@pytest.mark.slow
@both
def test_any_kind_of_array_gives_the_same_answer(method):
    strided, locked = np.array([1.0, 9, 2, 9])[::2], np.array([1.0, 2])
    locked.flags.writeable = False
    plant = ode(lambda t, x: -x, [0, 0])
    starts = [np.array([1.0, 2]), [1, 2], np.array([1, 2]), np.float32([1, 2]), strided, locked]
    first, *others = (dynsys.simulate(plant, 1, x0=x0, method=method)["x"] for x0 in starts)
    assert all(np.array_equal(first, other) for other in others)
    assert all(list(x0) == [1, 2] for x0 in starts)


@both
@pytest.mark.parametrize("wrap", [lambda f: f, numba.njit])
def test_wrong_lengths_are_refused_with_both_shapes(method, wrap):
    with pytest.raises(dynsys.InputError, match=r"(?s)(?=.*\(3,\))(?=.*\(2,\))"):
        dynsys.simulate(ode(lambda t, x: -x, [1, 2]), 1, x0=[1, 2, 3], method=method)
    with pytest.raises(dynsys.InputError, match=r"(?s)(?=.*\(3,\))(?=.*\(2,\))"):
        dynsys.simulate(
            plants.ODE(wrap(lambda t, x, u: np.ones(3)), x0=[1, 2], inputs=0), 1, method=method
        )


@both
@pytest.mark.parametrize("gain", [1.0, 1e6])
def test_stiff_consensus_is_exact_and_takes_few_steps(method, gain):
    network, x0 = dynsys.Network(nx.path_graph(30)), np.arange(30.0) ** 2
    result = dynsys.simulate(
        schemes.AverageConsensus(network, x0, consensus_gain=gain), 50, method=method
    )
    for k in (1, 500, -1):
        exact = linalg.expm(-gain * result.t[k] * network.laplacian.toarray()) @ x0
        assert_allclose(result["x"][k], exact, rtol=1e-6, atol=1e-5)
    assert result.statistics["steps"] < 20_000


def test_the_compiled_error_follows_the_tolerance():
    plant = ode(lambda t, x: [x[1], -x[0]], [0, 1])
    for rtol in (1e-4, 1e-7, 1e-10):
        result = dynsys.simulate(plant, 30, method="compiled", rtol=rtol, max_step=np.inf)
        assert rtol / 100 < np.abs(result["x"][:, 0] - np.sin(result.t)).max() < 30 * rtol


def test_events():
    def ground(t, x):
        return x[0]

    ground.terminal = True
    result = dynsys.simulate(ode(lambda t, x: [x[1], -10], [5, 0]), 9, events=ground)
    assert result.status == "event"
    assert_allclose([result.final_time, *result.t_events[0], result.x_events[0][0, 1]], [1, 1, -10])


@both
def test_ctrl_c_returns_the_part_computed(method):
    pressed = []

    def derivative(t, x):
        if t > 2 and not pressed:
            pressed.append(signal.raise_signal(signal.SIGINT))
        return [x[1], -x[0]]

    with pytest.warns(RuntimeWarning, match="Interrupted"):
        result = dynsys.simulate(ode(derivative, [0, 1]), 1e5, t_eval=np.arange(1e3), method=method)
    assert result.status == "interrupted"
    assert 2 <= result.final_time < 1e5
    assert_allclose(result["x"][:3, 0], np.sin([0, 1, 2]), atol=1e-6)


@both
def test_memory_does_not_grow_with_the_steps(method):
    filtered = dynsys.connect(
        schemes.Sinusoids(1, 1 + np.arange(20)), schemes.LowPass(20, 1).renamed({"u": "mu"})
    )

    def peak(duration):
        tracemalloc.start()
        dynsys.simulate(filtered, duration, t_eval=[duration], method=method)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(1)
    assert peak(100) < peak(5) + 100_000


@pytest.mark.slow
@both
def test_a_saved_run_plots_and_continues(method, tmp_path):
    network = dynsys.Network(nx.path_graph(["a", ("b", 1), "$c$"]))
    system = schemes.AverageConsensus(network, [3, 0, 0])
    dynsys.simulate(system, 1, method=method).save(tmp_path / "run.nc")
    first = dynsys.load(tmp_path / "run.nc")
    assert first.agents == network.nodes
    first.plot().figure.canvas.draw()
    rest = dynsys.simulate(system, 1, x0=first, method=method)
    assert_array_equal(rest.t[[0, -1]], [1, 2])
    assert_allclose(
        rest["x"][-1], linalg.expm(-2 * network.laplacian.toarray()) @ [3, 0, 0], atol=1e-7
    )


def test_progress_goes_to_standard_error(capsys):
    dynsys.simulate(ode(lambda t, x: -x, [1]), 1, progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert "Simulating" in err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"t_span": -1}, "forward"),
        ({"t_eval": [0, 2]}, "outside"),
        ({"method": "euler"}, "compiled"),
        ({"inputs": {"v": 1}}, "no open input"),
        ({"x0": {"y": 1}}, "no state y"),
        ({"events": [3]}, "events must be"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(dynsys.InputError, match=message):
        dynsys.simulate(ode(lambda t, x: -x, [1]), **{"t_span": 1, **options})


def test_a_slow_python_plant_is_named_once_with_the_remedy(monkeypatch, caplog):
    def run(function, name):
        plant = plants.ODE(function, x0=[1.0], inputs=0, name=name)
        dynsys.simulate(plant, 1.0, method="compiled")
        return [text for text in caplog.messages if "numba.njit" in text]

    assert not run(lambda t, x, u: -x, "quick")
    monkeypatch.setattr("dynsys.simulation.compiled._SLOW_PYTHON", 0.0)
    assert not run(numba.njit(lambda t, x, u: -x), "jitted")
    assert "'sluggish' is plain Python" in run(lambda t, x, u: -x, "sluggish")[0]
    assert len(run(lambda t, x, u: -x, "sluggish")) == 1
