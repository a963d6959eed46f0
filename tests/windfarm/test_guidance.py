"""What a user is told where a result could mislead, and the options that settle it."""

import logging

import numpy as np
import pandas as pd
import pytest

import schemes
import windfarm
from dynsys import InputError
from dynsys.cli import main

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
V80 = windfarm.load_turbine("v80")
CURVES = pd.DataFrame({"wind speed": V80.wind_speed, "power": V80.power, "Ct": V80.thrust})
PAIR = windfarm.Farm([0, 560], [0, 0], 80.0)


def test_a_power_curve_that_stops_early(tmp_path):
    CURVES[CURVES["wind speed"] <= 15].to_csv(tmp_path / "short.csv", index=False)
    with pytest.warns(UserWarning, match="ends at 15 m/s"):
        windfarm.load_turbine(tmp_path / "short.csv", diameter=80)


def test_a_turbines_columns_can_be_named(tmp_path, caplog):
    CURVES.set_axis(["Vhub", "Pel", "Schub"], axis=1).to_csv(path := tmp_path / "t.csv")
    with pytest.raises(InputError, match="--column curve_speed=NAME"):
        windfarm.load_turbine(path, diameter=80)
    columns = {"curve_speed": "Vhub", "power": "Pel", "thrust": 4}
    with caplog.at_level(logging.INFO, "dynsys"):
        turbine = windfarm.load_turbine(path, diameter=80, columns=columns)
    assert np.array_equal([turbine.power, turbine.thrust], [V80.power, V80.thrust])
    assert "power from 'Pel'" in caplog.text
    assert "2 MW, in winds from 3 to 25 m/s" in caplog.text


def test_a_turbines_sheet_and_columns_on_the_command_line(tmp_path, capsys):
    with pd.ExcelWriter(book := tmp_path / "modes.xlsx") as writer:
        for name, share in ("Quiet", 0.8), ("Standard", 1.0):
            curves = CURVES.assign(power=share * V80.power).rename(columns={"power": "Pel"})
            curves.to_excel(writer, sheet_name=name, index=False)
    own = [str(book), "--turbine-sheet", "Standard", "--column", "power=Pel"]
    shown = []
    for turbine in own, ["v80"]:
        with pytest.raises(SystemExit, match="0"):
            main(["windfarm", "power", "horns-rev-1", "--turbine", *turbine])
        shown.append([line for line in capsys.readouterr().out.splitlines() if "greedy" in line])
    assert shown[0] == shown[1] != []


@pytest.mark.parametrize("turbine", [None, "own", "v80", V80])
@pytest.mark.parametrize("option", [{"turbine_sheet": "A"}, {"columns": {"power": "P"}}])
def test_an_option_for_a_turbines_file_needs_one(turbine, option):
    with pytest.raises(InputError, match="turbine"):
        windfarm.load("horns-rev-1", turbine=turbine, **option)


def test_a_record_that_ends_before_the_run():
    wind = windfarm.WindSeries(600.0 * np.arange(12), 270.0, 8 + np.arange(12) % 2 / 10)
    plant = windfarm.DynamicPlant(PAIR, wind=wind, period=5.0)
    with pytest.warns(UserWarning, match=r"ends at 1\.833 h.*--hours"):
        windfarm.simulate(plant, 4)
    assert windfarm.simulate(plant, 2).status == "finished"


def test_the_thesis_plant_says_that_it_leaves_the_curves_out():
    with pytest.warns(UserWarning, match="SteadyPlant"):
        windfarm.ParkPlant(windfarm.load("horns-rev-1", turbine="v80"))


def test_errors_name_their_remedy():
    with pytest.raises(InputError, match="load_series"):
        windfarm.DynamicPlant(PAIR, wind="wind.csv")
    with pytest.raises(InputError, match=r"plant\.power"):
        windfarm.ParkPlant(PAIR, wind_direction=[0, 90])
    with pytest.raises(InputError, match="delays="):
        schemes.LocalDSPA(PAIR.influence(270.0, 8.0), theta0=0.3)
