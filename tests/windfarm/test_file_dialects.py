"""Habits of particular loggers, weather services and planners."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import windfarm
from dynsys import InputError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def file(tmp_path):
    def write(*lines):
        (tmp_path / "file.txt").write_text("\n".join(lines), encoding="utf-8")
        return tmp_path / "file.txt"

    return write


@pytest.mark.parametrize(
    "times", [("000000", "013000"), ("0", "130"), ("0.0", "1.5"), ("100000", "113000")]
)
def test_a_time_of_day_in_digits(file, times):
    rows = (f"2024-01-31,{time},270,8" for time in times)
    assert_allclose(windfarm.load_series(file("date,time,wd,ws", *rows)).time, [0, 5400])


def test_seconds_of_the_day_need_their_unit(file):
    with pytest.raises(InputError, match=r"time \[s\]"):
        windfarm.load_series(file("date,time,wd,ws", "2024-01-31,0,1,8", "2024-01-31,36000,1,8"))


@pytest.mark.parametrize(
    ("times", "seconds"),
    [
        (("24/01/31 23:00", "24/02/01 00:00"), 3600),
        (("2024-03-31 01:00 CET", "2024-03-31 03:00 CEST"), 3600),
        (("2024-03-10 01:00 EST", "2024-03-10 03:00 EDT"), 3600),
    ],
)
def test_short_years_and_named_zones(file, times, seconds):
    wind = windfarm.load_series(file("time,wd,ws", *(f"{time},270,8" for time in times)))
    assert_allclose(wind.time, [0, seconds])


@pytest.mark.parametrize(
    ("header", "factor"),
    [
        ("FF (0.1 m/s)", 0.1),
        ("speed [1/10 m/s]", 0.1),
        ("wind_speed_kmph", 1 / 3.6),
        ("ws_km_hr", 1 / 3.6),
        ("speed (km h-1)", 1 / 3.6),
        ("windspeedmph", 0.44704),
        ("windspeedkmph", 1 / 3.6),
        ("mph wind speed", 0.44704),
        ("speed (miles per hour)", 0.44704),
        ("sknt", 1852 / 3600),
    ],
)
def test_units_of_speed(file, header, factor):
    wind = windfarm.load_series(file(f"time,Dir (10s deg),{header}", "0,27,20", "60,18,30"))
    assert_allclose([wind.direction, wind.speed / factor], [[270, 180], [20, 30]])


def test_a_doubtful_unit_is_never_dropped(file):
    with pytest.raises(InputError, match="cannot convert"):
        windfarm.load_series(file("time,wd,ws (m/s x10)", "0,270,20", "60,180,30"))
    with pytest.warns(UserWarning, match="high for m/s"):
        windfarm.load_series(file("time,wd,ws", *(f"{60 * k},270,30" for k in range(100))))


def test_marks_of_airports_and_weather_services(file):
    path = file("time,drct,ws,T(C)", "0,270,8,1", "60,990,1,1", "120,270,M,1", "180,180,9,1")
    with pytest.warns(UserWarning, match="2 of 4 rows"):
        assert_allclose(windfarm.load_series(path).speed, [8, 9])


def test_a_table_about_the_site_above_and_a_total_below(file):
    site = "latitude,longitude,elevation,timezone", "52.5,13.4,38,GMT", ""
    rows = "2024-01-01T00:00,36,270", "2024-01-01T01:00,18,180", "Mean,27,225"
    wind = windfarm.load_series(file(*site, "time,wind_speed (km/h),wind_direction", *rows))
    assert_allclose([wind.time, wind.speed], [[0, 3600], [10, 5]])


def test_statistics_as_pandas_writes_them(file):
    index = pd.date_range("2024-01-01", periods=4, freq="30min", name="time")
    frame = pd.DataFrame({"speed": [7, 9, 4, 8], "direction": [10, 30, 50, 70]}, index)
    wind = windfarm.load_series(file(frame.resample("h").agg(["std", "mean"]).to_csv()))
    assert_allclose([wind.time, wind.speed, wind.direction], [[0, 3600], [8, 6], [20, 60]])


def test_a_typical_year_keeps_its_order(file):
    dates = pd.date_range("2021-01-01", "2021-12-31")
    years = [2011, 2005, 2019, 2019, 2008, 2013, 2001, 2016, 2007, 2012, 2003, 2010]
    rows = (f"{years[d.month - 1]}-{d:%m-%d},270,{d.month}" for d in dates)
    wind = windfarm.load_series(file("time,wd,ws", *rows))
    assert_allclose([wind.time, wind.speed], [86400 * np.arange(365), dates.month])


def test_a_long_gap_is_told_and_has_no_weight(file):
    times = "01-01 00:00", "01-01 00:10", "01-01 00:20", "03-01 00:00"
    path = file("time,wd,ws", *(f"2024-{t},{90 * k},8" for k, t in enumerate(times)))
    with pytest.warns(UserWarning, match="no rows for 60.0 days"):
        windfarm.load_series(path)
    assert_allclose(windfarm.load_rose(path).frequency, 0.25)


def test_turbines_that_log_at_different_moments(file):
    rows = (f"2024-01-01 00:0{k},{'AB'[k % 2]},270,{k}" for k in range(6))
    path = file("time,turbine_id,wd,ws", *rows)
    with pytest.raises(InputError, match="--where 'turbine_id=A'"):
        windfarm.load_series(path)
    assert_allclose(windfarm.load_series(path, where={"turbine_id": "B"}).speed, [1, 3, 5])


def test_heights_in_a_column(file):
    series = file("time,height,wd,ws", "0,50,1,5", "0,100,1,7", "60,50,1,6", "60,100,1,8")
    assert_allclose(windfarm.load_series(series, height=100).speed, [7, 8])
    rows = (f"{z},{sector},0.5,{z / 10},2" for z in (50, 100) for sector in (0, 180))
    rose = file("height,direction,frequency,A,k", *rows)
    with pytest.raises(InputError, match="at 50, 100 m"):
        windfarm.load_rose(rose)
    for option in ({"height": 100}, {"where": {"height": 100}}):
        assert_allclose(windfarm.load_rose(rose, **option).weibull_scale, [10, 10])


def test_sectors_as_ranges_with_heights_in_the_headers(file):
    header = "sector,frequency,A 50m,k 50m,A 100m,k 100m"
    rose = windfarm.load_rose(file(header, "270-90,0.5,5,2,7,3", "90-270,0.5,6,2,8,3"), height=100)
    assert_allclose([rose.direction, rose.weibull_scale], [[0, 180], [7, 8]])


def test_a_tab_file_with_empty_lines(file):
    lines = "Site", "55 8 70", "2 1 0", "60 40", "2 500 500", "4 500 500"
    plain = windfarm.load_rose(file(*lines))
    assert_allclose(windfarm.load_rose(file("\n \n".join(lines))).frequency, plain.frequency)


@pytest.mark.parametrize(
    "lines",
    [
        ("Longitude (W),Latitude (S)", "70.5,33.25", "70.51,33.26"),
        ("lon,EW,lat,NS", "70.5,W,33.25,S", "70.51,W,33.26,S"),
        ("lon,lat", "70.5W,33.25 S", "70.51W,33.26 S"),
        ("lon;lat", "70°30'00″W;33°15'S", "W 70 30 36;-33:15:36"),
    ],
)
def test_hemispheres(file, lines):
    plain = windfarm.load(file("lon,lat", "-70.5,-33.25", "-70.51,-33.26"), diameter=100)
    farm = windfarm.load(file(*lines), diameter=100)
    assert_allclose([farm.x, farm.y], [plain.x, plain.y], atol=1e-6)


@pytest.mark.parametrize(("header", "rating"), [("MW", 3), ("P_nom", 3000)])
def test_short_headers_of_limits(file, header, rating):
    rows = (f"{x},0,100,{rating},4,25" for x in (0, 700))
    farm = windfarm.load(file(f"x,y,diameter,{header},v_in,v_out", *rows))
    assert_allclose([farm.rated_power, farm.cut_in, farm.cut_out], [[3e6] * 2, [4] * 2, [25] * 2])


@pytest.mark.parametrize(
    ("row", "words"), [("700,0,100,,WTG", "no limit"), ("700,0,100,3,Met mast", "drop its row")]
)
def test_rows_that_may_be_no_turbine(file, row, words):
    with pytest.warns(UserWarning, match=words):
        windfarm.load(file("x,y,diameter,rated power (MW),type", "0,0,100,3,WTG", row))


def test_twelve_sectors_with_the_names_of_sixteen(file):
    names = ["N", "NNE", "ENE", "E", "ESE", "SSE", "S", "SSW", "WSW", "W", "WNW", "NNW"]
    rose = windfarm.load_rose(file("direction,count", *(f"{name},1" for name in names)), speed=8)
    assert_allclose(rose.direction, np.arange(0, 360, 30))
    series = file("time,wd,ws", *(f"{k},{name},8" for k, name in enumerate([*names, "NE"])))
    assert_allclose(windfarm.load_series(series).direction[[1, -1]], [22.5, 45])


@pytest.mark.parametrize(
    ("header", "seconds"),
    [("hour", 3600), ("Minutes", 60), ("Stunden", 3600), ("time_days", 86400), ("time (h)", 3600)],
)
def test_a_time_in_the_unit_of_its_header(file, header, seconds):
    wind = windfarm.load_series(file(f"{header},wd,ws", "0,270,8", "1.5,270,9"))
    assert_allclose(wind.time, [0, 1.5 * seconds])
    with pytest.warns(UserWarning, match="1 "):
        wind = windfarm.load_series(file(f"{header},wd,ws", "0,270,8", ",9,9", "1.5,270,9"))
    assert_allclose(wind.time, [0, 1.5 * seconds])


def test_a_day_and_an_hour_are_no_elapsed_time(file):
    with pytest.raises(InputError, match="--column time="):
        windfarm.load_series(file("day,hour,wd,ws", "1,0,270,8", "2,0,270,9"))
