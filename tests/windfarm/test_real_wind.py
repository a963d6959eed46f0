"""The plant in wind that turns: variation, nacelles, turbulence, gaps, and long series."""

import json
import tracemalloc

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose, assert_array_equal

import dynsys
import windfarm
from dynsys import InputError

V80 = windfarm.load_turbine("v80")
ROW = windfarm.Farm([0, 400, 800], [0, 0, 0], 80.0, turbine=V80)
LONE = windfarm.Farm([0], [0], 80.0)
THESIS = windfarm.load("thesis-4x3", turbine="v80")


def yawed(farm=ROW, **options):
    return windfarm.DynamicPlant(farm, **{"control": "yaw", "period": 5.0} | options)


def open_loop(plant, seconds, u=0.0, step=5.0):
    return dynsys.simulate(plant, seconds, t_eval=np.arange(0, seconds + 1, step), inputs={"u": u})


def turn(degrees):
    return (degrees + 180) % 360 - 180


def test_the_variation_has_its_size_and_time_and_depends_on_the_seed_alone():
    def vanes(period, seed):
        plant = yawed(LONE, wind_direction=0, direction_deviation=3, period=period, seed=seed)
        return turn(open_loop(plant, 2e6, step=120.0)["direction"][:, 0])

    read = vanes(5.0, 1)
    # A process with the correlation time 120 s, behind a filter of 30 s.
    assert_allclose([read.mean(), read.std()], [0, 3 * np.sqrt(120 / 150)], atol=0.08)
    later = (120 * np.exp(-1) - 30 * np.exp(-4)) / 90
    assert np.corrcoef(read[1:], read[:-1])[0, 1] == pytest.approx(later, abs=0.03)
    assert np.corrcoef(read, vanes(10.0, 1))[0, 1] > 0.99
    assert abs(np.corrcoef(read, vanes(5.0, 2))[0, 1]) < 0.05


@pytest.mark.parametrize("offset", [0.0, 5.0, 20.0])
def test_the_nacelles_match_a_plain_script(offset):
    directions = 350 + np.random.default_rng(0).normal(0, 6, 30).cumsum()
    wind = windfarm.WindSeries(120.0 * np.arange(30), directions)
    run = open_loop(yawed(LONE, wind=wind, deadband=8, gusts=False), 3595, u=offset)
    vane = goal = heading = directions[0]
    headings = []
    for direction in np.repeat(directions, 24):
        headings.append(heading)
        vane += (1 - np.exp(-5 / 30)) * (direction - vane)
        if abs(vane - offset - goal) > 8:
            goal = vane - offset
        heading += np.clip((1 - np.exp(-1)) * (goal - heading), -1.5, 1.5)
    travel = np.abs(np.diff(headings)).sum()
    assert_allclose(turn(run["heading"][:, 0] - headings), 0, atol=1e-9)
    assert run["travel"][-1, 0] == pytest.approx(travel)
    facing = windfarm.SteadyPlant(LONE, control="yaw").power(0.0)
    misaligned = np.radians(np.repeat(directions, 24) - headings)
    assert_allclose(run["z"][:, 0], facing * np.cos(misaligned) ** 1.88)


@pytest.mark.parametrize("options", [{}, {"deadband": 8, "direction_deviation": 3}])
def test_an_error_in_north_changes_only_what_is_read(options):
    true, off = (open_loop(yawed(direction_bias=b, **options), 3000, u=10.0) for b in (0, 5))
    for key in ("z", "heading", "setting"):
        assert_array_equal(off[key], true[key])
    assert_allclose(turn(off["direction"] - true["direction"]), 5)


def test_a_rotor_that_faces_away_waits_for_its_nacelle():
    wind = windfarm.WindSeries([0, 100], [270, 100])
    z = open_loop(yawed(wind=wind, deadband=8, gusts=False), 1500)["z"]
    assert not z[21].any()
    assert z[-1].min() > 0


@pytest.mark.parametrize("control", ["yaw", "induction"])
def test_yaw_travel_counts_following_the_wind(control):
    wind = windfarm.WindSeries(600.0 * np.arange(12), [330, 30] * 6)
    run = windfarm.simulate(yawed(LONE, wind=wind, control=control), 2)
    assert run.yaw_travel == pytest.approx(dict.fromkeys(run.energy, 660.0))


def footprint(behind, aside, radius, ambient):
    return np.abs(aside) < 0.5 + ambient * behind


def own_deficit(rotor, place):
    return 2 * rotor.induction / (1 + 2 * rotor.ambient * place.behind) ** 2, 0.0


@pytest.mark.parametrize("wake", ["park", "gaussian", "own"])
def test_each_of_many_winds_settles_on_its_steady_plant(wake):
    random, rows = np.random.default_rng(0), 2500
    wind = windfarm.WindSeries(
        3000.0 * np.arange(rows),
        random.uniform(0, 360, rows),
        random.uniform(5, 12, rows),
        turbulence=random.uniform(0.03, 0.2, rows),
    )
    if wake == "own":
        wake = windfarm.Wake("cone", own_deficit, footprint=footprint)
    plant = windfarm.DynamicPlant(THESIS, wind=wind, wake=wake, gusts=False, period=50.0)
    run = dynsys.simulate(plant, 45000, t_eval=wind.time[1:16] - 50, inputs={"u": 0.25})
    for row, z in enumerate(run["z"]):
        steady = windfarm.SteadyPlant(
            THESIS,
            wake=wake,
            wind_direction=wind.direction[row],
            wind_speed=wind.speed[row],
            turbulence=wind.turbulence[row],
        )
        assert_allclose(z, steady.power(0.25))
        assert plant.at(run.t[row]).turbulence == wind.turbulence[row]


def test_memory_does_not_grow_with_the_directions():
    farm, time = windfarm.load("horns-rev-1", turbine="v80"), 600.0 * np.arange(52560)
    wind = windfarm.WindSeries(time, np.random.default_rng(0).uniform(0, 360, time.size))
    yawed(farm)  # loads what it needs
    tracemalloc.start()
    yawed(farm, wind=wind)
    park = windfarm.ChangingParkPlant(windfarm.load("horns-rev-1"), wind)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6
    run = dynsys.simulate(park, 3000, t_eval=time[:5] + 1, inputs={"u": 0.3})
    assert_allclose(run["z"], [park.at(t).power(0.3) for t in run.t])


def test_gusts_have_the_series_turbulence_unless_one_is_given():
    wind = windfarm.WindSeries([0, 1e5], 0, 10, turbulence=[0.04, 0.15])
    for options, expected in ({}, [0.4, 1.5]), ({"turbulence": 0.06}, [0.6, 0.6]):
        speed = open_loop(yawed(wind=wind, **options), 2e5 - 50, step=50.0)["speed"]
        assert_allclose(speed.reshape(2, -1).std(axis=1), expected, rtol=0.04)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("ws,turbulence_intensity", "8,0.14"),
        ("ws,TI (%)", "8,14"),
        ("ws,TI", "8,14"),
        ("ws,ws_std,wd_std", "8,1.12,5"),
        ("speed (km/h),speed sd", "28.8,4.032"),
        ("WS 80m Avg,WS 80m SD,Temp SD", "8,1.12,0.3"),
    ],
)
def test_a_file_gives_its_turbulence(tmp_path, header, cells):
    gap = cells.split(",")[0] + "," * header.count(",")
    (tmp_path / "w.csv").write_text(f"time,wd,{header}\n0,1,{cells}\n60,2,{gap}\n120,3,{cells}\n")
    assert_allclose(windfarm.load_series(tmp_path / "w.csv").turbulence, [0.14] * 3)


def test_datasets_give_their_turbulence(tmp_path):
    import xarray as xr

    values = {"wind_direction": [1, 2], "wind_speed": [8, 9], "turbulence_intensity": [0.1, 0.2]}
    (tmp_path / "w.yaml").write_text(yaml.dump({"wind_resource": {"time": [0, 60], **values}}))
    variables = {key: ("time", each) for key, each in values.items()}
    xr.Dataset(variables, {"time": [0, 60]}).to_netcdf(tmp_path / "w.nc")
    for name in ("w.yaml", "w.nc"):
        assert_allclose(windfarm.load_series(tmp_path / name).turbulence, [0.1, 0.2])


def test_turbulence_that_is_not_understood_is_told(tmp_path):
    path = tmp_path / "w.csv"
    path.write_text("time,wd,ws,TI north,TI south,note\n0,1,8,0.1,0.2,high\n")
    with pytest.warns(UserWarning, match="turbulence is not used.*--column turbulence"):
        assert windfarm.load_series(path).turbulence is None
    assert windfarm.load_series(path, columns={"turbulence": "TI south"}).turbulence == [0.2]
    with pytest.raises(InputError, match="high"):
        windfarm.load_series(path, columns={"turbulence": "note"})


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        ("simulate", "--hours", 2, "--wind-series"),
        ("run", "--duration", 600, "--wind-series"),
        ("rose", "--scheme", "none", "--workers", 1, "--rose"),
    ],
)
def test_commands_use_the_files_turbulence(command, tmp_path, words):
    (tmp_path / "w.csv").write_text("time,wd,ws,ti\n0,274,8,0.14\n300,274,8,0.14\n")
    (tmp_path / "farm.csv").write_text("x,y\n0,0\n400,0\n")

    def gain(*more):
        farm = tmp_path / "farm.csv", "--turbine", "v80", "--control", "yaw", "--json"
        return json.loads(command("windfarm", *words, tmp_path / "w.csv", *farm, *more)[1])["gain"]

    assert gain() == pytest.approx(gain("--turbulence", 0.14))
    assert gain() < 0.8 * gain("--turbulence", 0.06)


def record(tmp_path, time, **options):
    rows = (f"{t},{274 + 2.5 * k},8\n" for k, t in enumerate(time))
    (tmp_path / "w.csv").write_text("time,direction,speed\n" + "".join(rows))
    return windfarm.load_series(tmp_path / "w.csv", **options)


STEPS = 600 * np.arange(24)
GAPS = {"before": STEPS + 30000, "within": STEPS + 30000 * (STEPS > 0), "after": STEPS}


@pytest.mark.parametrize("scheme", ["local", "table"])
@pytest.mark.parametrize("gap", GAPS)
def test_unmeasured_time_makes_no_energy(tmp_path, gap, scheme):
    def run(time, seconds, **options):
        plant = yawed(wind=record(tmp_path, time, **options), gusts=False)
        return windfarm.simulate(plant, seconds / 3600, scheme=scheme)

    whole = run(STEPS, 14400)
    with pytest.warns(UserWarning, match="no rows for 8.333 h"):
        broken = run(GAPS[gap], 44400)
    assert broken.greedy == pytest.approx(whole.greedy, rel=0.01)  # the wakes start anew
    if gap != "after":  # the last row has no gain to overstate
        held = run(GAPS[gap], 44400, hold=np.inf)
        right, found, wrong = (each.achieved / each.greedy for each in (whole, broken, held))
        assert abs(found - right) < 0.1 * (wrong - right)
    assert whole.plant.wind_speed == 8


def test_rows_hold_where_they_are_meant_to(tmp_path):
    def hours_with_wind(wind):
        run = open_loop(yawed(LONE, wind=wind, gusts=False), 44400 - 100, step=100.0)
        return np.count_nonzero(run["z"]) / 36

    assert hours_with_wind(record(tmp_path, GAPS["within"])) == 4
    assert hours_with_wind(windfarm.WindSeries(GAPS["within"], 270, hold=600)) == 4
    for wind in (
        record(tmp_path, GAPS["within"], hold=np.inf),
        record(tmp_path, [0, 600, 30000]),
        record(tmp_path, np.arange(15) ** 3.9),
        windfarm.WindSeries(GAPS["within"], 270),
    ):
        assert hours_with_wind(wind) == pytest.approx(44400 / 3600)
    with pytest.warns(UserWarning, match="give the series a hold="):
        windfarm.simulate(yawed(LONE, wind=wind), 12)
    with pytest.raises(InputError, match="starts at 30000 s"):
        windfarm.simulate(yawed(wind=record(tmp_path, GAPS["before"])), 1)


@pytest.mark.parametrize("speed", [2.0, 20.0, 28.0])
@pytest.mark.parametrize("scheme", ["local", "learned", "table", "sampled", "high-order"])
def test_no_scheme_steers_where_nothing_can_be_gained(scheme, speed):
    run = windfarm.simulate(yawed(wind_speed=speed), 3, scheme=scheme)
    assert (np.abs(run.theta).max(), run.travel.max(), run.achieved) == (0, 0, run.greedy)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["local", "learned", "sampled", "high-order"])
def test_a_scheme_rests_while_a_storm_lasts(scheme):
    plant = yawed(wind=windfarm.WindSeries([0, 7200], 274, [8, 20]))
    early, late = (windfarm.simulate(plant, hours, scheme=scheme) for hours in (2.5, 6))
    assert early.travel.max() > 10
    assert_allclose(late.travel, early.travel)
    assert not late.theta[late.t > 9000].any()


@pytest.mark.parametrize("key", ["cosine_loss_exponent_yaw", "pP"])
def test_a_turbines_own_yaw_exponent_is_used_and_saved(tmp_path, key):
    curves = {"wind_speed": [3, 6, 9, 25], "thrust_coefficient": [0.8] * 4}
    curves["power"] = [2.0 * min(speed, 11) ** 3 for speed in curves["wind_speed"]]
    turbine = {"rotor_diameter": 100, "power_thrust_table": curves | {key: 3.0}}
    (tmp_path / "t.yaml").write_text(yaml.dump(turbine))
    farm = windfarm.Farm([0], [0], 100.0, turbine=windfarm.load_turbine(tmp_path / "t.yaml"))
    # With the exponent 3, the rotor meets just the wind's normal component.
    plant = yawed(farm, wind_speed=6 / np.cos(np.radians(25)))
    assert plant.steady(25.0) == pytest.approx(2e3 * 6**3)
    windfarm.simulate(plant, 0.1).save(tmp_path / "run.nc")
    assert dynsys.load(tmp_path / "run.nc").plant.power(25.0) == pytest.approx(2e3 * 6**3)


def test_a_users_own_direction_keeps_its_name():
    steer = dynsys.Equations(lambda direction: {"u": direction - 260}, inputs={"direction": 3})
    loop = dynsys.connect(yawed(), dynsys.Signal("direction", [275.0] * 3), steer)
    run = dynsys.simulate(loop, 100)
    assert_allclose([run["u"][-1], run["wind farm.direction"][-1]], [[15] * 3, [270] * 3])


def test_a_run_with_vanes_goes_on_from_its_file(tmp_path):
    plant = yawed(direction_deviation=3, deadband=4)
    open_loop(plant, 1000, u=10.0).save(tmp_path / "run.nc")
    earlier = dynsys.load(tmp_path / "run.nc")
    rest = dynsys.simulate(plant, (1000, 2000), x0=earlier, inputs={"u": 10.0})
    assert_allclose(rest["energy"][-1], open_loop(plant, 2000, u=10.0)["energy"][-1])


@pytest.mark.parametrize(
    "options", [{"deadband": -1}, {"direction_deviation": 90}, {"direction_bias": np.nan}]
)
def test_bad_arguments(options):
    with pytest.raises(InputError, match=next(iter(options))):
        yawed(**options)


@pytest.mark.slow
def test_rose_says_that_its_dspa_has_settled(command):
    words = "windfarm", "rose", "thesis-4x3", "--rose", "lillgrund", "--resolution", 30, "--json"
    assert "settled in steady wind" in json.loads(command(*words, "--workers", 1)[1])["note"]
