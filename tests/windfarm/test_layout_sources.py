"""Layouts from registers, maps and reference systems."""

import json

import numpy as np
import pyproj
import pytest
from numpy.testing import assert_allclose

import windfarm
from dynsys import InputError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def load(tmp_path):
    def read(text, **options):
        (tmp_path / "farm.txt").write_text(text, encoding="utf-8")
        return windfarm.load(tmp_path / "farm.txt", **options)

    return read


def pair(header, first, second=None, separator=","):
    rows = f"x,y,diameter,{header}", f"0,0,100,{first}", f"700,0,100,{second or first}"
    return "\n".join(row.replace(",", separator, 3) for row in rows)


@pytest.mark.parametrize(
    ("crs", "longitude", "latitude"),
    [
        ("EPSG:3857", 8, 55.5),
        ("EPSG:32632", 6.2, 55.5),
        ("EPSG:31467", 9.5, 52),
        ("EPSG:2229", -118, 34.5),
        ("EPSG:2053", 29.5, -26),
        ("EPSG:4326", 9, 53),
    ],
)
def test_a_reference_system_gives_true_metres_and_true_north(crs, longitude, latitude, load):
    east, north, _ = pyproj.Geod(ellps="WGS84").fwd(longitude, latitude, 60, 700)
    to_map = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True).transform
    x, y = to_map([longitude, east], [latitude, north])
    farm = load(f"layouts:\n  - coordinates: {{x: {x}, y: {y}, crs: '{crs}'}}\n", diameter=100)
    assert_allclose(np.diff([farm.x, farm.y]).ravel(), [700 * 0.75**0.5, 350], atol=0.1)


def test_northing_given_first(load):
    text = (
        "layouts:\n  - coordinates: {x: [5800000, 5800700], y: [3.5e6, 3.5e6], crs: 'EPSG:31467'}"
    )
    with pytest.warns(UserWarning, match="exchanged"):
        assert np.ptp(load(text, diameter=100).y) == pytest.approx(700, abs=0.1)


@pytest.mark.parametrize(
    "text",
    [
        pair("rated power (kW)", "3.450"),
        pair("rated power (kW)", "3,450", separator=";"),
        pair("rated power (MW)", "3.450"),
        pair("rated power（kW）", "3450"),
        pair("Turbine capacity [MW]", "3.45"),
        pair("Nennleistung in kW", "3450"),
        pair("Power (MW)", "3.45"),
        pair("rating", "3.45 MW", "3450 kW"),
    ],
)
def test_ratings(text, load):
    assert_allclose(load(text).rated_power, 3.45e6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (pair("P_out (kW)", "1200", "900"), "is not read"),
        (pair("rated power (kW)", "3.4"), "not the rating"),
    ],
)
def test_a_doubtful_rating_is_pointed_out(text, message, load):
    with pytest.warns(UserWarning, match=message):
        load(text)


@pytest.mark.parametrize("header", ["Title", "WEA-Nr.", "Unit", "Turbine Identifier"])
def test_names_are_the_files_own(header, load):
    assert load(pair(f"Model,{header}", "A82,T2", "A82,T4")).names == ("T2", "T4")


def test_new_names_never_stand_for_other_turbines(load):
    with pytest.warns(UserWarning, match="repeats"):
        farm = load(pair("name", "T2") + "\n1400,0,100,T1")
    assert farm.names == ("T2 row 2", "T2 row 3", "T1")


def test_only_a_rotors_diameter_is_the_diameter(load):
    with pytest.raises(InputError, match="no rotor diameter"):
        load("x,y,Tower diameter\n0,0,6\n700,0,6")
    assert load("x,y,size\n0,0,90\n700,0,90", columns={"diameter": "size"}).diameter[0] == 90


DEGREES = "lon,lat,diameter,rated power (MW),name\n9.1,53.1,112,3,A\n9.11,53.1,112,3,B\n"


def feature(name, place):
    properties = {"ref": name, "rotor:diameter": "112 m", "generator:output:electricity": "3 MW"}
    return {
        "type": "Feature",
        "properties": properties,
        "geometry": {"type": "Point", "coordinates": place},
    }


def collection(places, **more):
    features = [feature(name, list(place)) for name, place in zip("AB", places, strict=True)]
    return json.dumps({"type": "FeatureCollection", "features": features, **more}, indent=1)


@pytest.mark.parametrize(
    "text",
    [
        "EinheitMastrNummer,NameWindpark,Laengengrad,Breitengrad,Bruttoleistung,Nettonennleistung,"
        "Rotordurchmesser\nA,Heide,9.1,53.1,3000,2990,112\nB,Heide,9.11,53.1,3000,2990,112\n",
        "MaStR-Nr. der Einheit;Bruttoleistung der Einheit;Koordinate: Breitengrad (WGS84);"
        "Koordinate: Längengrad (WGS84);Name des Windparks;Rotordurchmesser der Windenergieanlage\n"
        "A;3000;53,1;9,1;Heide;112\nB;3000;53,1;9,11;Heide;112\n",
        collection([(9.1, 53.1, 20), (9.11, 53.1, 20)]),
        collection(
            zip(*pyproj.Proj("EPSG:25832")([9.1, 9.11], [53.1, 53.1]), strict=True),
            crs={"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::25832"}},
        ),
    ],
)
def test_the_register_and_geojson_are_as_a_table(text, load):
    farm, expected = load(text), load(DEGREES)
    for key in ("x", "y", "diameter", "rated_power"):
        assert_allclose(getattr(farm, key), getattr(expected, key), atol=1e-3)
    assert farm.names == expected.names


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"type": "FeatureCollection", "features": []}', "no point"),
        ('{"type": "FeatureCollection", "features": [1]}', "not valid GeoJSON"),
        ('{"type": "GeometryCollection", "geometries": [{"type": "POINT"}]}', "no type of"),
        ('{"type": "Point", "coordinates": [500000, 6e6]}', "not on Earth|outside"),
    ],
)
def test_bad_geojson(text, message, load):
    with pytest.raises(InputError, match=message):
        load(text, diameter=100)


def grouped(*geometries):
    return {"type": "GeometryCollection", "geometries": list(geometries)}


def feature_of(geometry):
    return {"geometry": geometry, "properties": None, "type": "Feature"}


PLACES = [[8.0, 55.0], [8.01, 55.0]]
FIRST, SECOND = ({"type": "Point", "coordinates": place} for place in PLACES)
OUTLINE = {"coordinates": [[8.123456, 55.123456]] * 5000, "type": "LineString"}


@pytest.mark.parametrize(
    "top",
    [
        grouped(FIRST, SECOND),
        grouped(OUTLINE, grouped({"type": "MultiPoint", "coordinates": PLACES})),
        feature_of(grouped(FIRST, {"type": "Point", "coordinates": []}, SECOND)),
        {
            "features": [feature_of(grouped(OUTLINE, FIRST)), feature_of(SECOND)],
            "type": "FeatureCollection",
        },
    ],
)
def test_points_in_a_geometry_collection(top, load):
    farm = load(json.dumps(top, sort_keys=True), diameter=80)
    distance = pyproj.Geod(ellps="WGS84").inv(*PLACES[0], *PLACES[1])[2]
    assert_allclose(np.hypot(np.diff(farm.x), np.diff(farm.y)), [distance], rtol=1e-5)
