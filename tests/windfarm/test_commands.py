import json

import pytest

import dynsys
import windfarm


def test_power(command):
    status, out, _ = command("windfarm", "power", "thesis-4x3", "--wind-direction", 180, "--json")
    report = json.loads(out)
    assert (status, report["turbines"], len(report["induction"])) == (0, 12, 12)
    assert [report["greedy_mw"], report["optimal_mw"]] == pytest.approx([6.3860, 7.1343], abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["high-order", "sampled"])
def test_run(scheme, command, tmp_path):
    report = json.loads(
        command("windfarm", "run", "thesis-4x3", "--scheme", scheme, "--json", "--out", tmp_path)[1]
    )
    watts = windfarm.ParkPlant(windfarm.load("thesis-4x3")).power(report["induction"]).sum()
    assert report["achieved_mw"] == pytest.approx(watts / 1e6)
    assert (
        0.99
        < report["captured_gain"]
        == pytest.approx((watts / 1e6 - 5.6511) / (6.6198 - 5.6511), abs=2e-4)
    )
    assert (tmp_path / "run.png").read_bytes()[1:4] == b"PNG"
    assert dynsys.load(tmp_path / "run.nc").captured_gain == report["captured_gain"]


def test_changing_conditions(command, tmp_path):
    (tmp_path / "wind.csv").write_text("time,direction,speed\n0,270,8\n4000,180,8\n")
    options = [
        "--wind-series",
        tmp_path / "wind.csv",
        "--trip",
        "T1@100:2000",
        "--fail-link",
        "T1,T2@50",
    ]
    report = json.loads(command("windfarm", "run", "thesis-4x3", "--json", *options)[1])
    assert (report["wind_direction"], report["captured_gain"] > 0.99) == (180, True)


@pytest.mark.slow
def test_names_stay_text(command, tmp_path):
    names = ["=1+1", "$x^{$", "[red]"]
    layout = tmp_path / "[bold]$a^{$.csv"
    layout.write_text(
        "name,x,y\n" + "".join(f"{name},{500 * k},0\n" for k, name in enumerate(names))
    )
    for action in (
        ["run"],
        ["power"],
        ["rose", "--rose", "lillgrund", "--resolution", 30, "--workers", 1],
    ):
        status, out, _ = command("windfarm", *action, layout, "--diameter", 80, "--out", tmp_path)
        assert (status, "[bold]$a^{$" in out, "Park model" in out) == (0, True, True)
    assert (tmp_path / "set-points.csv").read_text().startswith("direction,'=1+1,$x^{$,[red]\n")
    assert list(windfarm.load(tmp_path / "turbines.csv").names) == names
    assert not list(tmp_path.glob(".*"))


def test_a_farm_with_nothing_to_gain(command):
    report = json.loads(command("windfarm", "power", "thesis-4x3", "--wind-speed", 0, "--json")[1])
    assert report["greedy_mw"] == report["gain"] == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "nowhere.csv"], "horns-rev-1"),
        (["run", "--wind-speed", -1], "non-negative"),
        (["run", "--wind-speed", 0], "no power"),
        (["run", "--wind-direction", "nan"], "finite"),
        (["run", "--trip", "T1"], "T2@600"),
        (["run", "--trip", "T99@5"], "no turbine 'T99'"),
        (["run", "thesis-4x3", "--fail-link", "T1,T12@5"], "no link"),
        (["run", "thesis-4x3", "--scheme", "sampled", "--lag", 3], "no clock"),
        (["power", "--out", __file__], "exists"),
        (["rose", "thesis-4x3"], "--rose"),
        (["rose", "--resolution", 0], "resolution"),
    ],
)
def test_bad_input_gets_one_message(arguments, message, command):
    status, out, err = command("windfarm", *arguments)
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert message in err


def test_fast_changes_are_scored_over_their_time(command, tmp_path):
    rows = "".join(f"{100 * k},{270 if k % 2 else 180}\n" for k in range(9))
    (tmp_path / "wind.csv").write_text("time,direction\n" + rows)
    report = json.loads(
        command("windfarm", "run", "thesis-4x3", "--wind-series", tmp_path / "wind.csv", "--json")[
            1
        ]
    )
    assert report["captured_while_changing"] < 0.7 < 0.99 < report["captured_gain"]


def test_a_layout_with_a_slip_and_no_rated_power(command, tmp_path):
    (tmp_path / "f.csv").write_text(
        "UTM32 Easting,UTM32 Northing\n0,6000000\n500,6000000\n900,600000\n"
    )
    _, out, err = command(
        "windfarm",
        "rose",
        tmp_path / "f.csv",
        "--diameter",
        80,
        "--rose",
        "lillgrund",
        "--scheme",
        "none",
    )
    assert "T3 stands 5,400 km" in err
    assert "No rated power" in out
