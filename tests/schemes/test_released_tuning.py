"""`tune` gives the settings that it gave in the last release."""

import numpy as np
import pytest

import plants
import schemes

RANGE = {"theta0": 0.0, "bounds": (-1, 5), "maximize": True}


def peak(u):
    return 5 - (u - 2) ** 2


def valley(u):
    return np.array([100 + 250 * (u[0] - u[1] + 2) ** 2 + (u[0] + u[1] - 6) ** 2 / 4])


def cournot(q):
    return q * (19 - q.sum() - np.arange(3))


def check(scheme, **released):
    """The largest entry of each, to the four digits that a scheme prints."""
    found = {
        **scheme.settings,
        "amplitude": scheme.dither.amplitude,
        "frequency": scheme.dither.frequencies,
        "probes": scheme.tuning.probes,
    }
    assert {name: np.max(found[name]) for name in released} == pytest.approx(released, rel=1e-3)


def test_high_order_on_a_map():
    scheme = schemes.tune(peak, None, **RANGE)
    check(scheme, amplitude=0.2523, gain=1.586, low_pass=0.3333, settling_time=69.12, probes=34)


def test_high_order_behind_a_lag():
    scheme = schemes.tune(plants.Filtered(plants.StaticMap(peak, 1), 3.0), None, **RANGE)
    check(scheme, amplitude=0.2751, frequency=0.4174, gain=0.7682, settling_time=195.7)


def test_high_order_over_late_messages(game, ring):
    scheme = schemes.tune(game, schemes.Messages(ring, delay=0.5), theta0=0.0)
    check(scheme, frequency=0.06, gain=8.2, consensus_gain=0.4342, high_pass=0.002143)


def test_high_order_in_a_game():
    options = {"bounds": (0, 10), "maximize": True, "consensus_gain": 0}
    scheme = schemes.tune(cournot, None, theta0=np.ones(3), **options)
    check(scheme, amplitude=0.08105, gain=0.3237, settling_time=4373)


def test_basic_on_a_network(game, ring):
    scheme = schemes.tune(game, ring, theta0=0.0, scheme="basic")
    check(scheme, amplitude=0.025, gain=0.9781, consensus_gain=7.236, settling_time=1.723e5)


def test_sampled_on_a_network(game, ring):
    scheme = schemes.tune(game, ring, theta0=0.0, scheme="sampled")
    check(scheme, frequency=2, gain=273.3, rounds=10, settling_time=2595, probes=230)


def test_sampled_with_a_clock():
    plant = plants.Actuated(plants.StaticMap(peak, 1), 1.0)
    scheme = schemes.tune(plant, None, **RANGE, scheme="sampled", period=2.0)
    check(scheme, amplitude=0.06307, gain=37.24, largest_move=8.195, settling_time=208)


def test_newton_in_a_valley():
    scheme = schemes.tune(valley, None, theta0=[2.5, 5], bounds=(0, 6), scheme="newton")
    check(scheme, amplitude=0.378, gain=0.03333, hessian=500.5, settling_time=339.3)
