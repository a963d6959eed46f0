"""A store resumes under another release, which still notices what it can of the user's changes."""

import json
import shutil
import sys
import warnings
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import dynsys
import plants
import schemes
import windfarm
from dynsys.sweeps import releases
from tests.dynsys.sweeps.studies import BLOCKS, DATA, bowl, farm, in_grid, named, things, tuned

pytestmark = pytest.mark.filterwarnings("error:.*another release")
SWEEPS = pytest.mark.parametrize("sweep", [in_grid, named])
RELEASES = pytest.mark.parametrize("release", ["without-note", "with-note"])
CANNOT_TELL = "another release.*{}.*if_changed='rerun'"


@pytest.fixture
def released(tmp_path):
    def copy(release, name):
        store = shutil.copytree(
            Path(__file__).with_name(f"stores-{release}") / name, tmp_path / "s"
        )
        python = json.loads((store / "grid.json").read_text())["python"]
        if python != "{}.{}".format(*sys.version_info):
            pytest.skip(f"The digests of code in this store hold for Python {python}.")
        return store

    return copy


def refused(sweep, values, store, name):
    with pytest.raises(dynsys.InputError, match=f"{name}.* has changed. Pass"):
        sweep(values, store)


@pytest.mark.slow
@RELEASES
@SWEEPS
def test_released_stores_of_data_resume_and_refuse_every_change(released, release, sweep):
    store = released(release, f"data-{sweep.__name__}")
    for name in DATA:
        refused(sweep, things("data", changed=name), store, name)
    assert not sweep(things("data"), store)


@pytest.mark.slow
@RELEASES
@SWEEPS
def test_released_stores_of_blocks_resume_and_then_refuse_every_change(released, release, sweep):
    store = released(release, f"blocks-{sweep.__name__}")
    with warnings.catch_warnings(action="ignore"):
        assert not sweep(things("blocks"), store)
    assert not sweep(things("blocks"), store)
    for name in BLOCKS:
        refused(sweep, things("blocks", changed=name), store, name)


def test_a_released_store_of_a_tuned_scheme_resumes(released):
    store, values = released("without-note", "tuned"), tuned()
    with warnings.catch_warnings(action="ignore"):
        assert not named(values, store)


def test_a_scheme_that_counts_messages_has_its_released_public_digest():
    radio = schemes.Messages(dynsys.Network(nx.cycle_graph(4)), period=0.1)
    now = releases.Watched(schemes.AverageConsensus(radio, np.arange(4.0)), "now")
    noted = releases.Release(
        source="19c6ed42c2e1936b3b78b04a4a6211c6",
        public={"stored": "80932da7b6db2862557f2d7fce504116"},
        attributes={"schemes.AverageConsensus": ["name"]},
    )
    found = releases.verdicts({"scheme": ("stored", now)}, noted)
    assert found["scheme"] is not releases.Verdict.CHANGED


@pytest.mark.parametrize("name", ["park", "steady", "dynamic", "scheme"])
def test_the_numbers_in_a_released_grid_show_a_change(released, name):
    refused(
        in_grid, things("blocks", changed=name), released("without-note", "blocks-in_grid"), name
    )


@pytest.mark.slow
@SWEEPS
def test_a_note_shows_a_change_in_a_released_store_of_blocks(released, sweep):
    store = released("with-note", f"blocks-{sweep.__name__}")
    for name in BLOCKS:
        refused(sweep, things("blocks", changed=name), store, name)


@pytest.fixture
def upgrade(monkeypatch):
    """Act as a later release, which has moved a function and gives plants a private attribute."""

    def install():
        build = dynsys.System.__getstate__
        monkeypatch.setattr(releases, "source_digest", lambda: "later")
        monkeypatch.setattr(windfarm.seek, "__module__", "windfarm")
        monkeypatch.setattr(dynsys.System, "__getstate__", lambda self: build(self) | {"_new": 1})

    return install


def drop_note(store):
    manifest = json.loads((store / "grid.json").read_text())
    del manifest["release"]
    (store / "grid.json").write_text(json.dumps(manifest))


@SWEEPS
def test_a_moved_function_is_no_change_but_another_is(tmp_path, upgrade, sweep):
    assert sweep({"study": windfarm.seek}, tmp_path)
    upgrade()
    refused(sweep, {"study": windfarm.simulate}, tmp_path, "study")
    assert not sweep({"study": windfarm.seek}, tmp_path)
    assert not sweep({"study": windfarm.seek}, tmp_path, if_changed="rerun")


@SWEEPS
@pytest.mark.parametrize("has_note", [True, False])
@pytest.mark.parametrize("warned_first", [True, False])
def test_what_cannot_be_told_warns_once_and_can_be_run_again(
    tmp_path, upgrade, sweep, has_note, warned_first
):
    values = {"plant": windfarm.ParkPlant(farm())}
    sweep(values, tmp_path)
    if not has_note:
        drop_note(tmp_path)
    upgrade()
    if warned_first:
        with pytest.warns(UserWarning, match=CANNOT_TELL.format("plant")):
            assert not sweep(values, tmp_path)
        assert not sweep(values, tmp_path)
    assert sweep(values, tmp_path, if_changed="rerun")
    assert not sweep(values, tmp_path, if_changed="rerun")


def test_a_hidden_setting_is_refused_within_a_release_and_warned_of_across(tmp_path, upgrade):
    named({"lag": plants.Lag(bowl(), 1.0)}, tmp_path)
    slower = {"lag": plants.Lag(bowl(), 2.0)}
    refused(named, slower, tmp_path, "lag")
    upgrade()
    with pytest.warns(UserWarning, match=CANNOT_TELL.format("lag")):
        named(slower, tmp_path)


def test_the_users_code_is_compared_beside_a_changed_toolkit(tmp_path, upgrade):
    def run(factor):
        prelude = f"from windfarm import seek\ndef helper(plant): return {factor} * seek(plant)"
        return named({"helper": None}, tmp_path, prelude=prelude)

    assert run(2)
    upgrade()
    with pytest.raises(dynsys.InputError, match="'helper'"):
        run(3)
    assert not run(2)


def test_a_public_attribute_that_a_later_release_adds_is_not_refused(tmp_path, upgrade):
    in_grid({"plant": windfarm.ParkPlant(farm())}, tmp_path)
    upgrade()
    plant = windfarm.ParkPlant(farm())
    plant.deadband = 0.0
    with pytest.warns(UserWarning, match=CANNOT_TELL.format("plant")):
        assert not in_grid({"plant": plant}, tmp_path)


def test_a_plant_that_still_matches_does_not_excuse_what_holds_it(tmp_path):
    plant = bowl()
    named({"plant": plant, "settings": [plant, 1]}, tmp_path)
    drop_note(tmp_path)
    refused(named, {"plant": plant, "settings": [plant, 2]}, tmp_path, "settings")


def test_only_the_points_in_doubt_run_again_and_the_grid_may_grow(tmp_path, upgrade):
    def run(values, **options):
        calls = []
        options |= {"store": tmp_path, "workers": 1}
        dynsys.sweep(lambda value: calls.append(value), {"value": values}, **options)
        return calls

    plant = bowl()
    run({"plant": plant, "number": 1})
    drop_note(tmp_path)
    upgrade()
    larger = {"new": 0, "plant": plant, "number": 1}
    assert run(larger, if_changed="keep") == [0]
    assert run(larger, if_changed="rerun") == [plant]


def test_a_store_that_cannot_be_written_still_resumes(tmp_path, monkeypatch):
    def read_only(*arguments, **options):
        raise PermissionError

    in_grid({"gain": 1}, tmp_path)
    drop_note(tmp_path)
    monkeypatch.setattr(Path, "write_text", read_only)
    assert not in_grid({"gain": 1}, tmp_path)


def test_a_damaged_note_is_named(tmp_path):
    in_grid({"gain": 1}, tmp_path)
    manifest = json.loads((tmp_path / "grid.json").read_text())
    (tmp_path / "grid.json").write_text(json.dumps(manifest | {"release": 3}))
    with pytest.raises(dynsys.InputError, match="damaged"):
        in_grid({"gain": 1}, tmp_path)
