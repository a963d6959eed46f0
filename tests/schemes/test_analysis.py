import numpy as np
import pytest
from numpy.testing import assert_allclose

import dynsys
import plants
import schemes


@pytest.mark.slow
@pytest.mark.parametrize("case", ["farm", "game", "lag", "square waves"])
def test_the_prediction_is_where_a_simulation_settles(case, thesis, game, ring):
    plant = plants.Lag(game, [0.5, 1, 1.5, 1, 0.5]) if case == "lag" else game
    if case == "farm":
        plant, scheme, duration = thesis.plant, thesis.scheme(0.5, 6, amplitude=0.005), 2e5
    else:
        dither = schemes.Sinusoids(0.01, schemes.frequencies(5))
        dither = schemes.SquareWaves(0.01, 5, hold=2.0) if case == "square waves" else dither
        scheme = schemes.HighOrderDSPA(
            ring, dither, theta0=0.3, gain=20, consensus_gain=0.4, low_pass=0.02, high_pass=0.02
        )
        duration = 4e4
    predicted = schemes.predict_equilibrium(plant, scheme)
    result = dynsys.simulate(dynsys.feedback(plant, scheme), duration, method="compiled")
    assert np.abs(scheme.set_point(result) - predicted).max() < 5e-3
    for beta in (0.0, np.inf):
        assert (
            np.abs(
                schemes.predict_equilibrium(plant, scheme.replace(consensus_gain=beta)) - predicted
            ).max()
            > 0.02
        )


@pytest.mark.slow
def test_the_least_consensus_gain_inverts_the_prediction(thesis):
    assert schemes.required_consensus_gain(
        thesis.plant, thesis.scheme(1, 6), 0.682
    ) == pytest.approx(0.5, rel=0.01)


def test_nash_and_social_optimum(game, thesis):
    assert_allclose(schemes.nash_equilibrium(game, theta0=0.0), game.nash_equilibrium, atol=1e-6)
    assert_allclose(
        schemes.social_optimum(plants.Lag(game, 2), theta0=0.0), game.social_optimum, atol=1e-6
    )
    options = {"theta0": 0.3, "bounds": (0.2, 0.5), "maximize": True}
    assert_allclose(schemes.nash_equilibrium(thesis.plant, **options), 1 / 3, atol=1e-5)
    best = thesis.plant.optimal(bounds=(0.2, 0.5)).induction
    assert_allclose(schemes.social_optimum(thesis.plant, **options), best, atol=1e-5)
    with pytest.raises(dynsys.RunError, match="maximize"):
        schemes.social_optimum(game, theta0=0.0, maximize=True)


@pytest.mark.slow
def test_the_averaged_loop_follows_the_real_one(game, ring):
    scheme = schemes.tune(game, ring, theta0=0.0)
    scheme = scheme.replace(gain=scheme.gain / 10)
    real = dynsys.simulate(dynsys.feedback(game, scheme), 2e4, method="compiled")
    averaged = dynsys.simulate(schemes.AveragedLoop(game, scheme), 2e4)
    assert np.abs(real["theta"] - averaged["theta"]).max() < 0.01 < np.ptp(real["theta"]) / 30


def test_the_rates_of_the_averaged_loop():
    plant = plants.StaticMap(lambda u: 3 * (u - 1) ** 2, inputs=1)
    scheme = schemes.HighOrderDSPA(
        None, schemes.Sinusoids(0.1, [2.0]), theta0=0, gain=0.5, low_pass=0.2, high_pass=1.0
    )
    loop, slope = schemes.AveragedLoop(plant, scheme), 0.5 * 0.1**2 / 2 * 6 * (4 / 5)
    assert_allclose(loop.rates, sorted(np.roots([1, 0.2, 0.2 * slope]), reverse=True), rtol=1e-4)
    assert loop.is_stable
    assert not schemes.AveragedLoop(plant, scheme.replace(maximize=True, theta0=1)).is_stable


@pytest.mark.parametrize("part", ["plant", "consensus", "dither", "filters"])
def test_the_report_names_the_separation_that_is_violated(part, game, ring):
    scheme = schemes.tune(game, ring, theta0=0.0)
    changes = {
        "consensus": {"consensus_gain": 0.5},
        "dither": {"low_pass": 0.5},
        "filters": {"gain": 5 * scheme.gain},
    }
    report = schemes.time_scales(
        plants.Lag(game, 1.0) if part == "plant" else game, scheme.replace(**changes.get(part, {}))
    )
    assert report.violated == (part,)
    assert f"too slow: {part}" in str(report)


def test_the_search_leaves_a_worst_point_and_bears_mixed_units():
    assert_allclose(
        np.abs(schemes.social_optimum(np.cos, theta0=[0, 0], bounds=(-4, 4))), np.pi, atol=1e-4
    )
    found = schemes.social_optimum(
        lambda u: (u / [1e6, 0.1] - 2) ** 2, theta0=[1e6, 0.1], bounds=(0, [5e6, 0.5])
    )
    assert_allclose(found, [2e6, 0.2], rtol=1e-5)


def test_an_unstable_plant_is_refused():
    plant = plants.ODE(lambda t, x, u: 5 * (x - u), lambda t, x: x**2, x0=[0.0], inputs=1)
    with pytest.raises(dynsys.InputError, match="pole at 5"):
        schemes.AveragedLoop(
            plant, schemes.BasicDSPA(None, schemes.Sinusoids(0.1, [1]), theta0=0, gain=1)
        )
