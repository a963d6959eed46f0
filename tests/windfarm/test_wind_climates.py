"""Roses from climates and from series."""

import json

import numpy as np
import pytest
import xarray as xr
import yaml
from numpy.testing import assert_allclose
from scipy.special import gamma

import windfarm
from dynsys import InputError
from windfarm import WindRose

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
FARM = windfarm.Farm([0, 700], [0, 0], 100.0, rated_power=3e6, cut_in=3, cut_out=25)
SECTORS = [0, 90, 180, 270]


@pytest.fixture
def load(tmp_path):
    def read(text, name="wind.txt", **options):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return windfarm.load_rose(tmp_path / name, **options)

    return read


def energy(rose):
    return windfarm.annual_energy(FARM, rose, scheme=None, resolution=10, workers=1).greedy


def rows(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))])


def resource(**variables):
    given = {key: {"data": v, "dims": ["wind_direction"]} for key, v in variables.items()}
    return {"wind_resource": {"wind_direction": SECTORS, "wind_speed": 8, **given}}


WITH_CALMS = WindRose([*SECTORS, 0], [15, 20, 20, 30, 15], speed=[8, 8, 8, 8, 0])


@pytest.mark.slow
@pytest.mark.parametrize(
    "text",
    [
        rows("wd,probability,ws", SECTORS, [0.15, 0.2, 0.2, 0.3], [8] * 4),
        rows("wd,frequency (%),ws", SECTORS, [15, 20, 20, 30], [8] * 4),
        rows("wd,f,ws", SECTORS, ["15%", "20%", "20%", "30%"], [8] * 4),
        yaml.safe_dump(resource(probability=[0.15, 0.2, 0.2, 0.3])),
        "Mast\n0 0 100\n4 1 0\n15 20 20 30\n7 0 0 0 0\n9 1000 1000 1000 1000\n",
    ],
)
def test_what_the_shares_leave_out_is_calm(text, load):
    with pytest.warns(UserWarning, match="15.0% of the time counts as calm"):
        assert energy(load(text)) == pytest.approx(energy(WITH_CALMS))
    with pytest.warns(UserWarning, match="calm"):
        assert energy(load(text, speed=8)) == pytest.approx(energy(WITH_CALMS))


def test_a_row_of_calms_and_counts(load):
    text = rows(
        "sector,count,speed", ["N", "E", "S", "W", "Calm"], [3, 4, 4, 6, 3], [8, 8, 8, 8, ""]
    )
    assert energy(load(text)) == pytest.approx(energy(WITH_CALMS))


@pytest.mark.parametrize("header", ["mean wind speed", "WS_avg (m/s)", "Average speed at 100 m"])
def test_a_mean_speed_stands_for_a_distribution(header, load):
    def weibull(k):
        return energy(
            WindRose(SECTORS, [1, 2, 3, 4], weibull_scale=6 / gamma(1 + 1 / k), weibull_shape=k)
        )

    columns = SECTORS, [10, 20, 30, 40], [6] * 4
    with pytest.warns(UserWarning, match="k = 2 is assumed"):
        assert energy(load(rows(f"wd,f,{header}", *columns))) == pytest.approx(weibull(2))
    assert energy(load(rows(f"wd,f,{header},k", *columns, [3] * 4))) == pytest.approx(weibull(3))
    constant = load(rows(f"wd,f,{header}", *columns), columns={"speed": 3})
    assert constant.speed.tolist() == [6] * 4


def test_speeds_that_may_be_means_are_pointed_out(load):
    with pytest.warns(UserWarning, match="--column mean_speed="):
        load(rows("wd,f,speed", SECTORS, [1, 2, 3, 4], [6, 7, 8, 9]))


def test_a_tab_file(load):
    rose = load("Mast\n55 8 100\n2 2.0 15\n25 75\n2 200 0\n4 800 1000\n", height=100)
    found = sorted(zip(rose.direction, rose.speed, rose.frequency, strict=True))
    assert_allclose(found, [[15, 2, 0.05], [15, 6, 0.2], [195, 2, 0], [195, 6, 0.75]])


def test_a_series_keeps_the_energy_in_its_wind_whatever_its_gaps(load):
    random = np.random.default_rng(0)
    direction, speed = random.uniform(0, 360, 500), 9 * random.weibull(2, 500)
    time = 600 * np.arange(500) + 1e6 * (np.arange(500) > 250)
    rose = load(rows("time,wd,ws", time, direction, speed))
    assert rose.frequency @ rose.speed**3 == pytest.approx(np.mean(speed**3))
    assert rose.frequency[rose.direction == 0].sum() == pytest.approx(
        np.mean(abs(direction - 180) > 175)
    )


def test_a_series_with_a_power_column_is_no_rose(load):
    text = rows("time,wd,ws,P", ["2024-01-01", "2024-01-02"], [0, 90], [8, 9], [100, 900])
    assert load(text).frequency.tolist() == [0.5, 0.5]


WEIBULL = {
    "sector_probability": [0.1, 0.2, 0.3, 0.4],
    "weibull_a": [9, 9, 10, 11],
    "weibull_k": [2] * 4,
}


def test_netcdf_is_as_yaml(load, tmp_path):
    variables = {key: ("wind_direction", values) for key, values in WEIBULL.items()}
    xr.Dataset(variables, {"wind_direction": SECTORS}).to_netcdf(
        tmp_path / "a.nc", engine="h5netcdf"
    )
    expected = energy(load(yaml.safe_dump(resource(**WEIBULL))))
    assert energy(load("wind_resource: !include a.nc\n", "a.yaml")) == expected
    assert energy(windfarm.load_rose(tmp_path / "a.nc")) == expected


def test_a_system_brings_its_own_wind(command, load, tmp_path):
    turbine = {
        "rotor_diameter": 100,
        "performance": {"rated_power": 3e6, "cutin_wind_speed": 3, "cutout_wind_speed": 25},
    }
    farm = {"layouts": [{"coordinates": {"x": [0, 700], "y": [0, 0]}}], "turbines": turbine}
    rose = load(
        yaml.safe_dump({"site": {"energy_resource": resource(**WEIBULL)}, "wind_farm": farm})
    )
    options = "--scheme", "none", "--resolution", 10, "--json"
    report = json.loads(command("windfarm", "rose", tmp_path / "wind.txt", *options)[1])
    assert report["greedy_gwh"] == pytest.approx(energy(rose) / 1e9)


def test_a_key_may_repeat_with_the_same_value(load):
    text = (
        "definitions:\n  wind_inflow:\n    properties:\n      direction: {bins: [0, 180], "
        "frequency: [0.4, 0.6]}\n      speed: {units: m/s, default: 9, units: %s}\n"
    )
    assert load(text % "m/s").speed.tolist() == [9, 9]
    with pytest.raises(InputError, match="given twice"):
        load(text % "knots")


@pytest.mark.parametrize(
    ("dim", "name"), [("x", "gridded resource"), ("wind_turbine", "for each turbine")]
)
def test_resources_that_vary_over_the_farm_are_refused_by_name(dim, name, load):
    given = {key: {"data": [v, v], "dims": [dim, "wind_direction"]} for key, v in WEIBULL.items()}
    with pytest.raises(InputError, match=name):
        load(yaml.safe_dump({"wind_resource": {"wind_direction": SECTORS, **given}}))
    with pytest.raises(InputError, match="WAsP resource grid"):
        load("10 10 0 0 50\n", "site.wrg")


def test_a_vast_array_in_a_small_file_is_refused(tmp_path):
    import h5netcdf

    with h5netcdf.File(tmp_path / "a.nc", "w") as file:
        file.dimensions = {"time": 10**10}
        for name in ("time", "wind_speed", "wind_direction"):
            file.create_variable(name, ("time",), float, chunks=(1000,))
    with pytest.raises(InputError, match="limit of 2,000,000 rows"):
        windfarm.load_rose(tmp_path / "a.nc")
