"""The look-up table, the learned scheme on a farm, and the report of a long run."""

import json
import signal
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dynsys
import windfarm
from benchmarks.measured_year import measured_wind
from dynsys import InputError
from windfarm.control.contract import ClosedLoop
from windfarm.studies import comparison

V80 = windfarm.load_turbine("v80")
PAIR = windfarm.Farm([0, 400], [0, 0], 80.0, turbine=V80)
GRID = windfarm.Farm(*np.reshape(np.mgrid[:1400:350, :1050:350], (2, -1)), 80.0, turbine=V80)
REAL = {"direction_deviation": 3.0, "deadband": 8.0, "period": 60.0}
FORMAT_4 = Path(__file__).parents[1] / "dynsys" / "results" / "format-4"


def yawed(farm=PAIR, **options):
    return windfarm.DynamicPlant(farm, **{"control": "yaw", "period": 30.0} | options)


@pytest.fixture(scope="module")
def robust():
    return windfarm.optimal_table(windfarm.SteadyPlant(PAIR, control="yaw"), uncertainty=3.0)


@pytest.mark.parametrize(
    ("direction", "speed"), [(270, 8), (274, 8), (262, 6), (92, 11), (274, 13)]
)
def test_the_table_is_the_best_for_its_uncertainty(robust, direction, speed):
    errors = np.linspace(-12, 12, 49)
    weights = np.exp(-0.5 * (errors / 3) ** 2)
    plants = [yawed().at(0).in_wind(direction + error, speed) for error in errors]

    def mean_power(yaws):
        totals = [p.power(yaws + e).sum(-1) for p, e in zip(plants, errors, strict=True)]
        return np.average(totals, axis=0, weights=weights)

    upwind = np.eye(2)[0 if direction > 180 else 1]
    best = mean_power(np.arange(-25.0, 26)[:, None] * upwind).max()
    found = mean_power(robust.set_points[direction // 2, speed])
    assert found == pytest.approx(best, rel=1e-3)
    assert np.abs(robust.set_points[:, [0, 2, 20, 25]]).max() == 0


@pytest.mark.slow
def test_the_table_gains_what_floriss_optimizer_does():
    from benchmarks.measured_year import steady_gains

    ours, theirs = steady_gains(np.arange(256.0, 286, 3))
    assert ours == pytest.approx(theirs, rel=0.1)


def test_a_table_is_looked_up_linearly_in_the_direction_that_is_read():
    values = np.random.default_rng(0).uniform(-20, 20, (36, 2, 2))
    table = windfarm.SetPointTable(np.arange(5, 360, 10), values, speed=[6, 10], names=["T2", "T1"])
    wind = windfarm.WindSeries([0, 600, 1200], [353, 100, 100], [7, 10, 11])
    run = windfarm.simulate(yawed(wind=wind, direction_bias=5), 0.5, scheme="table", table=table)
    first = np.array([0.7, 0.3]) @ (np.array([0.75, 0.25]) @ values[[-1, 0]])
    assert_allclose(run.theta[[1, 21, 41], ::-1], [first, values[10, 1], [0, 0]])
    assert run.table == run.achieved


def test_a_table_is_greedy_where_it_says_nothing_or_nothing_can_be_gained():
    table = windfarm.SetPointTable([268, 270, 272], np.full((3, 2), 9.0))
    wind = windfarm.WindSeries([0, 600, 1200], [271, 280, 271], [8, 8, 20])
    run = windfarm.simulate(yawed(wind=wind), 0.5, scheme="table", table=table)
    assert_allclose(run.theta[[1, 21, 41], 0], [9, 0, 0])


@pytest.mark.parametrize("names", [None, ["=A (m)", "speed"], ["1", "2"]])
def test_a_saved_table_reads_back(robust, tmp_path, names):
    for speed, values in ((robust.speed, robust.set_points), (None, robust.set_points[:, 8])):
        table = windfarm.SetPointTable(robust.direction, values, speed=speed, names=names)
        table.to_csv(tmp_path / "t.csv")
        assert windfarm.load_table(tmp_path / "t.csv").to_pandas().equals(table.to_pandas())
    assert len(table.plot().lines) == 2


def test_columns_and_rows_may_come_in_any_order(tmp_path):
    (tmp_path / "t.csv").write_text("T2;Wind speed (km/h);WD;T1\n1;36;-90;2\n3;18;-90;4\n")
    table = windfarm.load_table(tmp_path / "t.csv")
    assert_allclose(table.to_pandas().reset_index(), [[270, 5, 3, 4], [270, 10, 1, 2]])
    assert table.names == ("T2", "T1")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("T1,T2\n1,2\n", "'direction' and"),
        ("direction\n1\n2\n", "column for each turbine"),
        ("direction,T1,T2\n0,1,\n", "empty"),
        ("direction,T1,T2\n0,1,2\n360,1,3\n", "twice"),
        ("direction,speed,T1,T2\n0,6,1,2\n0,8,1,2\n10,8,1,2\n", "10° at 6 m/s has no row"),
        ("direction,speed,T1,T2\n0,6,1,2\n0,6,1,3\n", "several rows"),
        ("direction,T1,T9\n0,1,2\n", "no turbine 'T9'"),
        ("direction,T1\n0,1\n", "1 turbines, and the farm 2"),
        ("direction,T1,T2\n0,90,2\n", "between -60 and 60"),
    ],
)
def test_bad_tables(tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        windfarm.simulate(
            yawed(), 0.1, scheme="table", table=windfarm.load_table(tmp_path / "t.csv")
        )


@pytest.mark.slow
def test_the_table_that_rose_writes_runs(command, tmp_path):
    farm = "thesis-4x3", "--turbine", "v80", "--control", "yaw"
    rose = "--rose", "lillgrund", "--scheme", "none", "--workers", 1, "--out", tmp_path
    command("windfarm", "rose", *farm, *rose)
    own = "--scheme", "table", "--table", tmp_path / "set-points.csv", "--wind-direction", 274
    report = json.loads(command("windfarm", "simulate", *farm, *own, "--hours", 2, "--json")[1])
    written = np.loadtxt(tmp_path / "set-points.csv", delimiter=",", skiprows=1).T
    assert_allclose(
        report["set_points"], [np.interp(274, written[0], each) for each in written[1:]]
    )
    assert report["achieved_mwh"] == report["table_mwh"] > 1.05 * report["greedy_mwh"]


def test_over_a_long_series_the_optimum_is_a_table_and_nearly_that_of_each_row():
    directions = np.random.default_rng(0).uniform(255, 285, 2100)
    plant = yawed(wind=windfarm.WindSeries(600.0 * np.arange(2100), directions), gusts=False)
    long = windfarm.simulate(plant, 350, scheme="greedy")
    assert long.parameters["optimum_is_table"]
    exact = [plant.at(t).optimal().total for t in long.t[:100]]
    greedy, optimal = (long.steady_power[key][:100].sum() for key in ("greedy", "optimal"))
    assert optimal - greedy == pytest.approx(sum(exact) - greedy, rel=0.05)


@pytest.fixture(scope="module")
def year():
    plant = yawed(GRID, wind=measured_wind(), direction_bias=5.0, **REAL)
    return plant, windfarm.simulate(plant, 8760, scheme="learned")


@pytest.mark.slow
def test_a_measured_year_with_north_off(year):
    _, run = year
    assert run.captured_energy > 0.6
    assert run.achieved - run.greedy > 1.5 * (run.table - run.greedy)
    assert run.parameters["north_error"] == pytest.approx(5, abs=0.7)
    assert run.yaw_travel["greedy"] < run.yaw_travel["achieved"] < run.yaw_travel["table"]
    assert run.yaw_travel["greedy_same_travel"] == pytest.approx(run.yaw_travel["achieved"], 0.01)
    assert run.greedy < run.energy["greedy_same_travel"][-1] < run.achieved
    months = run.monthly_gain()["achieved"]
    made = np.diff(run.energy["greedy"][::120])
    assert np.average(months, weights=made) == pytest.approx(run.achieved / run.greedy - 1)


@pytest.mark.slow
def test_what_was_learnt_is_saved_and_used_again(year, tmp_path):
    plant, first = year
    first.save(tmp_path / "run.nc")
    loaded = dynsys.load(tmp_path / "run.nc")
    assert loaded.to_xarray().identical(first.to_xarray())
    loaded.learned.save(tmp_path / "learned.nc")
    table = windfarm.load_table(tmp_path / "learned.nc")
    with pytest.warns(UserWarning, match="The run ends"):
        again = windfarm.simulate(plant, 730, scheme="learned", table=table, amplitude=0.0)
    assert_array_equal(again.learned.values, first.learned.values)
    assert again.achieved / again.greedy - 1 > first.monthly_gain()["achieved"][1]
    with pytest.raises(InputError, match="only under --scheme learned"):
        windfarm.simulate(plant, 1, table=table)
    with pytest.raises(InputError, match="--control induction"):
        windfarm.simulate(windfarm.DynamicPlant(GRID), 1, scheme="learned", table=table)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The run ends")
def test_it_corrects_a_table_whose_north_is_off(year):
    plant, first = year
    run = windfarm.simulate(plant, 2000, scheme="learned", table=first.set_point_table)
    assert run.captured_energy > 0.85
    assert run.table - run.greedy < 0.6 * (run.optimal - run.greedy)
    both = [run.learned, run.set_point_table]
    later = windfarm.simulate(plant, 1, scheme="learned", table=both, amplitude=0.0)
    assert_array_equal(later.learned.values, run.learned.values)
    with pytest.raises(InputError, match="corrects another table"):
        windfarm.simulate(plant, 1, scheme="learned", table=run.learned)
    with pytest.raises(InputError, match="without another"):
        windfarm.simulate(plant, 1, scheme="learned", table=[first.learned, run.set_point_table])


@pytest.mark.slow
@pytest.mark.parametrize("speed", [0.0, 2.0, 22.0])
def test_a_long_calm_or_storm_does_not_move_north(speed):
    time = 600.0 * np.arange(3000)
    direction = 270 + np.random.default_rng(0).normal(0, 5, time.size).cumsum()
    speeds = np.full(time.size, 8.0)
    direction[600:2000], speeds[600:2000] = 274, speed
    plant = yawed(GRID, wind=windfarm.WindSeries(time, direction, speeds), **REAL)
    run = windfarm.simulate(plant, 500, scheme="learned")
    assert run.parameters["north_error"] == pytest.approx(0, abs=0.7)


@pytest.mark.slow
@pytest.mark.parametrize("wake", ["park", "gaussian"])
def test_induction_is_learnt_where_it_gains_and_left_where_it_does_not(wake):
    plant = windfarm.DynamicPlant(GRID, wind=measured_wind(), wake=wake, period=60.0)
    run = windfarm.simulate(plant, 8760, scheme="learned")
    if wake == "park":
        assert run.captured_energy > 0.5
    else:
        assert run.achieved / run.greedy > 0.998


def test_running_in_pieces_changes_nothing(monkeypatch):
    plant = yawed(wind_direction=274, **REAL)
    whole = windfarm.simulate(plant, 30, scheme="learned")
    monkeypatch.setattr(comparison, "_PIECE", 500)
    pieces = windfarm.simulate(plant, 30, scheme="learned")
    assert_allclose(pieces.to_pandas(), whole.to_pandas(), atol=1e-9)


@pytest.mark.parametrize("call", [5, 6, 7])
def test_ctrl_c_keeps_what_every_controller_has_run(monkeypatch, call):
    plant, advance, calls = yawed(wind_direction=274, **REAL), ClosedLoop.advance, []
    monkeypatch.setattr(comparison, "_PIECE", 500)
    whole = windfarm.simulate(plant, 24, scheme="learned")

    def interrupted(loop, *arguments):
        calls.append(loop)
        if len(calls) == call:
            signal.raise_signal(signal.SIGINT)
        return advance(loop, *arguments)

    monkeypatch.setattr(ClosedLoop, "advance", interrupted)
    with pytest.warns(RuntimeWarning, match="Interrupted at .* h of 24 h"):
        cut = windfarm.simulate(plant, 24, scheme="learned")
    assert (cut.status, 0 < cut.t[-1] < whole.t[-1]) == ("interrupted", True)
    for key in ("greedy", "table", "achieved"):
        assert_allclose(cut.energy[key], whole.energy[key][: cut.t.size])


@pytest.mark.slow
def test_the_report_under_a_series(command, tmp_path):
    wind = measured_wind()
    rows = np.column_stack([wind.time, wind.direction, wind.speed])[:9000]
    np.savetxt(tmp_path / "w.csv", rows, "%.3f", ",", header="time,wd,ws", comments="")
    (tmp_path / "farm.csv").write_text("x,y\n0,0\n400,0\n")
    words = ["windfarm", "simulate", tmp_path / "farm.csv", "--turbine", "v80", "--control", "yaw"]
    words += ["--wind-series", tmp_path / "w.csv", "--deadband", 8, "--direction-deviation", 3]
    words += ["--period", 30]
    out = command(*words, "--hours", 1500, "--scheme", "learned", "--out", tmp_path)[1]
    assert all(each in out for each in ("yaw °/day", "by month", "If greedy control turns"))
    assert "try --scheme learned" not in out
    assert "try --scheme learned" in command(*words, "--hours", 3)[1]
    more = "--scheme", "table", "--table", tmp_path / "table.csv", "--hours", 1500, "--json"
    report, run = json.loads(command(*words, *more)[1]), dynsys.load(tmp_path / "simulate.nc")
    assert report["table_mwh"] == pytest.approx(run.table / 1e6)
    assert report["table_yaw_travel_degrees"] == pytest.approx(run.yaw_travel["table"])
    assert report["greedy_yaw_travel_degrees"] < report["yaw_travel_degrees"]
    assert_allclose(report["monthly_gain"]["table"], run.monthly_gain()["table"])
    assert (tmp_path / "learned.png").exists()


def test_the_files_of_format_4_open():
    run, table = (dynsys.load(FORMAT_4 / name) for name in ("farm-simulation.nc", "learned.nc"))
    assert run.plant.farm.turbine.yaw_exponent == 2.5
    assert set(run.energy) == {"greedy", "optimal", "table", "achieved", "greedy_same_travel"}
    assert run.set_point_table.names == ("T1", "T2")
    assert_array_equal(run.learned.values, table.values)
    assert table.trials.max() > 0
    assert len(run.figure().axes) >= 3
