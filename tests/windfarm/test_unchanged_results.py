"""The farm's studies give the numbers that a release gave. Renew one only for a stated reason."""

import numpy as np
import pytest

import windfarm

IDEAL, V80 = windfarm.load("thesis-4x3"), windfarm.load("thesis-4x3", turbine="v80")
WIND = windfarm.WindSeries(
    [0, 3600, 7200, 10800, 14400], [270, 281, 270, 180, 271], [8, 8, 9.5, 7, 8]
)


def optima():
    plants = [
        windfarm.ParkPlant(IDEAL, wind_direction=45, offline=["T6"]),
        windfarm.SteadyPlant(V80, wind_speed=11),
        windfarm.SteadyPlant(V80, wind_direction=274, control="yaw"),
    ]
    return [plant.optimal().total for plant in plants]


def seeking():
    run = windfarm.seek(windfarm.ChangingParkPlant(IDEAL, WIND, trips={"T2": 5000}), lag=5)
    return [run.t[-1], run.achieved, run.optimal, run.statistics["probes"]]


def local_control():
    run = windfarm.simulate(windfarm.DynamicPlant(V80, wind=WIND, period=5.0, seed=1), 6)
    return [run.greedy, run.optimal, run.achieved, run.travel.sum(), *run.set_points[:3]]


def thesis_control():
    run = windfarm.simulate(windfarm.DynamicPlant(IDEAL, period=5.0), 6, scheme="sampled")
    return [run.achieved, *run.set_points[:3]]


def first_command_below_greedy():
    run = windfarm.simulate(windfarm.DynamicPlant(V80, period=5.0), 0.1, scheme="sampled")
    return [run.achieved, *run.travel[:2]]


def year():
    study = windfarm.annual_energy(V80, windfarm.load_rose("lillgrund"), scheme=None, resolution=10)
    return [study.greedy, study.optimal]


def baselines():
    compared = windfarm.compare_methods(windfarm.ParkPlant(IDEAL), 1000, seed=0)
    return [power[-1] for power in compared.power.values()]


RELEASED = {
    optima: [8357603.73, 12857980.6, 6827254.2],
    seeking: [59089.7234, 6384550.68, 6384551.56, 770],
    local_control: [
        33813810.4,
        35605032.5,
        34454035.3,
        95.9641541,
        0.242352888,
        0.217546152,
        0.231974054,
    ],
    thesis_control: [30287515.3, 0.281971067, 0.278276717, 0.306208407],
    first_command_below_greedy: [490861.416, 0, 0],
    year: [7.86269962e10, 7.88851397e10],
    baselines: [6508408.89, 6573725.82, 6618165.98],
}


@pytest.mark.filterwarnings("ignore:θ has not settled")
@pytest.mark.parametrize("study", RELEASED)
def test_result(study):
    # Another processor rounds differently, and an adaptive solver then takes other steps.
    np.testing.assert_allclose(study(), RELEASED[study], rtol=1e-5)
