"""One invented turbine in every format, and curves that are none."""

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose

import windfarm
from dynsys import InputError

V, KW, CT = [4.0, 8.0, 12.0, 25.0], [100.0, 1100.0, 3000.0, 3000.0], [0.8, 0.75, 0.5, 0.05]
W = [1e3 * each for each in KW]
CP = (np.array(W) / (0.5 * 1.225 * np.pi * 50**2 * np.array(V) ** 3)).tolist()
THRUST = {"Ct_curve": {"Ct_wind_speeds": V, "Ct_values": CT}}
WINDIO = {
    "rotor_diameter": 100,
    "performance": {"power_curve": {"power_wind_speeds": V, "power_values": W}, **THRUST},
}


def rows(header, *columns, separator=","):
    return "\n".join(
        [header, *(separator.join(map(str, row)) for row in zip(*columns, strict=True))]
    )


def floris(**table):
    return yaml.safe_dump({"rotor_diameter": 100, "power_thrust_table": {"wind_speed": V, **table}})


POINTS = "".join(
    f'<DataPoint WindSpeed="{v}" PowerOutput="{w}" ThrustCoEfficient="{c}"/>'
    for v, w, c in zip(V, W, CT, strict=True)
)
FILES = {
    "watts.csv": rows("ws,power,ct", V, W, CT),
    "kilowatts.csv": rows("Wind speed [m/s];Power [kW];Ct [-]", V, KW, CT, separator=";"),
    "falling.txt": rows("speed power ct", V[::-1], KW[::-1], CT[::-1], separator=" "),
    "cp.csv": rows("ws,cp,ct", V, CP, CT),
    "windio.yaml": yaml.safe_dump(WINDIO),
    "windio-cp.yaml": yaml.safe_dump(
        WINDIO | {"performance": {"Cp_curve": {"Cp_wind_speeds": V, "Cp_values": CP}, **THRUST}}
    ),
    "floris-4.yaml": floris(power=KW, thrust_coefficient=CT),
    "floris-3.yaml": floris(power=CP, thrust=CT),
    "wasp.wtg": '<?xml version="1.0"?><WindTurbineGenerator RotorDiameter="100">'
    f'<PerformanceTable AirDensity="1.225">{POINTS}</PerformanceTable></WindTurbineGenerator>',
}


@pytest.mark.parametrize("name", FILES)
def test_every_format(name, tmp_path):
    (tmp_path / name).write_text(FILES[name])
    turbine = windfarm.load_turbine(tmp_path / name, diameter=100)
    assert_allclose(np.interp(V, turbine.wind_speed, turbine.power), W)
    assert_allclose(np.interp(V, turbine.wind_speed, turbine.thrust), CT)


def test_iea_37_has_a_cubic_curve(tmp_path):
    speeds = {"cut_in": 4, "rated": 10, "cut_out": 25}
    definitions = {
        "rotor": {"diameter": {"default": 130}},
        "wind_turbine": {"rated_power": {"maximum": 3e6}},
        "operating_mode": {f"{key}_wind_speed": {"default": v} for key, v in speeds.items()},
    }
    (tmp_path / "t.yaml").write_text(yaml.safe_dump({"definitions": definitions}))
    turbine = windfarm.load_turbine(tmp_path / "t.yaml")
    assert np.interp(7, turbine.wind_speed, turbine.power) == pytest.approx(3e6 / 8, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "watts", "diameter"),
    [("v80", 2e6, 80), ("SWT-2.3-93", 2.3e6, 93), ("nrel-5mw", 5e6, 125.88)],
)
def test_a_built_in_turbine_brings_its_diameter_and_rating(name, watts, diameter):
    farm = windfarm.load("horns-rev-1", turbine=name)
    assert (farm.diameter[0], bool(farm.turbine.source)) == (diameter, True)
    assert windfarm.SteadyPlant(farm, wind_speed=20).greedy().total == pytest.approx(80 * watts)


def test_a_layout_needs_no_diameter_beside_a_turbine(tmp_path):
    (tmp_path / "farm.csv").write_text("x,y\n0,0\n500,0\n")
    assert windfarm.load(tmp_path / "farm.csv", turbine="v80").diameter.tolist() == [80, 80]
    with pytest.raises(InputError, match="brings its diameter"):
        windfarm.load(tmp_path / "farm.csv", turbine="v80", diameter=90)
    with pytest.raises(InputError, match="no power and thrust curves"):
        windfarm.load(tmp_path / "farm.csv", turbine="own", diameter=90)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (rows("ws,power,ct", [4, 8, 8, 25], W, CT), "must increase"),
        (rows("ws,power,ct", V, [-5e5, *W[1:]], CT), "power"),
        (rows("ws,power,ct", V, [0] * 4, CT), "power above zero"),
        (rows("ws,power,ct", V, W, [80, 75, 50, 5]), "percentage"),
        (rows("ws,power (W),ct", V, KW, CT), "units of power"),
        (rows("ws,power", V, W), "ct"),
    ],
)
def test_a_curve_that_is_none(text, message, tmp_path):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        windfarm.load_turbine(tmp_path / "t.csv", diameter=100)
