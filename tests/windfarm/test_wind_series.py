"""One wind, as many systems write it."""

import gzip
import json

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from openpyxl import Workbook

import windfarm
from dynsys import InputError, read_table

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
WIND = [[0, 3600], [270, 180], [8, 9.5]]
A, B = "2024-01-31 23:00", "2024-02-01 00:00"
DATES = np.array([A, B], "datetime64[ns]")


@pytest.fixture
def file(tmp_path):
    def write(content, name="wind.txt"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


def table(header, first, second, times=(A, B)):
    return f"{header}\n{times[0]},{first}\n{times[1]},{second}\n"


def plain(header, times=(A, B)):
    return table(header, "270,8", "180,9.5", times)


def check(path, **options):
    wind = windfarm.load_series(path, **options)
    assert_allclose([wind.time, wind.direction, wind.speed], WIND, atol=1e-6)


SRW = """1,a,b,c,2012,1,2,3
Invented
Temperature,Speed,Direction,Speed,Direction
C,m/s,degrees,m/s,degrees
80,80,80,100,100
5,1,2,8,270
5,1,2,9.5,180
"""
SHAPES = {
    "height": plain("time,wind direction,wind speed 100m"),
    "height in brackets": plain("time,Direction (98 m),Speed (100 m) [m/s]"),
    "camel case": plain("TimeStamp,WindDirection_mean,WindSpeed_mean"),
    "iec": plain("Date_time,WMET_HorWdDir,WMET_HorWdSpd"),
    "german": plain("Zeitstempel,Windrichtung [°],Windgeschwindigkeit [m/s]"),
    "full width": plain("time,wind direction（°）,wind speed（m/s）"),
    "exponent": plain("time,wd (degrees),ws (m s-1)"),
    "pandas": plain(",WD,WS"),
    "any name for the time": plain("when,WD,WS"),
    "comment": "# Export\n#\n# Turbine: 1\n"
    + table(
        '# Date and time,"Wind speed, Standard deviation (m/s)",Wind speed (m/s),'
        "Wind direction (°),Rotor speed (RPM),Nacelle direction (°),Density adjusted wind speed",
        "1,8,270,12,3,7",
        "1,9.5,180,12,3,7",
    ),
    "scada": table(
        "Date_time,Va_avg,Ws_min,Ws_avg,Ya_avg,Wa_avg,Wa_std", "0,1,8,2,270,3", "0,1,9.5,2,180,3"
    ),
    "mast": table(
        "Timestamp,Spd80mN,Spd80mNStd,Spd80mNMax,Dir78mS,Dir38mS", "8,1,12,270,5", "9.5,1,12,180,5"
    ),
    "logger": table(
        "Timestamp,Ch1_Anem_60.00m_N_Avg_m/s,Ch1_Anem_60.00m_N_SD_m/s,Ch13_Vane_58.00m_N_Avg_Deg",
        "8,1,270",
        "9.5,1,180",
    ),
    "campbell": "TOA5,mast,CR1000,1,os,prog,2,Table\n"
    + table(
        "TIMESTAMP,RECORD,WS_ms,WindDir\nTS,RN,meters/second,degrees\n,,Avg,Smp",
        "0,8,270",
        "1,9.5,180",
    ),
    "other units": table("time,wd,ws,T,p\n,deg,km/h,degC,hPa", "270,28.8,5,990", "180,34.2,5,990"),
    "lidar": table(
        "Time and Date,Wind Direction (deg) at 99m,Horizontal Wind Speed (m/s) at 99m,"
        "Vertical Wind Speed (m/s) at 99m,Horizontal Wind Speed Std. Dev. (m/s) at 99m",
        "270,8,0.1,1",
        "180,9.5,0.1,1",
    ),
    "km/h": table("time,wind_speed_100m (km/h),wind_direction_100m (°)", "28.8,270", "34.2,180"),
    "components": table("valid_time,u100,v100,latitude", "8,0,50", "0,9.5,50"),
    "long components": table("time,eastward_wind,northward_wind", "8,0", "0,9.5"),
    "compass": table("time,dir,speed", "W,8", "S,9.5"),
    "parts": "SiteID,1,Zone,0\n"
    + plain("Year,Month,Day,Hour,Minute,wd,ws", ("2024,1,31,23,0", "2024,2,1,0,0")),
    "buoy": "#YY MM DD hh mm WDIR WSPD GST\n#yr mo dy hr mn degT m/s m/s\n"
    "2024 01 31 23 00 270 8.0 11\n2024 02 01 00 00 180 9.5 12\n",
    "date and hour": plain("Date,Hour,wd,ws", ("31.01.2024,23", "01.02.2024,0")),
    "end of day": plain("Date,Time,wd,ws", ("2024-01-31,23:00", "2024-01-31,24:00")),
    "am and pm": plain("Date,Time,wd,ws", ("01/31/2024,11:00 PM", "02/01/2024,12:00 AM")),
    "compact": "YYYYMMDD HHMM M(m/s) D(deg)\n20240131 2300 8 270\n20240201 0000 9.5 180\n",
    "weather service": plain("MESS_DATUM,DD_10,FF_10", (202401312300, 202402010000)),
    "spaces": plain("Date/Time,wd,ws", ("31 01 2024 23:00", "01 02 2024 00:00")),
    "milliseconds": plain("time,wd,ws", (1700000000000, 1700003600000)),
    "zones": plain("time,wd,ws", ("2024-03-31T01:00+01:00", "2024-03-31T03:00+02:00")),
    "newest first": table("time,wd,ws", "180,9.5", "270,8", (B, A)),
    "windio": f"wind_resource:\n  time: ['{A}', '{B}']\n"
    "  wind_speed: [8, 9.5]\n  wind_direction: [270, 180]\n",
}


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gives_the_same_wind(shape, file):
    check(file(SHAPES[shape]))
    check(file(gzip.compress(SHAPES[shape].encode()), "wind.gz"))


@pytest.mark.parametrize(
    ("text", "option", "options"),
    [
        (
            table("time,WS-50,WS-100,WD-50,WD-100", "1,8,2,270", "1,9.5,2,180"),
            "--height",
            {"height": 100},
        ),
        (table("time,u10,v10,u100,v100", "1,1,8,0", "1,1,0,9.5"), "--height", {"height": 100}),
        (SRW, "--height", {"height": 100}),
        (
            "wind_resource:\n  time: [0, 3600]\n  height: [50, 100]\n"
            "  wind_speed: {data: [[1, 8], [1, 9.5]], dims: [time, height]}\n"
            "  wind_direction: {data: [[2, 270], [2, 180]], dims: [2, 2]}\n",
            "--height",
            {"height": 100},
        ),
        (
            table("time,Spd80mN,Spd80mS,Dir", "8,1,270", "9.5,1,180"),
            "--column speed=",
            {"columns": {"speed": "Spd80mN"}},
        ),
        (plain("time,direction,vent"), "--column speed=", {"columns": {"speed": "vent"}}),
        (plain("time,cap,speed"), "--column direction=", {"columns": {"direction": 2}}),
        (
            "0,270,8\n3600,180,9.5\n",
            "--column time=",
            {"columns": {"time": 1, "direction": 2, "speed": 3}},
        ),
        (
            plain("time,wd,ws", ("01/02/2024 23:00", "02/02/2024 00:00")),
            "--day-first",
            {"day_first": True},
        ),
        (
            plain("time,wd,ws", ("02/01/2024 23:00", "02/02/2024 00:00")),
            "--month-first",
            {"day_first": False},
        ),
        (
            table("time,turbine,wd,ws", "R1,270,8", "R2,1,1", (A, A))
            + f"{B},R1,180,9.5\n{B},R2,1,1\n",
            "--where 'turbine=R1'",
            {"where": {"turbine": "R1"}},
        ),
    ],
)
def test_a_refusal_names_the_option_that_settles_it(text, option, options, file):
    with pytest.raises(InputError, match=option):
        windfarm.load_series(file(text))
    check(file(text), **options)


@pytest.mark.parametrize("gap", ["NaN,NaN", ",", "-999,-999", "200,99.0", "9999,7", "VRB,"])
def test_gaps_are_skipped_and_counted(gap, file):
    text = f"time,wd,ws\n{A},270,8\n2024-01-31 23:30,{gap}\n,1,1\n{B},180,9.5\n"
    with pytest.warns(UserWarning, match="2 of 4 rows have a gap"):
        check(file(text))


def test_the_repeated_hour_of_local_time(file):
    hours = np.insert(np.arange(200), 50, 50)
    rows = (f"{DATES[0] + np.timedelta64(h, 'h')},270,{k % 9}\n" for k, h in enumerate(hours))
    with pytest.warns(UserWarning, match="1 rows repeat a time"):
        assert windfarm.load_series(file("time,wd,ws\n" + "".join(rows))).time.size == 200


def test_the_default_speed_serves_only_where_no_column_could_be_it(file):
    assert windfarm.load_series(file(plain("time,wd,temperature"))).speed.tolist() == [8, 8]
    with pytest.warns(UserWarning, match="vent.* is not read"):
        assert windfarm.load_series(file(plain("time,wd,vent")), speed=8.0).speed[1] == 8
    with pytest.raises(InputError, match="--column speed="):
        windfarm.load_series(file(plain("time,wd,wind speed max")))


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_netcdf(engine, file, tmp_path):
    place = ("valid_time", "latitude")
    wind = {"u100": (place, [[28.8], [0]], {"units": "km/h"}), "v100": (place, [[0], [9.5]])}
    xr.Dataset(wind, {"valid_time": DATES}).to_netcdf(tmp_path / "wind.nc", engine=engine)
    check(tmp_path / "wind.nc")
    check(file("wind_resource: !include wind.nc\n", "site.yaml"), height=100)


def test_a_sheet_by_name(tmp_path):
    book = Workbook()
    for sheet, speed in ((book.active, 1), (book.create_sheet("mast"), 8)):
        for row in (["time", "wd", "ws"], [0, 270, speed], [3600, 180, 9.5]):
            sheet.append(row)
    book.save(tmp_path / "wind.xlsx")
    check(tmp_path / "wind.xlsx", sheet="mast")


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (SHAPES["height"], {"height": 80}, "wind at 100 m"),
        (SHAPES["pandas"], {"height": 80}, "states no heights"),
        (SHAPES["pandas"], {"columns": {"speed": "FF"}}, "'FF' names no column"),
        (SHAPES["pandas"], {"columns": {"wind": "WS"}}, "No column holds 'wind'"),
        (SHAPES["pandas"], {"where": {"WD": 3}}, "has no 3"),
        (SHAPES["windio"], {"sheet": "a"}, "sheet does not apply"),
        (",WD,WS\n0,270,8\n1,180,9\n", {}, "--column time="),
        (plain("time,wd,ws", ("13/01/2024", "14/01/2024")), {"day_first": False}, "month 13"),
        (table("time,wd,ws", ",", ","), {}, "no row with"),
        (b"\x1f\x8b\x08broken", {}, "damaged gzip"),
        (b"\x89HDF\r\n\x1a\nbroken", {}, "cannot be read as netCDF"),
        (b"GRIB\x00\x00\x00\x02", {}, "GRIB file"),
    ],
)
def test_bad_input(content, options, message, file):
    with pytest.raises(InputError, match=message):
        windfarm.load_series(file(content), **options)


def test_the_command_takes_the_options_and_prints_the_columns(command, file):
    wind = file(
        table("time,FF1,FF2,cap", "8,1,270", "9.5,1,180", ("01/02/2024 23:00", "02/02/2024 00:00"))
    )
    layout = file("e,n,diameter\n0,0,80\n500,0,80\n", "farm.csv")
    columns = [f"--column={each}" for each in ("x=e", "y=n", "speed=FF1", "direction=cap")]
    options = layout, "--wind-series", wind, "--hours", 2, "--day-first", "--json", *columns
    _, out, error = command("windfarm", "simulate", *options)
    assert json.loads(out)["wind_speed"] == 9.5
    assert "speed from 'FF1'" in error
    assert "x from 'e'" in error


@pytest.mark.parametrize(
    ("name", "unit"),
    [("hour", 3600), ("Hour of year", 3600), ("elapsed_minutes", 60), ("day", 86400), ("tick", 1)],
)
def test_a_column_named_after_a_unit_counts_in_it(tmp_path, name, unit):
    (path := tmp_path / "wind.csv").write_text(f"{name},speed,direction\n0,8,270\n2,9,271\n")
    assert_allclose(windfarm.load_series(path, columns={"time": name}).time, [0, 2 * unit])


@pytest.mark.parametrize("name", ["Spd70mA", "spd70ma", "Spd70mA [m/s] Avg", 4])
def test_a_loggers_column_goes_by_the_name_in_its_header(name, file):
    header = "TIMESTAMP,Site,Spd70mA_Avg,Spd70mA,Dir68m\nTS,,m/s,m/s,Deg\n,Smp,Med,Avg,WVc"
    text = "TOA5,hill,CR1000,1,os,prog,2,ten\n" + table(header, "a,1,8,270", "a,1,9.5,180")
    check(file(text), columns={"speed": name}, where={"Site": "a"})
    joined = read_table(file(text + text)).column("Spd70mA")
    assert joined.numbers().tolist() == [8, 9.5] * 2
    assert read_table(file(text)).column("Spd70mA").numbers().tolist() == [8, 9.5]
