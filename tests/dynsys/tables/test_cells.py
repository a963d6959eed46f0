"""Cells as numbers and times, and headers as names and units."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dynsys
from dynsys.tables import headers


@pytest.fixture
def column(tmp_path):
    def read(cells, name="a", separator=";", **options):
        rows = (f"{cell}{separator}{k}" for k, cell in enumerate(cells))
        (tmp_path / "t.csv").write_text("\n".join([f"{name}{separator}k", *rows]), "utf-8")
        return dynsys.read_table(tmp_path / "t.csv", header=True, **options).columns[0]

    return read


@pytest.mark.parametrize(
    ("cells", "options", "values"),
    [
        (["1.5", "-2e3", ".5"], {}, [1.5, -2000, 0.5]),
        (["1,5", "2,25", "3"], {}, [1.5, 2.25, 3]),
        (["1.234,5", "2.000"], {}, [1234.5, 2000]),
        (["1,234.5", "2,000"], {}, [1234.5, 2000]),
        (["1 234", "1'234", "−3", "1D2"], {}, [1234, 1234, -3, 100]),
        (["1,234"], {"decimal": "."}, [1234]),
        (["1.234"], {"decimal": ","}, [1234]),
        (["50%", "12°"], {}, [0.5, 12]),
        (["1.5", "", "NaN", "n/a", "-"], {}, [1.5, *[np.nan] * 4]),
        (["1,5", "", "NA"], {}, [1.5, np.nan, np.nan]),
    ],
)
def test_numbers(cells, options, values, column):
    assert_allclose(column(cells, **options).numbers(required=False), values)


def test_the_fast_way_agrees_with_python_in_either_mark(column):
    values = np.random.default_rng(0).normal(size=300) * np.logspace(-9, 9, 300)
    for mark in ".,":
        assert (
            column([repr(v).replace(".", mark) for v in values.tolist()]).numbers() == values
        ).all()


@pytest.mark.parametrize(
    ("name", "cell", "unit", "value"),
    [
        ("a [km]", "2", "m", 2000),
        ("a（kW）", "2", "W", 2000),
        ("a【MW】", "2", "W", 2e6),
        ("a (UTM 32N, ft)", "10", "m", 3.048),
        ("a (m s^-1)", "2", "m/s", 2),
        ("a [km]", "30 m", "m", 30),
    ],
)
def test_units(name, cell, unit, value, column):
    assert column([cell], name).numbers(unit=unit) == pytest.approx([value])


@pytest.mark.parametrize(
    ("cells", "name", "message"),
    [
        (["1"], "a [furlong]", "cannot convert"),
        (["1", "1 kg"], "a", "row 3"),
        (["1", "1nan"], "a", "row 3"),
    ],
)
def test_bad_numbers(cells, name, message, column):
    with pytest.raises(dynsys.InputError, match=message):
        column(cells, name).numbers(unit="m")


@pytest.mark.parametrize(
    ("cells", "day_first", "seconds"),
    [
        (["13:00", "13:01:30"], None, 90),
        (["2024-02-28", "2024-03-01"], None, 2 * 86400),
        (["2024/01/31 23:00", "2024/01/31 24:00"], None, 3600),
        (["31/01/2024", "01/02/2024"], None, 86400),
        (["01/31/24", "02/01/24"], None, 86400),
        (["01.02.2024", "01.03.2024"], None, 29 * 86400),
        (["31.12.99 12:00", "01.01.00 12:00"], None, 86400),
        (["01/02/2024", "01/03/2024"], True, 29 * 86400),
        (["01/02/2024", "01/03/2024"], False, 86400),
        (["31-Jan-2024 11:00 PM", "01-Feb-2024 01:00 AM"], None, 7200),
        (["2024-01-01T00:00Z", "2024-01-01T02:00+01:00"], None, 3600),
    ],
)
def test_times(cells, day_first, seconds, column):
    assert column(cells).seconds(day_first=day_first).tolist() == [0, seconds]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/02/2024", "01/03/2024"], "--day-first"),
        (["2024-01-01", "soon"], "row 3"),
        (["1:00", "x"], "row 3"),
    ],
)
def test_bad_times(cells, message, column):
    with pytest.raises(dynsys.InputError, match=message):
        column(cells).seconds()


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("windSpeed_100m", "wind speed m"),
        ("WMET_HorWdSpd", "wmet hor wd spd"),
        ("Längengrad", "laengengrad"),
    ],
)
def test_words(name, words):
    assert headers.words(name) == words.split()
