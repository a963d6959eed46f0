"""What a file states about its numbers is applied: CF's attributes, and the step of an .srw."""

import sys

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import dynsys
import windfarm
from dynsys import InputError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
HOURS = ("time", [0, 1, 2], {"units": "hours since 2020-01-01"})
SPEEDS, KNOT = [7.0, 8.0, 9.0], 1852 / 3600


@pytest.fixture(params=["h5netcdf", "scipy"])
def saved(request, tmp_path):
    def save(variables, **coordinates):
        xr.Dataset(variables, coordinates).to_netcdf(tmp_path / "a.nc", engine=request.param)
        return tmp_path / "a.nc"

    return save


@pytest.fixture
def series(saved):
    def load(variables=None, coordinates=None, **options):
        usual = {"ws": ("time", SPEEDS), "wd": ("time", [90.0] * 3)} | (variables or {})
        kept = {name: each for name, each in usual.items() if each}
        return windfarm.load_series(saved(kept, **{"time": HOURS} | (coordinates or {})), **options)

    return load


def named(values, standard_name, **attributes):
    return "time", values, {"standard_name": standard_name, **attributes}


@pytest.mark.parametrize(
    "variables",
    [
        {"wd": named([270.0] * 3, "wind_to_direction")},
        {"wd": named([90.0] * 3, "wind_from_direction", long_name="opposite of wind to direction")},
        {"wd": ("time", [270.0] * 3, {"long_name": "Direction the wind is blowing towards"})},
        {"wd": None, "wind_to_direction": ("time", [1.5 * np.pi] * 3, {"units": "rad"})},
        {"wd": ("time", [90.0] * 3, {"units": "degrees clockwise from north"})},
        {"ws": ("time", [70, 80, 90], {"units": "0.1 m s-1"})},
        {"ws": ("time", SPEEDS, {"units": "meter second-1", "standard_name": "unknown"})},
        {"wd": ("time", [270.0] * 3, {"long_name": "direction to which the wind is blowing"})},
        {"wd": ("time", [90.0] * 3, {"long_name": "wind direction (from, not blowing to)"})},
        {"wd": ("time", [90.0] * 3, {"long_name": "direction (not the one it is blowing to)"})},
        {"wd": ("time", [90.0] * 3, {"long_name": "direction, opposite of oceanographic"})},
        {"wd": ("time", [270.0] * 3, {"long_name": "not from, but blowing to (0 = north)"})},
        {"wd": ("time", [270.0] * 3, {"long_name": "direction, not from but blowing to"})},
        {"ws": named(SPEEDS, "wind_speed_10_min_above_water")},
        {"density": named([1025.0] * 3, "sea_water_density")},
        {"ws": None, "sfcWind": named(SPEEDS, "wind_speed")},
        {"speed": named([1.0] * 3, "sea_water_speed"), "dir": named([1.0] * 3, "platform_course")},
        {"speed": named([20.0] * 3, "wind_speed_of_gust")},
        {"speed": named([20.0] * 3, "wind_speed", cell_methods="time: maximum")},
        {"speed": named([0.1] * 3, "wind_speed standard_error")},
        {
            "ws": None,
            "wd": None,
            "uas": named(np.negative(SPEEDS), "eastward_wind", cell_methods="time: mean"),
            "vas": named([0.0] * 3, "northward_wind"),
            "u": named([1.0] * 3, "eastward_sea_water_velocity"),
            "v": named([1.0] * 3, "northward_sea_water_velocity"),
        },
    ],
)
def test_the_same_wind(variables, series):
    wind = series(variables)
    assert_allclose([wind.speed, wind.direction], [SPEEDS, [90] * 3])


def test_an_example_does_not_turn_the_direction(series):
    direction = "time", [90.0] * 3, {"long_name": "Direction (0 = blowing towards the south)"}
    with pytest.warns(UserWarning, match="taken for the direction that the wind comes from"):
        assert_allclose(series({"wd": direction}).direction, 90)


@pytest.mark.parametrize("first", ["M,M", "C,M", ",M"])
def test_a_first_row_of_gaps_is_no_row_of_units(first, tmp_path):
    rows = f"2024-01-13 00:00,{first}\n2024-01-13 00:10,7,90\n2024-01-13 00:20,8,90\n"
    (tmp_path / "a.csv").write_text(f"time,speed,direction\n{rows}")
    table = dynsys.read_table(tmp_path / "a.csv")
    assert (len(table), table.columns[2].name) == (3, "direction")


def test_a_header_may_also_say_where_the_wind_blows_to(tmp_path):
    turned = dict.fromkeys(["direction_to", "dir (blowing to)", "dir (deg towards)"], 270)
    kept = dict.fromkeys(["dir relative to north", "direction toward true north"], 90)
    for header, direction in (turned | kept).items():
        (tmp_path / "a.csv").write_text(f"time,ws,{header}\n0,7,90\n60,8,90\n")
        wind = windfarm.load_series(tmp_path / "a.csv", columns={"direction": 3})
        assert wind.direction.tolist() == [direction] * 2


PACKED = np.array([200, 4000, 400], np.int16)
PACKING = {"scale_factor": np.float32(0.01), "add_offset": np.float32(5)}


@pytest.mark.parametrize(
    ("values", "attributes"),
    [
        ([7.0, 99.9, 9], {"valid_range": [0.0, 60.0]}),
        ([7.0, 30, 9], {"valid_max": 9.0}),
        ([7.0, -1, 9], {"valid_min": 0}),
        (np.divide([7.0, 10, 9], KNOT), {"valid_max": 18.0, "units": "knots"}),
        (PACKED, PACKING | {"valid_range": np.array([200, 400], np.int16)}),
        (PACKED, PACKING | {"valid_range": np.array([0, 40], np.float32)}),
        (-PACKED, PACKING | {"scale_factor": -0.01, "valid_min": np.int16(-400)}),
        (
            np.array([140, 250, 180], np.uint8).view(np.int8),
            {"_Unsigned": "true", "scale_factor": 0.05, "valid_range": np.int8([0, -56])},
        ),
    ],
)
def test_a_value_outside_the_valid_range_is_a_gap(values, attributes, series):
    with pytest.warns(UserWarning, match="1 of 3 rows have a gap"):
        wind = series({"ws": ("time", values, attributes)})
    assert_allclose([wind.time, wind.speed], [[0, 7200], [7, 9]], rtol=1e-6)


@pytest.mark.parametrize(
    ("variables", "coordinates", "message"),
    [
        ({"ws": ("time", SPEEDS, {"valid_range": "0 to 8"})}, {}, "range .* is not applied"),
        (
            {
                "ws": ("time", SPEEDS, {"ancillary_variables": "qc"}),
                "qc": ("time", [1, 4, 1], {"flag_meanings": "good bad"}),
            },
            {},
            "flags qc are not applied",
        ),
        ({"density": ("time", [1.1] * 3)}, {}, "density of 1.1 is not applied"),
        ({"operating": ("time", [1, 0, 1])}, {}, "'operating' is not applied"),
        ({}, {"plev": ((), 850.0, {"units": "hPa", "positive": "down"})}, "plev is no height"),
        (
            {
                "ws": None,
                "u": named(np.negative(SPEEDS), "x_wind"),
                "v": named([0.0] * 3, "y_wind"),
            },
            {},
            "taken to point east",
        ),
    ],
)
def test_what_is_not_applied_is_said(variables, coordinates, message, series):
    with pytest.warns(UserWarning, match=message):
        assert_allclose(series(variables, coordinates).speed, SPEEDS)


@pytest.mark.parametrize(
    ("name", "attributes", "message"),
    [
        ("ws", {"units": "beaufort"}, "ws cannot be converted"),
        ("wd", {"units": "degrees counterclockwise from east"}, "wd cannot be converted"),
        ("ws", {"valid_max": 5.0}, "valid range"),
        ("ws", {"cell_methods": "time: maximum"}, "cell_methods, ws is not the wind's speed"),
    ],
)
def test_refusals(name, attributes, message, series):
    with pytest.raises(InputError, match=message):
        series({name: ("time", SPEEDS, attributes)})


def test_the_units_and_directions_of_a_rose(saved):
    by = "wind_direction"
    towards = by, [0, np.pi / 2], {"units": "radian", "standard_name": "wind_to_direction"}
    weibull = {"weibull_a": (by, [18.0, 9], {"units": "knots"}), "weibull_k": (by, [2.0, 3])}
    shares = {"sector_probability": (by, [0.5, 0.5])}
    rose = windfarm.load_rose(saved(weibull | shares, wind_direction=towards))
    assert_allclose([rose.direction, rose.weibull_scale], [[180, 270], [18 * KNOT, 9 * KNOT]])
    assert_allclose(rose.weibull_shape, [2, 3])
    table = {"probability": ((by, "wind_speed"), np.full((2, 2), 0.25))}
    bins = "wind_speed", [18.0, 36], {"units": "km h-1"}
    rose = windfarm.load_rose(saved(table, wind_direction=towards, wind_speed=bins))
    assert_allclose([rose.direction, rose.speed], [[180, 180, 270, 270], [5, 10, 5, 10]])


@pytest.mark.parametrize(
    "text",
    [
        "wind_resource:\n  wind_direction: [0, 180]\n"
        "  wind_speed: {data: [36], dims: [wind_speed], units: km/h}\n"
        "  probability: {data: [0.5, 0.5], dims: [wind_direction]}\n",
        "definitions:\n  wind_inflow:\n    properties:\n"
        "      direction: {bins: [0, 3.14159265], units: rad, frequency: [0.5, 0.5]}\n"
        "      speed: {default: 36, units: km/h}\n",
    ],
    ids=["windIO", "IEA 37"],
)
def test_units_in_yaml(text, tmp_path):
    (tmp_path / "a.yaml").write_text(text)
    rose = windfarm.load_rose(tmp_path / "a.yaml")
    assert_allclose([rose.direction, rose.speed], [[0, 180], [10, 10]])


def on_levels(name, levels, **attributes):
    return {"ws": (("time", name), np.outer(SPEEDS, [2, 1]))}, {name: (name, levels, attributes)}


@pytest.mark.parametrize(
    "file",
    [
        on_levels("level", [500, 100]),
        on_levels("height", [0.5, 0.1], units="km"),
        on_levels("height", [10, 100], units="meters above ground level"),
        *(on_levels("height", [10, 100], units=unit) for unit in ("m LAT", "mAGL", "[m]")),
        on_levels("height", [10, 100], long_name="Model height"),
        on_levels("z", [100, 328], units="ft"),
        on_levels("heightAboveGround", [10, 100], units="m", positive="up"),
    ],
)
def test_levels_in_metres(file, series):
    assert_allclose(series(*file, height=100).speed, SPEEDS)


@pytest.mark.parametrize(
    "file",
    [
        on_levels("level", [100, 1000], units="millibars"),
        on_levels("pressure_level", [100, 1000], units="hPa"),
        on_levels("z", [100, 1000], units="m2 s-2"),
        *(on_levels("z", [10, 100], units=unit) for unit in ("m s-1", "m s⁻¹", "m per second")),
        on_levels("level", [100, 137], standard_name="model_level_number"),
        on_levels("z", [100, 200], units="m", positive="down"),
    ],
)
@pytest.mark.parametrize("height", [None, 100])
def test_other_levels_are_no_heights(file, height, series):
    with pytest.raises(InputError, match="no height above the ground"):
        series(*file, height=height)


def test_a_single_height_and_not_that_of_the_site(series):
    site = {"alt": ((), 100.0, {"standard_name": "altitude", "positive": "up", "units": "m"})}
    assert_allclose(series({}, site | {"height": 10.0}, height=10).speed, SPEEDS)
    with pytest.raises(InputError, match="wind at 10 m"):
        series({}, site | {"height": 10.0}, height=100)
    with pytest.raises(InputError, match="wind at 10 m"):
        series({}, {"zh": named([10.0] * 3, "height")}, height=100)


def test_a_law_of_shear_in_netcdf(series):
    law = {"shear": ("time", [0, 0.5, 1]), "h_ref": ((), 0.01, {"units": "km"})}
    assert_allclose(series(law, height=40).speed, [7, 16, 36])


@pytest.mark.parametrize(
    "other",
    [
        {"shear_exponent": ("time", [0.2] * 3)},
        {"shear": ("time", [np.nan] * 3)},
        {"shear": (("time", "pair"), np.full((3, 2), 2.5))},
    ],
)
def test_shear_does_not_matter_at_a_height_of_the_file(other, series):
    speeds, heights = on_levels("height", [50, 100])
    assert_allclose(series(speeds | other, heights, height=100).speed, SPEEDS)
    with pytest.warns(UserWarning, match="shear is not applied"):
        assert_allclose(series(other, {"height": 100.0}).speed, SPEEDS)


def test_no_valid_time(series):
    with pytest.raises(InputError, match="time has no value within its valid range"):
        series({}, {"time": (*HOURS[:2], HOURS[2] | {"valid_min": 1.5e9})})


@pytest.mark.parametrize("attributes", [{}, {"valid_min": 0}])
def test_an_invalid_time_is_a_gap(attributes, series):
    counts = np.int32([0, -9 if attributes else -2147483647, 2])
    with pytest.warns(UserWarning, match="1 of 3 rows have a gap"):
        assert series({}, {"time": ("time", counts, HOURS[2] | attributes)}).time[1] == 7200


@pytest.mark.parametrize(
    ("counts", "units", "calendar", "step"),
    [
        ([0, 1, 2], "hours since 2001-01-01", "noleap", 3600),
        (17_700_000 + np.arange(3.0), "hours since 1-1-1 00:00:0.0", "standard", 3600),
        (737_000 + np.arange(3) / 144, "days since 0001-01-01", "julian", 600),
        ([58, 59, 60], "d since 2000-01-01", "360_day", 86400),
        ([0, 1, 2], "months since 2000-01-01", "360_day", 30 * 86400),
        ([0, 500, 1000], "millisecond since Jan 1 1970", "standard", 0.5),
        ([5, 6, 7], "hr since 2020-01-01 00:00 -6:00", "all_leap", 3600),
        ([0, 1, 2], "Hours since 01-01-2018-00:00", "none", 3600),
        (1.7e18 + 6e11 * np.arange(3), "nanoseconds since 1970-01-01", "proleptic_gregorian", 600),
    ],
)
def test_any_calendar_without_cftime(counts, units, calendar, step, series, monkeypatch):
    monkeypatch.setitem(sys.modules, "cftime", None)
    time = "time", counts, {"units": units, "calendar": calendar}
    assert series({}, {"time": time}).time.tolist() == [0, step, 2 * step]


def test_months_have_no_fixed_length_but_make_a_rose(saved):
    time = "time", [0, 1, 2], {"units": "months since 2000-01-01"}
    path = saved({"ws": ("time", SPEEDS), "wd": ("time", [90.0] * 3)}, time=time)
    with pytest.raises(InputError, match="no fixed unit of time"):
        windfarm.load_series(path)
    assert_allclose(windfarm.load_rose(path).speed, SPEEDS)


def test_a_stations_times_along_its_observations_with_one_missing(tmp_path):
    dates = np.array(["2020-01-01T01", "NaT", "2020-01-01T00"], "datetime64[ns]")
    wind = {"ws": ("obs", SPEEDS), "wd": ("obs", [90.0] * 3)}
    xr.Dataset(wind, {"time": ("obs", dates)}).to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    with pytest.warns(UserWarning, match="1 of 3 rows have a gap"):
        wind = windfarm.load_series(tmp_path / "a.nc")
    assert_allclose([wind.time, wind.speed], [[0, 3600], [9, 7]])


def srw(folder, rows, more="", speed="Speed"):
    head = f"1,a,b,c,2012,40,-100,900{more}\nInvented\nTemp,Pres,{speed},Dir\nC,atm,m/s,degrees\n"
    (folder / "a.srw").write_text(head + "80,80,80,80\n" + "10,0.9,7,200\n" * rows)
    return folder / "a.srw"


@pytest.mark.parametrize(
    ("rows", "more", "minutes"),
    [
        (8784, "", 60),
        (17520, ",1,8760", 30),  # as files that are converted from another format say
        (26280, ",-6,52560", 10),
        (1000, ",0.25,1000", 15),
        (1000, ",1,1000", 60),
        (26304, ",1,26304", 60),  # three years, with a leap day
        (2920, ",3,2920", 180),
    ],
)
def test_the_step_of_an_srw(rows, more, minutes, tmp_path):
    wind = windfarm.load_series(srw(tmp_path, rows, more, speed="Velocity"))
    assert_allclose([wind.time[-1], wind.speed[0]], [60 * minutes * (rows - 1), 7])


@pytest.mark.parametrize(
    ("rows", "more", "minutes"),
    [(52559, ",0,52559", 10), (17521, ",1,8760", 30), (13000, ",1,13000", 60), (1000, "", 60)],
)
def test_an_srw_that_is_no_whole_year_says_which_step_it_got(rows, more, minutes, tmp_path):
    path = srw(tmp_path, rows, more)
    with pytest.warns(UserWarning, match=f"no whole year.* {minutes} minutes apart"):
        assert windfarm.load_series(path).time[1] == 60 * minutes
    assert_allclose(windfarm.load_rose(path).speed, 7)
