"""Programs that were written for a release keep their meaning."""

import inspect
import json

import pytest
from numpy.testing import assert_array_equal

import dynsys
import windfarm

V80 = windfarm.load("thesis-4x3", turbine="v80")


@pytest.fixture
def remarked(tmp_path):
    path = tmp_path / "row.csv"
    path.write_text("x,y,remark\n0,0,shore\n500,0,reef\n1000,0,open sea\n")
    return path


def test_numbered_names_stand_beside_a_layouts_own(remarked):
    farm = windfarm.load(remarked, diameter=80)
    assert farm.names == ("shore", "reef", "open sea")
    assert [farm.index(name) for name in ("T1", "T2", "T3", "reef")] == [0, 1, 2, 1]
    assert windfarm.ParkPlant(farm, offline=["T2"]).offline == (1,)
    for unknown in ("T0", "T4", "T02"):
        with pytest.raises(dynsys.InputError, match="no turbine"):
            farm.index(unknown)


def test_one_name_of_a_turbine_does_not_overrule_another(remarked):
    farm = windfarm.load(remarked, diameter=80)
    with pytest.raises(dynsys.InputError, match="'reef' and 'T2' are the same"):
        windfarm.DynamicPlant(farm, trips={"reef": (10, 20), "T2": (40, 50)})
    plant = windfarm.DynamicPlant(farm, trips={"reef": 10, 1: 10}, period=5.0)
    assert plant.at(15).offline == (1,)
    twice = {("shore", "reef"): (10, 20), ("T1", "T2"): 50}
    for scheme in ("local", "high-order"):
        with pytest.raises(dynsys.InputError, match="are the same"):
            windfarm.simulate(plant, 0.1, scheme=scheme, link_failures=twice)
    with pytest.raises(dynsys.InputError, match="in both orders"):
        windfarm.simulate(plant, 0.1, link_failures={("shore", "reef"): 10, ("T2", "T1"): 50})


def test_commands_take_either_name(remarked, command):
    def report(first, second):
        changes = "--trip", f"{second}@100", "--fail-link", f"{first},{second}@50"
        options = "--diameter", 80, "--duration", 300, "--json"
        return json.loads(command("windfarm", "run", remarked, *changes, *options)[1])

    assert report("T1", "T2") == report("shore", "reef")
    assert report("T1", "T2")["set_points"][1] == 0


@pytest.mark.parametrize(
    "names", [["T1", "T2", "T4"], ["T01", "T02", "T04"], ["T2", "T1", "x"], ["t2", "t3", "t4"]]
)
def test_a_farm_that_counts_otherwise_has_only_its_own_names(names):
    farm = windfarm.Farm([0, 500, 1000], [0, 0, 0], 80, names=names)
    assert list(map(farm.index, names)) == [0, 1, 2]
    with pytest.raises(dynsys.InputError, match="no turbine 'T3'"):
        farm.index("T3")


def typed_defaults(function):
    """Equal to the defaults that the signature shows, but not the same objects."""
    parameters = inspect.signature(function).parameters.values()
    return {p.name: eval(repr(p.default)) for p in parameters if p.kind is p.KEYWORD_ONLY}


@pytest.mark.parametrize(
    ("study", "settings"),
    [
        (windfarm.ga_mppt, {"evaluations": 30}),
        (windfarm.safe_experimentation, {"evaluations": 30, "seed": 0}),
        (windfarm.compare_methods, {"evaluations": 30, "seed": 0}),
        (windfarm.seek, {"duration": 100}),
    ],
)
def test_typing_the_defaults_changes_nothing(study, settings):
    plant = windfarm.SteadyPlant(V80, wind_direction=274, control="yaw")
    typed = study(plant, **typed_defaults(study) | settings)
    assert typed.to_pandas().equals(study(plant, **settings).to_pandas())


def test_typing_the_defaults_of_a_year_changes_nothing():
    rose, settings = windfarm.load_rose("horns-rev-1"), {"scheme": None, "resolution": 30}
    typed = windfarm.annual_energy(V80, rose, **typed_defaults(windfarm.annual_energy) | settings)
    left_out = windfarm.annual_energy(V80, rose, **settings)
    assert_array_equal(typed.induction["optimal"], left_out.induction["optimal"])
