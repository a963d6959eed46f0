"""Stability limits, branches and margins, against closed forms and simulation."""

import control
import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import dynsys
import plants
import schemes
from dynsys import Equations, follow, stability_limit, steady_state

RING = dynsys.Network(nx.cycle_graph(6))


def ode(function, **states):
    return Equations(function, states=states)


def late_decay(gain, delay=1.0):
    return Equations(lambda p: {"d_x": -gain * p}, states={"x": 1.0}, delayed={"p": ("x", delay)})


def bistable(push):
    return ode(lambda x: {"d_x": push + x - x**3}, x=-1.0)


@pytest.mark.parametrize("bracket", [(0.1, 3), (0, 3), (1e3, 1e-3)])
def test_the_limit_of_a_gain(bracket):
    assert stability_limit(late_decay, bracket) == pytest.approx(np.pi / 2, rel=1e-6)


def test_the_limit_of_a_delay_from_none():
    assert stability_limit(lambda d: late_decay(2, d), (0, 3)) == pytest.approx(np.pi / 4, rel=1e-6)


@pytest.mark.parametrize(
    ("bracket", "exact"), [((-0.3, 1), special.mathieu_b(1, 1)), ((1, 3), special.mathieu_a(1, 1))]
)
def test_mathieus_tongue(bracket, exact):
    def make(a):
        return ode(lambda t, x, v: {"d_x": v, "d_v": (2 * np.cos(2 * t) - a) * x}, x=1.0, v=0.0)

    assert stability_limit(make, bracket) == pytest.approx(exact, rel=5e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("setting", "exact"), [("delay", np.pi / 8), ("period", 2 / 4)])
def test_the_limits_of_consensus(setting, exact):
    def make(seconds):
        return schemes.AverageConsensus(schemes.Messages(RING, **{setting: seconds}), np.arange(6))

    assert stability_limit(make, (0.01, 1)) == pytest.approx(exact, rel=5e-4)


@pytest.mark.slow
def test_the_drift_of_second_order_consensus_does_not_decide_its_limit():
    def law(p, v, network):
        return {"d_p": v, "d_v": -network.laplacian @ (p + 2 * v)}

    def make(delay):
        network = schemes.Messages(dynsys.Network(nx.cycle_graph(4)), delay=delay)
        states = {"p": 0.1 * np.arange(4), "v": np.zeros(4)}
        return Equations(law, states=states, parameters={"network": network})

    crossover = np.sqrt(32 + np.sqrt(32**2 + 16))  # of 4 (1 + 2s) / s²
    exact = np.arctan(2 * crossover) / crossover
    assert stability_limit(make, (0.02, 0.4)) == pytest.approx(exact, rel=1e-5)


@pytest.mark.slow
def test_it_stays_on_its_branch():
    def lorenz(r):
        def flow(x, y, z):
            return {"d_x": 10 * (y - x), "d_y": x * (r - z) - y, "d_z": x * y - 8 / 3 * z}

        return ode(flow, x=1.0, y=1.0, z=1.0)

    assert stability_limit(lorenz, (5, 40)) == pytest.approx(470 / 19, rel=1e-6)


@pytest.mark.slow
def test_a_fold_is_a_limit_though_another_state_is_stable_beyond():
    assert stability_limit(bistable, (-1, 1)) == pytest.approx(2 / 27**0.5, rel=1e-3)
    branch = follow(bistable, np.linspace(-1, 1, 6))
    assert_allclose(branch.limits, [2 / 27**0.5], rtol=1e-3)
    assert branch.is_stable.all() and (np.sign(branch["x"][:, 0]) == [-1] * 4 + [1] * 2).all()


@pytest.mark.parametrize(
    ("make", "bracket", "message"),
    [
        (late_decay, (0.1, 1), "does not turn unstable"),
        (late_decay, (2, 3), "stable at one end"),
        (late_decay, (1, 1), "two different"),
        (late_decay(1), (1, 2), "make must be a function"),
    ],
)
def test_a_bracket_without_a_limit(make, bracket, message):
    with pytest.raises(dynsys.InputError, match=message):
        stability_limit(make, bracket)


def test_follow_goes_on_where_it_is_unstable_and_marks_the_limit():
    def logistic(rate):
        return Equations(lambda x: {"next_x": rate * x * (1 - x)}, states={"x": 0.3}, period=1.0)

    rates = np.array([2.5, 2.8, 3.1, 3.7])
    branch = follow(logistic, rates)
    assert_allclose(branch["x"][:, 0], 1 - 1 / rates)
    assert_allclose(branch.growth, np.log(rates - 2), atol=1e-6)
    assert branch.is_stable.tolist() == [True, True, False, False]
    assert branch[2].period == 1.0 and "changes at" in str(branch)
    lines = {line.get_linestyle(): line.get_xdata() for line in branch.plot("x").lines[2::-1]}
    assert_allclose([lines["-"][-1], lines["--"][0], lines[":"][0]], 3, rtol=1e-3)
    with pytest.raises(dynsys.InputError, match="rise or fall"):
        follow(logistic, [2.5, 3, 2.8])


@pytest.mark.parametrize("period", [None, 0.2])
def test_each_value_has_the_conserved_sums_of_its_own_start(period):
    def make(total):
        return schemes.AverageConsensus(schemes.Messages(RING, period=period), total * np.eye(6)[0])

    assert_allclose(follow(make, [6, 12, 30])["x"][:, 3], [1, 2, 5], rtol=1e-7)


def test_a_value_without_a_steady_state_is_warned_of():
    with pytest.warns(RuntimeWarning, match="At 1"):
        branch = follow(lambda push: ode(lambda x: {"d_x": push + x**2}, x=-2.0), [-1, 1])
    assert (
        branch[1] is None
        and np.isnan(branch["x"][1])
        and branch.limits == pytest.approx(0, abs=1e-4)
    )


def test_a_long_search_shows_progress(capsys):
    stability_limit(late_decay, (1, 2), progress=True)
    assert "Seeking the limit" in capsys.readouterr().err


def random_loop(kind, generator):
    """A function of the gain, a bracket, and the time in which the loop's lags have passed."""
    size = generator.integers(1, 4)
    poles, late = generator.uniform(0.5, 3, size), generator.uniform(0.2, 1.0)
    chain = np.diag(poles) @ (np.eye(size, k=-1) - np.eye(size))
    bend = generator.uniform(0, 0.3)

    def lags(x, u):
        return {
            "d_x": chain @ x + poles[0] * np.eye(size)[0] * u,
            "z": x[-1] + bend * np.tanh(x[-1]),
        }

    plant = Equations(lags, states={"x": np.zeros(size)}, inputs={"u": 1})
    if kind == "dither":
        omega, corner = generator.uniform(4, 8), generator.uniform(0.5, 1.5)
        bowl = Equations(lambda u: {"z": (u - 1) ** 2 + bend * (u - 1) ** 3}, inputs={"u": 1})
        dither, settings = (
            schemes.Sinusoids(0.1, [omega], phase=omega * late),
            {"low_pass": corner, "high_pass": corner},
        )
        return lambda gain: dynsys.feedback(
            plants.Delayed(bowl, late),
            schemes.HighOrderDSPA(None, dither, theta0=1.0, gain=100 * gain, **settings),
        )

    def make(gain):
        def continuous(i, z):
            return {"d_i": 1 - z, "u": gain * (i + 0.3 * (1 - z))}

        def sampled(i, z):
            return {"next_i": i + late * (1 - z), "u": gain * (i + 0.3 * (1 - z))}

        if kind == "delay":
            law = Equations(continuous, states={"i": 0.0}, inputs={"z": 1})
            return dynsys.feedback(plants.Delayed(plant, late), law)
        return dynsys.feedback(
            plant, Equations(sampled, states={"i": 0.0}, inputs={"z": 1}, period=late)
        )

    return make


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["delay", "samples", "dither"])
def test_a_run_converges_just_below_the_limit_and_not_just_above(kind, seed):
    make = random_loop(kind, np.random.default_rng(seed))
    limit = stability_limit(make, (0.1, 20))

    def growth_of_a_change(gain):
        """Between two runs from nearly one start, after their first transients."""
        loop = make(gain)
        start = dynsys.simulate(make(0.8 * limit), 300, method="compiled").final_state
        name = "theta" if kind == "dither" else "i"
        options = {"method": "compiled", "rtol": 1e-10, "t_eval": np.linspace(0, 500, 5001)}
        try:
            one, other = (
                dynsys.simulate(loop, 500, x0={**start, name: start[name] + change}, **options)[
                    name
                ]
                for change in (0.0, 1e-4)
            )
        except dynsys.RunError:
            return np.inf
        gap = np.abs(one - other)
        return gap[-500:].max() / gap[:500].max()

    assert growth_of_a_change(0.95 * limit) < 0.5
    assert growth_of_a_change(1.05 * limit) > 2


OMEGA = np.logspace(-2, 1.5, 300)
S = 1j * OMEGA


def pi_loop(gain=1.0):
    def law(i, z):
        return {"d_i": 2 - z, "u": gain * (0.8 * i + 0.3 * (2 - z))}

    def plant(x, u):
        return {"d_x": u - x, "z": x**2 / 2}

    tank = Equations(plant, states={"x": 1.0}, inputs={"u": 1})
    return dynsys.feedback(
        plants.Delayed(tank, 0.4), Equations(law, states={"i": 1.0}, inputs={"z": 1})
    )


@pytest.mark.parametrize("signal", ["u", "z", "u_delayed", "u[0]"])
def test_the_response_around_a_loop_has_the_exact_delay(signal):
    exact = 2 * (0.8 / S + 0.3) * np.exp(-0.4 * S) / (S + 1)
    assert_allclose(pi_loop().loop_transfer(signal, OMEGA).frdata[0, 0], exact, rtol=1e-7)


def test_python_controls_tools_take_it():
    response = pi_loop().loop_transfer("u", OMEGA)
    assert control.margin(response)[0] == pytest.approx(stability_limit(pi_loop, (1, 9)), rel=1e-4)
    assert control.bode_plot(response).axes.size == 2
    with pytest.warns(UserWarning, match="encirclements"):  # an integrator leaves the contour open
        assert control.nyquist_plot(response).axes.size == 1


def test_a_vector_is_cut_whole_or_in_one_entry():
    a, k = np.array([[-1.0, 0.5], [0.2, -2.0]]), np.array([[1.0, 0.3], [0.0, 2.0]])
    plant = Equations(lambda x, u: {"d_x": a @ x + u}, states={"x": [1.0, 1.0]}, inputs={"u": 2})
    loop = dynsys.connect(plant, Equations(lambda x: {"u": -k @ x}, inputs={"x": 2}))
    inverse = np.linalg.inv(S[:, None, None] * np.eye(2) - a)
    whole = (k @ inverse).transpose(1, 2, 0)
    assert_allclose(loop.loop_transfer("u", OMEGA).frdata, whole, atol=1e-8)
    assert_allclose(
        loop.loop_transfer("x", OMEGA).frdata, (inverse @ k).transpose(1, 2, 0), atol=1e-8
    )
    single = whole[1, 1] - whole[1, 0] * whole[0, 1] / (1 + whole[0, 0])
    assert_allclose(loop.loop_transfer("u[1]", OMEGA).frdata[0, 0], single, atol=1e-8)


def test_a_state_is_cut_before_its_own_delay():
    assert_allclose(
        late_decay(0.5).loop_transfer("x", OMEGA).frdata[0, 0], 0.5 * np.exp(-S) / S, rtol=1e-7
    )


@pytest.mark.parametrize(
    ("loop", "signal", "omega", "message"),
    [
        (pi_loop(), "q", OMEGA, "no signal 'q'"),
        (pi_loop(), "u[1]", OMEGA, "has 1 entries"),
        (pi_loop(), "i", OMEGA, "no wire"),
        (pi_loop(), "u", [2, 1], "increasing"),
        (ode(lambda t, x: {"d_x": np.sin(t) - x}, x=0.0), "x", OMEGA, "no transfer function"),
    ],
)
def test_what_cannot_be_cut(loop, signal, omega, message):
    with pytest.raises(dynsys.InputError, match=message):
        loop.loop_transfer(signal, omega)


def test_linearize_about_a_result_or_a_steady_state():
    tank = Equations(lambda x, u: {"d_x": u**2 - x**3}, states={"x": 0.0}, inputs={"u": 1})
    given = {"u": 8**0.5}
    for point in dynsys.simulate(tank, 20, inputs=given), steady_state(tank, inputs=given):
        model = tank.linearize(point)
        assert_allclose([model.A, model.B], [[[-12]], [[2 * 8**0.5]]], rtol=1e-6)


def test_linearize_warns_only_while_the_loop_changes_with_the_time():
    with pytest.warns(dynsys.AssumptionWarning, match="depends on time"):
        ode(lambda t, x: {"d_x": np.cos(t) * x}, x=0.0).linearize()
    stepped = ode(lambda t, x: {"d_x": -np.where(t > 5, 2, 1) * x}, x=1.0)
    with pytest.warns(dynsys.AssumptionWarning, match="depends on time"):
        stepped.linearize()
    assert_allclose(stepped.linearize(dynsys.simulate(stepped, 6)).A, -2)


def brusselator(b):
    def rates(x, y):
        return {"d_x": 1 - (b + 1) * x + x * x * y, "d_y": b * x - x * x * y}

    return Equations(rates, states={"x": 1.2, "y": 1.0})


@pytest.mark.filterwarnings("error")
def test_a_step_that_lands_on_the_limit_raises_no_doubt():
    assert stability_limit(brusselator, (1, 3)) == pytest.approx(2, rel=1e-6)
    branch = follow(brusselator, np.linspace(1, 3, 9))
    assert_allclose(branch.limits, [2], rtol=1e-6)
    assert "x" in branch
    assert "z" not in branch
    assert list(branch.keys()) == ["x", "y"]
