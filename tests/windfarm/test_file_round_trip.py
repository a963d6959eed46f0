"""The layouts and tables of set-points that we write read back whole."""

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import windfarm
from dynsys.results.csv import write_csv

PIECES = [
    *"#%!,;|'\"=+-@:.[](){}  ",
    *["//", "---", "1", "2", "007", "1,5", "NA", "m", "TS", "mean", "Total", "x", "name", "farm: "],
    *["speed", "WS", "wind direction", "direction", "(m/s)", "Row", "é", '"type":"Point"'],
]
NAME = st.lists(st.sampled_from(PIECES), min_size=1, max_size=4).map("".join)
NAMES = st.lists(
    NAME.map(lambda name: " ".join(name.split())).filter(bool), min_size=1, max_size=4, unique=True
)
MANY = settings(max_examples=5 * settings.default.max_examples)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("files") / "t.csv"


@MANY
@given(NAMES, st.floats(400, 2000))
def test_a_layout(path, names, spacing):
    x = [spacing * k for k in range(len(names))]
    write_csv(pd.DataFrame({"name": names, "x": x, "y": 0.125, "diameter": 80.0}), path)
    farm = windfarm.load(path)
    assert (list(farm.names), farm.x.tolist()) == (names, x)


@MANY
@given(NAMES, st.sampled_from([None, [8.0], [6.0, 9.5]]), st.integers(1, 3), st.floats(-30, 30))
def test_a_table_of_set_points(path, names, speed, directions, value):
    at_one_speed = [value] * len(names)
    values = [at_one_speed if speed is None else [at_one_speed] * len(speed)] * directions
    table = windfarm.SetPointTable(range(directions), values, speed=speed, names=names)
    table.to_csv(path)
    read = windfarm.load_table(path)
    assert read.names == table.names
    assert read.to_pandas().index.equals(table.to_pandas().index)
    assert_array_equal(read.set_points, table.set_points)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*power_w")
def test_the_turbines_that_a_command_writes(command, tmp_path):
    names = ("A", "#B2", "% 3", "Total")
    rows = "".join(f'"{name}",{500 * k},0\n' for k, name in enumerate(names))
    (tmp_path / "l.csv").write_text(f"name,x,y\n{rows}")
    command("windfarm", "power", tmp_path / "l.csv", "--diameter", 80, "--out", tmp_path)
    assert windfarm.load(tmp_path / "turbines.csv").names == names


@pytest.mark.parametrize("header", ["ws", "WS (m/s)", "velocity", "WS 100m", "WS_avg (m/s)"])
def test_a_table_at_one_speed(path, header):
    path.write_text(f"wd,{header},T1,T2\n0,8,1,2\n90,8,3,4\n")
    table = windfarm.load_table(path)
    assert (table.names, table.speed.tolist()) == (("T1", "T2"), [8])


def test_a_turbine_named_like_the_speed_in_another_order(path):
    path.write_text("WS1,WS2,direction\n1,2,0\n3,4,90\n")
    assert windfarm.load_table(path).to_pandas().to_dict("list") == {"WS1": [1, 3], "WS2": [2, 4]}


def test_a_row_of_totals_is_still_dropped(path):
    for text in (
        "name,x,y\nA,0,0\nB,500,0\nTotal,500,0\n",
        '"name",x,y\n"A",0,0\n"B",500,0\n"Sum",5,0',
    ):
        path.write_text(text)
        assert windfarm.load(path, diameter=80).names == ("A", "B")
