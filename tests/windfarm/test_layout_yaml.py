import json
from importlib import resources

import numpy as np
import pytest
import yaml

import windfarm
from dynsys import InputError
from windfarm.io.layouts.documents import FLORIS_LIBRARY

TURBINE = """rotor_diameter: 1.2e2
performance: {rated_power: 4e6, cutin_wind_speed: 3, cutout_wind_speed: 24}
"""
LAYOUT = "layouts:\n  - coordinates: {x: [0., 700], y: [0, 50]}\n"
FARM = f"name: Shoal\n{LAYOUT}turbines: !include parts/turbine.yaml\n"


@pytest.fixture
def load(tmp_path):
    def load(text, files=(), encoding="utf-8", **options):
        for name, content in {"parts/turbine.yaml": TURBINE, **dict(files)}.items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text(content)
        (tmp_path / "top.yaml").write_text(text, encoding=encoding)
        return windfarm.load(tmp_path / "top.yaml", **options)

    return load


@pytest.mark.parametrize(
    "text",
    [
        FARM,
        FARM.replace("  - coordinates", "  initial_layout:\n    coordinates"),
        FARM.replace("  - coordinates", "  coordinates"),
        "site: !include absent.yaml\nwind_farm: !include farm.yaml\n",
        f"name: Shoal\n{LAYOUT}base: &b !include parts/turbine.yaml\nturbines: *b\n",
        f"base: &b {{name: Shoal, turbines: !include parts/turbine.yaml}}\n<<: *b\n{LAYOUT}",
    ],
    ids=["version 2", "version 1", "one layout", "system", "alias", "merge"],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_windio(load, text, encoding):
    farm = load(text, {"farm.yaml": FARM}, encoding)
    assert (farm.name, farm.x.tolist(), farm.y.tolist()) == ("Shoal", [0, 700], [0, 50])
    assert (farm.diameter[0], farm.rated_power[0], farm.cut_in[0], farm.cut_out[0]) == (
        120,
        4e6,
        3,
        24,
    )


def test_formats_are_told_by_content(tmp_path):
    (tmp_path / "farm.csv").write_text(LAYOUT + "turbines: {rotor_diameter: 90}")
    (tmp_path / "farm.txt").write_text(
        json.dumps(yaml.safe_load((tmp_path / "farm.csv").read_text()))
    )
    (tmp_path / "farm.yaml").write_text("x,y,diameter\n0,0,90\n700,50,90\n")
    for path in tmp_path.iterdir():
        assert windfarm.load(path).x.tolist() == [0, 700]


def test_windio_with_several_farms_and_types(load):
    text = """
- name: North
  layouts:
    - coordinates: {x: [0, 900, 1800], y: [0, 0, 0]}
      turbine_types: [1, 0, 1]
      turbine_identifiers: [010, NO, 1e3]
  turbine_types:
    0: !include parts/turbine.yaml
    1:
      rotor_diameter: 200
      performance:
        power_curve: {power_values: [0, 1e5, 9e6, 9e6], power_wind_speeds: [2, 3, 11, 26]}
    2: !include never-read.yaml
- name: South
  layouts: [{coordinates: {x: [0, broken], y: [0, 0]}}]
"""
    farm = load(text, farm="north")
    assert farm.names == ("010", "NO", "1e3")
    assert farm.diameter.tolist() == [200, 120, 200]
    assert (farm.rated_power[0], farm.cut_in[0], farm.cut_out[0]) == (9e6, 3, 26)
    with pytest.raises(InputError, match="2 farms"):
        load(text)
    with pytest.raises(InputError, match=r"\[1\].layouts\[0\].coordinates.x\[1\].*'broken'"):
        load(text, farm=2)


def test_windio_in_degrees(load):
    farm = load(FARM.replace("[0., 700], y: [0, 50]", "[0, 0.01], y: [0, 0], crs: 'EPSG:4326'"))
    assert np.diff(farm.x) == pytest.approx(1113.195, abs=0.01)


def test_a_turbine_file_left_behind_asks_for_the_diameter(load):
    text = FARM.replace("parts/", "gone/")
    with pytest.raises(InputError, match=r"no rotor diameter.*gone/turbine.yaml.*--diameter"):
        load(text)
    with pytest.warns(UserWarning, match="No rated power"):
        assert load(text, diameter=99).diameter.tolist() == [99, 99]


def test_iea37_as_pywake_reads_it():
    pytest.importorskip("py_wake")
    from py_wake.examples.data.iea37 import iea37_path
    from py_wake.examples.data.iea37.iea37_reader import read_iea37_windfarm, read_iea37_windrose

    farm = windfarm.load(f"{iea37_path}iea37-ex16.yaml")
    np.testing.assert_array_equal(
        [farm.x, farm.y], read_iea37_windfarm(f"{iea37_path}iea37-ex16.yaml")[:2]
    )
    assert (farm.diameter[0], farm.rated_power[0], farm.cut_in[0]) == (130, 3.35e6, 4)
    direction, speed, frequency = read_iea37_windrose(f"{iea37_path}iea37-windrose.yaml")
    rose = windfarm.load_rose(f"{iea37_path}iea37-ex16.yaml")
    np.testing.assert_allclose([rose.direction, rose.frequency], [direction, frequency])
    assert rose.speed[0] == speed[0]


def test_the_later_iea37_case_studies(load):
    text = """definitions:
  wind_plant: {properties: {turbine: {items: [{$ref: "#/definitions/position"}, {$ref: t.yaml}]}}}
  position: {units: m, items: [[0, 5], [900, 7]]}
"""
    turbine = (
        "definitions: {rotor: {diameter: {default: 198}}, "
        "wind_turbine: {rated_power: {maximum: 1e7}}}"
    )
    farm = load(text, {"t.yaml": turbine})
    assert (farm.y.tolist(), farm.diameter[0], farm.rated_power[0]) == ([5, 7], 198, 1e7)


def test_floris_input(load):
    text = """farm:
  layout_x: [0, 900, 1800, 2700]
  layout_y: [0, 0, 0, 0]
  turbine_library_path: parts
  turbine_type: [nrel_5MW, turbine, !include parts/turbine.yaml, {rotor_diameter: 50}]
"""
    assert load(text).diameter.tolist() == [125.88, 120, 120, 50]
    with pytest.raises(InputError, match=r"for T2.*'turbine' is not among FLORIS"):
        load(text.replace("turbine_library_path", "unused"))
    with pytest.raises(InputError, match="1 or 4 types"):
        load(text.replace("nrel_5MW, ", ""))


@pytest.mark.parametrize("name", FLORIS_LIBRARY)
def test_the_floris_library_is_that_of_floris(name):
    floris = pytest.importorskip("floris")
    text = (resources.files(floris) / "turbine_library" / f"{name}.yaml").read_text()
    turbine = yaml.safe_load(text)
    assert FLORIS_LIBRARY[name].diameter == turbine["rotor_diameter"]
    assert FLORIS_LIBRARY[name].hub_height == turbine["hub_height"]
    if "power" in (table := turbine["power_thrust_table"]):
        running = np.array(table["wind_speed"])[np.array(table["power"]) > 0]
        expected = 1e3 * max(table["power"]), running.min(), running.max()
        assert FLORIS_LIBRARY[name][1:4] == pytest.approx(expected, rel=1e-3)


ALIASES = "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(60))
MERGES = "a0: &a0 {k: 1}\n" + "".join(
    f"a{i + 1}: &a{i + 1} {{<<: [*a{i}, *a{i}]}}\n" for i in range(60)
)


@pytest.mark.parametrize(
    ("text", "files", "message"),
    [
        (LAYOUT + "turbines: !!python/object/apply:os.getcwd []", {}, "tag .* is not read"),
        (LAYOUT + "turbines: !include notes.txt", {"notes.txt": TURBINE}, "only local"),
        (LAYOUT + "turbines: !include https://example.invalid/t.yaml", {}, "only local"),
        ("wind_farm: !include top.yaml", {}, "cycle: top.yaml -> top.yaml"),
        ("wind_farm: !include a.yaml", {"a.yaml": "!include parts/../top.yaml"}, "cycle"),
        (
            "wind_farm: !include 0.yaml",
            {f"{i}.yaml": f"!include {i + 1}.yaml" for i in range(101)},
            "100 included files",
        ),
        (
            "wind_farm: [" + "!include a.yaml, " * 2000 + "]",
            {"a.yaml": "layouts: [" + "1, " * 2000 + "]"},
            "look-ups",
        ),
        (ALIASES + LAYOUT, {}, "limit of 1,000,000 values"),
        (MERGES + LAYOUT, {}, "limit of 1,000,000 values"),
        ("layouts: &a [*a]", {}, "contains itself"),
        ("layouts: " + "[" * 100 + "]" * 100, {}, "64 levels"),
        ("layouts: " + "[" * 100_000, {}, "64 levels|nesting depth"),
        (LAYOUT + "#" * 20_000_000, {}, "limit of 20 MB"),
        (LAYOUT + "layouts: []\n", {}, "'layouts' is given twice"),
        (LAYOUT + "name: [open\n", {}, r"top.yaml, line \d+, column \d+: this is not valid YAML"),
        (FARM.replace("[0, 50]", "[0]"), {}, "2 entries are needed"),
        (FARM.replace("[0, 50]", "[0, .nan]"), {}, "a number is needed"),
        (FARM.replace("[0, 50]", "[0, 50], crs: moon"), {}, "not a coordinate reference"),
        ("title: notes\nauthor: me\n", {}, "holds no layout"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_bad_yaml_is_refused(load, text, files, message):
    with pytest.raises(InputError, match=message):
        load(text, files)
