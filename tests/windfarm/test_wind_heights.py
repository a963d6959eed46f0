"""Wind that a file gives at another height than the hubs'."""

import json
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import windfarm
from dynsys import InputError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

LAW = {"reference_height": 10, "shear": {"alpha": 0.14, "h_ref": 10}}
SHARES = {"data": [0.5, 0.5], "dims": ["wind_direction"]}
ROSE = {"wind_direction": [0, 180], "wind_speed": [6.0], "probability": SHARES}
WEIBULL = {"wind_direction": [0, 180], "sector_probability": SHARES, "weibull_a": 6, "weibull_k": 2}
SERIES = {"time": [0, 600], "wind_direction": [0, 180], "wind_speed": [6, 6]}
SPEEDS, WATTS = [3, 6, 11, 25], [0, 670e3, 3300e3, 3300e3]


def at(height):
    return 6 * (height / 10) ** 0.14


def turbine(hub):
    performance = {
        "power_curve": {"power_wind_speeds": SPEEDS, "power_values": WATTS},
        "Ct_curve": {"Ct_wind_speeds": [3, 25], "Ct_values": [0.8, 0.1]},
    }
    return {"name": "mill", "hub_height": hub, "rotor_diameter": 120, "performance": performance}


def system(resource, hub=110):
    farm = {"layouts": [{"coordinates": {"x": [0], "y": [0]}}], "turbines": turbine(hub)}
    return {"site": {"energy_resource": {"wind_resource": resource}}, "wind_farm": farm}


@pytest.fixture
def file(tmp_path):
    def write(content, name="wind.yaml"):
        (tmp_path / name).write_text(content if isinstance(content, str) else json.dumps(content))
        return tmp_path / name

    return write


@pytest.mark.parametrize(("height", "speed"), [(None, at(110)), (80, at(80)), (10, 6)])
def test_shear_takes_the_speeds_to_the_hubs_or_to_a_given_height(height, speed, file):
    assert_allclose(windfarm.load_rose(file(system(ROSE | LAW)), height=height).speed, speed)
    assert_allclose(windfarm.load_series(file(system(SERIES | LAW)), height=height).speed, speed)
    rose = windfarm.load_rose(file(system(WEIBULL | {"shear": LAW["shear"]})), height=height)
    assert_allclose([rose.weibull_scale, rose.weibull_shape], [[speed] * 2, [2, 2]])


def test_a_bare_exponent(file):
    rose = windfarm.load_rose(file(system(ROSE | LAW | {"shear": 0.14})))
    assert_allclose(rose.speed, at(110))


def test_shear_by_direction(file):
    shear = {"alpha": {"data": [0, 0.5], "dims": ["wind_direction"]}, "h_ref": 10}
    table = {"data": [[0.25] * 2] * 2, "dims": ["wind_direction", "wind_speed"]}
    resource = ROSE | {"wind_speed": [4, 6], "probability": table, "shear": shear}
    assert_allclose(windfarm.load_rose(file(system(resource, hub=90))).speed, [4, 6, 12, 18])


def test_one_speed_for_the_rose_is_that_at_the_hubs(file):
    assert_allclose(windfarm.load_rose(file({"wind_resource": ROSE | LAW}), speed=9).speed, 9)


def test_shear_starts_from_the_nearest_of_several_heights(file):
    speeds = {"data": [[1, 6], [1, 6]], "dims": ["time", "height"]}
    resource = SERIES | {"height": [10, 100], "wind_speed": speeds, "shear": LAW["shear"]}
    assert_allclose(windfarm.load_series(file(system(resource))).speed, 6 * 1.1**0.14)


def test_hubs_of_several_heights_get_the_wind_at_their_mean(file):
    content = system(ROSE | LAW)
    layout = {"coordinates": {"x": [0, 900, 1800], "y": [0, 0, 0]}, "turbine_types": [0, 0, 1]}
    content["wind_farm"] = {"layouts": [layout], "turbine_types": [turbine(90), turbine(120)]}
    with pytest.warns(UserWarning, match="from 90 to 120 m"):
        assert_allclose(windfarm.load_rose(file(content)).speed, at(100))


@pytest.mark.parametrize(
    ("content", "speed", "message"),
    [
        ({"wind_resource": ROSE | LAW}, 6, "shear is not applied.*--height"),
        (system(ROSE | LAW, hub="unknown"), 6, "shear is not applied"),
        (system(ROSE | {"reference_height": 10, "z0": 0.1}), 6, "at 10 m.*hubs' 110 m"),
        (system(ROSE | LAW | {"reference_height": 110}), 6, "its h_ref is 10 m"),
        (system(ROSE | {"shear": {"alpha": 0.14}}), 6, "shear is not applied.*h_ref"),
        (system(ROSE | {"operating": [True, False]}), 6, "'operating' is not applied"),
    ],
)
def test_what_cannot_be_applied_is_said(content, speed, message, file):
    with pytest.warns(UserWarning, match=message):
        assert_allclose(windfarm.load_rose(file(content)).speed, speed)


@pytest.mark.parametrize(
    ("shear", "message"),
    [
        ({"h_ref": 10}, "needs its exponent"),
        ({"alpha": 14, "h_ref": 10}, "no exponent of shear"),
        ({"alpha": 0.1, "h_ref": 0}, "above zero"),
    ],
)
def test_a_bad_law(shear, message, file):
    with pytest.raises(InputError, match=message):
        windfarm.load_rose(file(system(ROSE | {"shear": shear})))


@pytest.fixture
def year(command):
    def run(*arguments):
        fixed = "--scheme", "none", "--resolution", 180, "--workers", 1, "--json"
        status, out, err = command("windfarm", "rose", *arguments, *fixed)
        assert not status, err
        return json.loads(out)["greedy_gwh"], err

    return run


@pytest.mark.slow
def test_the_command_finds_the_hubs_in_the_layout_or_the_turbine(year, file):
    def expected(hub):
        return pytest.approx(8760 * np.interp(at(hub), SPEEDS, WATTS) / 1e9)

    whole = file(system(ROSE | LAW), "system.yaml")
    wind = "--rose", file({"wind_resource": ROSE | LAW})
    gigawatt_hours, said = year(whole, "--turbine", "own")
    assert gigawatt_hours == expected(110)
    assert "by its shear of 0.14" in said
    assert year(whole, "--turbine", file(turbine(140), "tall.yaml"))[0] == expected(140)
    assert year(whole, "--turbine", "own", "--height", 50, *wind)[0] == expected(50)
    table = file("x,y,Hub height (ft)\n0,0,300\n", "layout.csv")
    assert year(table, "--turbine", file(turbine(None), "t.yaml"), *wind)[0] == expected(91.44)
    table = file("x,y,Hub height (m ASL)\n0,0,710\n", "layout.csv")
    with warnings.catch_warnings(action="always"):
        assert "hubs' height is unknown" in year(table, "--diameter", 80, *wind)[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "text",
    [
        "time,u10,v10\n0,6,0\n600,0,6\n",
        "time,height,ws,wd\n0,10,6,0\n600,10,6,180\n",
        "direction,frequency,A 10m,k\n0,0.5,6,2\n180,0.5,6,2\n",
        "Site\n55 8 10\n2 1 0\n60 40\n4 500 500\n8 500 500\n",
    ],
)
def test_the_command_warns_of_wind_below_the_rotors(text, year, file):
    arguments = file("x,y,diameter\n0,0,80\n", "layout.csv"), "--rose", file(text, "wind.txt")
    with warnings.catch_warnings(action="always"):
        assert "gives the wind at 10 m" in year(*arguments)[1]
    assert "gives the wind" not in year(*arguments, "--height", 10)[1]
