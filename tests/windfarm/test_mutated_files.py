"""A damaged table or YAML file gives a result or an InputError, and nothing else."""

import contextlib
import re
import signal
import tempfile
import warnings
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import dynsys
import windfarm
from discrete.studies.data import read_data


def layout(path):
    return windfarm.load(path, diameter=None)


def data(path):
    return read_data(path, "last" if b"," in path.read_bytes() else None, None, standardize=True)


CURVES = "wind speed,power (kW),Ct\n3,0,0.8\n8,700,0.8\n12,2000,0.5\n25,2000,0.1\n"
TURBINE = """name: T
rotor_diameter: 80
hub_height: 70
performance:
  power_curve: {power_values: [0, 700000, 2000000], power_wind_speeds: [3, 8, 12]}
  Ct_curve: {Ct_values: [0.8, 0.8, 0.5], Ct_wind_speeds: [3, 8, 12]}
"""
SAMPLES = {
    "table": (lambda path: dynsys.read_table(path).to_pandas(), 'Title\na;b [m]\n1,5;"x"\n2;y\n'),
    "layout": (layout, "name,x,y,diameter,rated power\nA,0,0,80,2000\nB,500,0,80,2000\n"),
    "map": (layout, "lon,lat,diameter\n7°51'00E,55.5,80\n7°52'00E,55.5,80\n"),
    "series": (
        windfarm.load_series,
        "date,time,height,wd,ws (kn)\n31/01/24,2350,80,270,8\n01/02/24,0000,80,NW,9\n".replace(
            "NW", "315"
        ),
    ),
    "stamps": (
        windfarm.load_rose,
        "time,u,v\n2024-01-31 23:00 CET,1,2\n2024-02-01 00:00 CET,3,4\n",
    ),
    "rose": (windfarm.load_rose, "direction,frequency (%),A,k\n0,40,8,2\n180,60,9,2.2\n"),
    "tab": (windfarm.load_rose, "Site\n55 8 70\n2 1 0\n60 40\n2 500 500\n4 500 500\n"),
    "curves": (lambda path: windfarm.load_turbine(path, diameter=80), CURVES),
    "data": (data, "a,town,y\n1,x,0\n2,x,1\n3,y,0\n4,y,1\n"),
    "libsvm": (data, "1 1:0.5 3:2\n-1 2:1\n1 1:1\n"),
    "turbine.yaml": (windfarm.load_turbine, TURBINE),
    "farm.yaml": (
        layout,
        "name: F\nlayouts:\n- coordinates: {x: [0, 500], y: [0, 0], crs: 'EPSG:3857'}\nturbines:\n"
        + "".join(f"  {line}\n" for line in TURBINE.splitlines()),
    ),
    "floris.yaml": (
        layout,
        "farm:\n  layout_x: [0, 500]\n  layout_y: [0, 0]\n  turbine_type: [nrel_5MW]\n",
    ),
    "resource.yaml": (
        windfarm.load_rose,
        "wind_resource:\n  wind_direction: [0, 180]\n  wind_speed: [6, 9]\n  probability:\n"
        "    data: [[0.1, 0.2], [0.3, 0.4]]\n    dims: [wind_direction, wind_speed]\n",
    ),
    "series.yaml": (
        windfarm.load_series,
        "wind_resource:\n  time: [0, 600]\n  wind_direction: [0, 180]\n  wind_speed: [6, 9]\n",
    ),
}
PIECES = st.one_of(
    st.sampled_from(
        [
            *["", "0", "-1", "1e308", "1e-320", "9" * 25, ".nan", ".inf", "null", "true", "x", "²"],
            *["\n", "\n\n", " ", "\t", ",", ";", ":", ": ", '"', "#", "%", "(", "- ", "\0", "\r"],
            *["[]", "{}", "[[1]]", "[1, [2]]", "{a: 1}", "&a ", "*a", "!include ", "!!binary "],
            *["2024-13-45", "2024-01-01", "25:61", "0001", "<<: "],
        ]
    ),
    st.text(max_size=2),
)
EDITS = st.lists(
    st.tuples(st.integers(0, 400), st.sampled_from([0, 1, 1, 1, 3, 9]), PIECES),
    min_size=1,
    max_size=4,
)


def _hang(*details):
    pytest.fail("The reader does not end.")


@contextlib.contextmanager
def watched():
    previous = signal.signal(signal.SIGALRM, _hang)
    signal.alarm(60)
    try:
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
            yield Path(folder)
    finally:
        signal.alarm(0)
        signal.signal(signal.SIGALRM, previous)


@pytest.mark.parametrize("name", SAMPLES)
def test_the_samples_load(name, tmp_path):
    read, text = SAMPLES[name]
    (tmp_path / name).write_text(text, "utf-8")
    assert read(tmp_path / name) is not None


@pytest.mark.slow
@pytest.mark.parametrize("name", SAMPLES)
@given(edits=EDITS)
def test_a_result_or_an_input_error(name, edits):
    read, text = SAMPLES[name]
    tokens = re.findall(r"\[[^][]*\](?=,|\})|[\w.]+|\s+|.", text)
    for place, length, piece in edits:
        place %= len(tokens)
        tokens[place : place + length] = [piece]
    with watched() as folder, contextlib.suppress(dynsys.InputError):
        (folder / name).write_text("".join(tokens), "utf-8")
        assert read(folder / name) is not None


def test_a_dimension_named_twice(tmp_path):
    text = SAMPLES["resource.yaml"][1].replace("[wind_direction,", "[wind_speed,")
    (tmp_path / "wind.yaml").write_text(text)
    with pytest.raises(dynsys.InputError, match="twice"), warnings.catch_warnings(action="ignore"):
        windfarm.load_rose(tmp_path / "wind.yaml")
