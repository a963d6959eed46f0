import numpy as np
import pytest
from pyproj import Geod

import windfarm
from dynsys import InputError

X, Y = [0.0, 560.5, 1121.0], [0.0, 30.25, -40.0]


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **options):
        path = tmp_path / "layout.dat"
        path.write_bytes(text.encode(encoding))
        return windfarm.load(path, **options)

    return load


@pytest.mark.parametrize(("name", "turbines"), [("horns-rev-1", 80), ("lillgrund", 48)])
def test_built_in_farms_and_roses_are_those_of_pywake(name, turbines):
    pytest.importorskip("py_wake")
    from py_wake.examples.data import hornsrev1, lillgrund

    site, turbine = {
        "horns-rev-1": (hornsrev1.Hornsrev1Site(), hornsrev1.V80()),
        "lillgrund": (lillgrund.LillgrundSite(), lillgrund.SWT23()),
    }[name]
    farm, rose = windfarm.load(name), windfarm.load_rose(name)
    assert farm.turbines == turbines and "PyWake" in farm.source
    np.testing.assert_array_equal(np.c_[farm.x, farm.y], site.initial_position)
    assert (farm.diameter[0], farm.rated_power[0]) == (turbine.diameter(), turbine.power(20))
    np.testing.assert_allclose(rose.frequency, site.ds.Sector_frequency[:12])
    np.testing.assert_allclose(rose.weibull_scale, site.ds.Weibull_A[:12])
    np.testing.assert_allclose(rose.weibull_shape, site.ds.Weibull_k[:12])


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("x,y\n0,0\n560.5,30.25\n1121,-40\n", "utf-8-sig"),
        ("Y\tX\r\n0\t0\r\n30.25\t560.5\r\n-40\t1121\r\n", "utf-16"),
        (
            "Farm: Rødsand\n\nEasting [m];Northing [m];Note\n0;0;ø\n560,5;30,25;\n1121;-40;\n",
            "cp1252",
        ),
        ("farm:\nx,y\n0,0\n560.5,30.25\n1121,-40\n", "utf-8"),
        ("# x, y\n0 0\n560.5   30.25\n\n1121 -40\n", "utf-8"),
        ("0,0\n560.5,30.25\n1121,-40\n", "utf-8"),
        ("1 0 0\n2 560.5 30.25\n3 1121 -40\n", "utf-8"),
        ("A,0,0\nB,560.5,30.25\nC,1121,-40\n", "utf-8"),
        ("name,x,y\nA,0,0\nB,560.5,30.25\nC,1121,-40\nTotal,1681.5,-9.75\n", "utf-8"),
        ("x_km,y_km\n0,0\n0.5605,0.03025\n1.121,-0.04\n", "utf-8"),
        ("x/D,y/D\n0,0\n7.00625,0.378125\n14.0125,-0.5\n", "utf-8"),
    ],
)
def test_tables_as_people_save_them(load, text, encoding):
    farm = load(text, encoding, diameter=80)
    np.testing.assert_allclose([farm.x, farm.y], [X, Y])


def test_a_workbook(tmp_path):
    from openpyxl import Workbook

    book = Workbook()
    for row in [["Our farm"], [], ["Name", "X", "Y", "Rotor diameter (m)", "Rated power (MW)"]]:
        book.active.append(row)
    for row in zip(["007", "B", "C"], X, Y, [80, 90, 80], [2, 3, 2], strict=True):
        book.active.append(row)
    book.save(tmp_path / "farm.xlsx")
    farm = windfarm.load(tmp_path / "farm.xlsx")
    assert farm.names == ("007", "B", "C")
    np.testing.assert_array_equal([farm.x, farm.diameter], [X, [80, 90, 80]])
    np.testing.assert_array_equal(farm.rated_power, [2e6, 3e6, 2e6])


@pytest.mark.parametrize(("unit", "metres"), [("km", 1000), ("ft", 0.3048), ("diameters", 20)])
def test_the_unit_option(load, unit, metres):
    assert load("x,y\n0,0\n700,0\n", diameter=20, unit=unit).x[1] == pytest.approx(700 * metres)


@pytest.mark.parametrize(("longitude", "latitude"), [(7.8, 55.5), (179.999, -40.0), (-101.0, 33.0)])
def test_degrees_keep_distance_and_true_bearing(load, longitude, latitude):
    east, north, _ = Geod(ellps="WGS84").fwd(longitude, latitude, 60.0, 900.0)
    farm = load(f"Latitude,Longitude\n{latitude},{longitude}\n{north},{east}\n", diameter=80)
    step = complex(np.diff(farm.y)[0], np.diff(farm.x)[0])
    assert abs(step) == pytest.approx(900, abs=1e-3)
    assert np.angle(step, deg=True) == pytest.approx(60, abs=0.01)


DATABASE = """case_id,p_name,t_cap,t_rd,xlong,ylat
301,Mesa,1500,77,-101.00,33.0
302,Mesa,-9999,-9999,-101.01,33.0
303,Mesa II,2000,90,-95.0,41.0
304,Ridge,2000,oops,-96.0,42.0
"""


def test_the_us_wind_turbine_database(load):
    with pytest.raises(InputError, match=r"3 farms: 1 'Mesa', 2 'Mesa II'.*--farm"):
        load(DATABASE)
    with pytest.raises(InputError, match=r"no rotor diameter for 302\..*--diameter"):
        load(DATABASE, farm="mesa")
    farm = load(DATABASE, farm="Mesa", diameter=70)
    assert (farm.name, farm.names) == ("Mesa", ("301", "302"))
    np.testing.assert_array_equal([farm.diameter, farm.rated_power], [[77, 70], [1.5e6, np.inf]])
    assert load(DATABASE, farm=2).names == load(DATABASE, farm="II").names == ("303",)
    with pytest.raises(InputError, match="fits 'Mesa', 'Mesa II'"):
        load(DATABASE, farm="es")
    with pytest.raises(InputError, match="no farm 'Hill'"):
        load(DATABASE, farm="Hill")


def test_a_diameter_given_replaces_a_full_set_with_a_warning(load):
    with pytest.warns(UserWarning, match="replaces the 80, 90 m"):
        farm = load("x,y,D\n0,0,80\n900,0,90\n", diameter=100)
    assert farm.diameter.tolist() == [100, 100]


def test_names_lose_what_a_terminal_would_act_on(load):
    farm = load('name,x,y,D\n"A\xa01\nb",0,0,80\n\x1b[32mB\x1b[0m,900,0,80\n')
    assert farm.names == ("A 1 b", "B")


def test_repeated_names_give_way_to_numbers(load):
    with pytest.warns(UserWarning, match="repeats a name"):
        assert load("name,x,y,D\nV80,0,0,80\nV80,900,0,80\n").names == ("T1", "T2")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("x,y\n0,0\n500,0\n", {}, "no rotor diameter"),
        ("x,y\n0,0\n5oo,0\n9,900\n", {"diameter": 80}, r"layout.dat, row 3, column 1"),
        ("x,y,D\n0,0,80\n500,0,-80\n", {}, r"row 3, column 3"),
        ("x,y\n0,0\n7,0\n", {"diameter": 80}, r"layout.dat: Turbines T1 and T2.*--unit"),
        ("a,b\n0,0\n500,0\n", {"diameter": 80}, "needs columns x and y"),
        ("0,0,80\n500,0,80\n", {}, "no header"),
        ("5\n500\n", {}, "no header"),
        ("x [m],y [km]\n0,0\n500,0\n", {"diameter": 80}, "is in m, but"),
        ("x,y\n0,0\n500,0\n", {"diameter": 80, "unit": "furlong"}, "unknown"),
        ("x,y,D\n0,0,80\n7,0,90\n", {"unit": "diameters"}, "rotors differ"),
        ("lat,lon\n-101,33\n-101.1,33\n", {"diameter": 80}, "swapped"),
        ("lat,lon\n55,7\n0,0\n", {"diameter": 80}, "km from the middle"),
        ("xlong,ylat\n7,55\n-9999,-9999\n", {"diameter": 80}, "row 3"),
        ("", {}, "no rows"),
        ("x,y\n" + "1,2\n" * 20_001, {"diameter": 80}, "limit of 20,000"),
    ],
    ids=lambda value: str(value)[:25],
)
def test_bad_tables_are_explained(load, text, options, message):
    with pytest.raises(InputError, match=message):
        load(text, **options)


def test_an_unknown_layout_lists_the_built_in_ones(tmp_path):
    with pytest.raises(InputError, match=r"no file horns-rev.*horns-rev-1"):
        windfarm.load("horns-rev")
    with pytest.raises(InputError, match="folder"):
        windfarm.load(tmp_path)
