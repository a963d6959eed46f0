import numpy as np
import pytest

import windfarm
from dynsys import InputError
from windfarm import WindRose, WindSeries


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "wind.txt").write_text(text, encoding="utf-8")
        return tmp_path / "wind.txt"

    return write


def energy(rose, **options):
    farm = windfarm.Farm([0, 400, 0], [0, 0, 500], 80.0)
    study = windfarm.annual_energy(farm, rose, scheme=None, resolution=5, workers=1, **options)
    return study.greedy, study.optimal


CLEAN = WindRose([0, 90, 180, 270], [0.1, 0.2, 0.3, 0.4], speed=[6, 7, 8, 9])
HEAD = "direction,frequency,speed\n"


@pytest.mark.slow
@pytest.mark.parametrize(
    "text",
    [
        HEAD + "270,0.4,9\n0,0.1,6\n180,0.3,8\n90,0.2,7\n",
        HEAD + "0,10,6\n90,20,7\n180,30,8\n270,40,9\n360,10,6\n",
        HEAD + "0,5,6\n90,20,7\n180,30,8\n270,40,9\n360,5,6\n",
        HEAD + "0,3,6\n90,20,7\n180,30,8\n270,40,9\n360,7,6\n",
        HEAD + "0,2,6\n90,4,7\n180,6,8\n270,8,9\n360,2,6\n",
        HEAD + "360,10%,6\n90,20%,7\n180,30%,8\n-90,40%,9\nTotal,100%,\n",
        "Sector;Freq [%];Wind speed (km/h)\nN;10;21,6\nE;20;25,2\nS;30;28,8\nW;40;32,4\n",
        """wind_resource:
  wind_direction: [0, 90, 180, 270]
  wind_speed: [6, 7, 8, 9]
  sector_probability: {data: [0.1, 0.2, 0.3, 0.4], dims: [wind_direction]}
  probability:
    data: [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    dims: [wind_direction, wind_speed]
""",
        """definitions:
  wind_inflow:
    properties:
      direction: {bins: [0, 90, 180, 270], frequency: [0.1, 0.2, 0.3, 0.4]}
      speed:
        bins: [6, 7, 8, 9]
        frequency: [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
""",
    ],
    ids=[
        "unsorted",
        "closed",
        "halved",
        "split",
        "counts",
        "percent",
        "compass",
        "windio",
        "iea37",
    ],
)
@pytest.mark.filterwarnings("ignore:.*each sector's only speed")
def test_an_untidy_rose_gives_the_energy_of_the_clean_one(file, text):
    assert energy(windfarm.load_rose(file(text))) == pytest.approx(energy(CLEAN), rel=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        "wd,f,Weibull A [m/s],Weibull k\n0,1,9,2\n180,3,10,2.5\n",
        """site:
  energy_resource:
    wind_resource:
      wind_direction: [0, 180]
      sector_probability: {data: [0.25, 0.75], dims: [wind_direction]}
      weibull_a: {data: [9, 10], dims: [wind_direction]}
      weibull_k: {data: [2, 2.5], dims: [wind_direction]}
""",
    ],
)
def test_weibull_roses(file, text):
    rose = windfarm.load_rose(file(text))
    found = [rose.frequency, rose.weibull_scale, rose.weibull_shape]
    np.testing.assert_array_equal(found, [[0.25, 0.75], [9, 10], [2, 2.5]])
    assert windfarm.load_rose(file(text), speed=7).speed.tolist() == [7, 7]


def test_sectors_left_out_have_no_wind():
    full = WindRose(range(0, 360, 30), [0] * 8 + [1, 2, 0, 0], speed=8)
    assert energy(WindRose([240, 270], [1, 2], speed=8)) == pytest.approx(energy(full))


def test_uneven_sectors_meet_half_way():
    rose = WindRose([0, 50, 200], [1, 1, 1], speed=8)
    bars = rose.plot().patches
    np.testing.assert_allclose(np.degrees([bar.get_x() for bar in bars]), [-80, 25, 125])
    np.testing.assert_allclose(np.degrees([bar.get_width() for bar in bars]), [105, 100, 155])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("direction,frequency\n0,1\n180,1\n", "no wind speeds.*--wind-speed"),
        (HEAD + "0,-1,8\n180,1,8\n", "row 2, column 2.*negative"),
        (HEAD + "0,0,8\n180,0,8\n", "add up to zero"),
        ("sector,frequency,speed\n1,1,8\n2,1,8\n3,1,8\n", "counts the sectors"),
        (HEAD + "N,1,8\nup,1,8\n", "row 3, column 1.*compass"),
        ("direction,frequency,A\n0,1,8\n180,1,8\n", "no column named 'weibull k'"),
        ("direction,frequency,A,k\n0,1,8,0\n180,1,8,2\n", "k = 0"),
        ("name: notes\nsite: {name: here}\n", "no wind rose"),
    ],
)
def test_bad_roses_are_explained(file, text, message):
    with pytest.raises(InputError, match=message):
        windfarm.load_rose(file(text))


@pytest.mark.parametrize(
    "text",
    [
        "time,direction,speed\n0,270,8\n600,-10,9.5\n",
        "Time [min];WD [°];WS [m/s]\n0;270;8\n10;350;9,5\n",
        "timestamp,wind_speed,wind_direction\n2024-01-31 23:55,8,270\n2024-02-01 00:05,9.5,350\n",
        "time,direction,speed\n1700000000,270,8\n1700000600,350,9.5\n",
        "Date,Time,Direction,Speed\n2024-01-31,23:55,270,8\n2024-02-01,00:05,350,9.5\n",
    ],
)
def test_time_series(file, text):
    wind = windfarm.load_series(file(text))
    np.testing.assert_array_equal(
        [wind.time, wind.direction, wind.speed], [[0, 600], [270, 350], [8, 9.5]]
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,direction\n0,270\n9,260\n9,250\n", "row 4, column 1.*not later"),
        ("time,direction\n0,270\n9,-800\n", "row 3, column 2.*gap"),
        ("time,direction,speed\n0,270,8\n9,270,800\n", "row 3, column 3.*gap"),
        ("time,direction\n45321.99,270\n45322,260\n", "spreadsheet's dates"),
        ("time,speed\n0,8\n9,9\n", "no column named 'wind direction'"),
    ],
)
def test_bad_series_are_explained(file, text, message):
    with pytest.raises(InputError, match=message):
        windfarm.load_series(file(text))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: WindSeries([0, 0], [1, 2]), "must increase"),
        (lambda: WindSeries([0, 1], [1, 2, 3]), "direction has shape"),
        (lambda: WindSeries([], []), "empty"),
        (lambda: WindRose([0, 90], [1, 1]), "either speed"),
        (lambda: WindRose([0, 90], [1, 1], speed=8, sector_width=100), "overlap"),
    ],
)
def test_bad_arguments_are_explained(call, message):
    with pytest.raises(InputError, match=message):
        call()
