import control
import networkx as nx
import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

import dynsys
import plants
import schemes
import windfarm


def settled(plant, scheme, duration=None):
    loop = dynsys.feedback(plant, scheme)
    return scheme.set_point(
        dynsys.simulate(loop, duration or scheme.settling_time, method="compiled")
    )


def reference(function, scheme, times):
    """(4.13) and (4.23), written out."""
    L, dither = scheme.consensus_gain * scheme.network.laplacian.toarray(), scheme.dither
    alpha, filtered = scheme.gain * (1 if scheme.maximize else -1), hasattr(scheme, "low_pass")

    def rhs(t, state):
        (theta, zeta, xi, eta), mu = (
            state.reshape(4, -1),
            dither.amplitude * np.sin(dither.frequencies * t),
        )
        y = zeta + function(theta + mu)
        if not filtered:
            return np.concatenate([alpha * y * mu, -L @ y, 0 * xi, 0 * eta])
        return np.concatenate(
            [
                alpha * xi,
                -L @ y,
                scheme.low_pass * ((y - eta) * mu - xi),
                scheme.high_pass * (y - eta),
            ]
        )

    start = np.concatenate([scheme.theta0, -function(scheme.theta0), np.zeros(2 * len(L))])
    atol = np.repeat([1e-11, *[1e-10 * max(np.abs(start).max(), 1)] * 3], len(L))
    return (
        solve_ivp(rhs, times[[0, -1]], start, "LSODA", times, rtol=1e-10, atol=atol).y[: len(L)].T
    )


@pytest.mark.slow
@pytest.mark.parametrize("case", ["thesis", "tuned", "basic"])
def test_theta_follows_a_tight_reference_through_the_transient(case, thesis, game, ring):
    plant, function, times = thesis.plant, thesis.plant.power, np.linspace(0, 4000, 201)
    if case == "thesis":
        scheme = thesis.scheme(5, 6)
    elif case == "tuned":
        scheme = schemes.tune(
            plant,
            thesis.farm.network(),
            theta0=1 / 3,
            bounds=(0, 1),
            amplitude=0.005,
            maximize=True,
        )
        times /= 4
    else:
        dither, plant, function = schemes.Sinusoids(0.1, schemes.frequencies(5)), game, game
        scheme, times = (
            schemes.BasicDSPA(
                ring, dither, theta0=0.0, gain=np.linspace(0.5, 1, 5), consensus_gain=5.0
            ),
            times / 8,
        )
    expected = reference(function, scheme, times)
    assert np.ptp(expected, axis=0).max() > 0.08
    for method in (None, "compiled"):
        result = dynsys.simulate(
            dynsys.feedback(plant, scheme), times[-1], t_eval=times, method=method
        )
        assert np.abs(result["theta"] - expected).max() < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("beta", "predicted", "simulated"),
    [
        (0, 0, -0.004),
        (0.1, 0.151, 0.152),
        (0.5, 0.682, 0.688),
        (1, 0.855, 0.866),
        (5, 0.997, 0.998),
    ],
)
def test_the_gain_captured_at_each_consensus_gain(beta, predicted, simulated, thesis):
    scheme = thesis.scheme(beta, 6 if beta >= 1 else 2)
    assert thesis.captured(schemes.predict_equilibrium(thesis.plant, scheme)) == pytest.approx(
        predicted, abs=1e-3
    )
    assert thesis.captured(settled(thesis.plant, scheme, 1.5e5)) == pytest.approx(
        simulated, abs=5e-3
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "dither",
    [
        schemes.Sinusoids(0.02, schemes.frequencies(5)),
        schemes.SquareWaves(0.02, 5, hold=1.0),
        schemes.RandomSigns(0.02, 5, hold=1.0, seed=0),
    ],
    ids=lambda dither: type(dither).__name__,
)
def test_no_consensus_gives_nash_and_much_the_social_optimum(dither, game, ring):
    assert np.abs(game.nash_equilibrium - game.social_optimum).max() > 0.15
    for beta, expected in (
        (0.0, game.nash_equilibrium),
        (100.0, game.social_optimum),
        (np.inf, game.social_optimum),
    ):
        scheme = schemes.tune(game, ring, theta0=0.0, dither=dither, consensus_gain=beta)
        assert np.abs(settled(game, scheme, 2 * scheme.settling_time) - expected).max() < 0.02


@pytest.mark.parametrize("scheme", ["high-order", "sampled"])
def test_the_plant_never_gets_an_input_beyond_the_bounds(scheme, ring):
    seen, upper = [], np.array([1, 1, 0.5, 1, 3])

    def function(u):
        seen.append(u.copy())
        return (u - 2) ** 2

    plant = plants.StaticMap(function, inputs=5)
    seeker = schemes.tune(plant, ring, theta0=0.0, bounds=(0, upper), scheme=scheme)
    if scheme == "sampled":
        theta = seeker.set_point(seeker.run(plant))
    else:
        theta = settled(plant, seeker, 16 * seeker.dither.period)
    assert (np.array(seen) >= 0).all()
    assert (np.array(seen) <= upper).all()
    assert_allclose(theta, np.minimum(upper - seeker.dither.amplitude, 2), atol=0.03)
    assert_allclose(schemes.predict_equilibrium(plant, seeker), theta, atol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["game", "basic", "wiener-hammerstein", "slow", "noisy"])
def test_tune_captures_the_gain(kind, game, ring):
    plant = {
        "wiener-hammerstein": plants.WienerHammerstein(game, actuator=control.tf(1, [1, 1, 1])),
        "slow": plants.Lag(game, [100, 200, 50, 100, 300]),
        "noisy": plants.Noisy(game, 1e-4, hold=1.0, seed=0),
    }.get(kind, game)
    scheme = schemes.tune(
        plant, ring, theta0=0.0, scheme="basic" if kind == "basic" else "high-order"
    )
    alone, best = game(game.nash_equilibrium).sum(), game(game.social_optimum).sum()
    assert (game(settled(plant, scheme)).sum() - alone) / (best - alone) >= 0.99
    assert kind == "basic" or schemes.time_scales(plant, scheme)


def test_tune_does_not_depend_on_the_unit_and_keeps_overrides(game, ring):
    small, large = (
        schemes.tune(lambda u, k=k: k * game(u), ring, theta0=0.0, low_pass=0.02)
        for k in (1e-6, 1e6)
    )
    assert_allclose(small.gain / large.gain, 1e12, rtol=1e-6)
    assert (small.settling_time, small.low_pass) == (large.settling_time, 0.02)
    assert all(
        name in str(small) for name in ("consensus_gain", "high_pass", "amplitude", "settling_time")
    )


def test_one_agent_with_several_parameters():
    plant = plants.StaticMap(lambda u: -((u - [1, -1]) ** 2).sum(), inputs=2, outputs=1)
    assert_allclose(
        settled(plant, schemes.tune(plant, None, theta0=0.0, maximize=True)), [1, -1], atol=0.03
    )


def test_python_control_filters_equal_the_built_in_ones(game, ring):
    scheme = schemes.tune(game, ring, theta0=0.0, low_pass=0.02, high_pass=0.03)
    modelled = scheme.replace(
        low_pass=control.tf(0.02, [1, 0.02]), high_pass=control.tf([1, 0], [1, 0.03])
    )
    assert_allclose(settled(game, modelled, 500), settled(game, scheme, 500), atol=1e-4)
    assert_allclose(
        *(schemes.AveragedLoop(game, each).rates.real for each in (scheme, modelled)), rtol=1e-3
    )


def test_a_phase_makes_up_for_a_slow_plant():
    plant, omega = (
        plants.Filtered(
            plants.StaticMap(lambda u: (u - 1) ** 2, inputs=1), control.tf(1, [1, 2, 1])
        ),
        3.0,
    )

    def theta(phase):
        dither = schemes.Sinusoids(0.1, [omega], phase=phase)
        return settled(
            plant,
            schemes.HighOrderDSPA(None, dither, theta0=0.5, gain=10, low_pass=0.3, high_pass=0.1),
            300,
        )[0]

    assert theta(0.0) < 0.5
    assert theta(2 * np.arctan(omega)) == pytest.approx(1, abs=0.05)


def test_dithers():
    t = np.array([0.3, 7.0])
    mu = dynsys.simulate(schemes.Sinusoids([1, 2], [3, 4], decay=0.1), 7, t_eval=t)["mu"]
    assert_allclose(
        mu, [1, 2] * np.exp(-0.1 * t[:, None]) * np.sin(np.outer(t, [3, 4])), atol=1e-14
    )
    waves = schemes.SquareWaves(1, 7, hold=1.0)
    signs = dynsys.simulate(waves, waves.period, t_eval=np.arange(waves.period) + 0.5)["mu"]
    assert_array_equal(signs.T @ signs, waves.period * np.eye(7))
    assert not signs.sum(axis=0).any()
    assert waves.orthogonality()
    good = schemes.Sinusoids(1, schemes.frequencies(30))
    assert good.orthogonality()
    assert not good.orthogonality().collisions
    assert not good.orthogonality(good.period / 3)
    assert (0, 1, 2) in schemes.Sinusoids(1, [2, 3, 5]).orthogonality().collisions


@pytest.mark.slow
@pytest.mark.parametrize(("rounds", "expected"), [(2, 0.38), (4, 0.66), (16, 0.98)])
def test_the_sampled_scheme_on_the_thesis_farm(rounds, expected, thesis):
    plant = windfarm.ParkPlant(thesis.farm, wind_direction=180)
    dither, gain = schemes.Sinusoids(0.02, thesis.omega), 50 / plant.greedy().total
    scheme = schemes.SampledDSPA(
        thesis.network, dither, theta0=1 / 3, gain=gain, rounds=rounds, maximize=True
    )
    theta = scheme.run(plant.power, 6000)["theta"][-628:]
    assert thesis.captured(theta, plant) == pytest.approx(expected, abs=0.01)
    assert thesis.captured(schemes.predict_equilibrium(plant, scheme), plant) == pytest.approx(
        expected, abs=0.02
    )


def test_ask_and_tell_follow_the_equation_and_survive_a_save(game, ring, tmp_path):
    omega = schemes.frequencies(5)
    scheme = schemes.SampledDSPA(
        ring, schemes.Sinusoids(0.1, omega), theta0=0.0, gain=2.0, rounds=3
    )
    trial, theta, y = scheme.start(), np.zeros(5), np.zeros(5)
    for k in range(20):
        if k == 10:
            trial.result().save(tmp_path / "trial.nc")
            trial = scheme.start(dynsys.load(tmp_path / "trial.nc"))
            with pytest.raises(dynsys.InputError, match="measurements"):
                trial.tell([np.nan] * 5)
        trial.tell(game(trial.ask()))
        trial.tell(game(trial.ask()))
        mu = 0.1 * np.sin(omega * k)
        new = np.linalg.matrix_power(ring.weights.toarray(), 3) @ (
            y + game(theta + mu) - game(theta)
        )
        theta, y = theta - 2 * (new - y) * mu, new
    assert_allclose(trial.theta, theta, atol=1e-14)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda n: schemes.Sinusoids(1, [1, 2, 1]), "0 and 2"),
        (
            lambda n: schemes.SampledDSPA(
                n, schemes.Sinusoids(1, [1, 2 * np.pi - 1]), theta0=0, gain=1
            ),
            "0 and 1.*aliases",
        ),
        (
            lambda n: schemes.BasicDSPA(n, schemes.Sinusoids(1, [1, 2, 3]), theta0=0, gain=1),
            "2 agents",
        ),
        (
            lambda n: schemes.BasicDSPA(
                n, schemes.Sinusoids(1, [2, 3]), theta0=0, gain=1, bounds=(0, 1)
            ),
            "does not fit",
        ),
        (lambda n: schemes.tune(np.square, n, theta0=2, bounds=(0, 1)), "outside its bounds"),
        (lambda n: schemes.tune(np.square, n, theta0=1, bounds=[(0, 2), (1, 3)]), "pair for each"),
        (lambda n: schemes.tune(np.ones_like, n, theta0=0), "does not respond"),
        (lambda n: schemes.tune(np.square, n, theta0=0, speed=1), "no setting speed"),
        (
            lambda n: schemes.tune(plants.ODE(lambda t, x, u: u, x0=[0, 0], inputs=2), n, theta0=0),
            "stable",
        ),
    ],
)
def test_bad_schemes(call, message):
    with pytest.raises(dynsys.InputError, match=message):
        call(dynsys.Network(nx.path_graph(2)))


CENTRES = np.array([1.0, 2, 3])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "options", "best", "within"),
    [
        (lambda v: v * (1e-9 * np.exp(v / 1.7) - 8), {"theta0": 20, "bounds": (0, 38)}, 33.6, 0.4),
        (lambda u: np.cosh(2 * (u - CENTRES)), {"theta0": 0, "bounds": (-1, 4)}, CENTRES, 0.05),
        (
            lambda u: (u - CENTRES) ** 4 + (u - CENTRES) ** 2,
            {"theta0": 0, "bounds": (-1, 4)},
            CENTRES,
            0.05,
        ),
        (lambda u: (u - 10 * CENTRES) ** 2, {"theta0": 0}, 10 * CENTRES, 0.05),
    ],
)
def test_the_settling_time_allows_for_a_long_or_uneven_way(function, options, best, within):
    plant = plants.StaticMap(numba.njit(function), inputs=3)
    scheme = schemes.tune(plant, dynsys.Network(nx.path_graph(3)), **options)
    assert np.abs(settled(plant, scheme) - best).max() < within


@pytest.mark.parametrize(
    ("function", "message"),
    [(lambda u: -(u**2), "maximize"), (lambda u: -np.exp(-((u / 3e-6) ** 2)), "finer scale")],
)
def test_tune_warns_where_it_cannot_work(function, message, ring):
    with pytest.warns(RuntimeWarning, match=message):
        schemes.tune(function, ring, theta0=1e-6 if "scale" in message else 1.0)


def seeker(law, network, **settings):
    if law is schemes.HighOrderDSPA:
        settings |= {"low_pass": 0.1, "high_pass": 0.1}
    return law(network, schemes.Sinusoids(0.1, [2, 3]), theta0=0.0, gain=1.0, **settings)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("law", [schemes.BasicDSPA, schemes.HighOrderDSPA, schemes.ContinuousDSPA])
def test_a_network_whose_links_are_ignored_is_warned_of(law):
    pair = dynsys.Network(nx.path_graph(2))
    with pytest.warns(UserWarning, match="ignores the network's links") as caught:
        scheme = seeker(law, pair)
    assert caught[0].filename == __file__
    assert scheme.consensus_gain == np.inf
    failing = schemes.Switching.outages(pair, {(0, 1): 5.0})
    with pytest.warns(UserWarning, match="changes of the network's links"):
        seeker(law, failing, consensus_gain=np.inf)

    assert scheme.replace(gain=2.0).consensus_gain == np.inf
    assert seeker(law, pair, consensus_gain=np.inf).consensus_gain == np.inf
    assert seeker(law, failing, consensus_gain=3.0).consensus_gain == 3
    assert seeker(law, None).consensus_gain == np.inf
