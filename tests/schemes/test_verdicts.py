"""The verdicts on a seeking loop, against reference values and long runs."""

import warnings

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import lambertw

import dynsys
import plants
import schemes


def static(function, inputs=1):
    return dynsys.Equations(lambda u: {"z": function(u)}, inputs={"u": inputs})


BOWL = static(lambda u: (u - 1) ** 2)


def delayed_seeking(gain, delay):
    dither = schemes.Sinusoids(0.1, [5.0], phase=5.0 * delay)
    scheme = schemes.HighOrderDSPA(
        None, dither, theta0=1.01, gain=gain, low_pass=2.0, high_pass=1.0
    )
    return plants.Delayed(BOWL, delay), scheme


@pytest.mark.slow
@pytest.mark.parametrize(
    ("gain", "row", "multiplier"),
    [(6, [0.2585, 0.2036, 0.1783, 0.3312], 0.8200), (24, [0.2563, 0.1867, 0.1594, 0.3217], 0.3585)],
)
def test_the_orbit_of_the_thesiss_farm(thesis, gain, row, multiplier):
    rest = dynsys.steady_state(dynsys.feedback(thesis.plant, thesis.scheme(1.0, gain)))
    assert rest.period == pytest.approx(200 * np.pi) and rest.is_stable
    assert_allclose(rest["theta"][:4], row, atol=1e-4)
    assert abs(rest.multipliers[0]) == pytest.approx(multiplier, abs=1e-4)
    assert rest["zeta"].sum() == pytest.approx(-thesis.plant.greedy().total, rel=1e-7)


@pytest.mark.slow
def test_the_critical_gain_of_the_thesiss_farm(thesis):
    def make(gain):
        return dynsys.feedback(thesis.plant, thesis.scheme(1.0, gain))

    assert 72.5 < dynsys.stability_limit(make, (24, 100)) < 73


@pytest.mark.slow
def test_averaging_does_not_approve_a_gain_that_overflows(thesis):
    averaged = schemes.AveragedLoop(thesis.plant, thesis.scheme(1.0, 100))
    assert (averaged.rates.real < 0).all()
    with pytest.warns(dynsys.AssumptionWarning, match="Averaging does not hold.*overflows"):
        assert not averaged.is_stable


@pytest.mark.slow
def test_the_stability_chart_of_a_delayed_loop_agrees_with_runs():
    def both(gain, delay):
        loop = dynsys.feedback(*delayed_seeking(gain, delay))
        # Whole periods apart, so that the ripple drops out.
        times = 0.4 * np.pi * np.arange(120)
        try:
            theta = dynsys.simulate(loop, times[-1], t_eval=times, method="compiled")["theta"]
            settles = np.ptp(theta[-20:]) < 0.1 * np.ptp(theta[:20])
        except dynsys.RunError:
            settles = False
        return {"is_stable": dynsys.steady_state(loop).is_stable, "settles": bool(settles)}

    chart = dynsys.sweep(both, {"gain": [55, 80, 150], "delay": [0.5, 2.0]}, workers=1)
    assert chart.is_stable.values.tolist() == [[True, True], [True, False], [True, False]]
    assert (chart.is_stable == chart.settles).all()


@pytest.mark.slow
def test_the_averaged_loop_has_the_plants_delay():
    plant, scheme = delayed_seeking(80.0, 2.0)
    averaged = schemes.AveragedLoop(plant, scheme)
    real = dynsys.steady_state(dynsys.feedback(plant, scheme))
    assert averaged.rates[0] == pytest.approx(real.exponents[0], abs=0.02)
    assert not averaged.is_stable
    assert schemes.time_scales(plant, scheme).violated == ("delay",)


@pytest.mark.slow
def test_a_delay_of_many_turns_of_the_dither():
    dither = schemes.Sinusoids(0.1, [5.0], phase=50.0)
    averaged = schemes.AveragedLoop(
        plants.Delayed(BOWL, 10.0), schemes.BasicDSPA(None, dither, theta0=1.01, gain=5.0)
    )
    assert averaged.equilibrium == pytest.approx(1, abs=1e-5)
    # θ' = −α a² θ(t − τ)
    assert averaged.rates[0] == pytest.approx(lambertw(-0.05 * 10) / 10, rel=1e-3)


@pytest.mark.slow
def test_separated_time_scales_do_not_approve_a_loop_that_diverges():
    """Far from the optimum's cost, the basic law's ripple throws θ off."""
    plant = static(lambda u: (u - 1) ** 2 + 0.3 * (u - 1) ** 3)
    scheme = schemes.BasicDSPA(None, schemes.Sinusoids(0.1, [1.0]), theta0=3.0, gain=20.0)
    with pytest.raises(dynsys.RunError):
        dynsys.simulate(dynsys.feedback(plant, scheme), 200, method="compiled")
    report = schemes.time_scales(plant, scheme)
    assert report.violated == ("loop",) and "overflows" in str(report)
    gentle = schemes.time_scales(plant, scheme.replace(gain=0.1))
    assert gentle and gentle.growth_rate == pytest.approx(-1e-3, rel=0.05)


def test_without_a_steady_state_a_part_that_is_too_slow_is_warned_of():
    plant = plants.Noisy(BOWL, 0.01, hold=0.1, seed=0)
    scheme = schemes.BasicDSPA(None, schemes.Sinusoids(0.1, [1.0]), theta0=0.0, gain=100.0)
    with pytest.warns(dynsys.AssumptionWarning, match="Averaging may not hold"):
        assert schemes.AveragedLoop(plant, scheme).is_stable
    assert "not confirmed" in str(schemes.time_scales(plant, scheme.replace(gain=1.0)))


def weak_agent(agents, weight):
    best, weights = np.linspace(1, 3, agents), np.append(np.ones(agents - 1), weight)
    plant = static(lambda u: weights * (u - best) ** 2, agents)
    return plant, dynsys.Network(nx.cycle_graph(agents)), best


def penalized(weight):
    def cost(u):
        return (u[0] - 4) ** 2 + (u[1] - 3) ** 2 + weight * np.maximum(u[0] + u[1] - 4, 0) ** 2

    return static(cost, 2), None, np.array([4, 3]) - 3 * weight / (1 + 2 * weight)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", [weak_agent(4, 0.01), weak_agent(6, 0.02), penalized(100), penalized(30)]
)
def test_the_settling_time_suits_the_slowest_mode(case):
    plant, network, best = case
    scheme = schemes.tune(plant, network, theta0=0.0, bounds=(-1, 5))
    run = dynsys.simulate(dynsys.feedback(plant, scheme), scheme.settling_time, method="compiled")
    assert_allclose(scheme.assess(run).set_point, best, atol=0.06)


@pytest.mark.slow
@pytest.mark.parametrize("steepness", [30, 50, 100, 200, 500])
def test_a_steady_creep_is_not_called_settled(steepness):
    def costs(u):
        return np.array([steepness * (u[0] - u[1] - 0.5) ** 2, 0.2 * (u[0] + u[1] - 2) ** 2])

    scheme = schemes.LocalDSPA(np.ones((2, 2)), theta0=0.0, bounds=(-2, 2))
    run = dynsys.simulate(dynsys.feedback(static(costs, 2), scheme), scheme.settling_time)
    verdict = scheme.assess(run)
    assert np.abs(verdict.set_point - [1.25, 0.75]).max() > 0.08
    assert not verdict.settled


@pytest.mark.slow
@pytest.mark.parametrize("width", [0.002, 0.02])
def test_backlash_is_not_taken_for_instability(width):
    def actuator(x, u):
        return {
            "d_x": 5 * (np.maximum(u - width - x, 0) + np.minimum(u + width - x, 0)),
            "z": (x - 2) ** 2,
        }

    plant = dynsys.Equations(actuator, states={"x": 0.0}, inputs={"u": 1})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        scheme = schemes.tune(plant, None, theta0=0.0, bounds=(-1, 5))
    run = dynsys.simulate(dynsys.feedback(plant, scheme), scheme.settling_time, method="compiled")
    assert scheme.set_point(run) == pytest.approx(2, abs=0.06)


@pytest.mark.slow
def test_a_state_that_ramps_unfelt_is_not_waited_for_but_a_slow_one_is():
    def hold(function, **states):
        plant = dynsys.Equations(function, states={"x": 0.0, **states}, inputs={"u": 1})
        return schemes.tune(plant, None, theta0=0.0, bounds=(-1, 5)).tuning

    def alone(x, u):
        return {"d_x": 20 * (u - x), "z": (x - 2) ** 2}

    def travelling(x, speed, place, u):
        return {**alone(x, u), "d_speed": x, "d_place": speed}

    def warming(x, heat, u):
        return {"d_x": 20 * (u - x), "d_heat": (x - heat) / 100, "z": (x - 2 + 0.1 * heat) ** 2}

    plain, ramping = hold(alone), hold(travelling, speed=30.0, place=0.0)
    assert ramping.hold == pytest.approx(plain.hold, rel=0.2)
    assert ramping.plant_time < 2 * plain.plant_time
    assert hold(warming, heat=0.0).hold > 500


@pytest.mark.parametrize(
    ("gain", "start", "settled"), [(1e-4, 0.0, False), (1e-2, 0.0, False), (0.3, 0.97, True)]
)
def test_a_creep_is_flagged_unless_it_can_be_seen_to_end_nearby(gain, start, settled):
    dither, filters = schemes.Sinusoids(0.1, [5.0]), {"low_pass": 1.0, "high_pass": 1.0}
    scheme = schemes.HighOrderDSPA(None, dither, theta0=start, gain=gain, **filters)
    run = dynsys.simulate(dynsys.feedback(BOWL, scheme), 200, method="compiled")
    assert scheme.assess(run).settled == settled


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The measurements are constant")
def test_a_dither_that_backlash_swallows_is_warned_of():
    def actuator(x, u):
        return {"d_x": 10 * (u - x - np.clip(u - x, -0.1, 0.1)), "z": (x - 3) ** 2}

    plant = dynsys.Equations(actuator, states={"x": 1.0}, inputs={"u": 1})
    with pytest.warns(RuntimeWarning, match="hardly left its start"):
        schemes.tune(plant, None, theta0=1.0, bounds=(0, 6))


@pytest.mark.slow
def test_a_sampled_scheme_repeats_but_for_its_running_sum(game, ring):
    frequencies = 2 * np.pi * np.arange(5, 10) / 31
    scheme = schemes.tune(
        game, ring, theta0=0.0, scheme="sampled", period=1.0, frequencies=frequencies
    )
    loop = dynsys.feedback(game, scheme)
    rest = dynsys.steady_state(loop)
    assert rest.period == pytest.approx(62) and rest.is_stable and "drift" in str(rest)
    periods = round(8 / -rest.exponents[0].real / rest.period)
    run = dynsys.simulate(loop, 3 * periods * 62, t_eval=62 * periods * np.arange(4))
    errors = np.linalg.norm(run["theta"] - rest.orbit["theta"][0], axis=1)
    assert np.log(errors[2] / errors[1]) / run.t[1] == pytest.approx(
        rest.exponents[0].real, rel=0.03
    )
