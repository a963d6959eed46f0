"""The farm in time, and model-free control of it."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dynsys
import windfarm
from benchmarks import dynamic_farm, numpy_farm

PAIR = windfarm.Farm([0, 560], [0, 0], 80.0)
THESIS = windfarm.load("thesis-4x3")


def stepped(plant, before, after, duration=300):
    u = dynsys.Signal("u", [before, after], times=[0, 10], interpolation="hold")
    return dynsys.simulate(plant, duration, t_eval=np.arange(duration + 1.0), inputs={"u": u})


def simulated(farm, hours=48, **options):
    return windfarm.simulate(windfarm.DynamicPlant(farm, period=5.0, **options), hours)


@pytest.mark.parametrize("speed", [8, 14])
def test_a_step_reaches_the_next_turbine_after_its_travel_time(speed):
    plant = windfarm.DynamicPlant(PAIR, wind_speed=speed, gusts=False, lag=0)
    z = stepped(plant, [0.3, 0.3], [0.2, 0.3])["z"]
    assert (np.abs(z / z[0] - 1) > 1e-9).argmax(axis=0).tolist() == [10, 10 + 560 / speed]
    assert_allclose(z[[0, -1]], plant.steady([[0.3, 0.3], [0.2, 0.3]]))


def test_the_lag_and_the_yaw_rate():
    lagged = stepped(windfarm.DynamicPlant(PAIR, gusts=False), [0.3, 0.3], [0.2, 0.3])
    assert lagged["setting"][15, 0] == pytest.approx(0.2 + 0.1 / np.e)
    plant = windfarm.DynamicPlant(PAIR, control="yaw", gusts=False)
    run = stepped(plant, [0, 0], [20, 0])
    assert np.diff(run["setting"][:, 0]).max() == pytest.approx(0.3)
    assert_allclose(run["travel"][-1], [20, 0])
    assert_allclose(run["z"][-1], plant.steady([20, 0]))


def test_gusts_have_their_size_and_time_and_depend_on_the_seed_alone():
    def speeds(period, seed):
        plant = windfarm.DynamicPlant(PAIR, wind_direction=0, period=period, seed=seed)
        return dynsys.simulate(plant, 3e5, t_eval=np.arange(0, 3e5, 30), inputs={"u": 0.3})["speed"]

    v = speeds(5.0, 1)
    assert_allclose([v.mean(), v.std()], [8, 0.48], atol=0.015)
    assert np.corrcoef(v[1:, 0], v[:-1, 0])[0, 1] == pytest.approx(1 / np.e, abs=0.03)
    assert abs(np.corrcoef(*v.T)[0, 1]) < 0.04
    assert_allclose(speeds(10.0, 1), v)
    assert not np.allclose(speeds(5.0, 2), v)


def test_wind_series_and_trips_settle_on_their_steady_plants():
    wind = windfarm.WindSeries([0, 400], [270, 180], [8, 10])
    plant = windfarm.DynamicPlant(THESIS, wind=wind, trips={"T1": (800, 1200)}, gusts=False)
    run = dynsys.simulate(plant, 1600, t_eval=[390, 790, 1190, 1590], inputs={"u": 0.3})
    assert_allclose(run["z"], [plant.at(t).power(0.3) for t in run.t])
    assert run["z"][2, 0] == 0


def test_a_continued_run_remembers_its_wakes(tmp_path):
    plant, u = windfarm.DynamicPlant(PAIR), {"u": lambda t: [0.3 + 0.1 * np.sin(t / 9), 0.3]}
    dynsys.simulate(plant, 100.5, inputs=u).save(tmp_path / "run.nc")
    rest = dynsys.simulate(plant, (100.5, 150), x0=dynsys.load(tmp_path / "run.nc"), inputs=u)
    assert_allclose(rest["energy"][-1], dynsys.simulate(plant, 150, inputs=u)["energy"][-1])


def test_a_continuous_controller_of_the_users():
    def integrate(z, d_u):
        d_u[:] = 1e-8 * (3e5 - z)

    controller = dynsys.Block("I", states={"u": [0.1, 0.1]}, inputs={"z": 2}, derivative=integrate)
    run = dynsys.simulate(
        dynsys.feedback(windfarm.DynamicPlant(PAIR, gusts=False), controller), 600
    )
    assert_allclose(run["z"][-1], 3e5, rtol=1e-4)


def test_the_closed_loop_matches_a_numpy_script():
    scheme = dynamic_farm.local_scheme(THESIS)
    plant = windfarm.DynamicPlant(THESIS, gusts=False, period=5.0)
    run = dynsys.simulate(dynsys.feedback(plant, scheme), 3 * 3600)
    energy, theta = numpy_farm.closed_loop(THESIS, scheme, 3, 0.0)
    assert run["energy"][-1].sum() / 3600 == pytest.approx(energy, rel=1e-8)
    assert_allclose(run["theta"][-1], theta, atol=1e-6)


def test_influence_is_a_cone_with_travel_times():
    farm = windfarm.Farm([0, 800, 800, 2500], [0, 140, -150, 0], 80.0)
    influence, delays = farm.influence(270, 10, lag=2)
    assert influence.toarray()[:, 0].tolist() == [True, True, False, False]
    assert_allclose(delays.toarray()[:, 0], [2, 82, 0, 0])


@pytest.mark.slow
@pytest.mark.parametrize("direction", [270, 222])
def test_horns_rev_without_gusts(direction):
    run = simulated(windfarm.load("horns-rev-1"), 12, wind_direction=direction, gusts=False)
    assert run.hours_to_90 < 1
    assert run.captured_gain > 0.995
    assert run.greedy == pytest.approx(12 * run.plant.greedy().total)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("turbine", "options", "least"),
    [
        ("ideal", {}, 0.85),
        ("v80", {}, 0.75),
        ("v80", {"control": "yaw", "wind_direction": 274}, 0.8),
    ],
)
def test_horns_rev_in_gusts(turbine, options, least):
    run = simulated(windfarm.load("horns-rev-1", turbine=turbine), **options)
    assert least < run.captured_energy < 1


@pytest.mark.slow
def test_little_is_lost_where_there_is_nothing_to_gain():
    run = simulated(windfarm.load("horns-rev-1", turbine="v80"), wind_direction=284)
    assert 0.985 < run.achieved / run.greedy < 1
    abreast = simulated(PAIR, 2, wind_direction=0)
    assert (abreast.achieved, abreast.captured_energy) == (abreast.greedy, None)


def test_a_scheme_goes_on_where_it_was_when_its_wind_returns():
    wind = windfarm.WindSeries([0, 6 * 3600, 12 * 3600], [270, 180, 270], 8.0)
    run = simulated(THESIS, 13, wind=wind, gusts=False)
    greedy, optimal, achieved = (run.steady_power[k] for k in ("greedy", "optimal", "achieved"))
    share = np.interp([5.9, 11.9, 12.2], run.t / 3600, (achieved - greedy) / (optimal - greedy))
    assert share.min() > 0.97


@pytest.mark.slow
def test_command(command, tmp_path):
    options = "--hours", 6, "--turbine", "v80", "--control", "yaw", "--wind-direction", 274
    status, out, _ = command(
        "windfarm", "simulate", "thesis-4x3", *options, "--json", "--out", tmp_path
    )
    report, run = json.loads(out), dynsys.load(tmp_path / "simulate.nc")
    greedy, optimal, achieved = (report[f"{key}_mwh"] for key in ("greedy", "optimal", "achieved"))
    assert (status, report["model"], run.achieved) == (0, "Gaussian", pytest.approx(1e6 * achieved))
    assert report["captured_energy"] == pytest.approx((achieved - greedy) / (optimal - greedy))
    assert_allclose(run.set_points, report["set_points"])
    assert report["yaw_travel_degrees"] > 100
    assert (tmp_path / "simulate.png").read_bytes()[1:4] == b"PNG"


@pytest.mark.slow
def test_the_thesis_scheme_fails_when_wakes_travel(command):
    options = "--scheme", "high-order", "--no-gusts", "--hours", 2, "--json"
    report = json.loads(command("windfarm", "simulate", "thesis-4x3", *options)[1])
    assert (report["captured_energy"] < 0.5, report["probes"] > 0) == (True, True)


def test_own_turbines_by_default_and_ideal_ones_in_the_other_commands(command):
    assert "SWT-2.3-93" in command("windfarm", "simulate", "lillgrund", "--hours", 0.1)[1]
    assert "ideal rotors" in command("windfarm", "power", "lillgrund")[1]
    assert "V80" in command("windfarm", "power", "--turbine", "own")[1]


@pytest.mark.parametrize("name", ["power", "run"])
@pytest.mark.parametrize(("speed", "megawatts"), [(18, 160), (30, 0)])
def test_commands_keep_to_the_limits(command, name, speed, megawatts):
    report = json.loads(command("windfarm", name, "--wind-speed", speed, "--json")[1])
    assert report["greedy_mw"] == report["optimal_mw"] == pytest.approx(megawatts)


@pytest.mark.slow
def test_run_leads_with_energy_under_changing_wind(command, tmp_path):
    (tmp_path / "wind.csv").write_text("time,direction,speed\n0,270,8\n600,270,30\n900,270,9\n")
    options = "thesis-4x3", "--turbine", "v80", "--wind-series", tmp_path / "wind.csv"
    out = command("windfarm", "run", *options)[1]
    assert out.index("MWh") < out.index(" MW ")
    report = json.loads(command("windfarm", "run", *options, "--json")[1])
    assert report["captured_energy"] < 0.95 < report["captured_gain"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--hours", -1], "--hours must be positive"),
        (["--duration", -1], "--duration must be positive"),
        (["--hours", 1, "--duration", 1], "either"),
        (["--control", "yaw", "--wake", "park"], "knows no yaw"),
        (["--turbine", "v90"], "v80"),
    ],
)
def test_bad_options(command, options, message):
    status, out, error = command("windfarm", "simulate", "thesis-4x3", *options)
    assert (bool(status), out, message in error) == (True, "", True)
